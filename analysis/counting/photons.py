"""The photon statistics behind one spectrum: the closing strategy of Ramilli et al."""

import math
from dataclasses import replace

import numpy as np

from analysis.counting.basis import MOST_ROWS, basis_for
from analysis.counting.calibration import Calibration
from analysis.counting.matching import Match, match
from analysis.counting.result import PhotonDistribution, PhotonStatistics
from analysis.counting.smoothing import smoothed
from analysis.counting.unfolding import Unfolded, unfold
from analysis.errors import AnalysisError, refused
from analysis.full_fit.parameters import Array
from analysis.message import Message
from analysis.method import Refusal, attempt
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum

LEAST_MEAN = 4.0
"""In errors. F and g² divide by the mean."""
RIPPLE = 1e-3
"""A distribution whose errors would cost this much fidelity is smoothed."""
MOST_ERROR_SUM = 0.6
"""The sum of a distribution's errors."""
TOO_DIM = Message(
    "too_dim", "The light does not stand out from the dark counts. Take more shots, or more light."
)


def count_photons(
    spectrum: Spectrum, calibration: Calibration, efficiency: float | Quantity | None = None
) -> PhotonStatistics:
    """The detected photons, free of crosstalk, dark counts, afterpulses and saturation.

    With the detection `efficiency`, from 0 to 1 and perhaps with an error, it gives incident photons too.
    """
    if efficiency is not None and not isinstance(efficiency, Quantity):
        efficiency = Quantity(efficiency, 0.0)
    if efficiency is not None and not 0 < efficiency.value <= 1:
        raise AnalysisError(f"An efficiency of {efficiency.value:g} is impossible. Give 0.15 for 15 %.")
    result = attempt(_count, spectrum, calibration, efficiency)
    if isinstance(result, Refusal):
        refusal = Refusal(result.message.about(spectrum.name))
        return PhotonStatistics(spectrum, refusal, refusal, refusal, refusal)
    return result


def _count(spectrum: Spectrum, calibration: Calibration, efficiency: Quantity | None) -> PhotonStatistics:
    found = match(spectrum, calibration)
    fit, mixture, warnings = found.unfolded, found.mixture, list(found.warnings)
    # The first row is the estimate, and the others are its replicas.
    weights = fit.with_replicas()
    moments = _moments(weights, mixture.basis)
    distribution = attempt(_distribution, fit, weights, mixture.basis)
    if mixture.spectrum.overflows:
        longer = replace(mixture, basis=basis_for(mixture.spectrum, calibration, stretch=1.5))
        moments = _with_doubt(moments, _moments(unfold(longer, found.covariance).weights, longer.basis))
        if distribution:
            tail = mixture.basis[-1]
            doubt = (longer.basis[-1, : len(tail)] - tail) * fit.weights[-1] / spectrum.shots
            distribution = replace(distribution, errors=np.hypot(distribution.errors, doubt))
        template = "some shots overflow. Their tail is taken to fall on as the spectrum's end does."
        warnings.append(Message("clipped", template))
    mean, square = moments.T
    fano, g2 = square / mean - mean, (square - mean) / mean**2

    mean_photons = _quantity(mean, 1 / spectrum.shots)
    lit = mean[0] > LEAST_MEAN * (mean_photons.error or 0)
    result = PhotonStatistics(
        found.mixture.spectrum,
        mean_photons,
        _quantity(fano) if lit else Refusal(TOO_DIM),
        _quantity(g2) if lit else Refusal(TOO_DIM),
        distribution,
        expected=fit.expected[:-1],
        chi2_ndf=fit.goodness.chi2_ndf,
        warnings=tuple(text.about(spectrum.name) for text in warnings),
    )
    return result if efficiency is None else _with_incident(result, found, efficiency)


def _quantity(values: Array, least_error: float = 0.0) -> Quantity:
    return Quantity(values[0], max(math.sqrt(np.mean((values[1:] - values[0]) ** 2)), least_error))


def _moments(weights: Array, basis: Array) -> Array:
    numbers = np.arange(basis.shape[1])[:, None]
    return weights @ (basis @ numbers ** [1, 2]) / weights.sum(axis=-1, keepdims=True)


def _with_doubt(rows: Array, other: Array) -> Array:
    """Spreads the replicas by the step from the estimate to `other`."""
    signs = np.append(0, np.resize([1, -1], len(rows) - 1))
    return rows + np.outer(signs, other - rows[0])


def _distribution(fit: Unfolded, weights: Array, basis: Array) -> PhotonDistribution:
    shots = weights[0].sum()
    chances = weights @ basis / shots
    ripple = np.mean((np.sqrt(chances[1:]) - np.sqrt(chances[0])) ** 2, axis=0).sum() / 2
    if smooth := bool(ripple > RIPPLE and len(basis) > 4):
        chances = smoothed(fit, basis.argmax(axis=1).astype(float), basis.max(axis=1)) @ basis
    chances /= chances.sum(axis=1, keepdims=True)
    errors = np.sqrt(np.mean((chances[1:] - chances[0]) ** 2, axis=0) + shots**-2)
    if errors.sum() > MOST_ERROR_SUM:
        raise refused(
            "undetermined", "These data cannot tell neighbouring photon numbers apart. Take more shots."
        )
    return PhotonDistribution(chances[0], errors, smooth)


def _with_incident(result: PhotonStatistics, found: Match, efficiency: Quantity) -> PhotonStatistics:
    """Binomial loss scales the mean and F − 1, and leaves g² as it is."""
    relative = (efficiency.error or 0) / efficiency.value

    def before_loss(detected: Quantity | Refusal, fixed_point: float) -> Quantity | Refusal:
        if isinstance(detected, Refusal):
            return detected
        part = detected.value - fixed_point
        error = math.hypot(detected.error or 0, part * relative)
        return Quantity(fixed_point + part / efficiency.value, error / efficiency.value)

    return replace(
        result,
        incident_photons=before_loss(result.mean_photons, 0),
        incident_fano=before_loss(result.fano, 1),
        incident_distribution=attempt(_incident_distribution, found, efficiency),
    )


def _incident_distribution(found: Match, efficiency: Quantity) -> PhotonDistribution:
    from scipy.stats import binom

    detected = np.arange(found.mixture.basis.shape[1])
    incident = np.arange(min(math.ceil(len(detected) / efficiency.value), MOST_ROWS + 1))
    if len(incident) > MOST_ROWS:
        text = "Too much light is lost to recover a distribution of over {most} photons."
        raise refused("too_lossy", text, most=MOST_ROWS)

    def fit_with(chance: float) -> Unfolded:
        loss = binom.pmf(detected, incident[:, None], chance)
        loss[:, -1] += binom.sf(detected[-1], incident, chance)
        return unfold(replace(found.mixture, basis=loss), found.covariance)

    fit, same = fit_with(efficiency.value), np.eye(len(incident))
    if fit.cost - found.unfolded.cost > (30 + 2 * len(detected)) * found.unfolded.goodness.excess:
        raise refused(
            "wrong_efficiency", "No light gives these photon numbers after such a loss. Check {efficiency=}."
        )
    distribution = _distribution(fit, fit.with_replicas(), same)
    if not efficiency.error:
        return distribution
    lower = fit_with(efficiency.value / (1 + efficiency.error / efficiency.value))
    doubt = _distribution(lower, lower.with_replicas(), same).probabilities - distribution.probabilities
    return replace(distribution, errors=np.hypot(distribution.errors, doubt))
