"""Model I by cumulants. They add, so pedestal, noise and dark counts only shift them:

    κ2 = a2 + B x + x²/μ        κ3 = a3 + C x + 3 B x²/μ + 2 x³/μ²

where x is the mean above that of the dark run, which is one more point.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from analysis.distributions import Floats, fired_cells
from analysis.errors import refused
from analysis.least_squares import Solution, fit_nonlinear, widening
from analysis.model1.result import ModelOne, modes_from_inverse
from analysis.model1.roots import FIRST_ORDER_RATIOS, Root, branching_root, choose_root, first_order_roots
from analysis.moments import Moments, cumulants_from_moments, sampling_covariance
from analysis.options import Light
from analysis.quantity import Quantity

B, C, ORIGIN, INVERSE_MODES, A2, A3 = range(6)
LONGEST_CASCADE = 128
MOST_HITS = 2**16


def _fit_cumulants(
    data: Floats, covariances: Floats, start: Floats, free: list[int], reference: int
) -> Solution:
    """Generalised least squares. The error of each mean is folded into κ2 and κ3 along the curves."""

    def curves(p: Floats) -> tuple[Floats, Floats]:
        x, u = data[:, 0] - p[ORIGIN], p[INVERSE_MODES]
        x[reference] = 0
        values = np.empty_like(data)
        values[:, 0], values[:, 1] = p[ORIGIN] + x, p[A2] + (p[B] + u * x) * x
        values[:, 2] = p[A3] + (p[C] + (3 * p[B] + 2 * u * x) * u * x) * x
        slopes, rise = np.zeros((len(x), 3, 6)), p[B] + 2 * u * x
        slopes[:, 1, B] = slopes[:, 2, C] = x
        slopes[:, 1, A2] = slopes[:, 2, A3] = 1
        slopes[:, 2, B] = 3 * u * x**2
        slopes[:, 1, INVERSE_MODES], slopes[:, 2, INVERSE_MODES] = x**2, (p[B] + 2 * rise) * x**2
        slopes[:, 1, ORIGIN], slopes[:, 2, ORIGIN] = -rise, -p[C] - 6 * u * x * (p[B] + u * x)
        slopes[reference, :, ORIGIN] = 1, 0, 0
        return values, slopes

    folding = np.tile(np.eye(3), (len(data), 1, 1))
    folding[:, 1:, 0] = curves(start)[1][:, 1:, ORIGIN]
    folded = folding @ covariances @ folding.transpose(0, 2, 1)
    lit = np.arange(len(data)) != reference
    folded[lit, 0, 1:] = folded[lit, 1:, 0] = 0
    whiten = np.linalg.inv(np.linalg.cholesky(folded * (1 + 1e-9 * np.eye(3))))
    full = start.copy()

    def evaluate(values: Floats) -> tuple[Floats, Floats]:
        full[free] = values
        model, slopes = curves(full)
        return (whiten @ (model - data)[..., None]).ravel(), (whiten @ slopes).reshape(-1, 6)[:, free]

    solution = fit_nonlinear(evaluate, start[free])
    full[free] = solution.values
    covariance = np.zeros((6, 6))
    covariance[np.ix_(free, free)] = solution.covariance
    return Solution(full, covariance, solution.chi2)


def _expected_covariances(points: Sequence[Moments], reference: int, p: Floats) -> Floats:
    """From the fitted model. A point's own higher moments move with its κ3, and would bias the fit."""
    ratio = float(np.clip(p[C] / p[B] ** 2, 1, 2.2))
    root = branching_root(p[B], ratio * p[B] ** 2, np.zeros((2, 2)))
    children, cells = -math.log1p(-root.crosstalk.value), np.arange(1.0, LONGEST_CASCADE)
    borel = np.exp(-children * cells) * (children * cells) ** (cells - 1) / np.cumprod(cells)
    raw = borel @ np.vander(root.gain.value * cells, 7, increasing=True)[:, 1:]
    base = points[reference]
    photons = np.maximum([point.mean - base.mean for point in points], 0) / raw[0]
    u = max(p[INVERSE_MODES], 1e-9)
    light = -cumulants_from_moments(-u * np.outer(raw, photons)) / u
    return sampling_covariance(base.cumulants[:, None] + light, np.array([point.shots for point in points]))


@lru_cache(maxsize=8)
def _fired_moments(size: int, cells: int) -> Floats:
    """Row k: the first three raw moments of the number of cells that k hits fire."""
    moments = np.zeros((size, 3))
    m1 = m2 = m3 = 0.0
    for hits in range(1, size):
        m3 += 3 * m2 + 3 * m1 + 1 - (3 * m3 + 3 * m2 + m1) / cells
        m2 += 2 * m1 + 1 - (2 * m2 + m1) / cells
        m1 += 1 - m1 / cells
        moments[hits] = m1, m2, m3
    return moments


def _lost_to_saturation(light: Floats, root: Root, inverse_modes: float, dark: float, cells: int) -> Floats:
    """What endless cells would add to each point's three cumulants, for the unsaturated charge `light`."""
    photons, u = np.maximum(light, 0) / root.charge, max(inverse_modes, 0)
    brightest = (photons.max() + dark) * root.charge / root.gain.value
    size = 2 ** math.ceil(math.log2(30 + brightest * (1 + 20 * u + 8 * u**0.5) + 20 * brightest**0.5))
    if size > MOST_HITS:
        raise refused(
            "saturation", "The light saturates the {number} cells. Dim it, or check {cells=}.", number=cells
        )
    crosstalk = root.crosstalk.value
    hits = fired_cells(size, photons, inverse_modes=u, dark_counts=dark, crosstalk=crosstalk, law=root.law)
    endless = hits @ np.vander(np.arange(size, dtype=np.float64), 4, increasing=True)[:, 1:]
    lost = cumulants_from_moments(endless.T) - cumulants_from_moments((hits @ _fired_moments(size, cells)).T)
    return lost.T * root.gain.value ** np.arange(1, 4)


