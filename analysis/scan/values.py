"""The numbers of a scan, from which its tables and figures are made."""

from collections.abc import Mapping
from dataclasses import dataclass

from analysis.full_fit import FullFit
from analysis.inspection.one_spectrum import Inspection
from analysis.method import METHOD_TITLES, MethodResult, Refusal
from analysis.model1.result import CellDistribution, ModelOne
from analysis.model2.average import ModelTwo, SpectrumPeaks
from analysis.options import FitOptions, Light
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum


@dataclass(frozen=True, kw_only=True, eq=False)
class PointResult:
    name: str
    shots: int
    used: bool
    reason: str
    """Why the point is left out, if it is."""
    mean: Quantity | Refusal
    """Measured from the zero, as F and S are."""
    fano: Quantity | Refusal
    symmetry: Quantity | Refusal
    mean_photons: Quantity | Refusal
    """By the recommended method."""
    mean_photons_by: Mapping[str, Quantity]
    """By each method that gives it."""
    distribution: CellDistribution | None
    model2: SpectrumPeaks | Refusal

    def to_json(self) -> dict[str, object]:
        document: dict[str, object] = {"name": self.name, "shots": self.shots, "used": self.used}
        if self.reason:
            document["reason"] = str(self.reason)
        for key in ("mean", "fano", "symmetry", "mean_photons", "model2"):
            document[key] = getattr(self, key).to_json()
        document["mean_photons_by"] = {name: value.to_json() for name, value in self.mean_photons_by.items()}
        if self.distribution:
            keys = ("with_crosstalk", "without_crosstalk")
            document["fidelity"] = dict(zip(keys, self.distribution.fidelities, strict=True)) | {
                "method": self.distribution.method
            }
        return document


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScanValues:
    """The numbers of a `ScanResult`, which describes them."""

    model1: ModelOne | Refusal
    model1_corrected: ModelOne | Refusal
    model2: ModelTwo | Refusal
    full_fit: FullFit | Refusal
    recommended: MethodResult | Refusal
    points: tuple[PointResult, ...]
    warnings: tuple[str, ...]
    light: Light
    options: FitOptions
    spectra: tuple[Spectrum, ...]
    dark: Spectrum | None
    inspections: Mapping[str, Inspection]

    @property
    def methods(self) -> dict[str, MethodResult | Refusal]:
        """The four methods' results, by their names."""
        return {name: getattr(self, name) for name in METHOD_TITLES}

    @property
    def unit(self) -> str:
        """Of the charges."""
        return self.spectra[0].unit if self.spectra else "ch"
