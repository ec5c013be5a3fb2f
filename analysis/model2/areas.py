"""The three-generation cascade fitted to peak areas: of one spectrum, or of several that share a sensor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.distributions import Floats, cascade, circle, coefficients, log_light, occupancy
from analysis.inspection.peaks import Peaks
from analysis.least_squares import fit_nonlinear, widening

SHARED = ("crosstalk", "dark_counts", "inverse_modes")
VALLEY_STEPS = 16
Limits = Mapping[str, tuple[float, float]]


class Numbered(NamedTuple):
    """A spectrum's peaks, with the number of cells in the first of them."""

    peaks: Peaks
    first: int
    mean_cells: float
    """Of the whole spectrum: a start value."""
    dark: bool = False

    @property
    def cells(self) -> slice:
        return slice(self.first, self.first + len(self.peaks))


@dataclass(frozen=True, eq=False)
class AreaFit:
    values: Floats
    """The three of SHARED, then each spectrum's mean photons, then each one's normalisation."""
    covariance: Floats
    expected: tuple[Floats, ...]
    own_values: Floats
    own_errors: Floats
    """For each spectrum and each of SHARED: what it alone gives, with the other two at their values."""
    chi2: float
    ndf: int

    def error(self, index: int) -> float:
        return math.sqrt(abs(self.covariance[index, index]))


def probabilities(shared: Floats, photons: Floats, size: int, cells: int | None = None) -> Floats:
    """P_k and its slopes against ε, m_dc, 1/μ and m_el: five planes, with a row for each spectrum."""
    crosstalk, dark_counts, u = shared
    hits = size + (int(size**2 / min(cells, 1e9) * 2) + 8 if cells else 0)
    hits = 2 ** math.ceil(math.log2(min(hits, 4 * size + 8)))
    z = circle(hits)
    h = cascade(z, crosstalk, "three-generations")
    of_crosstalk = z * (z - 1) * (1 + 2 * crosstalk * z + 3 * (crosstalk * z) ** 2)
    m = photons[:, None]
    light, y = log_light(h, m, u), m * (1 - h)
    damped = 1 / (1 + u * y)
    g = np.exp(light + dark_counts * (h - 1))
    of_u = -(light + y * damped) / u if u > 1e-6 else y**2 / 2
    planes = [g, g * (m * damped + dark_counts) * of_crosstalk, g * (h - 1), g * of_u, g * (h - 1) * damped]
    result = coefficients(np.array(planes))
    return (result @ occupancy(hits, cells) if cells else result)[..., :size]


def _without(column: Floats, others: Floats, owner: NDArray[np.int64]) -> Floats:
    """The parts of the other columns that are orthogonal to `column`, in each spectrum's rows."""
    sums = np.add.reduceat(column[:, None] * np.column_stack([column, others]), np.unique(owner, True)[1])
    return others - column[:, None] * (sums[:, 1:] / np.maximum(sums[:, :1], 1e-300))[owner]


