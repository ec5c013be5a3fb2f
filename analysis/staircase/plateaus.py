"""Where the first two plateaus of a staircase lie."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.distributions import Floats
from analysis.errors import AnalysisError, refused
from analysis.measurements import Staircase

BAND = 0.2
"""A plateau stays within this much of its level, in the logarithm of the rate."""
HIGHEST_RATE_HZ = 3e7
"""Pulses that come faster merge, so a plateau above this is a counter that noise has saturated."""
USUAL_RATE_HZ = 2e6
"""Above this, the highest plateau must show that it is not the noise."""
SHORTEST_PULSE_S = 3e-9
"""Pulses this close add up, which gives ν2/ν1 a least value."""


@dataclass(frozen=True, eq=False)
class Descent:
    """The usable readings, in order from the baseline towards higher pulses."""

    heights: Floats
    """The thresholds times `sign`."""
    rates_hz: Floats
    seconds: Floats | None
    sign: float
    baseline: float | None
    """The height of the noise peak, where the scan passes through it."""

    @property
    def zero(self) -> float:
        """The baseline, as far as it can be told without the steps."""
        return min(float(self.heights[0]), 0.0) if self.baseline is None else self.baseline


@dataclass(frozen=True, eq=False)
class Plateau:
    points: NDArray[np.intp]
    """The readings in its middle."""
    cells: Floats
    """Their thresholds, in units of one cell's pulse."""


@dataclass(frozen=True, eq=False)
class Steps:
    first: Plateau
    second: Plateau | None
    cell_height: float
    offset: bool
    """The thresholds are not counted from the baseline."""
    narrow: bool
    """The noise and the first step overlap, so no threshold counts all the pulses and nothing else."""


def descent_of(curve: Staircase) -> Descent:
    """Sorts the readings, joins repeated ones and drops those on the far side of the baseline."""
    thresholds, rates = np.asarray(curve.thresholds, float), np.asarray(curve.rates_hz, float)
    if thresholds.ndim != 1 or thresholds.shape != rates.shape:
        raise AnalysisError(f"{curve.name}: thresholds and rates differ in number. Give one rate for each.")
    seconds = np.broadcast_to(1.0 if curve.seconds is None else curve.seconds, rates.shape).astype(float)
    good = np.isfinite(thresholds + rates + seconds) & (rates >= 0) & (rates < 1e12) & (seconds > 0)
    x, place = np.unique(thresholds[good], return_inverse=True)
    if len(x) < 4:
        text = "{thresholds} thresholds cannot show a step. Scan from the noise to 2.5 cells."
        raise refused("too_few_points", text, thresholds=len(x))
    time = np.bincount(place, seconds[good]).astype(np.float64)
    rate = np.bincount(place, (rates * seconds)[good]) / time
    if not rate.any():
        raise refused("no_counts", "nothing was counted. Check the bias and the sign of the thresholds.")

    top = int(np.argmax(rate))
    high_left, high_right = rate[[0, -1]] > rate[top] / 2
    if high_left or high_right:
        forwards = abs(x[0]) <= abs(x[-1]) if high_left and high_right else high_left
    else:
        forwards = np.log1p(rate[top:]).sum() >= np.log1p(rate[: top + 1]).sum()
    sign, order = (1.0, slice(None)) if forwards else (-1.0, slice(None, None, -1))
    x, rate, time = sign * x[order], rate[order], time[order]
    start = int(np.argmax(rate > rate.max() / 2))
    baseline = float(x[start] + x[start - 1]) / 2 if start else None
    end = start + int(np.argmax(rate[start:] <= rate.max() / 2))
    if start and rate.max() > USUAL_RATE_HZ:  # Not a plateau that starts there, but the noise around it.
        baseline = float(x[start] + x[max(end - 1, start)]) / 2
    return Descent(x[start:], rate[start:], None if curve.seconds is None else time[start:], sign, baseline)


def _has_peaks(rates: Floats, monotone: Floats) -> bool:
    """Chance and bursts of noise leave the monotone curve too, but not several readings in a row, many times."""
    above = np.convolve(rates > 1.3 * monotone, np.ones(3), "valid") == 3
    peaks = np.count_nonzero(np.diff(above.astype(int)) == 1)
    return bool(peaks >= 3 and np.abs(rates - monotone).sum() > 0.3 * rates.sum())


