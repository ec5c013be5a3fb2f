"""Tells spectra with a pedestal from those whose first peak is a cell, since the sensor opened the gate."""

from dataclasses import replace

import numpy as np

from analysis.errors import NotApplicable
from analysis.full_fit.binning import LEAST_SHOTS, Window
from analysis.full_fit.parameters import SHARED, Array, P, neutral_values
from analysis.full_fit.scoring import Minimum, minimise
from analysis.full_fit.search import (
    ON_ZERO,
    RIVAL_COST,
    VERY_POOR,
    VISIBLE,
    Explanation,
    Scan,
    refined,
    visibility,
)
from analysis.full_fit.start import USUAL_CROSSTALK, with_light
from analysis.full_fit.terms import THRESHOLDS

FIRST_PEAK = 0.01
"""The least share of the shots in the first peak. Bright light does not need its pedestal."""
UNDESCRIBED_CHI2_NDF = 20.0
"""Above this χ²/ndf no law of light describes a spectrum."""
MOST_DARK_PHOTONS = 0.03
"""Triggers with fewer photons than this are dark pulses."""


def _peak_shots(window: Window, position: float, gain: float) -> tuple[Array, Array]:
    """Where the peaks stand, and their shots."""
    index = np.rint((window.centres - position) / gain).astype(int)
    shots = np.bincount(index - index[0], window.counts).astype(float)
    return position + gain * (index[0] + np.arange(len(shots))), shots


def _falling_part(window: Window, position: float, gain: float) -> Window:
    """From the tallest peak, until other light makes the counts rise again."""
    places, shots = _peak_shots(window, position, gain)
    places, shots = places[shots.argmax() :], shots[shots.argmax() :]
    start = window.start + int(np.searchsorted(window.centres, places[0] - 0.3 * gain))
    lowest = np.minimum.accumulate(shots)
    rising = np.flatnonzero(shots > 2 * lowest + 5 * np.sqrt(lowest) + 10)
    if not len(rising):
        return replace(window, start=start)
    end = places[np.argmax(lowest <= 3 * lowest[rising[0]])] + gain / 2
    stop = window.start + int(np.searchsorted(window.centres, end))
    return replace(window, start=min(start, stop), stop=stop, above=None)


def _above_threshold(scan: Scan, peaks: Array) -> Explanation | None:
    """The fit of the peaks above the trigger's threshold. `peaks` say where they stand.

    With so few peaks, further terms can imitate gain and crosstalk. So it is fitted without and with them,
    and the explanation that is not taken enters the errors.
    """
    values = neutral_values(scan.lit)
    shape = [P.pedestal, P.noise_variance, P.gain, P.gain_variance]
    values[shape] = peaks[shape]
    values[[P.crosstalk, P.dark_counts, P.trigger_efficiency]] = USUAL_CROSSTALK, 0.02, 0.3
    values[SHARED:] = 0.1
    windows = tuple(_falling_part(window, values[P.pedestal], values[P.gain]) for window in scan.windows)
    if min(window.shots for window in windows) < LEAST_SHOTS:
        return None
    plain_scan = replace(scan, windows=windows, absent=(P.pulse_fall, *THRESHOLDS))
    rich_scan = replace(plain_scan, absent=(P.undershoot, P.inverse_modes, P.inverse_cells, P.compression))
    plain = refined(plain_scan, values)
    if visibility(plain) < VISIBLE:
        return None
    rich = refined(rich_scan, plain.values)
    if rich.goodness.excess < plain.goodness.excess / 2:
        return Explanation(rich_scan, rich, [(1.0, plain.values - rich.values)], False)
    return Explanation(plain_scan, plain, [(1.0, rich.values - plain.values)], False)


def cut_by_threshold(explanation: Explanation) -> Explanation:
    """Spectra that begin abruptly above their pedestal, with no fit range, were cut by a trigger."""
    scan, values = explanation.scan, explanation.minimum.values
    edge = min(window.lowest for window in scan.windows)
    is_cut = edge > values[P.pedestal] + values[P.gain] / 4 and scan.options.fit_range is None
    if is_cut and explanation.minimum.free[P.pedestal] and not scan.has_dark:
        return explanation._replace(has_pedestal=False)
    return explanation


def as_self_triggered(scan: Scan, fit: Minimum) -> Explanation | None:
    """The scan and its fit with no pedestal, if that is the better explanation than `fit`.

    Where both fit as well, the spectrum is taken as self-triggered if its first peak lies one gain from zero,
    or if dark pulses alone explain it: their crosstalk looks exactly like a little light.
    """
    if scan.has_dark or visibility(fit) < VISIBLE:
        return None
    gain, goodness = fit.values[P.gain], fit.goodness
    places, shots = _peak_shots(scan.windows[scan.moments[:, 0].argmin()], fit.values[P.pedestal], gain)
    first = places[np.argmax(shots > FIRST_PEAK * shots.sum())]
    is_pedestal = abs(first - fit.values[P.pedestal]) < gain / 2
    if goodness.excess < VERY_POOR and not (is_pedestal and fit.free[P.pedestal]):
        return None
    cells = round(first / gain)
    on_zero = abs(first / gain - cells) < ON_ZERO and 1 <= cells <= 2

    values = fit.values.copy()
    values[P.dark_counts] = min(values[P.dark_counts], 0.1)
    values = with_light(values, scan.windows, scan.moments)
    values[P.pedestal] = first - gain
    values[SHARED:] += np.minimum(values[SHARED:], 0.8)
    # Whole dark pulses could stand in for any light, so the gate cuts them as usual.
    triggered = replace(scan, triggered=True, absent=(*scan.absent, P.pulse_fall, P.cascade))
    # Of a poor fit's excess, a part may go either way by accident.
    margin = RIVAL_COST * goodness.excess + 0.3 * goodness.ndf * (goodness.excess - 1)
    try:
        problem = replace(triggered.problem(fit.values), blocks=fit.problem.blocks)
        other = minimise(problem, values, fit.free, 0.1, ceiling=fit.cost + margin)
        rise = other.cost - fit.cost
        # A model that misses by much cannot overrule the axis with a smaller difference.
        alike = on_zero and cells == 1 and rise < max(margin, goodness.ndf * (goodness.excess - 1))
        dark = rise < RIVAL_COST / 2 * goodness.excess and other.values[SHARED:].max() < MOST_DARK_PHOTONS
        if (rise < -margin or alike or dark) and other.goodness.excess < UNDESCRIBED_CHI2_NDF / 4:
            other = refined(triggered, other.values)
            doubt = (np.arange(len(values)) == P.crosstalk) * (fit.values - other.values)
            return Explanation(triggered, other, [(1.0, doubt)] if rise > -margin else [], False)
        if goodness.excess < UNDESCRIBED_CHI2_NDF and rise > -margin:
            return None
        values[P.pedestal] = first - gain * (cells if on_zero else 1)
        cut = _above_threshold(triggered, values)
    except NotApplicable:
        return None
    if cut and (on_zero or rise < -margin or cut.minimum.goodness.excess < goodness.excess / 10):
        return cut
    return None
