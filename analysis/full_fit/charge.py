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

from analysis.errors import NotApplicable
from analysis.full_fit.cells import MOST_HITS, STEP, FiredCells
from analysis.full_fit.parameters import AFTERPULSE_SHAPE, NARROWEST_BINS, Array, P
from analysis.full_fit.pulses import afterpulse_weights, dark_pulse_weights

Complex = NDArray[np.complex128]

NOISE_WIDTHS = 7.0
"""The noise leaves nothing beyond this many σ in charge, or 1/σ in frequency."""
DAMPING = 6.0
"""In e-folds over one period."""
NEGLIGIBLE = 1e-9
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
    spread = math.sqrt(values[P.noise_variance] + cells * values[P.gain_variance]) / values[P.gain]
    fired = cells + 5 * spread + 3
    if not fired <= MOST_HITS:
        raise NotApplicable(
            f"the spectra span more than {MOST_HITS} cells. Leave out the brightest, or give a fit range"
        )
    return int(fired)


def _powers(base: Complex, count: int) -> Complex:
    """Rows base⁰, base¹..., by doubling."""
    rows = np.empty((count, len(base)), complex)
    rows[0], done = 1, 1
    while done < count:
        more = min(done, count - done)
        np.multiply(rows[:more], base, out=rows[done : done + more])
        base, done = base * base, done + more
        base[abs(base) < 1e-40] = 0  # Subnormal numbers are slow.
    return rows


def _mix(weights: Array, rows: Complex) -> Complex:
    """weights @ rows, at the cost of a real product."""
    mixed = weights.reshape(-1, len(rows)) @ rows.view(float)
    return mixed.view(complex).reshape(*weights.shape[:-1], -1)


def _cluster_sizes(cells: FiredCells) -> int:
    seen = np.flatnonzero(cells.by_one > NEGLIGIBLE)
    return min(int(seen.max(initial=1)) + 2, len(cells.by_one))


def _afterpulses(
    values: Array, cells: FiredCells, log_prompt: Complex, steps: int, wanted: Sequence[int]
) -> tuple[Complex, Complex, dict[int, Complex]]:
    """The logarithm of what afterpulses add to one cell, and its derivatives by `log_prompt` and parameters.

    Each afterpulse may have another, and fires other cells as any avalanche does.
    """
    chance = values[P.afterpulse]
    shape = values[list(AFTERPULSE_SHAPE)]
    weights = [afterpulse_weights(shape[0], shape[1], shape[2], steps)]
    weights.append(weights[0] * np.arange(steps + 1) / steps)
    shapes = [place for place in AFTERPULSE_SHAPE if place in wanted]
    for place in shapes:
        rate, window, slow = shape + 1e-4 * (np.array(AFTERPULSE_SHAPE) == place)
        weights.append((afterpulse_weights(rate, window, slow, steps) - weights[0]) / 1e-4)
    own, own_slope, *shape_slopes = _mix(np.array(weights), _powers(np.exp(log_prompt / steps), steps + 1))

    sizes = _cluster_sizes(cells)
    cluster = np.array([cells.by_one, *cells.one_slopes.values()])[:, 1:sizes]
    cluster = np.vstack([cluster[0] * np.arange(sizes - 1), cluster])
    chain = 1 / (1 - chance * own)
    neighbour = np.exp(log_prompt) * (1 - chance) * chain
    others_slope, others, *cluster_slopes = _mix(cluster, _powers(neighbour, sizes - 1))

    whole = 1 / (1 - chance * own * others)
    by_others = whole * chance * own
    by_neighbour = by_others * others_slope
    by_own = chance * (whole * others + by_neighbour * chain)
    slopes = {place: by_others * row for place, row in zip(cells.one_slopes, cluster_slopes, strict=True)}
    slopes |= {place: by_own * row for place, row in zip(shapes, shape_slopes, strict=True)}
    slopes[P.afterpulse] = (
        whole * own * others + by_neighbour * own * chain - (1 + by_neighbour) / (1 - chance)
    )
    return np.log((1 - chance) * whole), by_neighbour + by_own * own_slope, slopes


