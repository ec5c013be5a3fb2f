"""Where the first two plateaus of a staircase lie."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.errors import AnalysisError, NotApplicable
from analysis.measurements import Staircase

Array = NDArray[np.float64]

BAND = 0.2
"""A plateau stays within this much of its level, in the logarithm of the rate."""
HIGHEST_RATE_HZ = 3e7
"""Pulses that come faster merge, so a plateau above this is a counter that noise has saturated."""


@dataclass(frozen=True, eq=False)
class Descent:
    """The usable readings, in order from the baseline towards higher pulses."""

    heights: Array
    """The thresholds times `sign`."""
    rates_hz: Array
    seconds: Array | None
    sign: float
    baseline: float | None
    """The height of the noise peak, where the scan passes through it."""


@dataclass(frozen=True, eq=False)
class Plateau:
    points: NDArray[np.intp]
    """The readings in its middle."""
    cells: Array
    """Their thresholds, in units of one cell's pulse."""


@dataclass(frozen=True, eq=False)
class Steps:
    first: Plateau
    second: Plateau | None
    cell_height: float
    offset: bool
    """The thresholds are not counted from the baseline."""


def descent_of(curve: Staircase) -> Descent:
    """Sorts the readings, joins repeated ones and drops those on the far side of the baseline."""
    thresholds, rates = np.asarray(curve.thresholds, float), np.asarray(curve.rates_hz, float)
    if thresholds.ndim != 1 or thresholds.shape != rates.shape:
        raise AnalysisError(f"{curve.name}: thresholds and rates differ in number. Give one rate for each.")
    seconds = np.broadcast_to(1.0 if curve.seconds is None else curve.seconds, rates.shape).astype(float)
    good = np.isfinite(thresholds + rates + seconds) & (rates >= 0) & (rates < 1e12) & (seconds > 0)
    x, place = np.unique(thresholds[good], return_inverse=True)
    if len(x) < 4:
        raise NotApplicable(f"{len(x)} thresholds cannot show a step. Scan from the noise to 2.5 cells.")
    time = np.bincount(place, seconds[good]).astype(np.float64)
    rate = np.bincount(place, (rates * seconds)[good]) / time
    if not rate.any():
        raise NotApplicable("nothing was counted. Check the bias and the sign of the thresholds.")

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
    return Descent(x[start:], rate[start:], None if curve.seconds is None else time[start:], sign, baseline)


class _Fall:
    """The staircase made monotone, so that each rate is passed at one threshold."""

    def __init__(self, descent: Descent) -> None:
        from scipy.optimize import isotonic_regression

        self.x = descent.heights
        rates = isotonic_regression(descent.rates_hz, increasing=False).x
        self.floor = np.log(rates[rates > 0].min() / 3)
        self.y = np.log(np.maximum(rates, np.exp(self.floor))) - 1e-9 * np.arange(len(rates))

    def passes(self, log_rate: Array | float) -> Array:
        return np.interp(-np.asarray(log_rate), -self.y, self.x)

    def levels(self) -> list[float]:
        """The log rates at which the curve dwells at least twice as long as above and below."""
        from scipy.signal import find_peaks

        grid = np.arange(self.y[0] + 2 * BAND, self.y[-1] - 2 * BAND, -BAND / 10)
        dwell = self.passes(grid - BAND) - self.passes(grid + BAND)
        peaks, _ = find_peaks(np.log(dwell + 1e-9 * np.ptp(self.x)), prominence=np.log(2))
        inside = (self.y[np.abs(self.y - level) <= BAND] for level in grid[peaks])
        levels = [float(np.median(y)) for y in inside if len(y)]
        return [level for level in levels if level > self.floor + BAND]

    def edge(self, level: float, next_level: float | None) -> float | None:
        """Where the step down from a plateau is half done, if the scan gets that far."""
        drop = np.log(2) if next_level is None else min((level - next_level) / 2, np.log(3))
        return float(self.passes(level - drop)) if self.y[-1] < level - drop else None


def find_steps(descent: Descent) -> Steps:
    fall = _Fall(descent)
    x = fall.x
    levels = fall.levels()
    edges = [fall.edge(level, after) for level, after in zip(levels, [*levels[1:], None], strict=False)]
    for i, (level, edge) in enumerate(zip(levels, edges, strict=True)):
        if edge is None:
            raise NotApplicable("the rate has not stepped down from its plateau. Scan to higher thresholds.")
        begin, end = fall.passes(level + BAND), fall.passes(level - BAND / 2)
        on_it = descent.rates_hz[(x >= begin) & (x <= end)]
        reach = edge - x[0]
        flat = len(on_it) >= 2 and on_it.min() > 0 and end - begin > reach / 5 and end - x[0] > reach / 2
        if descent.seconds is not None:
            flat = flat and np.exp(level) * np.median(descent.seconds) >= 10
        later = i + 1 < len(levels)
        next_edge = edges[i + 1] if later else None
        zero = descent.baseline if descent.baseline is not None else min(x[0], 0.0)
        next_end = fall.passes(levels[i + 1] - BAND) if later else edge
        # The next plateau of a true step is as long as the first. After the noise it is far longer.
        noise = np.exp(level) > HIGHEST_RATE_HZ or next_end - edge > 2 * (edge - zero)
        if flat and not noise:
            return _steps(descent, (float(begin), float(end)), edge, next_edge)
    raise NotApplicable(
        "the rate shows no plateau: it is noise, or the steps are too coarse. "
        "Check the bias, and scan in steps under a fifth of one cell's pulse."
    )


def _steps(descent: Descent, flat: tuple[float, float], edge: float, next_edge: float | None) -> Steps:
    x = descent.heights
    zero = descent.baseline or 0.0
    cell = edge - zero if next_edge is None else next_edge - edge
    if 1.6 < (edge - zero) / cell < 4.5 and descent.baseline is None:
        raise NotApplicable(
            f"the first step lies {edge / cell:.1f} steps from zero, so the one-cell plateau seems to be "
            "missing. Start at a lower threshold, or count the thresholds from the baseline."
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
    return Steps(first, Plateau(points[on_it], cells[on_it]) if reached else None, cell, offset)
