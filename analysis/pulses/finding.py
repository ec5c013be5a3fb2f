"""Pulses at random times in a scope's records."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.distributions import Floats
from analysis.errors import AnalysisError, refused
from analysis.measurements import Waveforms

FLOOR_SIGMAS = 5.0
"""A pulse rises this far above the noise."""
CLEAR_SIGMAS = 20.0
"""Pulses this high need no more smoothing."""
MOST_NOISE_SAMPLES = 200_000


@dataclass(frozen=True, eq=False)
class Pulses:
    """Heights are in volts from the baseline, and positive. Times are in samples."""

    records: NDArray[np.intp]
    edges: Floats
    """Where each pulse has half risen."""
    heights: Floats
    valleys: Floats
    """The level that each pulse rises from: near zero, unless it rides on another."""
    width: float
    """The usual full width at half height."""
    floor: float
    """The lowest height that is told from noise."""
    sign: float
    seconds: float
    """The time searched."""


def checked_volts(waveforms: Waveforms) -> NDArray[np.float32]:
    """The records, with any gap in them filled by the baseline."""
    volts = np.atleast_2d(np.asarray(waveforms.volts, np.float32))
    if volts.ndim != 2 or not (0 < waveforms.interval_ns < math.inf and math.isfinite(waveforms.start_ns)):
        raise AnalysisError(
            f"{waveforms.name}: give one row for each record, and a positive sample interval."
        )
    finite = np.isfinite(volts)
    if volts.shape[1] < 8 or not finite.any():
        raise refused("no_records", "there is no record of 8 samples or more. Check the scope's trigger.")
    return volts if finite.all() else np.where(finite, volts, np.median(volts[finite]))


def thinned(volts: NDArray[np.float32]) -> NDArray[np.float32]:
    """Enough samples to judge the noise by."""
    return volts.ravel()[:: volts.size // MOST_NOISE_SAMPLES | 1]


def code_volts(volts: NDArray[np.float32]) -> float:
    """The step between the digitiser's codes. It is tiny if there are none."""
    gaps = np.diff(np.unique(thinned(volts)))
    return float(np.median(gaps)) if len(gaps) else 0.0


def find_pulses(waveforms: Waveforms) -> Pulses:
    from scipy.signal import peak_widths

    volts = checked_volts(waveforms)
    sign, noise, signal = _smoothed(volts)
    peaks, shape = _peaks(signal, noise)
    widths, _, edges, _ = peak_widths(signal, peaks, 0.5, shape)
    width = float(np.median(widths)) if len(peaks) else 0.0
    records, places = np.divmod(peaks, volts.shape[1])
    # At a record's start a tail looks like a pulse, and at its end a pulse has not reached its top.
    margin = min(math.ceil(width) + 1, volts.shape[1] // 4)
    keep = (places >= margin) & (places < volts.shape[1] - margin)
    # In many samples the noise alone reaches the floor now and then.
    if not np.any(signal[peaks[keep]] > (FLOOR_SIGMAS + 1.5) * noise):
        raise refused("no_pulses", "no pulse stands out of the noise. Check the bias and the scope's range.")
    heights = signal[peaks]
    return Pulses(
        records[keep],
        (edges - records * volts.shape[1])[keep],
        heights[keep],
        (heights - shape[0])[keep],
        width,
        FLOOR_SIGMAS * noise,
        sign,
        len(volts) * (volts.shape[1] - 2 * margin) * waveforms.interval_ns * 1e-9,
    )


def _peaks(signal: Floats, noise: float) -> tuple[NDArray[np.intp], tuple[NDArray, ...]]:
    from scipy.signal import find_peaks

    floor = FLOOR_SIGMAS * noise
    peaks, found = find_peaks(signal, height=floor, prominence=floor, wlen=20_001)
    return peaks, (found["prominences"], found["left_bases"], found["right_bases"])


def _smoothed(volts: NDArray[np.float32]) -> tuple[float, float, Floats]:
    """Sign, noise and the joined records, smoothed no more than the noise demands."""
    from scipy.ndimage import uniform_filter1d

    code = code_volts(volts)
    if not code:
        raise refused("flat_records", "the records are flat. Check the scope's input and range.")
    best, best_score, length = None, 0.0, 1
    while length <= max(volts.shape[1] // 16, 1):
        smooth = uniform_filter1d(volts, length, axis=1, mode="reflect") if length > 1 else volts
        sample = thinned(smooth).astype(float)
        baseline = float(np.median(sample))
        up, down = float(smooth.max()) - baseline, baseline - float(smooth.min())
        sign = 1.0 if up >= down else -1.0
        baseline, noise = _baseline_and_noise(sign * sample, code / math.sqrt(length))
        baseline *= sign
        # The highest of many samples has about three times the noise in it.
        score = max(max(up, down) / noise - 3, 1.0)
        if score < 0.7 * best_score:
            break
        if score > 1.15 * best_score:
            signal = sign * (smooth.ravel().astype(float) - baseline)
            # Two tops of the same code would count as two pulses.
            signal += np.linspace(0, 1e-3 * noise, len(signal))
            best, best_score = (sign, noise, np.maximum(signal, 0, out=signal)), score
            peaks, _ = _peaks(signal, noise)
            if len(peaks) and np.median(signal[peaks]) > CLEAR_SIGMAS * noise:
                break
        length *= 2
    assert best
    return best


def _baseline_and_noise(samples: Floats, code: float) -> tuple[float, float]:
    """Of a signal with positive pulses. The side away from them shows the noise alone."""
    low, median = np.quantile(samples, [0.1587, 0.5])
    reach = median - low + code
    baseline = float(samples[np.abs(samples - median) < 2 * reach].mean())
    below = baseline - samples[(samples <= baseline) & (samples > baseline - 4 * reach)]
    return baseline, math.sqrt(float(np.mean(below**2)) + code**2 / 12)
