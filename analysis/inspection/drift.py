"""Drift of the pedestal, the gain or the light within a point, from its stretches of time."""

import math

import numpy as np

from analysis.distributions import Floats
from analysis.inspection.finding import ALARM_SIGMAS, Finding
from analysis.inspection.peaks import Peaks
from analysis.least_squares import chi2_excess
from analysis.message import Message
from analysis.method import Refusal
from analysis.moments import Moments
from analysis.spectrum import Spectrum

FEWEST_SHOTS = 50
HARMLESS_SHIFT = 0.01
"""In gains. Peaks that wander by less are only a little wider for it."""


def _wander(parts: Floats, values: Floats, weights: Floats | float = 1.0) -> float:
    """The r.m.s. change between the stretches in the mean of a value given for each bin; 0 if chance."""
    counts = parts * weights
    shots = counts.sum(axis=1)
    if shots.min() < FEWEST_SHOTS / 2:
        counts, shots = counts[shots >= FEWEST_SHOTS / 2], shots[shots >= FEWEST_SHOTS / 2]
    if len(shots) < 2:
        return 0.0
    total = counts.sum(axis=0)
    deviations = values - total @ values / total.sum()
    variance = total @ deviations**2 / total.sum()
    between = float(np.sum((counts @ deviations) ** 2 / shots))
    if variance <= 0 or chi2_excess(between / variance, len(shots) - 1) < ALARM_SIGMAS:
        return 0.0
    return math.sqrt((between - variance * (len(shots) - 1)) / shots.sum())


def _excess_variance(text: Message, spectrum: Spectrum, share: float) -> Finding:
    """F is about γ (1 + 2ε), so a `share` of the variance that is due to drift mimics half as much crosstalk."""
    return Finding(text, spectrum.name, share > spectrum.shots**-0.5, {"crosstalk": share / 2})


def _smeared_drift(spectrum: Spectrum, moments: Moments, parts: Floats, x: Floats) -> list[Finding]:
    wander = _wander(parts, x)
    if not wander:
        return []
    share = wander**2 / moments.cumulants[1]
    template = (
        "drift. The mean wanders by {shift:.2g} {unit} r.m.s. during the point. Without peaks, pedestal, "
        "gain and light cannot be told apart. Let the bench settle."
    )
    text = Message("drift", template, shift=wander, unit=spectrum.unit)
    return [_excess_variance(text, spectrum, share)]


def drift_within(spectrum: Spectrum, moments: Moments, peaks: Peaks | Refusal) -> list[Finding]:
    """The peaks move with pedestal and gain. Their heights follow the light."""
    if spectrum.parts is None or len(spectrum.parts) < 2:
        return []
    filled = np.flatnonzero(spectrum.counts)
    parts, x = spectrum.parts[:, filled].astype(np.float64), spectrum.centres[filled]
    if not peaks:
        return _smeared_drift(spectrum, moments, parts, x)
    gain = peaks.gain.value
    cells = (x - peaks.positions[0]) / gain
    number = np.rint(cells)
    offset, resolved = cells - number, (number >= 0) & (number < len(peaks))
    findings = []

    counts = parts.sum(axis=0) * resolved
    lever = number - counts @ number / counts.sum()
    shift = _wander(parts, offset, resolved)
    stretch = _wander(parts, (offset - counts @ offset / counts.sum()) * lever, resolved)
    stretch /= max(counts @ lever**2 / counts.sum(), 1e-9)
    if stretch:
        text = Message(
            "gain_drift",
            "gain drift. The peak spacing wanders by {percent:.2g} % r.m.s. during the point. Check the bias and "
            "the temperature.",
            percent=100 * stretch,
        )
        findings.append(
            Finding(text, spectrum.name, max(shift, stretch) > HARMLESS_SHIFT, {"gain": stretch * gain})
        )
    elif shift:
        lowest = _wander(parts, offset, number == 0)
        code, what = (
            ("pedestal_drift", "pedestal drift") if lowest else ("peak_drift", "drift of pedestal or gain")
        )
        said = ". The peaks wander by {shift:.2g} {unit} r.m.s. during the point. Let the electronics settle."
        text = Message(code, what + said, shift=shift * gain, unit=spectrum.unit)
        doubts = {"pedestal": shift * gain}
        findings.append(Finding(text, spectrum.name, shift > HARMLESS_SHIFT, doubts))

    if wander := _wander(parts, number):
        share = (wander * gain) ** 2 / moments.cumulants[1]
        text = Message(
            "light_drift",
            "light drift. The mean wanders by {cells:.2g} cells r.m.s. during the point, which looks like "
            "crosstalk or thermal light. Let the source settle.",
            cells=wander,
        )
        findings.append(_excess_variance(text, spectrum, share))
    return findings
