"""From fired cells to the chance of each bin, with all derivatives, by one inverse FFT.

With s the Laplace variable and c(s) the transform of one cell's charge, afterpulses included, a spectrum is

    F(s) = pedestal(s) · exp(m_dc Ψ(c)) · Σ_j P_j c^j

where Ψ sums over the dark pulses that the gate cuts. s has a small real part, which damps what wraps around.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from analysis.errors import refused
from analysis.full_fit.avalanches import Term, afterpulses, dark_count, mix, powers, summed
from analysis.full_fit.cells import MOST_HITS, FiredCells
from analysis.full_fit.compression import SAMPLES_PER_NOISE, compress, true_cells
from analysis.full_fit.parameters import NARROWEST_BINS, Array, P

NARROW_IT = "Leave out the brightest with {leave_out=}, or give {fit_range=}"
NOISE_WIDTHS = 7.0
"""The noise leaves nothing beyond this many σ in charge, or 1/σ in frequency."""
DAMPING = 6.0
"""In e-folds over one period."""
MOST_TERMS = 3e7
"""Cells times frequencies: it bounds the memory."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal bins for several spectra, which may be offset from each other."""

    firsts: Array
    """The centre of each spectrum's first bin."""
    width: float
    bins: int
    is_dark: NDArray[np.bool_]
    steps: int
    """Into which one cell's charge is divided."""


def steps_for(values: Array) -> int:
    return int(np.clip(3 * values[P.gain] / math.sqrt(values[P.noise_variance]), 16, 96))


def _pedestals(values: Array, grid: Grid) -> Array:
    """Counted from each spectrum's first bin."""
    return values[P.pedestal] + values[P.dark_shift] * grid.is_dark - grid.firsts


def cells_in_range(values: Array, grid: Grid) -> int:
    """This many fired cells, or more, always land above the last bin."""
    cells = max(grid.bins * grid.width - _pedestals(values, grid).min(), 0) / values[P.gain]
    cells = true_cells(cells, values[P.compression])
    spread = math.sqrt(values[P.noise_variance] + cells * values[P.gain_variance]) / values[P.gain]
    fired = cells + 5 * spread + 3
    if not fired <= MOST_HITS:
        raise refused("too_wide", "the spectra span more than {most} cells. " + NARROW_IT, most=MOST_HITS)
    return int(fired)


def bin_chances(values: Array, cells: FiredCells, grid: Grid, wanted: Sequence[int] = ()) -> Array:
    """Axes: the chances and then their derivatives by `wanted`; spectra; the bins and then all above them."""
    fired, width = len(cells.by_one), grid.width
    noise = max(math.sqrt(values[P.noise_variance]), NARROWEST_BINS * width)
    pedestals = _pedestals(values, grid)
    undershoot, most_taken = values[P.undershoot], values[P.undershoot_size] * values[P.gain]
    reach = NOISE_WIDTHS * noise + most_taken * (4 + 4 * undershoot if undershoot else P.undershoot in wanted)
    below = max(math.ceil((reach - pedestals.min()) / width) + 1, 0)
    top = pedestals.max() + fired * values[P.gain] + 4 * math.sqrt(noise**2 + fired * values[P.gain_variance])
    length = below + max(top / width, grid.bins)
    if not length * max(fired, grid.steps) * max(width / noise, 0.1) < MOST_TERMS:
        raise refused("too_wide", "the spectra span too many peaks. " + NARROW_IT)
    period = fft.next_fast_len(math.ceil(length), real=True)
    frequencies = math.ceil(NOISE_WIDTHS / noise * period * width / (2 * math.pi))
    finer = math.ceil(
        max(2 * frequencies / period, bool(values[P.compression]) * SAMPLES_PER_NOISE * width / noise)
    )
    s = (DAMPING + 2j * math.pi * np.arange(frequencies)) / (period * width)

    cell = prompt = Term(
        s * (s * values[P.gain_variance] / 2 - values[P.gain]), {P.gain: -s, P.gain_variance: s * s / 2}
    )
    delayed = None
    if values[P.afterpulse] or P.afterpulse in wanted:
        delayed = afterpulses(values, cells, prompt, grid.steps, wanted)
        cell = Term(prompt.value + delayed.value, summed((1, prompt.slopes), (1, delayed.slopes)))
    dark = dark_count(values, cells, prompt, delayed, grid.steps, wanted)

    one_bin = np.sinh(s * width / 2) / (s * width / 2)
    log_base = (s * noise) ** 2 / 2 + values[P.dark_counts] * dark.value
    log_slopes = summed((values[P.dark_counts], dark.slopes))
    if undershoot or P.undershoot in wanted:
        most = np.exp(s * most_taken)
        one = (most - 1) / (s * most_taken)  # Any charge up to the most is as likely.
        log_base += undershoot * (one - 1)
        log_slopes[P.undershoot] = one - 1
        log_slopes[P.undershoot_size] = undershoot * (most - one) / values[P.undershoot_size]
        log_slopes[P.gain] += undershoot * (most - one) / values[P.gain]
    shifts, which = np.unique(pedestals + below * width, return_inverse=True)
    base = (one_bin * np.exp(log_base - np.outer(shifts, s)))[which]
    rows = [cells.by_light, cells.by_light * np.arange(fired), *cells.light_slopes.values()]
    whole, *slopes = mix(np.array(rows if wanted else rows[:1]), powers(np.exp(cell.value), fired)) * base
    through_light = dict(zip(cells.light_slopes, slopes[1:], strict=False))

    log_slopes |= {P.pedestal: -s, P.noise_variance: s * s / 2, P.dark_counts: dark.value}
    log_slopes[P.dark_shift] = -np.outer(grid.is_dark, s)
    transforms = np.zeros((1 + len(wanted), len(whole), period * finer // 2 + 1), complex)
    transforms[0, :, :frequencies] = whole
    for row, place in zip(transforms[1:, :, :frequencies], wanted, strict=True):
        if place in through_light:
            row += through_light[place]
        if place in cell.slopes:
            row += slopes[0] * cell.slopes[place]
        if place in log_slopes:
            row += whole * log_slopes[place]

    used = below + grid.bins
    samples = fft.irfft(transforms, period * finer)
    step, kept = (1, period * finer) if values[P.compression] else (finer, used * finer)
    samples = samples[..., :kept:step] * (
        finer * np.exp(DAMPING * np.arange(0, kept, step) / (period * finer))
    )
    if values[P.compression] or P.compression in wanted:
        edges = width * (np.arange(used) - below + 0.5) - pedestals[:, None]
        samples = compress(samples, finer // step, edges, width, values, wanted)
    chances = np.empty((*samples.shape[:2], used + 1))
    chances[..., :used] = samples
    chances[..., used] = -chances[..., :used].sum(axis=-1)
    chances[0, :, used] += 1
    return chances[..., below:]
