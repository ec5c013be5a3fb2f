"""Gain and crosstalk from B and C, the values that F and S take for coherent light."""

import math
from typing import NamedTuple

import numpy as np

from analysis.distributions import Floats, cells_per_avalanche
from analysis.errors import refused
from analysis.options import CrosstalkLaw
from analysis.quantity import Quantity

FIRST_ORDER_RATIOS = (7 / 9, 9 / 8)
"""The range of C/B² in which first-order crosstalk has two roots. They merge at its top, at ε = 0.2."""
BRANCHING_RATIOS = (0.0, 2.8)
"""At C/B² = 3 the cascade runs away."""


class Root(NamedTuple):
    gain: Quantity
    crosstalk: Quantity
    law: CrosstalkLaw
    slopes: Floats
    """Of the gain (first row) and the crosstalk against B and C."""

    @property
    def charge(self) -> float:
        """The mean charge of one primary avalanche with its crosstalk."""
        return self.gain.value * cells_per_avalanche(self.crosstalk.value, self.law)

    def avalanches(self, charge: float, covariance: Floats) -> Quantity:
        """The primary avalanches behind a mean charge, given the covariance of B, C and that charge."""
        crosstalk, count = self.crosstalk.value, charge / self.charge
        cells = cells_per_avalanche(crosstalk, self.law)
        growth = 1 / cells if self.law == "first-order" else cells / (1 - crosstalk)
        relative = self.slopes[0] / self.gain.value + growth * self.slopes[1]
        slopes = np.append(-count * relative, 1 / self.charge)
        return Quantity(count, math.sqrt(max(slopes @ covariance @ slopes, 0)))


def fano_factor(gain: float, crosstalk: float) -> float:
    """F of coherent light under first-order crosstalk (Ramilli et al., Model I)."""
    return gain * (1 + 3 * crosstalk) / (1 + crosstalk)


def _root(gain: float, crosstalk: float, law: CrosstalkLaw, slopes: Floats, covariance: Floats) -> Root:
    errors = np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T)))
    return Root(Quantity(gain, errors[0]), Quantity(crosstalk, errors[1]), law, slopes)


def _ratio(b: float, c: float) -> float:
    if not (b > 0 and c > 0):
        raise refused(
            "moments_flat",
            "The variance and the third moment do not both grow with the light, as a SiPM's do. Take more shots, "
            "and check that no spectrum is clipped.",
        )
    return c / b**2


def first_order_roots(b: float, c: float, covariance: Floats) -> tuple[Root, Root]:
    """The two solutions of (9r − 7) ε² + (6r − 8) ε + (r − 1) = 0 with r = C/B², the lower ε first."""
    r = _ratio(b, c)
    if r >= FIRST_ORDER_RATIOS[1]:
        raise refused(
            "no_root",
            "S/F² is {ratio:.3f}, and first-order crosstalk has no root above 1.125. Crosstalk that cascades does "
            "that, and so can saturation or too few shots. Use another method.",
            ratio=r,
        )
    if r <= FIRST_ORDER_RATIOS[0]:
        raise refused(
            "no_root",
            "S/F² is {ratio:.3f}, far below the 1 of a sensor without crosstalk. Noise, saturation or clipping "
            "distorts the moments.",
            ratio=r,
        )

    def root(sign: int) -> Root:
        crosstalk = (4 - 3 * r + sign * math.sqrt(9 - 8 * r)) / (9 * r - 7)
        gain = b / fano_factor(1, crosstalk)
        bend = gain / (1 + crosstalk) ** 2
        forward = np.array([[b / gain, 2 * bend], [2 * c / gain, 6 * gain * bend]])
        units = np.array([1, gain])
        slopes = np.linalg.inv(forward / units[:, None]) / units
        return _root(gain, crosstalk, "first-order", slopes, covariance)

    return root(-1), root(+1)


def branching_root(b: float, c: float, covariance: Floats) -> Root:
    """Under the branching law C/B² = 1 + 2λ and B = γ/(1 − λ)², with ε = 1 − exp(−λ)."""
    r = _ratio(b, c)
    if r >= BRANCHING_RATIOS[1]:
        raise refused(
            "no_root",
            "S/F² is {ratio:.2f}, more than any crosstalk cascade gives. Check the kind of light, and look for "
            "stray pulses far above the rest.",
            ratio=r,
        )
    children = (r - 1) / 2
    of_children = np.array([-r / b, 0.5 / b**2])
    of_gain = np.array([(1 - children) ** 2, 0]) - 2 * b * (1 - children) * of_children
    slopes = np.array([of_gain, math.exp(-children) * of_children])
    return _root(b * (1 - children) ** 2, -math.expm1(-children), "branching", slopes, covariance)


def choose_root(roots: tuple[Root, Root], spacing: float | None) -> tuple[Root, Root]:
    """The root whose gain is nearer to the peak spacing, then the other. Without peaks, the lower ε."""
    low, high = roots
    if spacing is not None and high.crosstalk.value < 1:
        return (high, low) if abs(high.gain.value - spacing) < abs(low.gain.value - spacing) else roots
    return roots