def fit_areas(spectra: Sequence[Numbered], start: Floats, limits: Limits, cells: int | None) -> AreaFit:
    """Those of SHARED and `mean_photons` whose limits are equal stay fixed.

    `start` holds the three of SHARED, or all the values of an earlier fit of much the same areas.
    """
    count, size = len(spectra), max(s.cells.stop for s in spectra)
    owner = np.concatenate([np.full(len(s.peaks), i) for i, s in enumerate(spectra)])
    number = np.concatenate([np.arange(size)[s.cells] for s in spectra])
    areas, rows = np.concatenate([s.peaks.areas for s in spectra]), np.arange(len(owner))
    photon_limits = [(0, 0) if s.dark else limits["mean_photons"] for s in spectra]
    lower, upper = np.array([*(limits[name] for name in SHARED), *photon_limits, *[(0, np.inf)] * count]).T
    free = lower < upper
    if not (warm := len(start) == len(free)):
        photons = [s.mean_cells * (1 - start[0]) - start[1] for s in spectra]
        start = np.concatenate([start, photons, np.ones(count)])
    full = np.clip(start, lower, upper)

    def model(values: Floats) -> tuple[Floats, Floats]:
        full[free] = values
        planes = probabilities(full[:3], full[3 : 3 + count], size, cells)[:, owner, number]
        norm = full[3 + count :][owner]
        slopes = np.zeros((len(owner), len(full)))
        slopes[:, :3] = (norm * planes[1:4]).T
        slopes[rows, 3 + owner], slopes[rows, 3 + count + owner] = norm * planes[4], planes[0]
        return norm * planes[0], slopes

    def evaluate(values: Floats) -> tuple[Floats, Floats]:
        expected, slopes = model(values)
        return whiten @ (expected - areas), whiten @ slopes[:, free]

    ends = np.cumsum([0, *(len(s.peaks) for s in spectra)])
    own_rows = [slice(*pair) for pair in pairwise(ends)]
    measured = np.zeros((len(owner), len(owner)))
    for mine, s in zip(own_rows, spectra, strict=True):
        measured[mine, mine] = s.peaks.area_weights
    expected = model(full[free])[0]
    growth = np.bincount(owner, areas) / np.maximum(np.bincount(owner, expected), 1e-9)
    full[3 + count :] *= growth
    expected = expected * growth[owner] if warm else areas
    for _ in range(1 if warm else 3):
        # An area's error is that of its expected size: by its own, a low count would weigh too much.
        whiten = measured * np.sqrt(np.clip(areas / np.maximum(expected, 1e-9), 0.25, 4))
        solution = fit_nonlinear(evaluate, full[free], lower[free], upper[free], tolerance=0.01)
        expected, slopes = model(solution.values)

    ndf = len(areas) - int(free.sum())
    wider = widening(solution.chi2, ndf)
    covariance = np.zeros((len(full), len(full)))
    covariance[np.ix_(free, free)] = solution.covariance * wider**2
    residuals, slopes = whiten @ (areas - expected), whiten @ slopes
    # What is left of the shared slopes once each spectrum's own two parameters have taken their part.
    of_norm, of_light = (slopes[rows, first + owner] * free[first + owner] for first in (3 + count, 3))
    left = _without(of_norm, np.column_stack([of_light, slopes[:, :3]]), owner)
    left = _without(left[:, 0], left[:, 1:], owner)
    information = np.maximum(np.add.reduceat(left**2, ends[:-1]), 1e-30)
    own_values = full[:3] + np.add.reduceat(residuals[:, None] * left, ends[:-1]) / information
    own_errors, by_spectrum = information**-0.5, tuple(expected[mine] for mine in own_rows)
    return AreaFit(full, covariance, by_spectrum, own_values, own_errors, solution.chi2, ndf)


def fit_along_valley(spectra: Sequence[Numbered], limits: Limits, cells: int | None) -> AreaFit:
    """For thermal light with no dark run, where dark counts trade against μ and ε along a bent valley of χ².

    The curvature at its lowest point says little, so the errors come from a walk along the dark counts.
    """
    low, high = limits["dark_counts"]
    high = max(min(high, *(s.mean_cells for s in spectra)), low)
    fits, start = [], np.array([0.08, low, 0.5])
    for dark_counts in low + (high - low) * np.linspace(0, 1, VALLEY_STEPS) ** 2:
        start[1] = dark_counts
        fits.append(fit_areas(spectra, start, {**limits, "dark_counts": (dark_counts, dark_counts)}, cells))
        start, lowest = fits[-1].values[:3].copy(), min(fits, key=lambda fit: fit.chi2)
        if fits[-1].chi2 > lowest.chi2 + 25 * widening(lowest.chi2, lowest.ndf) ** 2:
            break
    best = fit_areas(spectra, lowest.values[:3], limits, cells)
    rises = np.array([fit.chi2 - lowest.chi2 for fit in fits]) / widening(best.chi2, best.ndf) ** 2
    if np.count_nonzero(rises < 4) < 3:
        return best
    values = np.array([fit.values for fit in fits])
    weights = np.exp(-rises / 2) * (np.gradient(values[:, 1]) + 1e-12)
    offsets = values - best.values
    spreads = np.array([fit.covariance for fit in fits]) + offsets[:, None] * offsets[..., None]
    return replace(best, covariance=np.average(spreads, axis=0, weights=weights))
