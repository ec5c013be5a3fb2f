"""Model I as the paper gives it: F and S against the mean, with no allowance for noise."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.distributions import Floats
from analysis.errors import refused
from analysis.least_squares import fit_linear_stack, widening
from analysis.model1.result import ModelOne, modes_from_inverse
from analysis.model1.roots import choose_root, first_order_roots
from analysis.moments import Moments
from analysis.options import Light
from analysis.quantity import Quantity

CLEAR_OF_ZERO = 10
"""F and S divide by the mean, so a point counts only if that lies this many errors above the zero."""
MOST_NOISE = 0.2
B, C, X_DC, INVERSE_MODES, A, CHI2_FANO, CHI2_SYMMETRY = range(7)


def _fit_coherent(data: Floats, errors: Floats) -> Floats:
    """F and S are constants. `data` are x̄, F and S of each point, for each of several scans."""
    level, none = np.ones((len(errors), 1)), np.zeros(len(data))
    (b, _, chi2_fano), (c, _, chi2) = (fit_linear_stack(level, data[..., i], errors[:, i]) for i in (1, 2))
    return np.column_stack([b, c, none, none, none, chi2_fano, chi2])


def _fit_thermal(data: Floats, errors: Floats, modes: float | None, unseen: float = 0.0) -> Floats:
    """First x_dc and B from F, then A and C from S.

    F = x̄/μ + (B − 2 x_dc/μ) + (x_dc²/μ)/x̄ is linear in its three coefficients, so it needs no start values.
    If the last comes out negative it is held at `unseen` times its error.
    """
    mean, fano, symmetry = np.moveaxis(data, -1, 0)
    design = np.stack([np.ones_like(mean), *([] if modes else [mean]), 1 / mean], axis=-1)
    first, covariance, chi2_fano = fit_linear_stack(
        design, fano - mean / modes if modes else fano, errors[:, 1]
    )
    last, variance = first[:, -1], covariance[:, -1, -1]
    at_low_light = np.where(last < 0, unseen * np.sqrt(variance), last)
    chi2_fano += (at_low_light - last) ** 2 / variance
    first = first + covariance[:, -1] * ((at_low_light - last) / variance)[:, None]
    inverse_modes = np.full(len(data), 1 / modes) if modes else first[:, 1]
    dark_charge = np.sqrt(at_low_light / np.where(inverse_modes > 0, inverse_modes, np.inf))
    b = first[:, 0] + 2 * dark_charge * inverse_modes
    light = mean - dark_charge[:, None]
    design = np.stack([np.ones_like(mean), light**3 / mean], axis=-1)
    rest = symmetry - (3 * b * inverse_modes)[:, None] * light**2 / mean
    second, _, chi2 = fit_linear_stack(design, rest, errors[:, 2])
    return np.column_stack([b, second[:, 0], dark_charge, inverse_modes, second[:, 1], chi2_fano, chi2])


def _error_shifts(data: Floats, covariances: Floats, errors: Floats, zero_error: float) -> Floats:
    """How the data move with each independent error: that of the zero, and three for each point."""
    variances, directions = np.linalg.eigh(covariances / errors[:, None] / errors[..., None])
    own = (directions * np.sqrt(np.maximum(variances, 0))[:, None]).mT * errors[:, None]
    shifts = np.einsum("pq,pdv->pdqv", np.eye(len(data)), own).reshape(-1, *data.shape)
    return np.concatenate([[data * np.outer(zero_error / data[:, 0], [-1, 1, 1])], shifts])


def fit_published(
    points: Sequence[Moments],
    zero: Quantity | None,
    light: Light,
    modes: float | None = None,
    spacing: float | None = None,
    noise: float = 0.0,
) -> ModelOne:
    """`modes` fixes μ. The peak `spacing` chooses the root. The `noise` only says whether the model applies."""
    if zero is None:
        raise refused("no_dark", "There is no dark run or pedestal peak to give the zero. Take a dark run.")
    thermal = light == "thermal"
    parameters = (2 if modes else 3, 2) if thermal else (1, 1)
    points = [p for p in points if p.mean - zero.value > CLEAR_OF_ZERO * math.sqrt(p.covariance[0, 0])]
    if len(points) <= parameters[0]:
        text = "It needs {needed} lit points or more for {light} light, and has {points}."
        raise refused("too_few_points", text, needed=parameters[0] + 1, light=light, points=len(points))
    data, covariances = map(np.array, zip(*(p.ratios(zero.value) for p in points), strict=True))
    errors = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))

    def fit(values: Floats) -> Floats:
        return _fit_thermal(values, errors, modes) if thermal else _fit_coherent(values, errors)

    best, noiseless = fit(np.array([data, data - np.outer(noise**2 / data[:, 0], [0, 1, 0])]))
    if best[B] > 0 and noiseless[B] < (1 - MOST_NOISE) * best[B]:
        share = min(1 - noiseless[B] / best[B], 1)
        text = "Noise makes up {percent:.0f} % of F, and the published form leaves it out."
        raise refused("too_noisy", text, percent=100 * share)
    # Each independent error is moved by ±1σ and both steps are redone, which carries every correlation.
    shifts = _error_shifts(data, covariances, errors, zero.error or 0)
    changes = (fit(data + shifts) - fit(data - shifts)) / 2
    if thermal and not best[X_DC]:
        changes = np.vstack([changes, _fit_thermal(data[None], errors, modes, unseen=1) - best])
    chi2, ndf = best[CHI2_FANO] + best[CHI2_SYMMETRY], 2 * len(points) - sum(parameters)
    wider = widening(chi2, ndf)
    changes[1:] *= wider  # The first is the zero's, which the scatter says nothing about.
    covariance = changes.T @ changes
    error = np.sqrt(np.diag(covariance))

    fitted_modes = modes_from_inverse(best[INVERSE_MODES], error[INVERSE_MODES])
    if thermal and not fitted_modes:
        text = "F does not rise with the mean, so the thermal form cannot tell light from dark counts."
        raise refused("not_thermal", text)
    root, other = choose_root(first_order_roots(best[B], best[C], covariance[:2, :2]), spacing)
    names = {"B": B, "C": C} | ({"x_dc": X_DC, "A": A} if thermal else {})
    return ModelOne(
        method="model1",
        gain=root.gain,
        crosstalk=root.crosstalk,
        dark_counts=root.avalanches(best[X_DC], covariance[:3, :3]) if thermal else None,
        modes=Quantity(modes, None, "fixed") if thermal and modes else fitted_modes,
        pedestal=zero,
        chi2_ndf=chi2 / ndf,
        root=root,
        other_root=other,
        coefficients={name: Quantity(best[i], error[i]) for name, i in names.items()},
        covariance=covariance[:3, :3],
        dark_charge=best[X_DC],
        inverse_modes=best[INVERSE_MODES],
        curvature=best[A],
        widening=wider,
    )
