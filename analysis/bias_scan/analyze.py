"""Each bias analysed on its own, and then all together."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.bias_scan.result import BiasPoint, BiasScanResult
from analysis.bias_scan.trends import SAME_BIAS_VOLTS, fit_gain_line, off_line, suggest_working_point
from analysis.errors import AnalysisError
from analysis.inspection.finding import ALARM_SIGMAS, ON_REQUEST
from analysis.message import Message, Names, message_of
from analysis.method import Refusal, attempt
from analysis.options import FitOptions
from analysis.quantity import Quantity
from analysis.scan import ScanResult, analyze_scan
from analysis.scan.analyze import NO_OPTIONS
from analysis.spectrum import Spectrum

VAGUEST_GAIN = 0.05
"""Relative error."""
LEAST_LIGHT = 0.7
"""With no dark run, fewer photons than this may be dark counts alone."""
SAME_PEDESTAL = 0.3
"""In cells."""
MOST_WORSE = 1.5
"""A χ² that grows more than this shows a pedestal that has truly moved."""


def analyze_bias_scan(
    spectra: Sequence[Spectrum],
    darks: Sequence[Spectrum] = (),
    options: FitOptions = NO_OPTIONS,
    previous: BiasScanResult | None = None,
) -> BiasScanResult:
    """Takes spectra of one light level, each with its `bias_volts`, and any dark runs at the same biases.

    `previous`, the result for much the same data, makes it faster.
    """
    if "gain" in options.fixed:
        raise AnalysisError(
            Message("gain_fixed", "A bias scan measures the gain at each bias. Take it out of {fixed=}.")
        )
    if len({spectrum.unit for spectrum in spectra}) > 1:
        raise AnalysisError("The spectra of the bias scan differ in their unit. Give all in the same one.")
    earlier = [point.scan for point in previous.points] if previous else []
    pairs = [(spectrum, _dark_for(spectrum, darks)) for spectrum in spectra]
    each = replace(options, leave_out=())
    scans = [_analyzed(*pair, each, earlier) for pair in pairs]

    # One spectrum can take crosstalk for an unsteady light, or the reverse, but all saw the same source.
    votes = [_is_steady(scan) for scan in scans]
    steady = votes.count(True) >= votes.count(False)
    thermal = any(scan.light == "thermal" and vote is False for scan, vote in zip(scans, votes, strict=True))
    if options.light is None and "modes" not in options.fixed and (steady or thermal):
        agreed = replace(each, light="coherent" if steady else "thermal")
        scans = [
            scan if vote in (steady, None) else _analyzed(*pair, agreed, earlier)
            for pair, scan, vote in zip(pairs, scans, votes, strict=True)
        ]

    scans = _on_one_pedestal(scans, earlier)
    points = [_point(scan, options) for scan in scans]
    strays = off_line([point for point in points if point.used])
    stray = Message("off_line", "its gain lies far off the line of the others. Check its bias.")
    points = _with_efficiencies([_left_out(p.scan, stray) if p in strays else p for p in points])
    used = [point for point in points if point.used]
    line = attempt(fit_gain_line, used)
    return BiasScanResult(
        line if isinstance(line, Refusal) else line.breakdown,
        line if isinstance(line, Refusal) else line.gain_per_volt,
        attempt(suggest_working_point, used),
        tuple(points),
        (*_warnings(points, darks), *(line.warnings if line else ())),
    )


def _bias(spectrum: Spectrum) -> float:
    if spectrum.bias_volts is None or not math.isfinite(spectrum.bias_volts):
        text = "{name}: its bias is not known. Give the bias of every spectrum, as with {biases=}."
        raise AnalysisError(Message("bias_unknown", text, name=spectrum.name))
    return abs(float(spectrum.bias_volts))


def _dark_for(spectrum: Spectrum, darks: Sequence[Spectrum]) -> Spectrum | None:
    bias = _bias(spectrum)
    near = [dark for dark in darks if abs(_bias(dark) - bias) < SAME_BIAS_VOLTS]
    return min(near, key=lambda dark: abs(_bias(dark) - bias), default=None)


def _same(one: Spectrum | None, other: Spectrum | None) -> bool:
    if one is None or other is None:
        return one is other
    settings = [(s.first, s.width, s.overflows, s.bias_volts, s.gate_ns) for s in (one, other)]
    return settings[0] == settings[1] and np.array_equal(one.counts, other.counts)


def _analyzed(
    spectrum: Spectrum, dark: Spectrum | None, options: FitOptions, earlier: Sequence[ScanResult]
) -> ScanResult:
    known = (scan for scan in earlier if scan.spectra[0].name == spectrum.name and scan.options == options)
    last = next(known, None)
    if last and _same(last.spectra[0], spectrum) and _same(last.dark, dark):
        return last
    return analyze_scan([spectrum], dark, options, last)


def _is_steady(scan: ScanResult) -> bool | None:
    fit = scan.full_fit
    if not (fit and fit.resolved and fit.has_pedestal):
        return None
    return fit.light == "coherent" and not fit.intensity_jitter


def _on_one_pedestal(scans: list[ScanResult], earlier: Sequence[ScanResult]) -> list[ScanResult]:
    """A bright spectrum hides its pedestal, so alone it may be numbered whole peaks off. The dimmest tells."""
    fits = {scan: fit for scan in scans if (fit := scan.full_fit) and fit.resolved and fit.pedestal}
    if not fits or {"pedestal"} & {*scans[0].options.fixed, *scans[0].options.bounds}:
        return scans
    surest = min(fits, key=lambda scan: (not scan.dark, fits[scan].parameters["mean_photons[0]"]))
    zero = fits[surest].parameters["pedestal"]

    def renumbered(scan: ScanResult) -> ScanResult:
        pedestal, gain = fits[scan].parameters["pedestal"], fits[scan].gain.value
        peaks = round((zero - pedestal) / gain)
        if not peaks or abs(zero - pedestal - peaks * gain) > SAME_PEDESTAL * gain:
            return scan
        bounds = {**scan.options.bounds, "pedestal": (zero - gain / 2, zero + gain / 2)}
        again = _analyzed(scan.spectra[0], None, replace(scan.options, bounds=bounds), earlier)
        fit = again.full_fit
        return again if fit and fit.goodness.chi2_ndf < MOST_WORSE * fits[scan].goodness.chi2_ndf else scan

    return [renumbered(scan) if scan in fits and not scan.dark else scan for scan in scans]


def _left_out(scan: ScanResult, reason: str) -> BiasPoint:
    spectrum = scan.spectra[0]
    return BiasPoint(
        name=spectrum.name, bias_volts=_bias(spectrum), shots=spectrum.shots, reason=reason, scan=scan
    )


def _point(scan: ScanResult, options: FitOptions) -> BiasPoint:
    best, lit = scan.recommended, scan.points[0]
    if lit.name in options.leave_out:
        return _left_out(scan, ON_REQUEST)
    if not lit.used:
        return _left_out(scan, lit.reason)
    if not best or not (scan.model2 or (scan.full_fit and scan.full_fit.resolved)):
        text = "it shows no peaks: the bias is below breakdown or near it, or the light too bright."
        return _left_out(scan, Message("no_peaks", text))
    if not best.gain.error or best.gain.error > VAGUEST_GAIN * best.gain.value:
        return _left_out(scan, Message("gain_vague", "its peaks do not fix the gain. Take more shots."))
    return replace(
        _left_out(scan, ""),
        gain=best.gain,
        gain_electrons=best.gain_electrons,
        crosstalk=best.crosstalk,
        afterpulse=best.afterpulse,
        dark_counts=best.dark_counts,
        dark_rate_hz=best.dark_rate_hz,
        mean_photons=lit.mean_photons or None,
    )


def _with_efficiencies(points: list[BiasPoint]) -> list[BiasPoint]:
    lit = {
        point: (photons.value, photons.error / photons.value)
        for point in points
        if (photons := point.mean_photons) and photons.error and photons.value > ALARM_SIGMAS * photons.error
    }
    if not lit:
        return points
    highest = max(lit, key=lambda point: point.bias_volts)
    if not highest.dark_counts and lit[highest][0] < LEAST_LIGHT:
        return points

    def efficiency(point: BiasPoint) -> Quantity:
        ratio = lit[point][0] / lit[highest][0]
        if point is highest:
            return Quantity(1.0, 0.0, "reference")
        return Quantity(ratio, ratio * math.hypot(lit[point][1], lit[highest][1]))

    return [
        replace(point, relative_efficiency=efficiency(point)) if point in lit else point for point in points
    ]


def _warnings(points: Sequence[BiasPoint], darks: Sequence[Spectrum]) -> list[Message]:
    said = []
    for point in points:
        own = point.scan.messages
        if not point.used:
            reason = message_of(point.reason)
            own = (
                reason if reason.code == ON_REQUEST.code else reason.within("{} Left out.", left_out=True),
            )
        elif point.relative_efficiency and not point.dark_counts:
            own += (Message("no_dark", "with no dark run, the efficiency includes the dark counts."),)
        said += [warning.about(warning.facts.get("name", point.name)) for warning in own]
    unused = Message("dark_unused", "no lit spectrum has this dark run's bias, so it is not used.")
    for dark in darks:
        if all(abs(_bias(dark) - point.bias_volts) >= SAME_BIAS_VOLTS for point in points):
            said.append(unused.about(dark.name))
    return _told_once(said, {point.name for point in points})


def _told_once(said: Sequence[Message], points: set[str]) -> list[Message]:
    """Warnings that differ only in their point and their numbers become one."""
    kinds: dict[tuple[str, ...], dict[str, Message]] = defaultdict(dict)
    for warning in said:
        words = (fact for key, fact in warning.facts.items() if key != "name" and isinstance(fact, str))
        kinds[(warning.template, *words)][warning.facts["name"]] = warning
    warnings = []
    for kind in kinds.values():
        first, names = next(iter(kind.values())), Names(kind)
        everywhere = len(points) > 2 and set(kind) == points
        if len({warning.about("") for warning in kind.values()}) > 1:
            frame = "{} Likewise the others." if everywhere else "{} Likewise {others}."
            warnings.append(first.within(frame, others=Names(names[1:])))
        else:
            warnings.append(
                first.about("At every bias" if everywhere else str(names)).within("{}", names=names)
            )
    return warnings
