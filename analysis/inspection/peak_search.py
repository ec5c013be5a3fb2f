"""Finds a spectrum's row of evenly spaced peaks, with no start values."""

import statistics
from functools import cache
from typing import NamedTuple

import numpy as np

from analysis.distributions import Floats
from analysis.errors import refused
from analysis.spectrum import Spectrum

MOST_BINS = 4096
FAINT, CLEAR = 2.5, 4.0
"""Significances of a peak or a valley: enough to continue a row, and enough to start one."""
CLOSEST_BINS = 2.8
UNEVEN_BINS = 20
"""A shorter period may be the ADC's own: its channels differ in width."""


class Row(NamedTuple):
    positions: Floats
    spacing: float
    significance: float


def filled_range(spectrum: Spectrum) -> tuple[int, int]:
    """The bins that hold the spectrum, without the odd shot far away."""
    total = np.cumsum(spectrum.counts)
    low, high = np.searchsorted(total, total[-1] * np.array([1e-4, 1 - 1e-4]) + [2, -2])
    filled, margin = np.flatnonzero(spectrum.counts), abs(high - low) // 4 + 3
    start, stop = max(min(low, high) - margin, filled[0] - 3, 0), min(max(low, high) + margin, filled[-1] + 3)
    return int(start), int(min(stop + 1, len(total)))


def rebinned(spectrum: Spectrum, start: int, stop: int, factor: int) -> tuple[Floats, Floats]:
    """Centres and counts of bins `factor` times as wide."""
    size = (stop - start) // factor
    counts = spectrum.counts[start : start + size * factor].reshape(size, factor).sum(axis=1)
    centres = spectrum.first + spectrum.width * (start + (factor - 1) / 2 + factor * np.arange(size))
    return centres, counts.astype(np.float64)


def adc_step(spectrum: Spectrum) -> int:
    """In bins. It is above 1 where the bins are finer than the ADC, so that most stay empty."""
    filled = np.flatnonzero(spectrum.counts)
    return int(np.gcd.reduce(np.diff(filled))) if len(filled) > 20 else 1


@cache
def _kernel(scale: float) -> Floats:
    """Minus the second derivative of a Gaussian, with no response to a constant."""
    reach = int(4 * scale + 1)
    w = np.arange(-reach, reach + 1) / scale
    bell = np.exp(-0.5 * w**2)
    return bell * (np.sum(bell * w**2) / bell.sum() - w**2)


def _row_at_scale(x: Floats, counts: Floats, scale: float) -> Row | None:
    """Peaks and valleys are where the smoothed second derivative is significant, so shoulders count too."""
    kernel = _kernel(scale)
    reach = len(kernel) // 2
    padded = counts.take(np.arange(-reach, len(counts) + reach), mode="clip")
    response = np.convolve(padded, kernel, "valid")
    z = response / np.sqrt(np.convolve(padded, kernel**2, "valid") + 1)
    marked = np.flatnonzero(np.abs(z) > FAINT)
    is_peak = z[marked] > 0
    starts = np.flatnonzero(is_peak != np.concatenate([[False], is_peak[:-1]]))
    if len(starts) < 3:
        return None
    heights, weights = np.maximum.reduceat(np.abs(z[marked]), starts), response[marked] ** 2
    if heights.max() < CLEAR:
        return None
    positions = (np.add.reduceat(weights * x[marked], starts) / np.add.reduceat(weights, starts))[::2]
    gaps = np.diff(positions)
    clearness = np.minimum(np.minimum(heights[:-2:2], heights[1:-1:2]), heights[2::2])
    best = int(clearness.argmax())
    alike = np.abs(gaps / gaps[best] - 1) < 0.3
    spacing = statistics.median(gaps[alike].tolist())
    if clearness[best] < CLEAR or spacing < CLOSEST_BINS * (x[1] - x[0]):
        return None
    breaks = np.flatnonzero(np.abs(gaps / spacing - 1) > 0.3)
    first, last = breaks[breaks < best].max(initial=-1) + 1, breaks[breaks > best].min(initial=len(gaps))
    return Row(positions[first : last + 1], spacing, float(np.linalg.norm(clearness[first:last])))


def find_row(spectrum: Spectrum) -> Row:
    start, stop = filled_range(spectrum)
    step = adc_step(spectrum)
    factor = step * -(-(stop - start) // (MOST_BINS * step))
    found: list[Row] = []
    best = None
    scales: tuple[float, ...] = (0.7, 1.0, 1.4, 2.0, 2.8)
    while (stop - start) // factor >= 8:
        x, counts = rebinned(spectrum, start, stop, factor)
        found += [row for scale in scales if (row := _row_at_scale(x, counts, scale))]
        factor, scales = 2 * factor, (2.0, 2.8)
        best = max(found, key=lambda row: row.significance, default=None)
        # Bins too wide for a clear row would beat against it, and show a false one.
        if (
            best
            and len(best.positions) > 3
            and UNEVEN_BINS * step < best.spacing / spectrum.width < 5 * factor
        ):
            return best
    if not best:
        raise refused("no_peaks", "it shows no resolved peaks")
    # Uneven ADC channels make a fine row of their own, and two far humps a coarse pair.
    rivals = [row for row in found if len(row.positions) > 2 and row.significance > 0.1 * best.significance]
    if widest := max((row.spacing for row in rivals), default=0.0):
        found = [row for row in found if 0.4 * widest < row.spacing < 1.3 * widest]
    return max(found, key=lambda row: row.significance)
