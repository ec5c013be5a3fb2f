"""The kind of light and the zero that Models I and II are given."""

import math
from collections.abc import Sequence

from analysis.full_fit import FullFit
from analysis.inspection.finding import ALARM_SIGMAS
from analysis.inspection.one_spectrum import Inspection
from analysis.method import Refusal, attempt
from analysis.model1.corrected import INVERSE_MODES, fit_bend
from analysis.options import FitOptions, Light
from analysis.quantity import Quantity

MOST_MODES = 100


def light_of(
    lit: Sequence[Inspection], dark: Inspection | None, fit: FullFit | Refusal, options: FitOptions
) -> Light:
    """As told, or as the full fit finds it, or else by whether the variance grows faster than the mean."""
    if options.light:
        return options.light
    if fit:
        return fit.light
    if "modes" in options.fixed:
        return "thermal"
    bend = attempt(fit_bend, *(point.moments for point in (*lit, dark) if point and point.whole))
    thermal = bend and bend.values[INVERSE_MODES] > max(
        ALARM_SIGMAS * bend.errors[INVERSE_MODES], 1 / MOST_MODES
    )
    return "thermal" if thermal else "coherent"


def zero_of(dark: Inspection | None, fit: FullFit | Refusal, options: FitOptions) -> Quantity | None:
    """The dark run's main peak, as in the paper. Else the full fit's pedestal, if it is sure of its peak."""
    if "pedestal" in options.fixed:
        return Quantity(options.fixed["pedestal"], None, "fixed")
    if fit and not fit.has_pedestal:
        return None
    fitted = (
        fit.pedestal if fit and fit.pedestal and (fit.pedestal.error or 0) < 0.2 * fit.gain.value else None
    )
    peak = dark.main_peak if dark else None
    if not (peak and fit and fitted):
        return peak or fitted
    # Where peaks overlap, dark counts pull the main peak upwards. With over one a gate it is another peak.
    gap = abs(peak.value - fitted.value)
    if gap > 0.2 * fit.gain.value:
        return fitted
    error = peak.error or 0.0
    return Quantity(peak.value, math.hypot(error, gap)) if gap > 3 * error else peak
