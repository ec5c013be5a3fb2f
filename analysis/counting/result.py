"""What photon counting gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from analysis.figure import Curve, Figure, Panel
from analysis.full_fit.parameters import Array
from analysis.method import Refusal
from analysis.quantity import Quantity
from analysis.result import Result, Table
from analysis.spectrum import Spectrum

TITLES = {
    "mean_photons": "mean detected photons",
    "fano": "Fano factor",
    "g2": "g²",
    "incident_photons": "mean incident photons",
    "incident_fano": "incident Fano factor",
}


@dataclass(frozen=True, eq=False)
class PhotonDistribution:
    """Both are indexed by the number of photons."""

    probabilities: Array
    errors: Array
    smoothed: bool
    """The data could not tell neighbouring photon numbers apart, so the likelihood was penalised."""

    def table(self, title: str) -> Table:
        seen = np.flatnonzero(self.probabilities > self.errors)
        last = int(seen[-1]) if len(seen) else len(self.errors) - 1
        rows = tuple(enumerate(map(Quantity, self.probabilities, self.errors)))[: last + 1]
        notes = [f"Above {last}, no probability exceeds its error."] if last + 1 < len(self.errors) else []
        if self.smoothed:
            notes.append("Smoothed as far as the data allow.")
        return Table(title, ("photons", "probability"), rows, tuple(notes))

    def to_json(self) -> dict[str, object]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def summary_table(title: str, numbers: dict[str, Quantity | Refusal], *others: object) -> Table:
    """The reasons of refusals, also of those among `others`, are the notes."""
    rows = tuple((name, number if isinstance(number, Quantity) else None) for name, number in numbers.items())
    reasons = dict.fromkeys(
        each.message for each in (*numbers.values(), *others) if isinstance(each, Refusal)
    )
    return Table(title, ("quantity", "value"), rows, tuple(reasons))


def overview(title: str, titles: Mapping[str, str], results: Sequence[Any]) -> Table:
    """One row for each result, and one column for each attribute in `titles` that they have."""
    names = [name for name in titles if any(getattr(one, name) is not None for one in results)]
    cells = [[getattr(one, name) for name in names] for one in results]
    rows = tuple((one.name, *(cell or None for cell in row)) for one, row in zip(results, cells, strict=True))
    reasons = dict.fromkeys(cell.message for row in cells for cell in row if isinstance(cell, Refusal))
    return Table(title, ("point", *(titles[name] for name in names)), rows, tuple(reasons))


@dataclass(frozen=True, eq=False, repr=False)
class PhotonStatistics(Result):
    """The statistics of the light itself, free of the sensor's noise. What the data do not give is a `Refusal`.

    Attributes
    ----------
    spectrum, expected
        The data in the bins of the fit, and the fitted counts.
    mean_photons
        The mean number detected in one shot.
    fano
        The variance of the detected photons over their mean.
    g2
        The second-order correlation, which is the same for detected and incident photons.
    distribution
        Its `probabilities` and `errors` are indexed by the number of detected photons.
    incident_photons, incident_fano, incident_distribution
        The same before the loss. None where no efficiency was given.
    chi2_ndf
        The fit's χ² for each degree of freedom.
    warnings
        As plain text. `messages` has their codes and facts.

    Examples
    --------
    >>> light = sipmlab.count_photons("scan.h5", "scan.h5")[-1]
    >>> round(light.g2.value, 1)
    1.0
    """

    spectrum: Spectrum
    mean_photons: Quantity | Refusal
    fano: Quantity | Refusal
    g2: Quantity | Refusal
    distribution: PhotonDistribution | Refusal
    incident_photons: Quantity | Refusal | None = None
    incident_fano: Quantity | Refusal | None = None
    incident_distribution: PhotonDistribution | Refusal | None = None
    expected: Array | None = None
    chi2_ndf: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.spectrum.name

    def _given(self, *names: str) -> dict[str, Quantity | PhotonDistribution | Refusal]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _distributions(self) -> dict[str, PhotonDistribution | Refusal]:
        both = {"Detected photons": self.distribution, "Incident photons": self.incident_distribution}
        return {title: each for title, each in both.items() if each is not None}

    def tables(self) -> tuple[Table, ...]:
        numbers = {
            title: value for name, title in TITLES.items() if (value := getattr(self, name)) is not None
        }
        tables = [summary_table(f"Photons of {self.name}", numbers, *self._distributions().values())]
        for title, each in self._distributions().items():
            if isinstance(each, PhotonDistribution):
                tables.append(each.table(title))
        return tuple(tables)

    def figures(self) -> dict[str, Figure]:
        spectrum = self.spectrum
        curves = [Curve(spectrum.centres, spectrum.counts.astype(np.float64), "steps", "measured")]
        if self.expected is not None:
            shown = self.expected > 0.1
            curves.append(Curve(spectrum.centres[shown], self.expected[shown], "line", "fit", 1))
        panels = [
            Panel(f"charge ({spectrum.unit})", "shots per bin", tuple(curves), spectrum.name, log_y=True)
        ]
        panels += [_panel(title, each) for title, each in self._distributions().items()]
        caption = "The spectrum, and the photon numbers behind it beside coherent light of the same mean."
        return {"photons": Figure("Photon numbers", tuple(panels), len(panels), caption)}

    def to_json(self) -> dict[str, object]:
        parts = self._given(*TITLES, "distribution", "incident_distribution")
        return self._document("name", shots=self.spectrum.shots, **parts, chi2_ndf=self.chi2_ndf)


def _panel(title: str, distribution: PhotonDistribution | Refusal) -> Panel:
    if isinstance(distribution, Refusal):
        return Panel(title.lower(), "probability", hint=distribution.message)
    chances = distribution.probabilities
    numbers = np.arange(len(chances), dtype=np.float64)
    mean = chances @ numbers
    poisson = np.exp(xlogy(numbers, mean) - mean - gammaln(numbers + 1))
    shown = slice(np.flatnonzero(np.maximum(chances, poisson) > 1e-3 * chances.max())[-1] + 2)
    label = "unfolded and smoothed" if distribution.smoothed else "unfolded"
    curves = (
        Curve(numbers[shown], chances[shown], "bars", label, errors=distribution.errors[shown]),
        Curve(numbers[shown], poisson[shown], "open-points", "coherent light", 1),
    )
    return Panel(title.lower(), "probability", curves)
