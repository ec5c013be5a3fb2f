"""Each point's own numbers: its moments, and its mean photon number by each method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from analysis.full_fit import FullFit
from analysis.inspection.one_spectrum import Inspection
from analysis.judgement.selection import Selection
from analysis.method import MethodResult, Refusal
from analysis.model1.result import CellDistribution, ModelOne
from analysis.model2.average import ModelTwo, SpectrumPeaks
from analysis.quantity import Quantity
from analysis.scan.values import PointResult
from analysis.spectrum import Spectrum

NO_ZERO = Refusal.of("no_pedestal", "The pedestal is not known.")


def _ratios(point: Inspection, zero: Quantity | None) -> tuple[Quantity | Refusal, ...]:
    """x̄, F and S."""
    if not zero:
        return NO_ZERO, NO_ZERO, NO_ZERO
    values, covariance = point.moments.ratios(zero.value)
    mean = Quantity(values[0], math.hypot(math.sqrt(point.moments.covariance[0, 0]), zero.error or 0))
    if not mean.value > 3 * (mean.error or math.inf):
        too_dim = Refusal.of("too_dim", "The mean is too near zero to divide by.")
        return mean, too_dim, too_dim
    errors = np.sqrt(np.abs(np.diag(covariance)) + (values * (zero.error or 0) / mean.value) ** 2)
    note = "" if point.whole else "of the shots in range"
    return tuple(Quantity(value, error, note) for value, error in zip(values, errors, strict=True))


def _mean_photons(point: Inspection, method: MethodResult | Refusal) -> Quantity | None:
    if isinstance(method, ModelOne):
        return method.mean_photons(point.moments) if point.whole else None
    if isinstance(method, ModelTwo):
        own = method.spectra.get(point.name)
        return own.mean_photons if own else None
    if isinstance(method, FullFit):
        return next((part.mean_photons for part in method.spectra if part.name == point.name), None)
    return None


def _recommended_photons(
    by_method: Mapping[str, Quantity], best: MethodResult | Refusal, plain: MethodResult | Refusal | None
) -> Quantity | Refusal:
    """What was added to the error of the crosstalk moves the photon number too."""
    if isinstance(best, Refusal):
        return best
    photons = by_method.get(best.method) or by_method.get("model1_corrected")
    if not photons:
        return Refusal.of("no_light_level", "No method gives this point's light level.")
    if not (photons.error and plain and plain.crosstalk and best.crosstalk and best.crosstalk.error):
        return photons
    doubt = math.sqrt(max(best.crosstalk.error**2 - (plain.crosstalk.error or 0) ** 2, 0))
    return replace(photons, error=math.hypot(photons.error, doubt * photons.value))


def _distributions(
    spectra: Sequence[Spectrum], methods: Mapping[str, MethodResult | Refusal]
) -> dict[str, CellDistribution]:
    """By Model I as published, unless noise has pushed its crosstalk below zero, where P_k has no meaning."""
    forms = [form for name in ("model1", "model1_corrected") if isinstance(form := methods[name], ModelOne)]
    forms.sort(key=lambda form: form.root.crosstalk.value < 0)
    return forms[0].distributions(spectra) if forms else {}


def point_results(
    spectra: Sequence[Spectrum],
    selection: Selection,
    zero: Quantity | None,
    methods: Mapping[str, MethodResult | Refusal],
    best: MethodResult | Refusal,
) -> tuple[PointResult, ...]:
    model2 = methods["model2"]
    distributions = _distributions([point.spectrum for point in selection.lit], methods)

    def result(spectrum: Spectrum) -> PointResult:
        point = selection.inspections.get(spectrum.name)
        reason = selection.verdicts.left_out.get(spectrum.name, "")
        gone = Refusal.of("point_not_used", "The point is not used: {reason}", reason=reason)
        mean, fano, symmetry = _ratios(point, zero) if point else (gone, gone, gone)
        by_method = {}
        peaks: SpectrumPeaks | Refusal = gone
        if point and not reason:
            by_method = {name: m for name, method in methods.items() if (m := _mean_photons(point, method))}
            if isinstance(model2, ModelTwo):
                peaks = model2.spectra[point.name]
            elif isinstance(point.peaks, Refusal):
                peaks = point.peaks
            else:
                peaks = Refusal.of("too_few_peaks", "it has too few resolved peaks")
        photons = _recommended_photons(by_method, best, methods[best.method] if best else None)
        return PointResult(
            name=spectrum.name,
            shots=spectrum.shots,
            used=not reason,
            reason=reason,
            mean=mean,
            fano=fano,
            symmetry=symmetry,
            mean_photons=gone if reason else photons if zero else NO_ZERO,
            mean_photons_by=by_method,
            distribution=distributions.get(spectrum.name),
            model2=peaks,
        )

    return tuple(map(result, spectra))
