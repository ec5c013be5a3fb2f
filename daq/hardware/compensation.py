"""Which bias holds the overvoltage, as the breakdown voltage follows the temperature.

A thermometer can fail in ways that still give numbers. The bias follows only those readings that the sensor's
temperature can have reached, and stays where it is for the others.
"""

import math
import statistics
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from daq.runs.monitors import POSSIBLE_C

READINGS = 3
"""The bias follows the median of so many, so that no single one moves it."""
STEP_K = 0.5
KELVIN_PER_S = 0.1
"""A reading may differ from the last believed one by the step, and by what a fast climate chamber does since."""
MOST_JUMP_K = 2.0
"""But never by more: a probe that has come off the sensor must not be believed once enough time has passed."""
MOST_WARMING_K = 10.0
"""Above the reference. It bounds the rise of the bias, even if a probe fails slowly."""
DEAD_BAND_VOLTS = 0.002
"""Each move of the bias costs its settling time, and few supplies have finer steps."""


@dataclass(frozen=True)
class Coefficient:
    volts_per_kelvin: float
    reference_c: float
    """The temperature at which a plan's biases are set as they stand."""
    warmest_c: float = math.inf
    """The thermometer's own limit."""

    def doubt(self, celsius: float) -> str:
        """Why a temperature is not to be followed, wherever it came from."""
        if not POSSIBLE_C[0] < celsius < POSSIBLE_C[1]:
            return f"{celsius:.4g} °C is no sensor's temperature"
        if celsius > self.warmest_c:
            return f"{celsius:.4g} °C is above the monitor's limit"
        if celsius > self.reference_c + MOST_WARMING_K:
            return f"{celsius:.4g} °C is more than {MOST_WARMING_K:g} K above the reference of {self.reference_c:g} °C"
        return ""


class Compensation:
    """One thread gives it readings, and another asks for the bias."""

    def __init__(self, thermometer: str, coefficient: Coefficient, first_c: Sequence[float]) -> None:
        self.thermometer, self.coefficient = thermometer, coefficient
        self.celsius = statistics.median(first_c)
        self.in_doubt = False
        """Whether the last reading was not believed."""
        self._believed = deque([self.celsius] * READINGS, READINGS)
        self._believed_at = time.monotonic()

    def follow(self, celsius: float) -> str:
        """Returns why the reading is not believed, or nothing."""
        now, last = time.monotonic(), self._believed[-1]
        doubt = self.coefficient.doubt(celsius)
        reach = min(STEP_K + KELVIN_PER_S * (now - self._believed_at), MOST_JUMP_K)
        if not doubt and abs(celsius - last) > reach:
            doubt = f"it has jumped from {last:.4g} to {celsius:.4g} °C"
        self.in_doubt = bool(doubt)
        if not doubt:
            self._believed.append(celsius)
            self.celsius, self._believed_at = statistics.median(self._believed), now
        return doubt

    def bias_for(self, volts: float) -> float:
        """With the sign of `volts`, the bias at the reference temperature. It may be past the bench's limit."""
        shift = self.coefficient.volts_per_kelvin * (self.celsius - self.coefficient.reference_c)
        return math.copysign(round(max(abs(volts) + shift, 0.0), 4), volts) if volts else 0.0
