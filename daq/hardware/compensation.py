"""Which bias holds the overvoltage, as the breakdown voltage follows the temperature.

A thermometer can fail in ways that still give numbers. The bias follows only those readings that the sensor's
temperature can have reached, and stays where it is for the others.
"""

import math
import statistics
from collections import deque
from dataclasses import dataclass

from daq.runs.monitors import POSSIBLE_C

READINGS = 3
"""The bias follows the median of so many, so that no single one moves it."""
MOST_JUMP_K = 3.0
"""From the last believed reading, however long ago. No sensor is so quick, but a probe that comes off it is."""
MOST_WARMING_K = 10.0
"""Above the reference. It bounds the rise of the bias, even if a probe fails slowly."""
MOST_COOLING_K = 80.0
"""Breakdown is no longer linear beyond it, and a shorted probe reads less."""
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
            return f"{celsius:.4g} °C is no sensor's temperature. Check its probe"
        if celsius > self.warmest_c:
            return f"{celsius:.4g} °C is above the monitor's limit"
        if not -MOST_COOLING_K <= celsius - self.reference_c <= MOST_WARMING_K:
            return (
                f"{celsius:.4g} °C is too far from the reference of {self.reference_c:g} °C. Check its probe, "
                "or give the biases for a nearer temperature"
            )
        return ""


@dataclass
class Belief:
    """The sensor's temperature. It outlasts a run."""

    celsius: float
    """The last reading that was no jump."""
    followed_c: float
    """What the bias was last to be set for."""

    def take(self, celsius: float) -> bool:
        """Returns whether the sensor can have got there."""
        if reached := abs(celsius - self.celsius) <= MOST_JUMP_K:
            self.celsius = celsius
        return reached


class Compensation:
    """One thread gives it readings, and another asks for the bias."""

    def __init__(self, thermometer: str, coefficient: Coefficient, belief: Belief) -> None:
        self.thermometer, self._coefficient, self._belief = thermometer, coefficient, belief
        self._believed = deque([belief.followed_c] * READINGS, READINGS)

    def follow(self, celsius: float) -> str:
        """Returns why the reading is not followed, or nothing."""
        belief, doubt = self._belief, self._coefficient.doubt(celsius)
        if not belief.take(celsius) and not doubt:
            doubt = f"it has jumped from {belief.celsius:.4g} to {celsius:.4g} °C. Check its probe"
        if not doubt:
            self._believed.append(celsius)
            belief.followed_c = statistics.median(self._believed)
        return doubt

    def bias_for(self, volts: float) -> float:
        """With the sign of `volts`, the bias at the reference temperature. It may be past the bench's limit."""
        shift = self._coefficient.volts_per_kelvin * (self._belief.followed_c - self._coefficient.reference_c)
        return math.copysign(round(max(abs(volts) + shift, 0.0), 4), volts)
