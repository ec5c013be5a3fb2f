"""The even spacing of the peaks in spectra, found without a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.full_fit.binning import Window, filled_range
from analysis.full_fit.parameters import Array

LEAST_SIGNIFICANCE = 3.5
MOST_BINS = 1 << 14
PADDING = 8


@dataclass(frozen=True)
class PeakRow:
    """Evenly spaced peaks. It is good to a few percent of the spacing, which is enough to start a fit."""

    spacing: float
    position: float
    """Of one of the peaks."""
    peak_width: float
    """The typical standard deviation."""
    significance: float
    """In standard deviations of the counting noise."""

    def nearest(self, x: float) -> float:
        return self.position + self.spacing * round((x - self.position) / self.spacing)


def summed(windows: Sequence[Window]) -> tuple[Array, Array]:
    """Centres and counts of all the spectra together."""
    low, high = filled_range(windows)
    widest = max((window.spectrum for window in windows), key=lambda spectrum: spectrum.width)
    width = widest.width * math.ceil((high - low) / widest.width / MOST_BINS + 1e-9)
    first = widest.first + widest.width * (round((low - widest.first) / widest.width) - 2.5)
    edges = first + width * np.arange(math.ceil((high - first) / width) + 3)
    total = np.zeros(len(edges))
    for window in windows:
        total += np.interp(edges, window.centres + window.spectrum.width / 2, window.counts.cumsum(), left=0)
    return edges[:-1] + width / 2, np.diff(total).clip(0)


def has_peaks_between(windows: Sequence[Window], position: float, spacing: float) -> bool:
    """Whether the counts, folded onto one period, rise again half-way between the peaks."""
    centres, counts = summed(windows)
    fifth = (5 * ((centres - position) / spacing % 1)).astype(int).clip(0, 4)
    shots, bins = np.bincount(fifth, counts, 5), np.bincount(fifth, minlength=5)
    flank = (shots / np.maximum(bins, 1))[[1, 3]].max() * bins[2]
    return shots[2] > 1.3 * flank + 5 * math.sqrt(flank) + 0.005 * shots.sum()


def find_peak_rows(windows: Sequence[Window]) -> list[PeakRow]:
    """The periods that stand out of the Fourier transform, best first.

    The square root of the counts has the same noise in every bin, and lets small peaks count.
    """
    centres, counts = summed(windows)
    width = centres[1] - centres[0]
    size = fft.next_fast_len(PADDING * len(counts), real=True)
    transform = fft.rfft(np.sqrt(counts + 0.375) - math.sqrt(0.375), size)
    height = abs(transform[: int(size / 2.5)])
    noise = math.sqrt(np.sum(counts / (counts + 0.7)) / 4)
    rise = (height - np.minimum.accumulate(height)) / noise
    tops = 1 + np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
    tops = tops[rise[tops] >= LEAST_SIGNIFICANCE]
    peak_rows: list[PeakRow] = []
    # Narrow peaks have overtones as strong as their own period, so the longer one gets a start.
    for top in tops[np.argsort(-rise[tops] * tops**-0.1)]:
        if len(peak_rows) == 4:
            break
        before, at, after = height[top - 1 : top + 2]
        spacing = size * width / (top + (before - after) / (2 * (before - 2 * at + after)))
        if any(abs(spacing / row.spacing - 1) < 0.15 for row in peak_rows):
            continue
        wave = np.exp(2j * math.pi * (centres - centres[0]) / spacing)
        position = centres[0] + spacing * np.angle(np.sqrt(counts) @ wave) / (2 * math.pi)
        contrast = np.clip(abs(counts @ wave) / counts.sum(), 1e-3, 0.995)
        peak_width = spacing / (2 * math.pi) * math.sqrt(-2 * math.log(contrast))
        peak_rows.append(PeakRow(float(spacing), float(position), float(peak_width), float(rise[top])))
    return peak_rows
