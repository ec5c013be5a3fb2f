"""Model II over a scan: each spectrum's values and their weighted averages. One spectrum is a scan of one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.distributions import Floats, fidelity
from analysis.errors import NotApplicable, refused
from analysis.inspection.one_spectrum import Inspection
from analysis.inspection.peaks import Peaks
from analysis.least_squares import widening
from analysis.message import Message
from analysis.method import MethodResult, Refusal
from analysis.model1.result import modes_from_inverse
from analysis.model2.areas import AreaFit, Limits, Numbered, fit_along_valley, fit_areas
from analysis.options import FitOptions, Light
from analysis.quantity import Quantity

OFF_GRID = 0.3
"""In gains. A first peak so far from a whole number of cells above the zero cannot be numbered."""
MOST_MISSED = 0.1
"""The share of the shots that the fitted areas may miss."""
VAGUEST_CROSSTALK = 0.3


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectrumPeaks(MethodResult):
    """Model II of one spectrum. Without a known pedestal it has only the gain."""

    peaks: Peaks
    first: int | None = None
    """The number of cells in the first resolved peak."""
    mean_photons: Quantity | None = None
    expected: Floats | None = None
    """The fitted areas."""

    @property
    def fidelity(self) -> float | None:
        if self.expected is None:
            return None
        return fidelity(self.peaks.areas / self.peaks.areas.sum(), self.expected / self.expected.sum())

    def to_json(self) -> dict[str, object]:
        errors = np.sqrt(np.diag(self.peaks.area_covariance))
        return super().to_json() | {
            "first_peak_cells": self.first,
            "peak_positions": self.peaks.positions.tolist(),
            "peak_areas": [Quantity(*pair).to_json() for pair in zip(self.peaks.areas, errors, strict=True)],
            "fidelity": self.fidelity,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelTwo(MethodResult):
    spectra: Mapping[str, SpectrumPeaks | Refusal]
    """By name, the dark run too."""
    mean_photons: Quantity | None = None
    """Where there is one spectrum."""
    area_fit: AreaFit | None = None

    def to_json(self) -> dict[str, object]:
        return super().to_json() | ({"note": " ".join(self.warnings)} if self.warnings else {})


def weighted_mean(values: Sequence[Quantity]) -> Quantity:
    """Its error is widened if the values scatter more than theirs allow."""
    x, weights = np.array([(q.value, (q.error or math.inf) ** -2) for q in values]).T
    if not weights.any():
        return Quantity(x.mean(), math.inf)
    mean = weights @ x / weights.sum()
    return Quantity(mean, widening(weights @ (x - mean) ** 2, len(x) - 1) / math.sqrt(weights.sum()))


def _limits(light: Light, has_dark: bool, options: FitOptions) -> Limits:
    thermal = light == "thermal"
    # Only a dark run tells coherent light from dark counts. With one, small values may scatter below zero.
    limits = {
        "crosstalk": (-0.1 if has_dark or not thermal else 0.0, 0.95),
        "dark_counts": (0.0, math.inf if thermal or has_dark else 0.0),
        "modes": (0.5, 1e4) if thermal else (math.inf, math.inf),
        "mean_photons": (1e-4, math.inf),
    }
    given = {**options.bounds, **{name: (value, value) for name, value in options.fixed.items()}}
    limits |= {name: given[name] for name in limits if name in given and (thermal or name != "modes")}
    fewest, most = limits.pop("modes")
    return limits | {"inverse_modes": (1 / most, 1 / max(fewest, 0.5))}


def fewest_peaks(light: Light, options: FitOptions) -> int:
    """One more than the free parameters of one spectrum's fit, of which the normalisation is one."""
    return 2 + sum(low < high for low, high in _limits(light, False, options).values())


def _with_enough_peaks(point: Inspection, needed: int, light: Light) -> Peaks | Refusal:
    if point.peaks and len(point.peaks) < needed:
        text = "it has {peaks} resolved peaks, and {light} light needs {needed}"
        return Refusal.of("too_few_peaks", text, peaks=len(point.peaks), light=light, needed=needed)
    return point.peaks


def _refusal(reasons: Mapping[str, Refusal]) -> NotApplicable:
    if not reasons:
        return refused("no_spectrum", "There is no lit point to analyse.")
    first, *others = reasons
    frame = "No spectrum has enough resolved peaks. {}." if others else "{}."
    return NotApplicable(reasons[first].message.about(first).within(frame))


def _fit(
    spectra: Sequence[Numbered], light: Light, limits: Limits, cells: int | None, earlier: AreaFit | None
) -> AreaFit:
    low, high = limits["dark_counts"]
    if light == "thermal" and low < high and not any(s.dark for s in spectra):
        return fit_along_valley(spectra, limits, cells)
    if earlier and len(earlier.expected) == len(spectra):
        fit = fit_areas(spectra, earlier.values, limits, cells)
        # The weights are those of the earlier values, so these must have been close.
        if np.all(np.abs(fit.values - earlier.values)[:3] <= np.sqrt(np.diag(fit.covariance)[:3])):
            return fit
    return fit_areas(spectra, np.array([0.08, 0.05, 0.5]), limits, cells)


