"""What a row of numbers looks like: evenly spaced, smooth like a histogram, or scattered like shots."""

import numpy as np
from numpy.typing import NDArray

from daq.readers.options import Contents

_MOST_BINS_UNASKED = 1 << 17
"""No multichannel analyser has more."""


def is_whole(values: NDArray[np.float64]) -> bool:
    return bool(np.all(values == np.rint(values)))


def is_monotonic(values: NDArray[np.float64]) -> bool:
    return bool(np.all(values[1:] >= values[:-1]) or np.all(values[1:] <= values[:-1]))


def is_swept(values: NDArray[np.float64]) -> bool:
    """One way, or there and back in even steps."""
    if is_monotonic(values):
        return True
    steps = np.diff(values)
    size = np.median(np.abs(steps))
    return bool(size and np.mean(np.abs(np.diff(steps)) < 0.1 * size) > 0.9)


def grid_of(levels: NDArray[np.float64]) -> tuple[float, float, NDArray[np.int64]] | None:
    """First place, step and indices of the even grid on which rising values lie, to their rounding."""
    gaps = np.diff(levels)
    if not gaps.size or gaps.min() <= 0 or levels[-1] - levels[0] > 1e9 * gaps.min():
        return None
    if is_whole(levels) and np.abs(levels).max() < 2**53:
        exact = int(np.gcd.reduce(gaps.astype(np.int64)))
        if exact == gaps.min() and (gaps == exact).mean() > 0.1:
            return float(levels[0]), float(exact), np.rint((levels - levels[0]) / exact).astype(np.int64)
    step = gaps[gaps < 1.6 * gaps.min()].mean()
    for reach in (2, 8, 64, np.inf):
        near = gaps[gaps < (reach + 0.5) * step]
        step = near.sum() / np.rint(near / step).sum()
    indices = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
    centred = indices - indices.mean()
    step = (centred * (levels - levels.mean())).sum() / (centred**2).sum()
    first = levels.mean() - step * indices.mean()
    if np.abs(levels - first - step * indices).max() > 0.3 * step or np.diff(indices).min() < 1:
        return None
    step = float(f"{step:.10g}")
    return float(levels[0] if abs(first - levels[0]) < 1e-6 * step else first), step, indices.astype(np.int64)


def is_axis(values: NDArray[np.float64]) -> bool:
    """Whether the values could be a histogram's bins, in any order and with some left out."""
    if len(values) > 4096 and len(np.unique(values[:4096])) < 4000:
        return False
    levels = np.unique(values)
    grid = grid_of(levels) if len(levels) >= 0.98 * len(values) else None
    return grid is not None and bool((np.diff(grid[2]) == 1).mean() >= 0.5)


def smoothness(values: NDArray[np.float64]) -> float:
    """The rank correlation of neighbours: near 1 along a curve, near 0 for independent shots."""
    _, places, times = np.unique(values[:_MOST_BINS_UNASKED], return_inverse=True, return_counts=True)
    if len(times) < 2:
        return 0.0
    ranks = (np.cumsum(times) - times / 2)[places]
    ranks -= ranks.mean()
    return float((ranks[1:] * ranks[:-1]).sum() / (ranks**2).sum())


def contents_of(values: NDArray[np.float64]) -> Contents | None:
    """Whether numbers in their order are counts or shots. None where that is not plain."""
    if len(values) > _MOST_BINS_UNASKED and np.mean(values == 0) < 0.5:
        return "shots"
    if len(values) < 16:
        return None
    smooth, counts = smoothness(values), is_whole(values) and values.min() >= 0
    if is_monotonic(values):
        return None  # Sorted shots, or times, or half a histogram.
    if smooth > 0.5 and np.abs(values).min() <= 0.05 * values.max() and values.min() >= -0.05 * values.max():
        return "counts"
    if not counts:
        return "shots" if smooth < 0.9 else None  # Shots do not follow a curve.
    # A histogram of few shots is not smooth, but has a run of zeros that chance would never leave.
    zeros = np.diff(np.flatnonzero(values), prepend=-1, append=len(values)).max() - 1
    if zeros > len(values) / 8 and np.mean(values == 0) ** zeros < 1e-6 / len(values):
        return "counts"
    return "shots" if smooth < 0.3 and len(values) >= 50 and np.mean(values == 0) < 0.5 else None
