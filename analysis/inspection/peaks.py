"""The fit of one Gauss-Hermite function to each peak of a spectrum."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.distributions import Floats
from analysis.errors import refused
from analysis.inspection.peak_search import adc_step, find_row, rebinned
from analysis.least_squares import fit_nonlinear, widening
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum

AREA, POSITION, SIGMA, H3, H4 = range(5)
BINS_PER_PEAK = 16
MOST_PEAKS = 30
SHALLOWEST = 0.15
"""Two peaks are resolved if the valley between them lies this far below their tops: σ is under 0.4 γ."""
HOPELESS = 0.2
"""The share of the shots that the peaks may misplace."""
SEARCH_AGAIN = 1.2
"""When the shots have grown by this factor, further peaks may have come into view."""
H4_AREA = math.sqrt(6) / 4
"""A peak's area is N σ √(2π) (1 + H4_AREA h4). The paper misprints it as N σ (√(2π) + h4)."""


def gauss_hermite(w: Floats, h3: Floats | float, h4: Floats | float) -> Floats:
    """exp(−w²/2) (1 + h3 H3(w) + h4 H4(w)), with the normalised Hermite polynomials."""
    square = w * w
    third, fourth = w * (2 * square - 3) / math.sqrt(3), (4 * square * (square - 3) + 3) / math.sqrt(24)
    return np.exp(-0.5 * square) * (1 + h3 * third + h4 * fourth)


