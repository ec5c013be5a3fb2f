"""Pulses laid over one another: by the trigger, or by their own leading edges."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from analysis.distributions import Floats
from analysis.errors import NotApplicable, refused
from analysis.figure import Curve
from analysis.measurements import Waveforms
from analysis.message import Message, message_of
from analysis.method import Refusal, attempt
from analysis.pulses.finding import checked_volts, code_volts, find_pulses
from analysis.pulses.persistence import persistence
from analysis.pulses.result import PulseResult
from analysis.pulses.shape import MeanPulse
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum

WIDTHS_BEFORE, WIDTHS_AFTER = 3, 10
"""The stretch cut out around a pulse that was searched for."""
MOST_CUT_SAMPLES = 20_000_000
GROUPS = 16


def analyze_pulses(waveforms: Waveforms) -> PulseResult:
    """Takes triggered records, or free-running ones in which it searches for the pulses."""
    try:
        volts = checked_volts(waveforms)
        clipped = np.zeros(len(volts), bool) if waveforms.clipped is None else np.asarray(waveforms.clipped)
        records = replace(waveforms, volts=volts, clipped=clipped)
        triggered = _is_triggered(volts)
        return _measure(records if triggered else _cut_out(records), triggered)
    except NotApplicable as reason:
        refusal = Refusal(message_of(reason))
        return PulseResult(
            waveforms.name, persistence(waveforms), refusal, refusal, refusal, refusal, refusal
        )


def _is_triggered(volts: NDArray[np.float32]) -> bool:
    """Whether a pulse lies at the same time in every group of records, and not just in their mean."""
    if len(volts) < 3:
        return False
    groups = np.array(
        [part.mean(axis=0, dtype=float) for part in np.array_split(volts, min(GROUPS, len(volts)))]
    )
    groups -= np.median(groups, axis=1, keepdims=True)
    common = np.abs(np.median(groups, axis=0))
    noise = 1.48 * np.median(np.abs(np.diff(groups, axis=0))) + code_volts(volts) / len(volts)
    return bool(common.max() > max(8 / math.sqrt(len(groups)), 3) * noise)


def _cut_out(waveforms: Waveforms) -> Waveforms:
    """One record for each pulse, with its leading edge at time zero."""
    pulses = find_pulses(waveforms)
    samples = waveforms.volts.shape[1]
    edges = np.rint(pulses.edges).astype(np.intp)
    before = min(math.ceil(WIDTHS_BEFORE * pulses.width) + 4, int(np.median(edges)))
    after = min(math.ceil(WIDTHS_AFTER * pulses.width) + 4, samples - math.ceil(np.median(edges)))
    whole = np.flatnonzero((edges >= before) & (edges + after <= samples))
    whole = whole[: max(MOST_CUT_SAMPLES // (before + after), 1)]
    if not len(whole):
        raise refused("record_too_short", "no pulse lies whole in a record. Take longer records.")
    records = pulses.records[whole]
    cut = waveforms.volts[records[:, None], edges[whole, None] + np.arange(-before, after)]
    assert waveforms.clipped is not None
    extreme = (pulses.sign * waveforms.volts).max()
    clipped = waveforms.clipped[records] & ((pulses.sign * cut).max(axis=1) >= extreme)
    return replace(waveforms, volts=cut, start_ns=-before * waveforms.interval_ns, clipped=clipped)


def _measure(waveforms: Waveforms, triggered: bool) -> PulseResult:
    from scipy.ndimage import uniform_filter1d

    volts, clipped = waveforms.volts, waveforms.clipped
    assert clipped is not None
    if clipped.all():
        raise refused("clipped", "every pulse leaves the scope's range. Widen the range.")
    times = waveforms.start_ns + waveforms.interval_ns * np.arange(volts.shape[1], dtype=float)
    inside = volts[~clipped] if clipped.any() else volts
    mean = inside.mean(axis=0, dtype=float)
    ends = max(len(mean) // 50, 2)
    swing = mean - np.median([np.median(mean[:ends]), np.median(mean), np.median(mean[-ends:])])
    top = int(np.argmax(np.abs(swing)))
    sign = math.copysign(1.0, swing[top])
    half_risen = int(np.argmax(sign * swing > abs(swing[top]) / 2))
    quiet = slice(0, half_risen - 2 * (top - half_risen) - 2)
    if quiet.stop < 4:
        quiet = slice(0, half_risen // 2) if half_risen >= 8 else slice(-ends, None)
    mean = sign * (mean - mean[quiet].mean())

    # A few noisy pulses are smoothed, so that the noise does not cross the levels first.
    noise, width = float(mean[quiet].std()), np.count_nonzero(mean > mean[top] / 2)
    length = int(np.clip((noise / mean[top] / 0.02) ** 2, 1, max(width / 5, 1))) | 1
    smooth = uniform_filter1d(mean, length, mode="nearest")
    height = float(smooth.max())
    error = max(float(smooth[quiet].std()), noise / math.sqrt(length))
    if not height > 5 * error:
        raise refused("no_pulses", "the mean pulse does not stand out of the noise. Take more records.")
    # A trigger on pulses keeps others out of the time before it, so only the time after shows what they add.
    late = smooth[top + WIDTHS_AFTER * width :]
    late_error = math.sqrt(late @ late / len(late)) if len(late) else 0.0
    pulse = MeanPulse(times, smooth / height, error / height, max(error, late_error) / height)

    # Each height is a fit of the mean pulse's top: a record's highest sample would be biased by the noise.
    crest = np.flatnonzero(pulse.shape > 0.7)
    baselines = np.median(inside[:, quiet], axis=1, keepdims=True) if triggered else inside[:, quiet].mean()
    weights = pulse.shape[crest] / (pulse.shape[crest] @ pulse.shape[crest])
    heights_mv = 1e3 * sign * (inside[:, crest] - baselines) @ weights
    spread_mv = heights_mv.std(ddof=1) / math.sqrt(len(inside)) if len(inside) > 1 else 0.0

    warnings = []
    if clipped.any():
        text = "{clipped} of {pulses} pulses leave the scope's range and are left out."
        warnings.append(Message("clipped", text, clipped=clipped.sum(), pulses=len(volts)))
    if pulse.shape.min() < -0.2 - 4 * pulse.error:
        warnings.append(
            Message("overshoot", "The pulse swings over the baseline, so a longer gate would lose charge.")
        )
    return PulseResult(
        waveforms.name,
        persistence(waveforms),
        attempt(pulse.edge_ns, falling=False),
        attempt(pulse.edge_ns, falling=True),
        attempt(pulse.gate),
        Quantity(sign * height * 1e3, math.hypot(spread_mv, error * 1e3)),
        _spectrum(heights_mv, int(clipped.sum()), code_volts(volts) * 1e3, waveforms.name),
        Curve(times, sign * mean * 1e3),
        len(volts),
        triggered,
        tuple(warnings),
    )


def _spectrum(heights_mv: Floats, overflows: int, code_mv: float, name: str) -> Spectrum:
    low, high = min(heights_mv.min(), 0.0), heights_mv.max()
    width = (high - low) / np.clip(6 * math.sqrt(len(heights_mv)), 30, 600)
    if code_mv > width / 10:
        width = code_mv * math.ceil(width / code_mv)
    counts = np.bincount(np.rint((heights_mv - low) / width).astype(np.intp))
    return Spectrum(np.append(counts, [0, 0]), float(low), float(width), name, "mV", overflows)