def fit_model2(
    lit: Sequence[Inspection],
    dark: Inspection | None,
    zero: Quantity | None,
    light: Light,
    options: FitOptions,
    earlier: ModelTwo | None = None,
) -> ModelTwo:
    """The shared parameters are averaged with their whole covariance, which is one fit to all the areas."""
    options = replace(options, fixed={**options.model2_fixed, **options.fixed})
    found = {point.name: _with_enough_peaks(point, fewest_peaks(light, options), light) for point in lit}
    unfit = {name: peaks for name, peaks in found.items() if isinstance(peaks, Refusal)}
    usable = {name: peaks for name, peaks in found.items() if isinstance(peaks, Peaks)}
    if not usable:
        by_peaks = sorted(lit, key=lambda point: -len(point.peaks or ()))
        raise _refusal({point.name: unfit[point.name] for point in by_peaks})
    gain = weighted_mean([peaks.gain for peaks in usable.values()])
    if "gain" in options.fixed:
        gain = Quantity(options.fixed["gain"], None, "fixed")
    spectra: dict[str, SpectrumPeaks | Refusal] = dict(unfit)
    if dark and isinstance(dark.peaks, Refusal):
        spectra[dark.name] = dark.peaks

    numbered: dict[str, Numbered] = {}
    for point in [*lit, *([dark] if dark else [])]:
        if not point.peaks or point.name in unfit:
            continue
        spectra[point.name] = SpectrumPeaks(method="model2", peaks=point.peaks, gain=point.peaks.gain)
        cells = (point.peaks.positions[0] - zero.value) / gain.value if zero else -1
        if zero and round(cells) >= 0 and abs(cells - round(cells)) < OFF_GRID:
            mean = (point.moments.mean - zero.value) / gain.value
            numbered[point.name] = Numbered(point.peaks, round(cells), mean, point is dark)

    def gain_alone(reason: Message) -> ModelTwo:
        return ModelTwo(method="model2", gain=gain, spectra=spectra, warnings=(reason,))

    if all(s.dark for s in numbered.values()):
        return gain_alone(Message("no_pedestal", "Without a known pedestal the peaks cannot be numbered."))

    limits = _limits(light, any(s.dark for s in numbered.values()), options)
    fit = _fit(list(numbered.values()), light, limits, options.cells, earlier.area_fit if earlier else None)
    measured, expected = (
        np.concatenate([s.peaks.areas for s in numbered.values()]),
        np.concatenate(fit.expected),
    )
    if fit.chi2 > 10 * fit.ndf and np.abs(measured - expected).sum() > MOST_MISSED * measured.sum():
        return gain_alone(
            Message("misfit", "The areas do not follow the cascade with {light} light.", light=light)
        )
    if not fit.error(0) < VAGUEST_CROSSTALK:
        text = "The areas do not tell crosstalk, dark counts and light apart. Give one of them in {fixed=}."
        return gain_alone(Message("undetermined", text))
    with_dark = limits["dark_counts"] == (0, 0) and "dark_counts" not in options.fixed

    def shared(index: int, name: str, spectrum: int | None = None) -> Quantity:
        if limits[name][0] == limits[name][1]:
            return Quantity(fit.values[index], None, "fixed")
        if spectrum is None or len(numbered) == 1:
            return Quantity(fit.values[index], fit.error(index))
        return Quantity(fit.own_values[spectrum, index], fit.own_errors[spectrum, index])

    photons = None
    for i, (name, s) in enumerate(numbered.items()):
        own = Quantity(fit.values[3 + i], fit.error(3 + i) or None, "dark counts included" * with_dark)
        photons = photons or own
        spectra[name] = SpectrumPeaks(
            method="model2",
            peaks=s.peaks,
            first=s.first,
            gain=s.peaks.gain,
            crosstalk=None if s.dark else shared(0, "crosstalk", i),
            dark_counts=shared(1, "dark_counts", i) if light == "thermal" or s.dark else None,
            mean_photons=None if s.dark else own,
            expected=fit.expected[i],
        )
    pedestals = [
        Quantity(s.peaks.positions[0], math.sqrt(s.peaks.position_covariance[0, 0]))
        for s in numbered.values()
        if s.first == 0
    ]
    modes = modes_from_inverse(fit.values[2], fit.error(2))
    return ModelTwo(
        method="model2",
        gain=gain,
        crosstalk=shared(0, "crosstalk"),
        dark_counts=None if with_dark else shared(1, "dark_counts"),
        modes=Quantity(modes.value, None, "fixed") if modes and not modes.error else modes,
        pedestal=weighted_mean(pedestals) if pedestals else None,
        chi2_ndf=fit.chi2 / fit.ndf if fit.ndf > 0 else None,
        mean_photons=photons if len(lit) == 1 else None,
        spectra=spectra,
        area_fit=fit,
    )
