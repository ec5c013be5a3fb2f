"""Spectra that have lost their largest shots with no sign of it. Only the other points can show that."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.distributions import Floats
from analysis.full_fit import FullFit
from analysis.inspection.clipping import REMEDY
from analysis.inspection.finding import ALARM_SIGMAS, Finding
from analysis.inspection.one_spectrum import Inspection
from analysis.least_squares import propagate
from analysis.message import Message
from analysis.method import attempt
from analysis.model1.corrected import fit_bend

MISSING_THIRD_MOMENT = 0.3
"""Less than this share can be the work of an unsteady source or of a sensor that begins to saturate."""


def _third_cumulant_excess(values: Floats) -> Floats:
    """κ3 above what the point's own variance calls for, and that expected κ3. It holds for any μ."""
    b, c, origin, _, a2, a3, mean, k2, k3 = values
    x = mean - origin
    bend = k2 - a2 - b * x
    expected = a3 + c * x + 3 * b * bend + 2 * bend**2 / x
    return np.array([k3 - expected, max(expected, a3 + c * x)])


def missing_tails(points: Sequence[Inspection]) -> list[Finding]:
    """The bright points whose third moment falls far short of the trend of the dim ones."""
    points = sorted(points, key=lambda point: point.moments.mean)
    dim = max(3, (len(points) + 1) // 2)
    trend = attempt(fit_bend, *(point.moments for point in points[:dim])) if len(points) > dim else None
    if not trend:
        return []
    findings = []
    for point in reversed(points[dim:]):
        values, covariance = np.append(trend.values, point.moments.cumulants[:3]), np.zeros((9, 9))
        covariance[:6, :6], covariance[6:, 6:] = trend.covariance, point.moments.covariance
        excess, expected = _third_cumulant_excess(values)
        error = math.sqrt(abs(propagate(_third_cumulant_excess, values, covariance)[0, 0]))
        if not -excess > max(ALARM_SIGMAS * error, MISSING_THIRD_MOMENT * abs(expected)):
            break
        text = Message(
            "clipped",
            "clipped. The largest shots are missing, though no overflow shows it: the third moment falls "
            "{short_percent:.0f} % short of the dimmer points' trend. " + REMEDY,
            short_percent=-100 * excess / abs(expected),
        )
        findings.append(Finding(text, point.name, leave_out=True))
    return findings[::-1]


def thin_tails(fit: FullFit) -> list[Finding]:
    """Points with under half the shots that the full fit expects at their top end."""
    findings = []
    for part in fit.spectra:
        expected, counts = (
            np.cumsum(part.expected[::-1]),
            np.cumsum(part.spectrum.counts[::-1] * (part.expected[::-1] > 0)),
        )
        thin = (counts < 0.5 * expected) & (expected - counts > (ALARM_SIGMAS + 1) * np.sqrt(expected))
        if thin.any() and not part.spectrum.overflows:
            end = np.flatnonzero(thin)[-1]
            text = Message(
                "clipped",
                "clipped. The largest shots are missing, though no overflow shows it: above {above:.4g} {unit} it has "
                "{shots} shots, where the fit expects {expected:.0f}. " + REMEDY,
                above=part.spectrum.centres[-1 - end],
                unit=part.spectrum.unit,
                shots=counts[end],
                expected=expected[end],
            )
            findings.append(Finding(text, part.name, leave_out=True))
    return findings
