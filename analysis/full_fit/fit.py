"""One likelihood over all spectra of a scan and its dark run."""

from collections.abc import Sequence

import numpy as np

from analysis.errors import NotApplicable, refused
from analysis.full_fit.binning import LEAST_SHOTS, Window, window_of
from analysis.full_fit.lattice import on_own_steps
from analysis.full_fit.parameters import SHARED, limits_of
from analysis.full_fit.response import values_of
from analysis.full_fit.result import FullFit
from analysis.full_fit.scoring import Minimum
from analysis.full_fit.search import Scan, best_start, refined, right_pedestal
from analysis.full_fit.start import with_light
from analysis.full_fit.summary import summarise
from analysis.full_fit.trigger import as_self_triggered, cut_by_threshold
from analysis.options import FitOptions
from analysis.spectrum import Spectrum

LEAST_SHOTS_EACH = 10
LEAST_FILLED_BINS = 5


def _windows(spectra: Sequence[Spectrum], dark: Spectrum | None, options: FitOptions) -> tuple[Window, ...]:
    windows = [window_of(on_own_steps(spectrum), options.fit_range) for spectrum in spectra]
    if dark is not None:
        windows.append(window_of(on_own_steps(dark), options.fit_range, is_dark=True))
    if not windows:
        raise refused("no_spectrum", "there is no spectrum to fit")
    where = "the range" if options.fit_range is None else "the fit range"
    for window in windows:
        if (shots := window.shots) < LEAST_SHOTS_EACH:
            text = "{point} has {shots} shots in {where}. Leave it out with {leave_out=}"
            raise refused("too_few_shots", text, point=window.spectrum.name, shots=shots, where=where)
    if (shots := sum(window.shots for window in windows)) < LEAST_SHOTS:
        text = "{shots} shots in {where} are too few. Take at least {needed}"
        raise refused("too_few_shots", text, shots=shots, where=where, needed=LEAST_SHOTS)
    if max(np.count_nonzero(window.counts) for window in windows) < LEAST_FILLED_BINS:
        raise refused("too_few_bins", "the shots fill only a few bins. Check the signal, or use finer bins")
    return tuple(windows)


def _from_earlier(scan: Scan, start: FullFit) -> Minimum | None:
    """None if the earlier fit is no safe guide to these data."""
    if not start.has_pedestal or (not start.resolved and scan.peak_rows):
        return None
    values = with_light(values_of(start.parameters), scan.windows, scan.moments)
    earlier = {part.name: start.parameters[f"mean_photons[{row}]"] for row, part in enumerate(start.spectra)}
    for row, window in enumerate(scan.windows[: scan.lit], SHARED):
        mean = earlier.get(window.spectrum.name, values[row])
        if abs(mean - values[row]) < 0.3 * values[row] + 0.05:
            values[row] = mean
    try:
        minimum = refined(scan, values)
    except NotApplicable:
        return None
    excess = minimum.goodness.excess
    return minimum if minimum.converged and excess < 1.2 * start.widening**2 else None


def fit_full(
    spectra: Sequence[Spectrum],
    dark: Spectrum | None = None,
    options: FitOptions = FitOptions(),  # noqa: B008  (it is frozen)
    start: FullFit | None = None,
) -> FullFit:
    """Fits all `spectra` and the `dark` run at once, or raises `NotApplicable` with the reason.

    `start`, an earlier fit of much the same data, makes it faster.
    """
    limits_of(options)
    scan = Scan(_windows(spectra, dark, options), options)
    with np.errstate(all="ignore"):  # A trial step may overflow. It is then rejected by its cost.
        minimum = (start and _from_earlier(scan, start)) or refined(scan, best_start(scan))
        explanation = right_pedestal(scan, minimum)
        return summarise(as_self_triggered(scan, explanation.minimum) or cut_by_threshold(explanation))
