"""Tells spectra with a pedestal from those whose first peak is a cell, since the sensor opened the gate."""

from dataclasses import replace

import numpy as np

from analysis.errors import NotApplicable
from analysis.full_fit.binning import LEAST_SHOTS, Window
from analysis.full_fit.goodness import goodness_of
from analysis.full_fit.parameters import SHARED, Array, P, neutral_values
from analysis.full_fit.scoring import Minimum, minimise
from analysis.full_fit.search import RIVAL, VERY_POOR, VISIBLE, Scan, refined, visibility
from analysis.full_fit.start import USUAL_CROSSTALK, with_light
from analysis.full_fit.terms import THRESHOLDS

FIRST_PEAK = 0.01
"""The least share of the shots in the first peak. Bright light does not need its pedestal."""
ON_ZERO = 0.2
"""A comb that passes within this many gains of the axis's zero counts its cells from there."""
NO_LAW = 20.0
"""Above this χ²/ndf no law of light describes a spectrum."""
DARKNESS = 0.03
"""Triggers with fewer photons than this are dark pulses."""


def _teeth(window: Window, position: float, gain: float) -> tuple[Array, Array]:
    """Where the comb's teeth stand, and their shots."""
    index = np.rint((window.centres - position) / gain).astype(int)
    shots = np.bincount(index - index[0], window.counts).astype(float)
    return position + gain * (index[0] + np.arange(len(shots))), shots


def _falling_part(window: Window, position: float, gain: float) -> Window:
    """From the tallest peak, until other light makes the counts rise again."""
    places, shots = _teeth(window, position, gain)
    places, shots = places[shots.argmax() :], shots[shots.argmax() :]
    start = window.start + int(np.searchsorted(window.centres, places[0] - 0.3 * gain))
    lowest = np.minimum.accumulate(shots)
    rising = np.flatnonzero(shots > 2 * lowest + 5 * np.sqrt(lowest) + 10)
    if not len(rising):
        return replace(window, start=start)
    end = places[np.argmax(lowest <= 3 * lowest[rising[0]])] + gain / 2
    stop = window.start + int(np.searchsorted(window.centres, end))
    return replace(window, start=min(start, stop), stop=stop, above=None)


def _above_threshold(scan: Scan, peaks: Array) -> tuple[Scan, Minimum] | None:
    """The fit of the peaks above the trigger's threshold. `peaks` say where they stand."""
    values = neutral_values(scan.lit)
    comb = [P.pedestal, P.noise_variance, P.gain, P.gain_variance]
    values[comb] = peaks[comb]
    values[P.crosstalk], values[P.dark_counts], values[SHARED:] = USUAL_CROSSTALK, 0.02, 0.1
    windows = tuple(_falling_part(window, values[P.pedestal], values[P.gain]) for window in scan.windows)
    if min(window.counts.sum() for window in windows) < LEAST_SHOTS:
        return None
    # With so few peaks, further terms would only imitate a change of the gain.
    cut = replace(scan, windows=windows, absent=(P.pulse_fall, *THRESHOLDS))
    fit = refined(cut, values)
    return (cut, fit) if visibility(fit) >= VISIBLE else None


def as_self_triggered(scan: Scan, fit: Minimum) -> tuple[Scan, Minimum] | None:
    """The scan and its fit with no pedestal, if that is the better account than `fit`.

    Where both fit as well, the spectrum is taken as self-triggered if its first peak lies one gain from zero,
    or if dark pulses alone explain it: their crosstalk looks exactly like a little light.
    """
    if scan.has_dark or visibility(fit) < VISIBLE:
        return None
    gain, goodness = fit.values[P.gain], goodness_of(fit)
    places, shots = _teeth(scan.windows[scan.moments[:, 0].argmin()], fit.values[P.pedestal], gain)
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
    margin = RIVAL * goodness.excess + 0.3 * goodness.ndf * (goodness.excess - 1)
    try:
        problem = replace(triggered.problem(fit.values), blocks=fit.problem.blocks)
        other = minimise(problem, values, fit.free, 0.1, ceiling=fit.cost + margin)
        rise = other.cost - fit.cost
        alike = rise < margin and on_zero and cells == 1
        dark = rise < RIVAL / 2 * goodness.excess and other.values[SHARED:].max() < DARKNESS
        if (rise < -margin or alike or dark) and goodness_of(other).excess < NO_LAW / 4:
            return triggered, refined(triggered, other.values)
        if goodness.excess < NO_LAW and rise > -margin:
            return None
        values[P.pedestal] = first - gain * (cells if on_zero else 1)
        cut = _above_threshold(triggered, values)
    except NotApplicable:
        return None
    if cut and (on_zero or rise < -margin or goodness_of(cut[1]).excess < goodness.excess / 10):
        return cut
    return None
