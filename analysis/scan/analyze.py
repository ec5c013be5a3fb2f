"""From spectra to a result: choose the points, run the four methods, and recommend one."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from analysis.full_fit import FullFit, on_own_steps
from analysis.inspection.finding import ALARM_SIGMAS, ON_REQUEST, Finding, Verdicts, significance
from analysis.inspection.one_spectrum import Inspection, inspected
from analysis.judgement import recommend
from analysis.judgement.consistency import dark_has_moved
from analysis.judgement.light import light_of, zero_of
from analysis.judgement.selection import Selection
from analysis.message import Message, Names
from analysis.method import MethodResult, Refusal, attempt
from analysis.model1.corrected import fit_corrected
from analysis.model1.published import fit_published
from analysis.model1.result import ModelOne
from analysis.model2.average import ModelTwo, fit_model2
from analysis.options import FitOptions, Light
from analysis.quantity import Quantity
from analysis.scan.points import point_results
from analysis.scan.result import ScanResult, SpectrumResult
from analysis.spectrum import Spectrum

NO_OPTIONS = FitOptions()
NO_PEDESTAL = Refusal.of("no_pedestal", "It needs every shot, and those in which no cell fired are missing.")


def _named_apart(spectra: Sequence[Spectrum]) -> list[Spectrum]:
    taken, named = {spectrum.name for spectrum in spectra}, {}
    for spectrum in spectra:
        name, copy = spectrum.name, 1
        while name in named or (copy > 1 and name in taken):
            copy += 1
            name = f"{spectrum.name} ({copy})"
        named[name] = spectrum if copy == 1 else replace(spectrum, name=name)
    return list(named.values())


def _select(
    lit: Sequence[Spectrum], dark: Spectrum | None, options: FitOptions, known: Mapping[str, Inspection]
) -> Selection:
    verdicts, inspections = Verdicts([spectrum.name for spectrum in lit]), {}
    spectra = [*lit, *([dark] if dark else [])]
    unit, unusable = statistics.mode(spectrum.unit for spectrum in spectra) if spectra else "", []
    for spectrum in spectra:
        found = inspected(spectrum, known.get(spectrum.name))
        if spectrum.unit != unit:
            text = "another unit. It is in {unit}, and the other spectra are in {others_unit}"
            found = Refusal.of("other_unit", text, unit=spectrum.unit, others_unit=unit)
        if found:
            inspections[spectrum.name] = found
        if spectrum.name in options.leave_out:
            verdicts.left_out[spectrum.name] = ON_REQUEST
        elif isinstance(found, Refusal):
            unusable.append(Finding(found.message.within("{}."), spectrum.name))
    verdicts.drop(unusable)
    if unknown := [name for name in options.leave_out if all(name != spectrum.name for spectrum in spectra)]:
        text = "There is no point {names} to leave out. Check {leave_out=}."
        verdicts.warnings.append(Message("unknown_point", text, names=Names(unknown)))
    selection = Selection(inspections, dark.name if dark else None, verdicts)
    selection.screen()
    return selection


def _models_one(
    lit: Sequence[Inspection],
    dark: Inspection | None,
    zero: Quantity | None,
    light: Light,
    spacing: float | None,
    fit: FullFit | Refusal,
    options: FitOptions,
) -> tuple[ModelOne | Refusal, ModelOne | Refusal]:
    """As published, and corrected."""
    if fit and not fit.has_pedestal:
        return NO_PEDESTAL, NO_PEDESTAL
    whole, modes = [point.moments for point in lit if point.whole], options.fixed.get("modes")
    dark_moments = dark.moments if dark and dark.whole else None
    # Without a fit, the narrowest spectrum bounds the noise.
    narrowest = min((point.moments.cumulants[1] for point in (*lit, dark) if point), default=0.0)
    noise = fit.noise.value if fit else 0.0 if spacing else math.sqrt(narrowest)
    return (
        attempt(fit_published, whole, zero, light, modes, spacing, noise),
        attempt(fit_corrected, whole, dark_moments, zero, light, modes, spacing, options.cells),
    )


def _mean_cells(point: Inspection, zero: Quantity | None, gain: Quantity) -> float:
    return (
        (point.moments.mean - zero.value) / gain.value if zero else point.moments.cumulants[1] / gain.value**2
    )


def _recommended(
    selection: Selection,
    full_fit: FullFit | Refusal,
    model2: ModelTwo | Refusal,
    corrected: ModelOne | Refusal,
    zero: Quantity | None,
    options: FitOptions,
) -> MethodResult | Refusal:
    best = recommend.choose(full_fit, model2, corrected)
    if not best or not selection.lit:
        return best
    brightest = max(selection.lit, key=lambda point: point.moments.mean)
    mean_cells = _mean_cells(brightest, zero, best.gain)
    fitted = full_fit.cells if full_fit else None
    cells = options.cells or (fitted.value if fitted and significance(fitted) > ALARM_SIGMAS else None)
    findings: list[Finding] = recommend.saturation(brightest.name, mean_cells, cells)
    # Where the full fit cannot measure the afterpulses, a typical share stands in.
    afterpulse = (full_fit.afterpulse.value if full_fit.afterpulse else 0.0) if full_fit else 0.03
    own_bias: Mapping[str, float] = {}
    for method in (model2, corrected):
        if method:
            bias = recommend.known_bias(method, mean_cells, afterpulse, bool(options.cells))
            if method.method == best.method:
                own_bias = bias
            else:
                findings += recommend.disagreements(best, method, bias)
    selection.verdicts.note(findings)
    return recommend.with_doubts(best, selection.verdicts.doubts, own_bias)


def analyze_scan(
    spectra: Sequence[Spectrum],
    dark: Spectrum | None = None,
    options: FitOptions = NO_OPTIONS,
    previous: ScanResult | None = None,
) -> ScanResult:
    """All methods on the lit `spectra` of one sensor at one bias, and its `dark` run.

    No data make it raise: a method that does not apply gives a `Refusal`. Options that make no sense raise
    `AnalysisError`. `previous`, the result for much the same data, makes it faster.
    """
    named = _named_apart([on_own_steps(spectrum) for spectrum in (*spectra, dark) if spectrum])
    spectra, dark = named[: len(spectra)], named[-1] if dark else None
    with np.errstate(all="ignore"):
        selection = _select(spectra, dark, options, previous.inspections if previous else {})
        alike = previous if previous and previous.options == options else None
        full_fit = selection.fit(options, (alike.full_fit or None) if alike else None)

        lit = selection.lit
        usable_dark = None if full_fit and dark_has_moved(full_fit) else selection.dark
        light = light_of(lit, usable_dark, full_fit, options)
        zero = zero_of(usable_dark, full_fit, options)
        model2 = attempt(
            fit_model2, lit, usable_dark, zero, light, options, (alike.model2 or None) if alike else None
        )
        spacing = model2.gain.value if model2 else None
        model1, corrected = _models_one(lit, usable_dark, zero, light, spacing, full_fit, options)
        best = _recommended(selection, full_fit, model2, corrected, zero, options)

        gate_ns = options.gate_ns or next((spectrum.gate_ns for spectrum in named if spectrum.gate_ns), None)
        found = {"model1": model1, "model1_corrected": corrected, "model2": model2, "full_fit": full_fit}
        methods = {
            name: recommend.in_physical_units(recommend.with_caveats(method, best), options, gate_ns)
            if method
            else method
            for name, method in (found | {"recommended": best}).items()
        }
        return ScanResult(
            **methods,  # type: ignore[arg-type]
            points=point_results(spectra, selection, zero, found, best),
            warnings=(*selection.verdicts.warnings, *(full_fit.warnings if full_fit else ())),
            light=light,
            options=options,
            spectra=tuple(spectra),
            dark=dark,
            inspections=selection.inspections,
        )


def fit_spectrum(spectrum: Spectrum, options: FitOptions = NO_OPTIONS) -> SpectrumResult:
    """Model II and the full fit of one spectrum alone."""
    scan = analyze_scan([spectrum], None, options)
    return SpectrumResult(
        spectrum.name,
        scan.model2,
        scan.full_fit,
        scan.recommended,
        scan.points[0].mean_photons,
        scan.messages,
        scan.light,
        options,
        scan,
    )
