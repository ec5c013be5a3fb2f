"""P_k, the chance that k cells fire, from the generating function G(z) = G_light(h(z)) exp(m_dc (h − 1))."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.options import CrosstalkLaw

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

WRAP_AROUND = 1e-12
"""The weight with which a tail that is too long for the FFT comes back at low k."""


def circle(size: int) -> Complexes:
    """Where to evaluate a generating function, to get its first `size` coefficients."""
    points = 4 * size
    return WRAP_AROUND ** (1 / points) * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points)


def coefficients(on_circle: Complexes) -> Floats:
    """The probabilities behind the values of a generating function on `circle`, along the last axis."""
    points = 2 * (on_circle.shape[-1] - 1)
    k = np.arange(points // 4)
    return np.fft.irfft(on_circle)[..., : len(k)] * WRAP_AROUND ** (-k / points)


def cascade(z: Complexes, crosstalk: float, law: CrosstalkLaw) -> Complexes:
    """h(z), the generating function of the cells that one primary avalanche fires."""
    if law == "chain":
        return z * (1 - crosstalk) / (1 - crosstalk * z)
    if law == "branching":
        from scipy.special import lambertw

        children = -math.log1p(-crosstalk)
        return -lambertw(-children * math.exp(-children) * z) / children if children else z
    h = z
    for _ in range(1 if law == "first-order" else 3):
        h = z * (1 - crosstalk + crosstalk * h)
    return h


def cells_per_avalanche(crosstalk: float, law: CrosstalkLaw) -> float:
    """h′(1): the mean number of cells that one primary avalanche fires."""
    if law == "chain":
        return 1 / (1 - crosstalk)
    if law == "branching":
        return 1 / (1 + math.log1p(-crosstalk))
    return sum(crosstalk**generation for generation in range(2 if law == "first-order" else 4))


def log_light(h: Complexes, mean_photons: Floats | float, inverse_modes: float) -> Complexes:
    """ln G_light(h). Coherent light has 1/μ = 0."""
    coherent = np.asarray(mean_photons * (h - 1), dtype=np.complex128)
    if inverse_modes == 0:
        return coherent
    return np.asarray(-np.log1p(-inverse_modes * coherent) / inverse_modes, dtype=np.complex128)


def fired_cells(
    size: int,
    mean_photons: ArrayLike,
    *,
    inverse_modes: float = 0.0,
    dark_counts: float = 0.0,
    crosstalk: float = 0.0,
    law: CrosstalkLaw = "first-order",
) -> Floats:
    """P_k for k below `size` on a sensor of endless cells; one row for each mean photon number."""
    h = cascade(circle(size), crosstalk, law)
    means = np.asarray(mean_photons, dtype=np.float64)[..., None]
    return coefficients(np.exp(log_light(h, means, inverse_modes) + dark_counts * (h - 1)))


@lru_cache(maxsize=16)
def occupancy(size: int, cells: int) -> Floats:
    """Row k, column j: the chance that k hits on so many cells fire j of them."""
    matrix = np.zeros((size, size))
    matrix[0, 0] = 1
    taken = np.minimum(np.arange(size) / cells, 1)
    for hits in range(1, size):
        matrix[hits] = matrix[hits - 1] * taken
        matrix[hits, 1:] += (matrix[hits - 1] * (1 - taken))[:-1]
    return matrix


def fidelity(measured: Floats, theory: Floats) -> float:
    """f = Σ √(P_exp P_theo) (Ramilli et al.). It is 1 for equal distributions."""
    return float(np.sqrt(np.maximum(measured, 0) * np.maximum(theory, 0)).sum())