def _counts_and_slopes(edges: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """Each peak's counts between the edges; and their slopes, by parameter, peak and bin."""
    from scipy.special import ndtr

    area, position, sigma, h3, h4 = shapes[:, :, None]
    w = np.clip((edges - position) / sigma, -12, 12)
    square, norm = w * w, 1 + H4_AREA * h4
    bell, below = np.exp(-0.5 * square) / math.sqrt(2 * math.pi), ndtr(w)
    of_h3 = bell * (2 * square + 1) / -math.sqrt(3)
    of_h4 = H4_AREA * below - bell * w * square * (4 / math.sqrt(24))
    share = (below + h3 * of_h3 + h4 * of_h4) / norm
    size = area / norm
    shift = gauss_hermite(w, h3, h4) * (size / sigma / -math.sqrt(2 * math.pi))
    slopes = np.diff([share, shift, shift * w, size * of_h3, size * (of_h4 - H4_AREA * share)])
    return area * slopes[AREA], slopes


class Grid(NamedTuple):
    """Even places for the peaks, with a guard above, and one below if there are counts."""

    places: Floats
    low_guard: bool
    shots: int
    """Of the spectrum in which they were found."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """The resolved peaks of one spectrum, from left to right."""

    positions: Floats
    position_covariance: Floats
    sigmas: Floats
    areas: Floats
    area_covariance: Floats
    shapes: Floats
    """Area, position, σ, h3 and h4 in rows, for all fitted peaks: the unresolved neighbours too."""
    span: tuple[float, float]
    chi2_ndf: float
    grid: Grid

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def gain(self) -> Quantity:
        """The weighted mean of the spacings. Two of them share each peak, and the weights allow for that."""
        steps = np.diff(np.eye(len(self)), axis=0)
        spacings = steps @ self.positions
        information = np.linalg.inv(steps @ self.position_covariance @ steps.T)
        weights = information.sum(axis=0)
        gain = weights @ spacings / weights.sum()
        chi2 = (spacings - gain) @ information @ (spacings - gain)
        return Quantity(gain, widening(max(chi2, 0), len(spacings) - 1) / math.sqrt(weights.sum()))

    @cached_property
    def area_weights(self) -> Floats:
        """The matrix that makes the areas' errors independent and of size 1."""
        return np.linalg.inv(np.linalg.cholesky(self.area_covariance))

    def counts(self, edges: Floats) -> Floats:
        """One row for each fitted peak."""
        return _counts_and_slopes(edges, self.shapes)[0]


@lru_cache(maxsize=64)
def _ties(peaks: int, low_guard: bool) -> Floats:
    """Weak priors, in units of the spacing: neighbours have like shapes. Overlapping peaks need them.

    The guards, which stand for the unresolved peaks beyond the row, also keep to its spacing and width.
    """
    each = np.eye(peaks)
    step, bend = np.diff(each, axis=0), np.diff(each, 2, axis=0)
    ends = [-1, 0] if low_guard else [-1]
    blocks = [
        (POSITION, bend[ends] / 0.02),
        (POSITION, bend / 0.1),
        (SIGMA, step[ends] / 0.03),
        (SIGMA, bend / 0.03),
        *((h, rows) for h in (H3, H4) for rows in (each / 0.1, step / 0.02)),
    ]
    return np.concatenate([np.kron(np.eye(5)[parameter], rows) for parameter, rows in blocks])


def _find_grid(spectrum: Spectrum) -> Grid:
    found = find_row(spectrum).positions[:MOST_PEAKS]
    spacing, first = np.polyfit(np.arange(len(found)), found, 1)
    x, total = spectrum.centres + spectrum.width / 2, np.cumsum(spectrum.counts)
    below = np.diff(np.interp(first + spacing * np.array([-1.25, -0.75, -0.25, 0.25]), x, total))
    low_guard = bool(below[0] > 0.02 * below[2])
    return Grid(first + spacing * np.arange(-low_guard, len(found) + 1), low_guard, spectrum.shots)


def _resolved(shapes: Floats, sound: NDArray[np.bool_], shares: Floats) -> NDArray[np.int64]:
    """The unbroken row of peaks with valleys between them that holds the most shots."""
    _, position, sigma, h3, h4 = shapes[:, :, None]
    x = np.interp(np.arange(0, len(sound) - 0.9, 0.5), np.arange(len(sound)), shapes[POSITION])
    y = np.maximum((shapes[AREA] / shapes[SIGMA]) @ gauss_hermite((x - position) / sigma, h3, h4), 1e-9)
    depths = 1 - y[1::2] / np.sqrt(y[:-1:2] * y[2::2])
    apart = (depths > SHALLOWEST) & sound[:-1] & sound[1:]
    rows = [row for row in np.split(np.arange(len(sound)), np.flatnonzero(~apart) + 1) if len(row) > 1]
    if not rows:
        raise refused("no_peaks", "it shows no resolved peaks")
    row = max(rows, key=lambda row: shares[row].sum())
    if shares[row].sum() < 0.25 and depths[row[:-1]].max() < 0.5:
        raise refused("no_peaks", "it shows no resolved peaks, only a ripple on its flank")
    return row


def fit_peaks(spectrum: Spectrum, earlier: Peaks | None = None) -> Peaks:
    """Raises NotApplicable, with a clause that says why, unless two or more peaks are resolved.

    `earlier`, the fit of the same spectrum before its latest shots, saves the search and most of the steps.
    """
    if earlier and spectrum.shots > SEARCH_AGAIN * earlier.grid.shots:
        earlier = None
    found = earlier.grid if earlier else _find_grid(spectrum)
    grid, low_guard, _ = found
    origin, spacing, count = grid[0], grid[1] - grid[0], len(grid)
    span = np.array([grid[0] - (0.25 if low_guard else 0.6) * spacing, grid[-1] + 0.25 * spacing])
    start, stop = np.searchsorted(spectrum.centres, span)
    step = adc_step(spectrum)
    factor = step * max(int(spacing / spectrum.width / BINS_PER_PEAK / step), 1)
    centres, data = rebinned(spectrum, int(start), int(stop), factor)
    x, width = (centres - origin) / spacing, factor * spectrum.width / spacing
    edges = np.append(x - width / 2, x[-1] + width / 2)
    number = np.arange(count, dtype=np.float64)
    window = np.clip(np.rint(x), 0, count - 1) == number[:, None]
    inside = window @ data
    spread = math.sqrt(np.average((x - np.rint(x)) ** 2, weights=data))
    shapes = np.array([inside, number, np.full(count, max(spread, width / 3)), 0 * number, 0 * number])
    lower = np.array([0 * number, number - 0.4, *np.outer([width / 5, -0.4, -0.4], np.ones(count))]).ravel()
    upper = np.array([number + np.inf, number + 0.4, *np.outer([0.7, 0.4, 0.4], np.ones(count))]).ravel()
    ties = _ties(count, low_guard)
    smooth = np.convolve(np.pad(data, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    variance, poorness = smooth + 1, 1.0

    def evaluate(values: Floats) -> tuple[Floats, Floats]:
        counts, slopes = _counts_and_slopes(edges, values.reshape(5, count))
        weight = 1 / (poorness * np.sqrt(variance))
        residuals = np.concatenate([(counts.sum(axis=0) - data) * weight, ties @ values])
        return residuals, np.concatenate([(slopes.reshape(5 * count, -1) * weight).T, ties])

    def variance_of(model: Floats) -> Floats:
        """Weights from the model are unbiased. Those from the data keep stray counts in a valley from ruling."""
        return np.maximum(np.maximum(model, 0.5 * smooth), 0.3)

    ndf = max(len(data) - 3.5 * count, 1)
    units = np.array([1, spacing, spacing, 1, 1])[:, None]
    if earlier:
        shapes = earlier.shapes / units
        shapes[POSITION] -= origin / spacing
        shapes[AREA] *= data.sum() / earlier.counts(origin + spacing * edges[[0, -1]]).sum()
        variance = variance_of(_counts_and_slopes(edges, shapes)[0].sum(axis=0))
        poorness = widening(earlier.chi2_ndf * ndf, ndf)
    for tolerance in (0.1,) if earlier else (1.0, 0.1, 0.1):
        solution = fit_nonlinear(evaluate, shapes.ravel(), lower, upper, tolerance, steps=15)
        shapes, covariance = solution.values.reshape(5, count), solution.covariance
        counts, slopes = _counts_and_slopes(edges, shapes)
        model = counts.sum(axis=0)
        variance = variance_of(model)
        chi2 = float(np.sum((model - data) ** 2 / variance))
        poorness = widening(chi2, ndf)

    if np.sum(np.abs(data - model) - 2 * np.sqrt(variance)) > 2 * HOPELESS * data.sum():
        raise refused("uneven_peaks", "its peaks do not form an even row")
    # The counts that the shapes miss go to the nearest peak, so that the areas hold every shot.
    areas = shapes[AREA] + window @ (data - model)
    spill = np.eye(count, 5 * count) - window @ slopes.reshape(5 * count, -1).T
    area_covariance = np.diag(np.maximum(inside, 1)) + spill @ covariance @ spill.T
    position_covariance = covariance[count : 2 * count, count : 2 * count]
    sound = (areas > 0) & (np.diag(position_covariance) < 0.15**2)
    sound[-1] = False
    sound[0] &= not low_guard
    keep = _resolved(shapes, sound, areas / spectrum.shots)
    shapes = shapes * units
    shapes[POSITION] += origin
    return Peaks(
        positions=shapes[POSITION, keep],
        position_covariance=position_covariance[np.ix_(keep, keep)] * spacing**2,
        sigmas=shapes[SIGMA, keep],
        areas=areas[keep],
        area_covariance=area_covariance[np.ix_(keep, keep)],
        shapes=shapes,
        span=(origin + spacing * edges[0], origin + spacing * edges[-1]),
        chi2_ndf=chi2 / ndf,
        grid=found,
    )
