"""The three-generation cascade fitted to peak areas: of one spectrum, or of several that share a sensor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from analysis.distributions import Floats, cascade, circle, coefficients, log_light, occupancy
from analysis.least_squares import fit_nonlinear, widening
from analysis.model2.peaks import Peaks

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


def fit_areas(spectra: Sequence[Numbered], start: Floats, limits: Limits, cells: int | None) -> AreaFit:
    """Those of SHARED and `mean_photons` whose limits are equal stay fixed."""
    count, size = len(spectra), max(s.cells.stop for s in spectra)
    owner = np.concatenate([np.full(len(s.peaks), i) for i, s in enumerate(spectra)])
    number = np.concatenate([np.arange(size)[s.cells] for s in spectra])
    areas, rows = np.concatenate([s.peaks.areas for s in spectra]), np.arange(len(owner))
    photon_limits = [(0, 0) if s.dark else limits["mean_photons"] for s in spectra]
    lower, upper = np.array([*(limits[name] for name in SHARED), *photon_limits, *[(0, np.inf)] * count]).T
    free = lower < upper
    photons = [s.mean_cells * (1 - start[0]) - start[1] for s in spectra]
    full = np.clip(np.concatenate([start, photons, np.ones(count)]), lower, upper)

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

    whiten = np.zeros((len(owner), len(owner)))
    for i, s in enumerate(spectra):
        whiten[np.ix_(owner == i, owner == i)] = np.linalg.inv(np.linalg.cholesky(s.peaks.area_covariance))
    full[3 + count :] = np.bincount(owner, areas) / np.maximum(np.bincount(owner, model(full[free])[0]), 1e-9)
    measured, expected = whiten, areas
    for _ in range(3):
        # An area's error is that of its expected size: by its own, a low count would weigh too much.
        whiten = measured * np.sqrt(np.clip(areas / np.maximum(expected, 1e-9), 0.25, 4))
        solution = fit_nonlinear(evaluate, full[free], lower[free], upper[free])
        expected, slopes = model(solution.values)

    ndf = len(areas) - int(free.sum())
    wider = widening(solution.chi2, ndf)
    covariance = np.zeros((len(full), len(full)))
    covariance[np.ix_(free, free)] = solution.covariance * wider**2
    residuals, slopes = whiten @ (areas - expected), whiten @ slopes
    own_values, own_errors = np.empty((2, count, 3))
    for i in range(count):
        mine = slopes[owner == i]
        nuisance = np.linalg.qr(mine[:, [j for j in (3 + i, 3 + count + i) if free[j]]])[0]
        left = mine[:, :3] - nuisance @ (nuisance.T @ mine[:, :3])
        information = np.maximum(np.sum(left**2, axis=0), 1e-30)
        own_values[i] = full[:3] + residuals[owner == i] @ left / information
        own_errors[i] = information**-0.5
    by_spectrum = tuple(expected[owner == i] for i in range(count))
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
