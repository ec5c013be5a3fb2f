"""What the points of a bias scan say together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from analysis.bias_scan.result import BiasPoint, WorkingPoint
from analysis.distributions import Floats
from analysis.errors import refused
from analysis.least_squares import chi2_excess, fit_linear
from analysis.message import Message
from analysis.quantity import Quantity

SETTING_VOLTS = 1e-3
"""No supply holds a setting better."""
SAME_BIAS_VOLTS = 0.02
OFF_LINE = 0.08
"""A gain this far from the others' line comes from a wrong bias or a wrong row of peaks."""
NEARLY_BEST = 0.98
RESOLVED = 4.0
"""The gain, in widths of the one-cell peak, from which photons can be counted."""


@dataclass(frozen=True)
class GainLine:
    breakdown: Quantity
    gain_per_volt: Quantity
    warnings: tuple[Message, ...]


def _arrays(points: Sequence[BiasPoint]) -> Floats:
    rows = [(point.bias_volts, point.gain.value, point.gain.error or 0) for point in points if point.gain]
    return np.array(rows).reshape(-1, 3).T


def off_line(points: Sequence[BiasPoint]) -> list[BiasPoint]:
    """The points that miss the line on which most lie."""
    volts, gains, errors = _arrays(points)
    if len(points) < 4:
        return []
    best = np.zeros(len(points), bool)
    for i, j in combinations(range(len(points)), 2):
        if abs(volts[i] - volts[j]) > SAME_BIAS_VOLTS / 4:
            line = gains[i] + (gains[j] - gains[i]) / (volts[j] - volts[i]) * (volts - volts[i])
            near = np.abs(gains - line) < OFF_LINE * gains + 5 * errors
            best = near if near.sum() > best.sum() else best
    if best.sum() < max(3, len(points) * 0.6):
        return []
    return [point for point, near in zip(points, best, strict=True) if not near]


def fit_gain_line(points: Sequence[BiasPoint]) -> GainLine:
    """gain = slope · (bias − breakdown)."""
    volts, gains, errors = _arrays(points)
    if len(volts) < 2 or np.ptp(volts) < SAME_BIAS_VOLTS:
        raise refused("too_few_points", "It needs spectra with peaks at two biases or more.")
    x = volts - volts.mean()
    errors = np.hypot(errors, max(abs(x @ gains / (x @ x)) * SETTING_VOLTS, 1e-6 * gains.max()))
    line = fit_linear(np.vander(x, 2), gains, errors)
    (slope, level), ndf = line.values, len(x) - 2
    covariance = line.covariance * max(line.chi2 / ndf if ndf else 1.0, 1.0)
    if slope < 3 * math.sqrt(covariance[0, 0]):
        raise refused(
            "gain_not_rising", "The gain does not rise in step with the bias. Check each spectrum's bias."
        )
    gradient = np.array([level / slope**2, -1 / slope])
    zero, error = -level / slope, math.sqrt(gradient @ covariance @ gradient)

    warnings = []
    if not ndf:
        text = "Two biases cannot show whether the gain is linear, so the breakdown's error is a least one."
        warnings.append(Message("two_biases", text))
    elif chi2_excess(line.chi2, ndf) > 2.5 and len(np.unique(volts)) > 2:
        # A bend that is slight among the points grows on the way down to zero.
        bent = fit_linear(np.vander(x, 3), gains, errors)
        shift = abs(np.polyval(bent.values, zero)) / slope
        error = math.hypot(error, shift / 2)
        if shift > 0.05 * -zero:
            text = "The gain is not linear in the bias, which widens the breakdown's error."
            warnings.append(Message("gain_not_linear", text))
    slope_error = math.sqrt(covariance[0, 0])
    return GainLine(Quantity(volts.mean() + zero, error), Quantity(slope, slope_error), tuple(warnings))


def _merit(point: BiasPoint) -> tuple[float, bool] | None:
    """The squared signal-to-noise ratio of one shot, and whether the peaks are resolved."""
    fit = point.scan.full_fit
    if not (fit and point.relative_efficiency and point.mean_photons):
        return None
    photons, gain = point.mean_photons.value, fit.gain.value
    children = -math.log1p(-min(fit.crosstalk.value, 0.6))
    afterpulse = fit.afterpulse.value if fit.afterpulse else 0.0
    excess_noise = (1 + afterpulse) / (1 - children) + (fit.gain_spread.value / gain) ** 2
    avalanches = photons + (point.dark_counts.value if point.dark_counts else 0.0)
    variance = excess_noise * avalanches + (fit.noise.value * (1 - children) / gain) ** 2
    return photons**2 / variance, gain > RESOLVED * math.hypot(fit.noise.value, fit.gain_spread.value)


def suggest_working_point(points: Sequence[BiasPoint]) -> WorkingPoint:
    """More bias detects more photons, but adds crosstalk and dark counts. This is where the two balance."""
    merits = {point.bias_volts: merit for point in points if (merit := _merit(point))}
    if len(merits) < 3:
        raise refused("too_few_points", "It needs the light level at three biases or more.")
    resolved = {volts: merit for volts, (merit, sharp) in merits.items() if sharp}
    choices = resolved or {volts: merit for volts, (merit, _) in merits.items()}
    volts = min(volts for volts, merit in choices.items() if merit >= NEARLY_BEST * max(choices.values()))
    reason = (
        f"It is the lowest bias {'with resolved peaks ' if resolved else ''}that comes within "
        f"{100 * (1 - NEARLY_BEST):.0f} % of the best efficiency over excess noise for this light."
    )
    if volts == max(merits):
        reason += " The scan ends there, so a higher bias may be better still."
    elif volts == min(merits):
        reason += " The scan starts there, so a lower bias may be better still."
    return WorkingPoint(volts, reason)
