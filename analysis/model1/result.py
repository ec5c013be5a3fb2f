"""What both forms of Model I give."""

from collections.abc import Mapping
from dataclasses import dataclass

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
    offsets: tuple[float, float] = (0.0, 0.0)
    """What the noise adds to the variance and to the third moment."""

    def curves(self, mean: Floats) -> tuple[Floats, Floats]:
        """F and S at each x̄."""
        b, c = self.coefficients["B"].value, self.coefficients["C"].value
        light = mean - self.dark_charge
        excess = self.inverse_modes * light**2
        third = self.offsets[1] + 3 * b * excess + self.curvature * light**3
        return b + (self.offsets[0] + excess) / mean, c + third / mean

    def mean_photons(self, moments: Moments) -> Quantity | None:
        """m_el = (x̄ − x_dc)/(γ (1 + ε)). It needs no peaks, and holds for any light."""
        if self.pedestal is None:
            return None
        signs = np.array([1, 1, -1])
        covariance = self.covariance * signs * signs[:, None]
        covariance[2, 2] += moments.covariance[0, 0]
        light = moments.mean - self.pedestal.value - self.dark_charge
        photons = self.root.avalanches(light, covariance)
        return photons if self.dark_counts else Quantity(photons.value, photons.error, "dark counts included")

    def distribution(self, spectrum: Spectrum) -> CellDistribution | None:
        """The spectrum divided by the gain and put into bins of one cell."""
        if self.pedestal is None or not spectrum.counts.any():
            return None
        gain = self.root.gain.value
        x = spectrum.centres - self.pedestal.value
        size = int(max(x[np.flatnonzero(spectrum.counts)[-1]] / gain, 0)) + 3
        if size > MOST_CELLS:
            return None
        below = np.cumsum(spectrum.counts) / spectrum.counts.sum()
        edges = gain * (np.arange(size) + 0.5)
        measured = np.diff(np.interp(edges, x + spectrum.width / 2, below, left=0), prepend=0)
        light = max(float(np.average(x, weights=spectrum.counts)) - self.dark_charge, 0)
        photons, dark = light / self.root.charge, self.dark_charge / self.root.charge
        # Without crosstalk the paper gives coherent light the whole mean, and thermal light the primaries'.
        plain = 1.0 if self.inverse_modes else self.root.charge / gain
        modes, crosstalk = max(self.inverse_modes, 0), self.root.crosstalk.value
        return CellDistribution(
            measured,
            fired_cells(
                size, photons, inverse_modes=modes, dark_counts=dark, crosstalk=crosstalk, law=self.root.law
            ),
            fired_cells(size, photons * plain, inverse_modes=modes, dark_counts=dark * plain),
        )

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
