"""What the analysis of a scan, or of one spectrum, gives."""

from dataclasses import asdict, dataclass
from typing import Literal

from analysis.errors import AnalysisError
from analysis.figure import Figure
from analysis.full_fit import FullFit
from analysis.method import METHOD_TITLES, MethodResult, Refusal
from analysis.model2.average import ModelTwo
from analysis.options import FitOptions, Light
from analysis.quantity import Quantity
from analysis.result import Result, Table
from analysis.scan import paper_figures, spectrum_figures, tables
from analysis.scan.values import ScanValues


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScanResult(ScanValues, Result):
    """All four methods on an attenuation scan. A method that does not apply is a `Refusal`.

    Attributes
    ----------
    recommended
        One of the four, with `method` and `why`, and with errors that allow for the warnings. See
        `MethodResult`.
    model1, model1_corrected
        From the moments, as Ramilli et al. publish it, and with noise and dark counts allowed for.
    model2
        From the positions and areas of the peaks.
    full_fit
        One likelihood over all spectra.
    points
        The lit points in the order given, each with `name`, `shots`, `used`, `mean`, `fano`, `symmetry` and
        `mean_photons`.
    warnings
        As plain text. `messages` has their codes and facts.
    light
        "coherent" or "thermal", as given or as found.
    options
        What the analysis was told.
    spectra, dark
        The data. A name that came twice has a number added.

    Examples
    --------
    >>> result = sipmlab.analyze("scan.h5")
    >>> result.recommended.gain, result.unit, len(result.points)
    (75... ± 0..., 'ch', 3)
    """

    def tables(self) -> tuple[Table, ...]:
        used = sum(point.used for point in self.points)
        count = f"{used} of {len(self.points)}" if used < len(self.points) else used
        judged = used and any(method and method.crosstalk for method in self.methods.values())
        light = self.light.capitalize() if self.options.light or judged else "Unknown"
        title = f"{light} light, {count} point{'s' * (len(self.points) != 1)}"
        roots = [tables.roots(self)] if self.model1 or self.model1_corrected else []
        return (
            tables.summary(title, self, METHOD_TITLES),
            tables.points(self),
            tables.fidelities(self),
            *roots,
        )

    def figures(self) -> dict[str, Figure]:
        """The counterparts of Figs 4 to 11 of Ramilli et al., and the spectra with the full fit."""
        return {
            "moments": paper_figures.moments(self),
            "distributions": paper_figures.distributions(self),
            "peaks": paper_figures.peaks(self),
            "comparison": paper_figures.comparison(self),
            "spectra": spectrum_figures.all_spectra(self),
        }

    def spectrum_figure(self, name: str, method: Literal["model2", "full_fit"] | None = None) -> Figure:
        """One point, or the dark run, with its fit, single peaks and residuals. By default the best fit."""
        for spectrum in (*self.spectra, self.dark):
            if spectrum and spectrum.name == name:
                return spectrum_figures.one_spectrum(self, spectrum, method)
        names = ", ".join(spectrum.name for spectrum in (*self.spectra, self.dark) if spectrum)
        raise AnalysisError(f"The scan has no point {name!r}. Choose one of: {names}.")

    def to_json(self) -> dict[str, object]:
        return self._document(
            *METHOD_TITLES, "recommended", "points", "warnings", "light", options=asdict(self.options)
        )


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumResult(Result):
    """One spectrum fitted on its own. A method that does not apply is a `Refusal`.

    Attributes
    ----------
    name
        The spectrum's name.
    recommended
        The better of `model2` and `full_fit`. See `MethodResult`.
    mean_photons
        The mean number of detected photons in one shot.
    warnings
        As plain text. `messages` has their codes and facts.
    light
        "coherent" or "thermal", as given or as found.
    options
        What the analysis was told.
    scan
        The same, as a scan of one point.

    Examples
    --------
    >>> (result,) = sipmlab.fit("led.txt")
    >>> result.recommended.gain
    75... ± 0...
    """

    name: str
    model2: ModelTwo | Refusal
    full_fit: FullFit | Refusal
    recommended: MethodResult | Refusal
    mean_photons: Quantity | Refusal
    warnings: tuple[str, ...]
    light: Light
    options: FitOptions
    scan: ScanResult

    def tables(self) -> tuple[Table, ...]:
        title = f"{self.name}: {self.scan.points[0].shots} shots"
        title += f", {self.light} light" if self.mean_photons else ""
        return (tables.summary(title, self.scan, ("model2", "full_fit")),)

    def figures(self) -> dict[str, Figure]:
        return {"spectrum": self.spectrum_figure(), "peaks": paper_figures.peaks(self.scan)}

    def spectrum_figure(self, method: Literal["model2", "full_fit"] | None = None) -> Figure:
        """The spectrum with its fit, single peaks and residuals. By default the best fit."""
        return self.scan.spectrum_figure(self.name, method)

    def to_json(self) -> dict[str, object]:
        parts = ("name", "model2", "full_fit", "recommended", "mean_photons", "warnings", "light")
        return self._document(*parts, options=asdict(self.options))
