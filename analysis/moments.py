"""A spectrum's mean, variance and third moment with their covariance, and the dark run's zero."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.distributions import Floats
from analysis.least_squares import fit_nonlinear
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum


def cumulants_from_moments(moments: Floats) -> Floats:
    """κ1, κ2... from the raw moments m1, m2..., along the first axis."""
    cumulants = np.array(moments, dtype=np.float64)
    for n in range(1, len(moments)):
        for i in range(n):
            cumulants[n] -= math.comb(n, i) * cumulants[i] * moments[n - 1 - i]
    return cumulants


def sampling_covariance(cumulants: Floats, shots: Floats | int) -> Floats:
    """Of the first three cumulants of a sample, from the first six of its distribution along the first axis."""
    _, k2, k3, k4, k5, k6 = cumulants
    mixed = k5 + 6 * k2 * k3
    third = k6 + 9 * k2 * k4 + 9 * k3**2 + 6 * k2**3
    return (np.array([[k2, k3, k4], [k3, k4 + 2 * k2**2, mixed], [k4, mixed, third]]) / shots).T


@dataclass(frozen=True, eq=False)
class Moments:
    cumulants: Floats
    """The first six. The first three are the mean, the variance and the third central moment."""
    shots: int

    @property
    def mean(self) -> float:
        return float(self.cumulants[0])

    @cached_property
    def covariance(self) -> Floats:
        return sampling_covariance(self.cumulants, self.shots)

    def ratios(self, zero: float) -> tuple[Floats, Floats]:
        """x̄ from the zero, F = σ²/x̄ and S = σ³/x̄ (Ramilli et al.); and their covariance."""
        mean = self.mean - zero
        fano, symmetry = self.cumulants[1:3] / mean
        jacobian = np.array([[mean, 0, 0], [-fano, 1, 0], [-symmetry, 0, 1]]) / mean
        return np.array([mean, fano, symmetry]), jacobian @ self.covariance @ jacobian.T


def moments_of(spectrum: Spectrum) -> Moments:
    """Of the shots in the bins, of which there must be three or more."""
    filled = np.flatnonzero(spectrum.counts)
    shots = int(spectrum.counts.sum())
    weights, x = spectrum.counts[filled] / shots, spectrum.centres[filled]
    mean = float(weights @ x)
    cumulants = cumulants_from_moments(weights @ np.vander(x - mean, 7, increasing=True)[:, 1:])
    cumulants[0] = mean
    cumulants[1:3] *= shots / (shots - 1), shots**2 / ((shots - 1) * (shots - 2))
    return Moments(cumulants, shots)


def main_peak(dark: Spectrum) -> Quantity:
    """The position of a dark run's main peak, from a Gaussian on its top and its low side."""
    counts = dark.counts.astype(np.float64)
    low, middle = np.searchsorted(np.cumsum(counts), counts.sum() * np.array([0.03, 0.25]))
    sigma = max((middle - low) / 1.5, 0.5)
    reach = min(int(sigma), (len(counts) - 1) // 2)
    smooth = np.convolve(counts, np.hanning(2 * reach + 3)[1:-1], "same")
    bins = np.arange(len(counts), dtype=np.float64)
    values = np.array([smooth.max() / (reach + 1), smooth.argmax(), sigma])
    top = values[1]
    for _ in range(3):
        # Dark pulses that the gate cuts short lie on the high side.
        near = (bins >= values[1] - 2.5 * values[2] - 1) & (bins <= values[1] + 1.2 * values[2] + 1)
        x, y = bins[near], counts[near]
        error = np.sqrt(1 + values[0] * np.exp(-0.5 * ((x - values[1]) / values[2]) ** 2))

        def evaluate(p: Floats, x: Floats = x, y: Floats = y, error: Floats = error) -> tuple[Floats, Floats]:
            w = (x - p[1]) / p[2]
            shape = np.exp(-0.5 * w**2)
            slopes = np.stack([shape, p[0] * shape * w / p[2], p[0] * shape * w**2 / p[2]], axis=1)
            return (p[0] * shape - y) / error, slopes / error[:, None]

        lower, upper = np.array([0.1, top - sigma - 1, 0.25]), np.array([np.inf, top + sigma + 1, 4 * sigma])
        solution = fit_nonlinear(evaluate, values, lower, upper)
        values = solution.values
    return Quantity(dark.first + dark.width * values[1], dark.width * min(solution.errors[1], values[2]))
