"""Small least-squares fits. scipy's general solver spends more on set-up than these take to converge."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analysis.distributions import Floats

RIDGE = 1e-12
"""Gives a direction that the data do not fix a huge error, in place of a singular matrix."""


class Solution(NamedTuple):
    values: Floats
    covariance: Floats
    chi2: float

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.abs(np.diag(self.covariance)))


def _normal_matrix(jacobian: Floats) -> tuple[Floats, Floats]:
    """With a unit diagonal, so that no result depends on the spectrum's unit; and the scale taken out."""
    normal = jacobian.mT @ jacobian
    scale = np.sqrt(normal.diagonal(0, -2, -1))
    scale[scale == 0] = 1
    return normal / scale[..., None, :] / scale[..., None], scale


def _inverse(normal: Floats, scale: Floats) -> Floats:
    return np.linalg.inv(normal + RIDGE * np.eye(scale.shape[-1])) / scale[..., None, :] / scale[..., None]


def fit_linear_stack(design: Floats, data: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Values, covariance and χ² of `fit_linear`, for many fits along the leading axes."""
    whitened, target = design / errors[..., None], (data / errors)[..., None]
    covariance = _inverse(*_normal_matrix(whitened))
    values = covariance @ (whitened.mT @ target)
    return values[..., 0], covariance, np.sum((target - whitened @ values) ** 2, axis=(-2, -1))


def fit_linear(design: Floats, data: Floats, errors: Floats) -> Solution:
    """The weighted fit of the columns of `design` to independent data."""
    values, covariance, chi2 = fit_linear_stack(design, data, errors)
    return Solution(values, covariance, float(chi2))


def fit_nonlinear(
    evaluate: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
    tolerance: float = 1e-3,
    steps: int = 60,
) -> Solution:
    """Levenberg-Marquardt within bounds. `evaluate` gives (model − data)/error and its Jacobian."""
    values = np.clip(start, lower, upper)
    residuals, jacobian = evaluate(values)
    normal, scale = _normal_matrix(jacobian)
    damping = 1e-6
    for _ in range(steps):
        slope = jacobian.T @ residuals / scale
        free = ~(((values <= lower) & (slope > 0)) | ((values >= upper) & (slope < 0)))
        damped = normal * free * free[:, None] + np.diag(np.where(free, damping, 1.0))
        step = np.linalg.solve(damped, -slope * free)
        if not -slope @ step > tolerance:
            break
        trial = np.clip(values + step / scale, lower, upper)
        trial_residuals, trial_jacobian = evaluate(trial)
        if trial_residuals @ trial_residuals < residuals @ residuals:
            values, residuals, jacobian = trial, trial_residuals, trial_jacobian
            normal, scale = _normal_matrix(jacobian)
            damping = max(damping / 10, RIDGE)
        else:
            damping = max(damping * 10, 1e-4)
    return Solution(values, _inverse(normal, scale), float(residuals @ residuals))


def propagate(function: Callable[[Floats], Floats], values: Floats, covariance: Floats) -> Floats:
    """The covariance of a smooth function of correlated values."""
    sizes = np.sqrt(np.diag(covariance))
    slopes = [(function(values + step) - function(values - step)) / 2e-4 for step in np.diag(1e-4 * sizes)]
    jacobian = np.transpose(slopes) / np.where(sizes > 0, sizes, 1)
    return jacobian @ covariance @ jacobian.T


def chi2_excess(chi2: float, ndf: float) -> float:
    """How far χ² lies above its expectation, in Gaussian standard deviations (Wilson and Hilferty)."""
    if ndf <= 0:
        return 0.0
    return ((chi2 / ndf) ** (1 / 3) - 1 + 2 / (9 * ndf)) / math.sqrt(2 / (9 * ndf))


def widening(chi2: float, ndf: float) -> float:
    """√(χ²/ndf) for a fit that is poorer than chance allows, else 1."""
    return math.sqrt(chi2 / ndf) if chi2_excess(chi2, ndf) > 2.5 else 1.0