def _dark_pulses(
    values: Array,
    cells: FiredCells,
    log_cell: Complex,
    whole_cells: Complex,
    steps: int,
    wanted: Sequence[int],
) -> tuple[Complex, Complex, dict[int, Complex]]:
    """Ψ, and its derivatives by `log_cell` and by parameters. A cut cluster of k cells has k equal parts."""
    sizes = _cluster_sizes(cells)
    parts = dark_pulse_weights(values[P.pulse_fall], steps)
    laws = {place: (slope, parts, 0.0) for place, slope in cells.one_slopes.items()}
    if P.pulse_fall in wanted:
        change = (dark_pulse_weights(values[P.pulse_fall] + STEP, steps) - parts) / STEP
        laws[P.pulse_fall] = (cells.by_one, change, change.sum())
    places = np.outer(np.arange(sizes), np.arange(steps + 1)).ravel()
    weights = np.empty((len(laws) + 2, sizes * steps))
    for row, (cluster, part, total) in enumerate([(cells.by_one, parts, parts.sum()), *laws.values()], 1):
        weights[row] = np.bincount(places, np.outer(cluster[:sizes], part).ravel(), sizes * steps)
        weights[row, 0] -= total
    weights[0] = weights[1] * np.arange(sizes * steps) / steps
    fractions = _mix(weights.reshape(-1, sizes, steps), _powers(np.exp(log_cell / steps), steps))
    by_cell, dark, *slopes = np.einsum("akt,kt->at", fractions, whole_cells[:sizes])
    return dark, by_cell, dict(zip(laws, slopes, strict=True))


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
        raise NotApplicable("the spectra span too many peaks. Leave out the brightest, or give a fit range")
    period = fft.next_fast_len(math.ceil(length), real=True)
    frequencies = math.ceil(NOISE_WIDTHS / noise * period * width / (2 * math.pi))
    finer = math.ceil(2 * frequencies / period)
    s = (DAMPING + 2j * math.pi * np.arange(frequencies)) / (period * width)

    log_cell = s * (s * values[P.gain_variance] / 2 - values[P.gain])
    cell_slopes: dict[int, Complex] = {P.gain: -s, P.gain_variance: s * s / 2}
    if values[P.afterpulse] or P.afterpulse in wanted:
        delayed, by_prompt, slopes = _afterpulses(values, cells, log_cell, grid.steps, wanted)
        log_cell = log_cell + delayed
        cell_slopes = {place: slope * (1 + by_prompt) for place, slope in cell_slopes.items()} | slopes
    whole_cells = _powers(np.exp(log_cell), fired)
    dark, dark_by_cell, dark_slopes = _dark_pulses(values, cells, log_cell, whole_cells, grid.steps, wanted)

    dark_counts = values[P.dark_counts]
    one_bin = np.sinh(s * width / 2) / (s * width / 2)
    log_base = (s * noise) ** 2 / 2 + dark_counts * dark
    log_slopes = {place: dark_counts * slope for place, slope in dark_slopes.items()}
    if undershoot or P.undershoot in wanted:
        most = np.exp(s * most_taken)
        one = (most - 1) / (s * most_taken)  # Any charge up to the most is as likely.
        log_base += undershoot * (one - 1)
        log_slopes[P.undershoot] = one - 1
        log_slopes[P.undershoot_size] = undershoot * (most - one) / values[P.undershoot_size]
        log_slopes[P.gain] = undershoot * (most - one) / values[P.gain]
    shifts, which = np.unique(pedestals + below * width, return_inverse=True)
    base = (one_bin * np.exp(log_base - np.outer(shifts, s)))[which]
    rows = [cells.by_light, cells.by_light * np.arange(fired), *cells.light_slopes.values()]
    whole, by_cell, *light_slopes = _mix(np.array(rows if wanted else rows[:1] * 2), whole_cells) * base

    log_slopes |= {P.pedestal: -s, P.noise_variance: s * s / 2, P.dark_counts: dark}
    log_slopes[P.dark_shift] = -np.outer(grid.is_dark, s)
    through_light = dict(zip(cells.light_slopes, light_slopes, strict=False))
    by_cell += whole * (dark_counts * dark_by_cell)
    transforms = np.zeros((1 + len(wanted), len(whole), period * finer // 2 + 1), complex)
    transforms[0, :, :frequencies] = whole
    for row, place in zip(transforms[1:, :, :frequencies], wanted, strict=True):
        if place in through_light:
            row += through_light[place]
        if place in cell_slopes:
            row += by_cell * cell_slopes[place]
        if place in log_slopes:
            row += whole * log_slopes[place]

    used = below + grid.bins
    damped = fft.irfft(transforms, period * finer)[..., : (used + 1) * finer : finer]
    chances = np.empty((*damped.shape[:2], used + 1))
    np.multiply(
        damped[..., :used], finer * np.exp(DAMPING * np.arange(used) / period), out=chances[..., :used]
    )
    chances[..., used] = -chances[..., :used].sum(axis=-1)
    chances[0, :, used] += 1
    return chances[..., below:]
