"""What the full fit gives."""

from dataclasses import dataclass, field

import numpy as np

from analysis.full_fit.goodness import Goodness
from analysis.full_fit.parameters import Array, P
from analysis.full_fit.response import peak_chances, values_of
from analysis.method import MethodResult
from analysis.options import CrosstalkLaw, Light
from analysis.quantity import Quantity
from analysis.result import finite
from analysis.spectrum import Spectrum


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectrumFit:
    """One spectrum's part in the fit.

    The shifts are score tests: how far this spectrum alone would pull a parameter away from the others. Their
    errors are widened as the fit's are. They are None where nothing else could tell.
    """

    spectrum: Spectrum = field(repr=False)
    mean_photons: Quantity | None
    expected: Array = field(repr=False)
    """Counts for each of the spectrum's bins, and zero outside the fitted range."""
    goodness: Goodness
    pedestal_shift: Quantity | None
    gain_shift: Quantity | None
    excess_variance: Quantity | None
    """The light's relative variance beyond the model's: a change in 1/μ."""
    excess_dark_counts: Quantity | None
    """Of the dark run: its counts per gate beyond what the lit spectra allow."""

    @property
    def name(self) -> str:
        return self.spectrum.name

    @property
    def chi2_ndf(self) -> float:
        return self.goodness.chi2_ndf

    @property
    def residuals(self) -> Array:
        """Signed roots of each bin's deviance: about standard normal, even for few counts."""
        counts, fitted = self.spectrum.counts, self.expected > 0
        ratio = np.divide(counts, self.expected, np.ones(len(counts)), where=fitted & (counts > 0))
        deviance = 2 * (counts * np.log(ratio) - counts + self.expected) * fitted
        return np.sign(counts - self.expected) * np.sqrt(deviance.clip(0))


@dataclass(frozen=True, eq=False, kw_only=True)
class FullFit(MethodResult):
    """A term that the data do not support is None."""

    method: str = "full_fit"
    gain: Quantity
    crosstalk: Quantity
    noise: Quantity
    gain_spread: Quantity
    """Of one cell's charge, in the spectrum's unit."""
    cells: Quantity | None
    compression: Quantity | None
    """The share by which the spacing of the peaks shrinks with each cell."""
    dark_shift: Quantity | None
    """The dark run's pedestal, counted from that of the lit spectra."""
    intensity_jitter: Quantity | None
    """The relative spread of coherent light from shot to shot."""
    light: Light
    crosstalk_law: CrosstalkLaw
    terms: tuple[str, ...]
    """The optional terms that are in the model."""
    has_pedestal: bool
    """False for self-triggered spectra, which have no light level."""
    resolved: bool
    """Whether the gain comes from the spacing of peaks. If not, it comes from the statistics."""
    goodness: Goodness
    widening: float
    """The least factor by which a poor fit has widened the errors."""
    intervals: dict[str, tuple[float, float]]
    """68 % profile-likelihood intervals, for the parameters that the options name."""
    spectra: tuple[SpectrumFit, ...] = field(repr=False)
    """The lit ones, in the order given."""
    dark: SpectrumFit | None = field(repr=False)
    parameters: dict[str, float] = field(repr=False)
    """The whole model as it is fitted, with variances and inverses. Photon numbers are `mean_photons[i]`."""
    parameter_names: tuple[str, ...] = field(repr=False)
    covariance: Array = field(repr=False)
    """Of the parameters in `parameter_names`."""

    def peaks(self, part: SpectrumFit) -> Array:
        """One row of counts for each number of cells, to draw under `part.expected`."""
        values = values_of(self.parameters)
        if part is self.dark:
            mean_photons = 0.0
            values[P.pedestal] += values[P.dark_shift]
        else:
            mean_photons = self.parameters[f"mean_photons[{self.spectra.index(part)}]"]
        chances = peak_chances(values, self.crosstalk_law, mean_photons, part.spectrum) * (part.expected > 0)
        # The scale is unknown in a cut range, so it is taken where the peaks are tallest.
        tallest = chances.sum(axis=0).argmax()
        scale = part.expected[tallest] / max(chances[:, tallest].sum(), 1e-300)
        if part.expected.sum() > 0.99 * part.spectrum.shots and self.has_pedestal:
            scale = min(scale, part.spectrum.shots)
        return np.minimum(scale * chances, part.expected)

    def to_json(self) -> dict[str, object]:
        document = super().to_json() | {
            "light": self.light,
            "crosstalk_law": self.crosstalk_law,
            "terms": list(self.terms),
            "has_pedestal": self.has_pedestal,
            "widening": self.widening,
        }
        if self.intervals:
            document["intervals"] = finite(self.intervals)
        return document