class _Fall:
    """The staircase made monotone, so that each rate is passed at one threshold."""

    def __init__(self, descent: Descent) -> None:
        from scipy.optimize import isotonic_regression

        self.x = descent.heights
        rates = isotonic_regression(descent.rates_hz, increasing=False).x
        if _has_peaks(descent.rates_hz, rates):
            raise refused(
                "not_a_staircase",
                "the rate rises again and again, as in a spectrum. Give rates above each threshold, or "
                "leave out {kind=}.",
            )
        self.floor = np.log(rates[rates > 0].min() / 3)
        self.y = np.log(np.maximum(rates, np.exp(self.floor))) - 1e-9 * np.arange(len(rates))

    def passes(self, log_rate: Floats | float) -> Floats:
        return np.interp(-np.asarray(log_rate), -self.y, self.x)

    def dwell(self, level: Floats | float) -> Floats:
        return self.passes(level - BAND) - self.passes(level + BAND)

    def levels(self) -> list[float]:
        """The log rates at which the curve dwells at least twice as long as above and below."""
        from scipy.signal import find_peaks

        grid = np.arange(self.y[0] + 2 * BAND, self.y[-1] - 2 * BAND, -BAND / 10)
        peaks, _ = find_peaks(np.log(self.dwell(grid) + 1e-9 * np.ptp(self.x)), prominence=np.log(2))
        levels: list[float] = []
        for near in (self.y[np.abs(self.y - level) <= BAND] for level in grid[peaks]):
            level = float(np.median(near)) if len(near) else self.floor
            # Few counts make a short ledge on a step's slope.
            if level > self.floor + BAND and all(self.dwell(level) > self.dwell(up) / 5 for up in levels):
                levels.append(level)
        return levels

    def edge(self, level: float, next_level: float | None) -> float | None:
        """Where the step down from a plateau is half done, if the scan gets that far."""
        drop = np.log(2) if next_level is None else min((level - next_level) / 2, np.log(3))
        if self.y[-1] >= level - drop:
            return None
        half_done, length = float(self.passes(level - drop)), float(self.dwell(level))
        # With much crosstalk the steps are low, and that drop may span several. The first is the steepest.
        places = np.linspace(self.passes(level), half_done, 100)
        before, after = (np.exp(np.interp(places + side * length / 8, self.x, self.y)) for side in (-1, 1))
        steepest = float(places[np.argmax(np.minimum(before, np.exp(level)) - after)])
        return steepest if half_done - steepest > length / 2 else half_done

    def has_shoulder_above(self, level: float) -> bool:
        """Noise alone falls ever faster. Where the fall slackens on its way, it hides a step."""
        above = (self.y > level + np.log(2)) & (self.y < self.y[0] - 1)
        x, excess = self.x[above], np.log(np.exp(self.y[above]) - np.exp(level))
        span = max(len(x) // 8, 1)
        slopes = (excess[:-span] - excess[span:]) / (x[span:] - x[:-span])
        return len(slopes) > 1 and bool(np.any(slopes < np.maximum.accumulate(slopes) / 2))


def find_steps(descent: Descent) -> Steps:
    fall = _Fall(descent)
    x, levels = fall.x, fall.levels()
    edges = [fall.edge(level, after) for level, after in zip(levels, [*levels[1:], None], strict=False)]
    first = int(bool(levels) and levels[0] > fall.y[0] - 2 * BAND and _is_noise(descent, fall, levels, edges))
    for place in range(first, len(levels)):
        level, edge, next_edge = levels[place], edges[place], [*edges, None][place + 1]
        if edge is None:
            if place > first:
                break
            text = "the rate has not stepped down from its plateau. Scan to higher thresholds."
            raise refused("sweep_too_short", text)
        begin, end = fall.passes(level + BAND), fall.passes(level - BAND / 2)
        on_it = descent.rates_hz[(x >= begin) & (x <= end)]
        height = edge - descent.zero
        reach = min(edge - x[0], height)
        if len(on_it) < 2 or not on_it.min() or end - begin < reach / 8 or edge - end > reach / 2:
            continue
        if descent.seconds is not None and np.exp(level) * np.median(descent.seconds) < 10:
            break
        # Whatever lies above it, a step as far from the baseline as from the next is the first.
        evenly_spaced = next_edge is not None and 0.75 < height / (next_edge - edge) < 1.33
        if evenly_spaced or (place == first and not fall.has_shoulder_above(level)):
            return _steps(descent, (float(begin), float(end)), edge, next_edge)
    raise refused(
        "no_plateau",
        "the rate shows no one-cell plateau: the noise hides it, or the thresholds are too coarse. Check the "
        "bias, and scan from the noise in steps under a fifth of one cell's pulse.",
    )


def _is_noise(descent: Descent, fall: _Fall, levels: list[float], edges: list[float | None]) -> bool:
    """Whether a plateau at the very top is the crest of the noise, or a counter that the noise saturates."""
    rate_hz, edge = float(np.exp(levels[0])), edges[0]
    if rate_hz > HIGHEST_RATE_HZ or edge is None:
        return rate_hz > HIGHEST_RATE_HZ
    doubtful = rate_hz > USUAL_RATE_HZ
    if len(levels) < 2:
        # The noise falls ever faster, and soon after its crest. A plateau is flat for most of its length.
        return doubtful or edge - fall.passes(levels[0] - BAND / 4) > (edge - fall.x[0]) / 2
    # True steps are equally long, and as long as the first is from the baseline. The noise's is shorter.
    first, second = edge - descent.zero, (edges[1] or fall.x[-1]) - edge
    if not doubtful:
        return second > 2 * max(first, edge - fall.x[0]) and levels[0] - levels[1] > np.log(10)
    piled_up = np.exp(levels[1] - levels[0]) >= rate_hz * SHORTEST_PULSE_S
    if descent.baseline is not None or not piled_up or second > min(1.3 * first, 3 * (edge - fall.x[0])):
        return True
    if len(edges) > 2 and edges[1] and edges[2]:
        return edges[2] - edges[1] > 1.15 * second
    if first > 1.3 * second and edges[1]:
        raise refused(
            "counter_saturated",
            "the plateau at {rate_mhz:.3g} MHz may be noise that saturates the counter. Scan three steps, or "
            "count the thresholds from the baseline.",
            rate_mhz=rate_hz / 1e6,
        )
    return False


def _starts_in_noise(descent: Descent, edge: float, cell: float) -> bool:
    """Noise within one step of the edge leaves no room for an earlier plateau."""
    noisy = descent.heights[descent.rates_hz > USUAL_RATE_HZ]
    return len(noisy) > 0 and edge - cell < noisy[-1] < edge - cell / 3 and noisy[0] > edge - 1.4 * cell


def _steps(descent: Descent, flat: tuple[float, float], edge: float, next_edge: float | None) -> Steps:
    x = descent.heights
    zero = descent.baseline or 0.0
    if next_edge is not None and edge - flat[0] > 1.4 * (next_edge - edge):
        next_edge = None  # No step is so much shorter than the first: its counts ran out.
    cell = edge - zero if next_edge is None else next_edge - edge
    if 1.6 < (edge - zero) / cell < 4.5 and not _starts_in_noise(descent, edge, cell):
        raise refused(
            "first_plateau_missing",
            "the first step lies {steps:.1f} steps from zero, so the one-cell plateau seems to be missing. Start "
            "at a lower threshold, or count the thresholds from the baseline.",
            steps=edge / cell,
        )
    offset = not 0.5 < (edge - zero) / cell <= 1.6 if cell > 0 else True
    if offset:
        cell = cell if next_edge is not None else edge - x[0]
        zero = edge - cell

    def middle(low: float, high: float) -> NDArray[np.intp]:
        distance = np.abs(x - (low + high) / 2) / (high - low)
        return np.sort(np.argsort(distance)[: max(2, np.count_nonzero(distance <= 0.25))])

    points = middle(*flat)
    first = Plateau(points, np.clip((x[points] - zero) / (edge - zero), 0.05, 0.95))
    points = middle(edge, edge + cell)
    cells = 1 + (x[points] - edge) / cell
    on_it = (cells > 1.1) & (cells < 1.9)
    reached = on_it.any() and x[-1] >= edge + cell / 2
    second = Plateau(points[on_it], cells[on_it]) if reached else None
    return Steps(first, second, cell, offset, narrow=flat[0] > x[0] and flat[1] - flat[0] < 0.3 * cell)