def _roots(b: float, c: float, covariance: Floats, spacing: float | None) -> tuple[Root, Root | None]:
    branching = branching_root(b, c, covariance)
    if c / b**2 >= FIRST_ORDER_RATIOS[1]:
        return branching, None
    return choose_root(first_order_roots(b, c, covariance), spacing)[0], branching


def _fit_scan(
    points: Sequence[Moments],
    reference: int,
    inverse_modes: float | None,
    cells: int | None,
    dark_charge: float,
) -> tuple[Solution, int, Floats]:
    """The coefficients, the degrees of freedom, and what saturation took from each point's cumulants."""
    measured = np.array([point.cumulants[:3] for point in points])
    base, x = measured[reference], measured[:, 0] - measured[reference, 0]
    if not np.abs(x).max() > 10 * math.sqrt(max(point.covariance[0, 0] for point in points)):
        raise refused("same_light", "The points hardly differ in light. Spread them over a wider range.")
    free = [i for i in range(6) if i != INVERSE_MODES or inverse_modes is None]
    b = max(float(x @ (measured[:, 1] - base[1]) / (x @ x)), 0)
    p = np.array([b, b**2, base[0], inverse_modes or 0, base[1], base[2]])
    data, covariances = measured, np.array([point.covariance for point in points])
    for step in range(12 if cells else 4):
        solution = _fit_cumulants(data, covariances, p, free, reference)
        settled = step > 0 and np.all(np.abs(solution.values - p) <= 0.05 * solution.errors)
        p = solution.values
        if settled or p[B] <= 0:
            break
        covariances = _expected_covariances(points, reference, p)
        if cells:
            # The correction hardly depends on the law, so it takes the one that always has a root.
            root = branching_root(p[B], np.clip(p[C], 0.9 * p[B] ** 2, 2.2 * p[B] ** 2), np.zeros((2, 2)))
            dark = dark_charge / root.charge
            data = measured + _lost_to_saturation(data[:, 0] - p[ORIGIN], root, p[INVERSE_MODES], dark, cells)
    return solution, 2 * len(points) + 1 - len(free), data - measured


@lru_cache(maxsize=4)
def fit_bend(*points: Moments) -> Solution:
    """The coefficients with 1/μ free, for any light. That is g² − 1, less 1/N on a sensor of N cells."""
    if len(points) < 3:
        raise refused("too_few_points", "It takes three spectra to see a bend.")
    return _fit_scan(points, int(np.argmin([point.mean for point in points])), None, None, 0)[0]


def fit_corrected(
    lit: Sequence[Moments],
    dark: Moments | None,
    zero: Quantity | None,
    light: Light,
    modes: float | None = None,
    spacing: float | None = None,
    cells: int | None = None,
) -> ModelOne:
    """`modes` fixes μ. With `cells`, what saturation takes from the cumulants is given back."""
    thermal = light == "thermal"
    if thermal and dark is None:
        raise refused(
            "no_dark", "For thermal light it needs a dark run, to tell the light from the dark counts."
        )
    points = [*([dark] if dark else []), *lit]
    if len(points) < 3:
        text = "It needs three spectra or more, the dark run counted, and has {points}."
        raise refused("too_few_points", text, points=len(points))
    reference = 0 if dark else int(np.argmin([point.mean for point in points]))
    known = (1 / modes if modes else None) if thermal else 0.0
    floor = points[reference].mean - zero.value if zero else 0.0
    solution, ndf, lost = _fit_scan(points, reference, known, cells, max(floor, 0))
    wider = widening(solution.chi2, ndf)
    solution = solution._replace(covariance=solution.covariance * wider**2)
    p, error, covariance = solution.values, solution.errors, solution.covariance[:3, :3].copy()
    root, other = _roots(p[B], p[C], covariance[:2, :2], spacing)

    floor = p[ORIGIN] - zero.value if zero else 0.0
    dark_counts = None
    if dark and zero:
        covariance[2, 2] += (zero.error or 0) ** 2
        dark_counts = root.avalanches(floor, covariance)
    else:
        covariance[2], covariance[:, 2] = 0, 0
    saturation = None
    if cells and zero:
        means = np.array([point.mean for point in lit]) - zero.value
        saturation = np.column_stack([means, lost[-len(lit) :] / means[:, None] ** 2])[np.argsort(means)]
    fitted_modes = modes_from_inverse(p[INVERSE_MODES], error[INVERSE_MODES])
    return ModelOne(
        method="model1_corrected",
        gain=root.gain,
        crosstalk=root.crosstalk,
        dark_counts=dark_counts,
        modes=Quantity(modes, None, "fixed") if thermal and modes else fitted_modes,
        pedestal=zero,
        chi2_ndf=solution.chi2 / ndf,
        root=root,
        other_root=other,
        coefficients={"B": Quantity(p[B], error[B]), "C": Quantity(p[C], error[C])},
        covariance=covariance,
        dark_charge=floor if dark_counts else 0.0,
        inverse_modes=p[INVERSE_MODES],
        curvature=2 * p[INVERSE_MODES] ** 2,
        widening=wider,
        offsets=(p[A2] - p[B] * floor, p[A3] - p[C] * floor),
        saturation=saturation,
    )
