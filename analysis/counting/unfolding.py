"""The most likely non-negative mixture of photon numbers behind a spectrum.

The calibration's parameters are fitted too, held by their covariance, so its errors enter every result.
"""

import math
from dataclasses import dataclass

import numpy as np

from analysis.counting.calibration import Calibration
from analysis.errors import refused
from analysis.full_fit import response_matrix
from analysis.full_fit.goodness import Goodness, pearson
from analysis.full_fit.parameters import Array
from analysis.spectrum import Spectrum

FLOOR_COUNTS = 1e-4
"""Every bin expects this much, so that a stray shot cannot steer the fit."""
CLOSE = 0.01
"""In −2 ln L."""
MOST_STEPS = 60
REPLICAS = 300


@dataclass(frozen=True, eq=False)
class Mixture:
    """The model of a spectrum: weights times the responses to the rows of `basis`."""

    spectrum: Spectrum
    calibration: Calibration
    basis: Array
    """Each row is a distribution of detected photons."""

    @property
    def counts(self) -> Array:
        return np.append(self.spectrum.counts, self.spectrum.overflows or 0).astype(float)

    def responses(self, values: Array) -> Array:
        parameters = dict(zip(self.calibration.parameters, values, strict=True))
        law, most_photons = self.calibration.crosstalk_law, self.basis.shape[1] - 1
        return self.basis @ response_matrix(parameters, law, self.spectrum, most_photons)


@dataclass(frozen=True, eq=False)
class Unfolded:
    weights: Array
    """Shots for each row of the basis."""
    parameters: dict[str, float]
    """The calibration's, as this spectrum has moved them."""
    cost: float
    expected: Array
    goodness: Goodness
    triangle: Array
    target: Array
    """Near the minimum the cost is |triangle @ weights − target|², with the parameters refitted."""

    def with_replicas(self) -> Array:
        """The weights, and under them those that repeats of the measurement and calibration would give."""
        noise = np.random.default_rng(0).standard_normal((REPLICAS, len(self.triangle)))
        targets = self.triangle @ self.weights + math.sqrt(self.goodness.excess) * noise
        return np.array([self.weights, *(non_negative(self.triangle, target) for target in targets)])


def non_negative(matrix: Array, target: Array) -> Array:
    from scipy.optimize import nnls

    sizes = np.linalg.norm(matrix, axis=0)
    try:
        return nnls(matrix / sizes, target, maxiter=50 * len(sizes))[0] / sizes
    except RuntimeError:
        raise refused("undetermined", "the photon numbers cannot be told apart. Dim the light.") from None


def root_of(covariance: Array) -> Array:
    """A matrix whose columns are independent shifts of one error each."""
    sizes = np.sqrt(covariance.diagonal())
    safe = np.where(sizes > 0, sizes, 1)
    strengths, directions = np.linalg.eigh(covariance / safe / safe[:, None])
    kept = strengths > 1e-10
    return sizes[:, None] * directions[:, kept] * np.sqrt(strengths[kept])


def _slopes(mixture: Mixture, values: Array, responses: Array, root: Array) -> Array:
    """Of the responses, along each column of `root`. Steps go up, as some parameters end at zero."""
    steps = 1e-2 * np.linalg.norm(root, axis=1)
    moved = np.flatnonzero(steps)
    slopes = np.zeros((len(moved), *responses.shape))
    for row, place in enumerate(moved):
        slopes[row] = (mixture.responses(values + np.diag(steps)[place]) - responses) / steps[place]
    return np.tensordot(root[moved].T, slopes, 1)


def _cost(counts: Array, expected: Array, pulls: Array) -> float:
    filled = counts > 0
    deviance = counts[filled] @ np.log(counts[filled] / expected[filled]) + expected.sum() - counts.sum()
    return float(2 * deviance + pulls @ pulls)


def unfold(mixture: Mixture, covariance: Array) -> Unfolded:
    """Fisher scoring of the Poisson likelihood. Each step is a non-negative least-squares problem."""
    calibration, counts = mixture.calibration, mixture.counts
    centre, root = np.array(list(calibration.parameters.values())), root_of(covariance)
    lower, upper = calibration.limits()
    lower = np.where(np.isin(list(calibration.parameters), ["gain", "noise_variance"]), centre / 4, lower)
    terms, rows = root.shape[1], len(mixture.basis)

    values, pulls = centre, np.zeros(terms)
    responses = mixture.responses(values)
    weights = non_negative(responses.T / np.sqrt(counts + 1)[:, None] + 1e-30, counts / np.sqrt(counts + 1))
    expected = weights @ responses + FLOOR_COUNTS
    cost, slopes, sloped_at = _cost(counts, expected, pulls), None, responses
    for _ in range(MOST_STEPS):
        if slopes is None or np.abs(weights @ (responses - sloped_at)).sum() > 0.03 * weights.sum():
            slopes, sloped_at = _slopes(mixture, values, responses, root), responses
        by_pull = weights @ slopes
        data = np.vstack([by_pull, responses, counts - FLOOR_COUNTS + pulls @ by_pull]) / np.sqrt(expected)
        # The prior on the pulls, and a trace of one on the weights, for rows that look the same.
        priors = np.diag([*np.ones(terms), *np.full(rows, 1e-4 / counts.sum()), 0.0])
        whole = np.asarray(np.linalg.qr(np.vstack([data.T, priors]), mode="r"))
        triangle = whole[terms:-1, terms:-1]
        aim = non_negative(triangle, whole[terms:-1, -1])
        aim_pulls = np.linalg.solve(whole[:terms, :terms], whole[:terms, -1] - whole[:terms, terms:-1] @ aim)
        before = cost
        for share in 0.5 ** np.arange(6):
            trial_pulls, trial_weights = (
                pulls + share * (aim_pulls - pulls),
                weights + share * (aim - weights),
            )
            trial_values = np.clip(centre + root @ trial_pulls, lower, upper)
            trial_responses = mixture.responses(trial_values)
            trial = trial_weights @ trial_responses + FLOOR_COUNTS
            if (trial_cost := _cost(counts, trial, trial_pulls)) < cost:
                pulls, weights, values, responses = trial_pulls, trial_weights, trial_values, trial_responses
                expected, cost = trial, trial_cost
                break
        if before - cost < CLOSE * max(1.0, cost / len(counts)):
            break
    shape = pearson(counts, expected)
    free = min(float(np.sum(weights > 5)) - 1, shape.ndf / 2)
    goodness = Goodness(shape.chi2 + float(pulls @ pulls), shape.ndf - max(free, 0))
    parameters = dict(zip(calibration.parameters, values.tolist(), strict=True))
    return Unfolded(weights, parameters, cost, expected, goodness, triangle, whole[terms:-1, -1])
