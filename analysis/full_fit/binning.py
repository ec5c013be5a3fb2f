"""Which bins of each spectrum the fit sees, merged where the noise makes that lossless."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analysis.full_fit.charge import Grid, steps_for
from analysis.full_fit.parameters import Array, P
from analysis.spectrum import Spectrum

BINS_PER_NOISE = 2.4
"""Bins of σ/2.4 cost 0.7 % of a peak position's precision."""
LEAST_SHOTS = 200
STRAYS = 3
"""So many far shots at either end of a spectrum do not stretch the fit's range."""


@dataclass(frozen=True, eq=False)
class Window:
    """The bins from `start` up to `stop` of a spectrum. Nothing is assumed of the shots outside."""

    spectrum: Spectrum
    start: int
    stop: int
    above: int | None
    """Shots beyond `stop`, where all of them were counted."""
    is_dark: bool = False

    @property
    def lowest(self) -> float:
        """From here up the counts are known. A histogram that fades out has no shots below its first bin."""
        return float(self.centres[0]) if self.start else -math.inf

    @property
    def counts(self) -> NDArray[np.int64]:
        return self.spectrum.counts[self.start : self.stop]

    @cached_property
    def centres(self) -> Array:
        return self.spectrum.first + self.spectrum.width * np.arange(self.start, self.stop, dtype=float)

    @cached_property
    def _running_total(self) -> NDArray[np.int64]:
        return np.concatenate([[0], self.counts.cumsum()])

    @property
    def shots(self) -> int:
        return int(self._running_total[-1])

    @cached_property
    def filled_range(self) -> Array:
        """Where the shots lie, apart from strays."""
        stray = min((STRAYS + 0.5) / self.shots, 0.02)
        return self.quantile(np.array([stray, 1 - stray]))

    def quantile(self, fraction: float | Array) -> Array:
        """With each bin's shots spread evenly over it."""
        total = self._running_total
        target = np.maximum(fraction * total[-1], 1e-6)
        index = np.searchsorted(total, target) - 1
        inside = (target - total[index]) / self.counts[index]
        return self.spectrum.first + self.spectrum.width * (self.start + index + inside - 0.5)


def _ends_abruptly(inward: NDArray[np.int64]) -> bool:
    """Whether the outermost filled bin is a cut, or holds all that lay beyond."""
    return len(inward) > 8 and inward[0] >= 5 and inward[0] > 0.5 * inward[1:3].max()


def window_of(spectrum: Spectrum, fit_range: tuple[float, float] | None, is_dark: bool = False) -> Window:
    counts = spectrum.counts
    start, stop, above = 0, len(counts), spectrum.overflows
    filled = np.flatnonzero(counts)
    if len(filled):
        inner = counts[filled[0] : filled[-1] + 1]
        if _ends_abruptly(inner):
            start = int(filled[0]) + 1
        if _ends_abruptly(inner[::-1]):
            stop = int(filled[-1])
            above = above + int(inner[-1]) if above else None
    if fit_range is not None:
        low, high = np.searchsorted(spectrum.centres, fit_range[0]), np.sum(spectrum.centres <= fit_range[1])
        start = max(start, int(low))
        if high < stop:
            stop, above = int(high), None
    return Window(spectrum, start, max(start, stop), above, is_dark)


def filled_range(windows: Sequence[Window]) -> tuple[float, float]:
    ends = np.array([window.filled_range for window in windows])
    return float(ends.min()), float(ends.max())


@dataclass(frozen=True, eq=False)
class Block:
    """The spectra of one bin width, side by side. The last column holds all that lies above each window."""

    rows: NDArray[np.intp]
    """Their places in the scan."""
    grid: Grid
    counts: Array
    seen: NDArray[np.bool_]
    beyond: Array
    """1 for the bins of the grid that lie above a spectrum's window."""


def _block(windows: Sequence[Window], rows: list[int], values: Array, merge: bool) -> Block:
    noise, width = math.sqrt(values[P.noise_variance]), windows[0].spectrum.width
    merged = max(int(noise / (BINS_PER_NOISE * width)), 1) if merge else 1
    low, high = filled_range(windows)
    pedestal = values[P.pedestal] + min(values[P.dark_shift], 0)
    # The empty bins where one more peak would stand are evidence too.
    low = max(low - 3 * values[P.gain], min(low, pedestal)) - 4 * noise - width
    high += 1.5 * values[P.gain] + 3 * noise + width
    low = max(low, min(window.lowest for window in windows) - merged * width)
    high = min(high, max(window.centres[-1] for window in windows) + merged * width)
    bins = math.ceil((high - low) / (merged * width)) + 1

    counts, seen = np.zeros((len(rows), bins + 1)), np.zeros((len(rows), bins + 1), bool)
    firsts, beyond = np.empty(len(rows)), np.zeros((len(rows), bins))
    for row, window in enumerate(windows):
        spectrum = window.spectrum
        offset = round((low - spectrum.first) / width)
        firsts[row] = spectrum.first + (offset + (merged - 1) / 2) * width
        start = min(max(-((offset - window.start) // merged), 0), bins) if window.start else 0
        stop = max(min((window.stop - offset) // merged, bins), start)
        lead = max(-offset, 0)
        padded = np.concatenate([np.zeros(lead, np.int64), spectrum.counts[: window.stop]])
        inside = padded[lead + offset + start * merged : lead + offset + stop * merged]
        counts[row, start:stop] = inside.reshape(-1, merged).sum(axis=1)
        seen[row, start:stop], beyond[row, stop:] = True, 1
        if window.above is not None:
            counts[row, -1] = window.above + padded[lead + offset + stop * merged :].sum()
            seen[row, -1] = True
    is_dark = np.array([window.is_dark for window in windows])
    grid = Grid(firsts, merged * width, bins, is_dark, steps_for(values))
    return Block(np.array(rows), grid, counts, seen, beyond)


def blocks_of(windows: Sequence[Window], values: Array, merge: bool = True) -> tuple[Block, ...]:
    """Bins that suit a sensor near `values`."""
    by_width: dict[str, list[int]] = {}
    for row, window in enumerate(windows):
        by_width.setdefault(f"{window.spectrum.width:.7e}", []).append(row)
    return tuple(_block([windows[row] for row in rows], rows, values, merge) for rows in by_width.values())
