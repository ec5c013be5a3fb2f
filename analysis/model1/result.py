"""What both forms of Model I give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.distributions import Floats, fidelity, fired_cells
from analysis.method import MethodResult
from analysis.model1.roots import Root
from analysis.moments import Moments
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum

MOST_CELLS = 2000
"""Beyond this many fired cells, a bar for each is of no use."""


@dataclass(frozen=True, eq=False)
class CellDistribution:
    """P_k of one point, beside the theory with and without crosstalk."""

    measured: Floats
    with_crosstalk: Floats
    without_crosstalk: Floats
    method: str
    """The form of Model I that gave the gain and the theory."""
    crosstalk: Quantity

    @property
    def fidelities(self) -> tuple[float, float]:
        """With crosstalk, and without."""
        return fidelity(self.measured, self.with_crosstalk), fidelity(self.measured, self.without_crosstalk)


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelOne(MethodResult):
    root: Root
    other_root: Root | None
    """As published, the second root of the quadratic. Corrected, the solution under the branching law."""
    coefficients: Mapping[str, Quantity]
    """B and C; for thermal light as published, also x_dc and A."""
    covariance: Floats
    """Of B, C and x_dc."""
    dark_charge: float
    """x_dc, the mean charge of the dark counts; 0 where they are not told from light."""
    inverse_modes: float
    curvature: float
    """A, the factor of x_ph³ in the third moment. In theory it is 2/μ²."""
    widening: float
    """The factor by which a poor fit has widened the errors."""
    offsets: tuple[float, float] = (0.0, 0.0)
    """What the noise adds to the variance and to the third moment."""
    saturation: Floats | None = None
    """A row for each lit point, by rising x̄: x̄, and what saturation took from κ1, κ2 and κ3, over x̄²."""

    def _lost(self, mean: Floats) -> Floats:
        if self.saturation is None:
            return np.zeros((3, len(mean)))
        known, *shares = self.saturation.T
        return np.array([np.interp(mean, known, share) for share in shares]) * mean**2

    def curves(self, mean: Floats) -> tuple[Floats, Floats]:
        """F and S at each x̄."""
        b, c = self.coefficients["B"].value, self.coefficients["C"].value
        lost = self._lost(mean)
        endless = mean + lost[0]
        light = endless - self.dark_charge
        excess = self.inverse_modes * light**2
        third = self.offsets[1] + c * endless + 3 * b * excess + self.curvature * light**3
        return (self.offsets[0] + b * endless + excess - lost[1]) / mean, (third - lost[2]) / mean

    def mean_photons(self, moments: Moments) -> Quantity | None:
        """m_el = (x̄ − x_dc)/(γ (1 + ε)). It needs no peaks, and holds for any light."""
        if self.pedestal is None:
            return None
        signs = np.array([1, 1, -1])
        covariance = self.covariance * signs * signs[:, None]
        covariance[2, 2] += moments.covariance[0, 0]
        mean = moments.mean - self.pedestal.value
        light = mean + self._lost(np.array([mean]))[0, 0] - self.dark_charge
        photons = self.root.avalanches(light, covariance)
        return photons if self.dark_counts else Quantity(photons.value, photons.error, "dark counts included")

    def distributions(self, spectra: Sequence[Spectrum]) -> dict[str, CellDistribution]:
        """By name: each spectrum divided by the gain and put into bins of one cell."""
        if self.pedestal is None:
            return {}
        gain, measured, light = self.root.gain.value, {}, []
        for spectrum in spectra:
            filled = np.flatnonzero(spectrum.counts)
            counts = spectrum.counts[filled[0] : filled[-1] + 1]
            x = spectrum.first - self.pedestal.value + spectrum.width * np.arange(filled[0], filled[-1] + 1)
            if (size := int(max(x[-1] / gain, 0)) + 3) <= MOST_CELLS:
                total = np.cumsum(counts)
                below = np.interp(gain * (np.arange(size) + 0.5), x + spectrum.width / 2, total, left=0)
                measured[spectrum.name] = np.diff(np.append(0, below)) / total[-1]
                light.append(max(x @ counts / total[-1] - self.dark_charge, 0))
        if not measured:
            return {}
        photons, dark = np.array(light) / self.root.charge, self.dark_charge / self.root.charge
        # Without crosstalk the paper gives coherent light the whole mean, and thermal light the primaries'.
        plain = 1.0 if self.inverse_modes else self.root.charge / gain
        theory = partial(
            fired_cells, max(map(len, measured.values())), inverse_modes=max(self.inverse_modes, 0)
        )
        crosstalk = max(self.root.crosstalk.value, 0)
        with_it = theory(photons, dark_counts=dark, crosstalk=crosstalk, law=self.root.law)
        without = theory(photons * plain, dark_counts=dark * plain)
        source = self.method, self.root.crosstalk
        return {
            name: CellDistribution(shares, with_it[row, : len(shares)], without[row, : len(shares)], *source)
            for row, (name, shares) in enumerate(measured.items())
        }

    def to_json(self) -> dict[str, object]:
        document = super().to_json() | {"crosstalk_law": self.root.law}
        document["coefficients"] = {name: value.to_json() for name, value in self.coefficients.items()}
        if other := self.other_root:
            document["other_root"] = {
                "gain": other.gain.to_json(),
                "crosstalk": other.crosstalk.to_json(),
                "crosstalk_law": other.law,
            }
        return document


def modes_from_inverse(inverse: float, error: float) -> Quantity | None:
    """μ from a fitted 1/μ; none where that does not stand clear of zero, which is coherent light."""
    return Quantity(1 / inverse, error / inverse**2) if inverse > 2 * error else None
