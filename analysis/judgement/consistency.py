"""Whether the spectra of a scan, and its dark run, come from one steady sensor."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from analysis.full_fit import FullFit
from analysis.inspection.finding import ALARM_SIGMAS, Finding, significance
from analysis.inspection.one_spectrum import Inspection
from analysis.message import Message, Names
from analysis.quantity import Quantity

MISMATCH = "the dark run does not match the lit points. {} Take it again with the same settings."
GROSS_GAIN = 0.08
"""Relative. The spacing of Model II's peaks can be off by half of this where they overlap."""
GROSS_SHIFT = 0.2
"""In gains."""
HARMLESS_SHIFT = 0.02
"""In gains: by how much a point's peaks may stand apart from the others' before it is left out."""
DARK_SHIFT = 0.1
"""In gains. A dark run is often older than the scan, and a smaller shift does no harm."""


def odd_gains(lit: Sequence[Inspection], dark: Inspection | None) -> list[Finding]:
    """Spectra whose peak spacing is so far from the others' that no common fit should start from them."""
    gains = {point.name: point.peaks.gain for point in lit if point.peaks and len(point.peaks) > 2}
    if not gains:
        return []
    usual = sorted(gains.values(), key=float)[len(gains) // 2]

    def apart(gain: Quantity, tolerance: float) -> bool:
        error = math.hypot(gain.error or math.inf, usual.error or math.inf)
        return abs(gain.value - usual.value) > tolerance * usual.value + 3 * error

    def spacing(code: str, gain: Quantity) -> Message:
        text = "Its peaks are {gain:.4g} {unit} apart, against {usual:.4g}."
        return Message(code, text, gain=gain.value, unit=lit[0].spectrum.unit, usual=usual.value)

    odd = {name: gain for name, gain in gains.items() if apart(gain, GROSS_GAIN)}
    doubts = {"gain": float(np.std([gain.value for gain in gains.values()]))}
    frame = "gain drift between points. {} Check that all points were taken at one bias."
    findings = [
        Finding(spacing("gain_drift_between", gain).within(frame), name, 2 * len(odd) < len(gains), doubts)
        for name, gain in odd.items()
    ]
    # Pulses that the gate cuts pull a dark run's first peak inwards, and may hide it.
    if dark and dark.peaks and len(dark.peaks) > 2 and apart(dark.peaks.gain, 2 * GROSS_GAIN):
        findings.append(Finding(spacing("dark_mismatch", dark.peaks.gain).within(MISMATCH), dark.name, True))
    return findings


def odd_pedestals(lit: Sequence[Inspection]) -> list[Finding]:
    """Spectra whose peaks stand in the valleys of the others. A common fit feels no pull from there."""
    rows = {point.name: point.peaks for point in lit if point.peaks}
    if len(rows) < 3:
        return []
    gain = statistics.median(peaks.gain.value for peaks in rows.values())
    firsts, variances = np.array([(p.positions[0], p.position_covariance[0, 0]) for p in rows.values()]).T
    # Row i, column j: from the first peak of j to the nearest of i. Beyond half a cell they do not overlap.
    gaps = np.array([np.abs(peaks.positions[:, None] - firsts).min(axis=0) for peaks in rows.values()])
    gaps = np.minimum(gaps, gaps.T)
    compared = gaps < 0.6 * gain
    apart = compared & (gaps > GROSS_SHIFT * gain + 3 * np.sqrt(variances + variances[:, None]))
    odd = (apart.sum(axis=1) > 1) & (2 * apart.sum(axis=1) >= compared.sum(axis=1))
    findings = []
    for index, name in enumerate(rows):
        if odd[index]:
            shift = float(np.median(gaps[index, apart[index]]))
            template = (
                "pedestal drift between points. Its peaks stand {shift:.2g} {unit} off the others'. Let the "
                "electronics settle."
            )
            text = Message("pedestal_drift_between", template, shift=shift, unit=lit[0].spectrum.unit)
            findings.append(Finding(text, name, 2 * odd.sum() < len(rows), {"pedestal": shift}))
    return findings


def bright_dark(lit: Sequence[Inspection], dark: Inspection | None) -> list[Finding]:
    """Light can only add to the variance, wherever the pedestal lies."""
    if not dark or not lit:
        return []
    dimmest = min(lit, key=lambda point: point.moments.cumulants[1])
    excess = dark.moments.cumulants[1] - 1.1 * dimmest.moments.cumulants[1]
    if not excess > ALARM_SIGMAS * math.sqrt(
        abs(dark.moments.covariance[1, 1] + dimmest.moments.covariance[1, 1])
    ):
        return []
    what = "It is wider than {lit}, so it saw light, or more dark counts or noise."
    return [
        Finding(Message("dark_mismatch", what, lit=Names([dimmest.name])).within(MISMATCH), dark.name, True)
    ]


def no_light(lit: Sequence[Inspection], dark: Inspection | None) -> list[Finding]:
    """Judged by the variance too, since an old dark run's pedestal may lie elsewhere."""
    if not dark or not lit:
        return []
    for point in lit:
        error = math.sqrt(abs(dark.moments.covariance[1, 1] + point.moments.covariance[1, 1]))
        if abs(point.moments.cumulants[1] - dark.moments.cumulants[1]) > 3 * error:
            return []
    text = (
        "The lit points look like the dark run. Check that the bias is on, that the light reaches the "
        "sensor, and that the gate covers its pulse."
    )
    return [Finding(Message("no_light", text))]


def _from_median(shifts: Sequence[Quantity | None]) -> list[Quantity | None]:
    """One odd point pulls the fit, and so makes all the others seem shifted the other way."""
    known = [shift for shift in shifts if shift and shift.error]
    if len(known) < 3:
        return list(shifts)
    middle = statistics.median(shift.value for shift in known)
    error = statistics.median(shift.error or 0 for shift in known) * 1.25 / math.sqrt(len(known))
    return [Quantity(s.value - middle, math.hypot(s.error, error)) if s and s.error else None for s in shifts]


def _stands_alone(shift: Quantity, shifts: Sequence[Quantity | None]) -> bool:
    """Whether it lies far outside the scatter of the others. If not, leaving it out would cure nothing."""
    others = [abs(other.value) for other in shifts if other and other is not shift]
    return len(others) > 1 and abs(shift.value) > 1.5 * ALARM_SIGMAS * float(np.median(others))


def drift_between(fit: FullFit) -> list[Finding]:
    """From how far each point alone would pull the full fit's pedestal, gain and spread of the light."""
    parts, gain = fit.spectra, fit.gain.value
    if len(parts) < 2:
        return []
    pedestals = _from_median([part.pedestal_shift if fit.resolved else None for part in parts])
    gains = _from_median([part.gain_shift if fit.resolved else None for part in parts])
    spreads = _from_median([part.excess_variance if len(parts) > 2 else None for part in parts])
    share = len(parts) ** -0.5
    findings = []
    for part, pedestal, spacing, spread in zip(parts, pedestals, gains, spreads, strict=True):
        shift = max(pedestal, spacing, spread if spread and spread.value > 0 else None, key=significance)
        if not shift or significance(shift) < ALARM_SIGMAS:
            continue
        size, cells = abs(shift.value), part.mean_photons.value if part.mean_photons else 1
        if shift is spacing:
            text = Message(
                "gain_drift_between",
                "gain drift between points. Its gain is {percent:+.2g} % off. Check the bias and the temperature.",
                percent=100 * shift.value / gain,
            )
            leave_out = size * max(cells, 1) > HARMLESS_SHIFT * gain and _stands_alone(shift, gains)
            doubts = {"gain": size * share}
        elif shift is pedestal:
            text = Message(
                "pedestal_drift_between",
                "pedestal drift between points. Its pedestal is {shift:+.2g} {unit} off. Let the electronics settle.",
                shift=shift.value,
                unit=part.spectrum.unit,
            )
            leave_out = size > HARMLESS_SHIFT * gain and _stands_alone(shift, pedestals)
            # A pedestal that moves along with the light looks like another gain.
            doubts = {"pedestal": size * share, "gain": size * share / max(cells, 1)}
        else:
            text = Message(
                "light_drift_between",
                "light drift. Its light varies by {percent:.0f} % r.m.s. more than the other points' does. Let the "
                "source settle.",
                percent=100 * math.sqrt(size),
            )
            leave_out, doubts = True, {"crosstalk": size * cells * share / 2}
        findings.append(Finding(text, part.name, leave_out, doubts))
    return findings


def odd_shapes(fit: FullFit) -> list[Finding]:
    """The one point that the full fit describes far worse than all the others."""
    if len(fit.spectra) < 3 or fit.widening == 1:
        return []
    *_, second, worst = sorted(fit.spectra, key=lambda part: part.chi2_ndf)
    if worst.chi2_ndf < 3 * max(second.chi2_ndf, 1):
        return []
    template = (
        "unlike the other points. Its χ²/ndf is {chi2_ndf:.3g}, and theirs {others_chi2_ndf:.2g} at most. "
        "Check that it has the same settings and noise, and take it again."
    )
    text = Message("unlike_others", template, chi2_ndf=worst.chi2_ndf, others_chi2_ndf=second.chi2_ndf)
    return [Finding(text, worst.name, leave_out=True)]


def dark_has_moved(fit: FullFit) -> bool:
    shift = fit.dark_shift
    return bool(
        shift and significance(shift) > ALARM_SIGMAS and abs(shift.value) > DARK_SHIFT * fit.gain.value
    )


def dark_mismatch(fit: FullFit) -> list[Finding]:
    dark, gain = fit.dark, fit.gain.value
    if not dark or not fit.spectra:
        return []

    def finding(what: str, leave_out: bool, **facts: object) -> list[Finding]:
        return [Finding(Message("dark_mismatch", what, **facts).within(MISMATCH), dark.name, leave_out)]

    if (shift := dark.gain_shift) and significance(shift) > ALARM_SIGMAS and abs(shift.value) > 0.05 * gain:
        return finding("Its gain is {percent:+.0f} % off.", True, percent=100 * shift.value / gain)
    counts = fit.dark_counts.value if fit.dark_counts else 0.0
    # It cannot lack more counts than there are: such a pull comes from a fault of the lit points.
    if (excess := dark.excess_dark_counts) and significance(excess) > ALARM_SIGMAS and excess.value > -counts:
        what = f"It has {'more' if excess.value > 0 else 'fewer'} dark counts than they allow."
        return finding(what, abs(excess.value) > 0.25 * counts, excess=excess)
    if dark.chi2_ndf > 5 + 10 * float(np.median([part.chi2_ndf for part in fit.spectra])):
        return finding("Its peaks have another shape or width.", True)
    if fit.dark_shift and significance(fit.dark_shift) > ALARM_SIGMAS:
        what = "Its pedestal is {shift:+.2g} {unit} off."
        without = ", and Models I and II do without it" if dark_has_moved(fit) else ""
        what += f" The full fit allows for that{without}."
        return finding(what, False, shift=fit.dark_shift.value, unit=dark.spectrum.unit)
    return []
