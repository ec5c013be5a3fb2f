"""What a scope's settings can do to a channel's records, on their way to the digitiser and after it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LIMITED_HZ = 20e6
SMOOTHING_SAMPLES = 8
AVERAGES = 16


class Path(NamedTuple):
    """`coupling` and `mode` are a maker's words, such as AC or A1M, and AVErage or PEAKdetect."""

    coupling: str
    limited: bool
    skew_ns: float
    mode: str


class Processor:
    def __init__(self) -> None:
        self._mean: NDArray[np.float32] = np.empty(0, np.float32)

    def apply(self, path: Path, volts: NDArray[np.float32], interval_ns: float) -> NDArray[np.float32]:
        """`volts` has a row for each record."""
        if path.coupling == "GND":
            return np.zeros_like(volts)
        if path.coupling.startswith("A"):
            volts = volts - volts.mean(axis=1, keepdims=True)
        smoothed = path.mode.startswith(("HIR", "HRES"))
        if path.limited or path.skew_ns or smoothed:
            hz = np.fft.rfftfreq(volts.shape[1], interval_ns * 1e-9)
            response = np.exp(-2j * np.pi * hz * path.skew_ns * 1e-9) / (
                1 + 1j * path.limited * hz / LIMITED_HZ
            )
            response *= np.sinc(smoothed * SMOOTHING_SAMPLES * hz * interval_ns * 1e-9)
            volts = np.fft.irfft(np.fft.rfft(volts) * response, volts.shape[1]).astype(np.float32)
        if path.mode.startswith(("PEAK", "ENV")):  # The lowest and the highest of each pair, in turn.
            paired = volts.shape[1] // 2 * 2
            volts[:, :paired] = np.sort(volts[:, :paired].reshape(len(volts), paired // 2, 2)).reshape(
                -1, paired
            )
        elif path.mode.startswith("AVE"):
            for record in volts:
                if self._mean.shape != record.shape:
                    self._mean = record.copy()
                self._mean += (record - self._mean) / AVERAGES
                record[:] = self._mean
        return volts
