"""Which bias holds the overvoltage, as the breakdown voltage follows the temperature.

A thermometer can fail in ways that still give numbers. The bias follows only those readings that the sensor's
temperature can have reached, and stays where it is for the others.
"""

import math
import statistics
import time
from collections import deque
from dataclasses import dataclass, field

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
MOST_COOLING_K = 80.0
"""Breakdown is no longer linear beyond it, and a shorted probe reads less."""
DEAD_BAND_VOLTS = 0.002
"""Each move of the bias costs its settling time, and few supplies have finer steps."""


@dataclass(frozen=True)
class Coefficient:
    volts_per_kelvin: float
    reference_c: float
    """The temperature at which a plan's biases are set as they stand."""
    coldest_c: float = -math.inf
    warmest_c: float = math.inf
    """These two are the thermometer's own limits."""

    def doubt(self, celsius: float) -> str:
        """Why a temperature is not to be followed, wherever it came from."""
        if not POSSIBLE_C[0] < celsius < POSSIBLE_C[1]:
            return f"{celsius:.4g} °C is no sensor's temperature. Check its probe"
        if not self.coldest_c <= celsius <= self.warmest_c:
            return f"{celsius:.4g} °C is beyond the monitor's limits"
        if not -MOST_COOLING_K <= celsius - self.reference_c <= MOST_WARMING_K:
            return (
                f"{celsius:.4g} °C is too far from the reference of {self.reference_c:g} °C. Check its probe, "
                "or give the biases for a nearer temperature"
            )
        return ""


@dataclass
class Belief:
    """The last temperature that was believed. It outlasts a run."""

    celsius: float
    since: float = field(default_factory=time.monotonic)
    in_doubt: bool = False
    """Whether the latest reading was not believed."""

    def allows(self, celsius: float, watched: bool = False) -> bool:
        """Whether the sensor can have got there. While nobody watched, it may have gone further than a jump."""
        reach = STEP_K + KELVIN_PER_S * (time.monotonic() - self.since)
        return abs(celsius - self.celsius) <= (min(reach, MOST_JUMP_K) if watched or self.in_doubt else reach)


class Compensation:
    """One thread gives it readings, and another asks for the bias."""

    def __init__(self, thermometer: str, coefficient: Coefficient, belief: Belief) -> None:
        self.thermometer, self._coefficient, self._belief = thermometer, coefficient, belief
        self._celsius = belief.celsius
        self._believed = deque([belief.celsius] * READINGS, READINGS)

    def follow(self, celsius: float) -> str:
        """Returns why the reading is not believed, or nothing."""
        belief, doubt = self._belief, self._coefficient.doubt(celsius)
        if not doubt and not belief.allows(celsius, watched=True):
            doubt = f"it has jumped from {belief.celsius:.4g} to {celsius:.4g} °C. Check its probe"
        belief.in_doubt = bool(doubt)
        if not doubt:
            self._believed.append(celsius)
            self._celsius = statistics.median(self._believed)
            belief.celsius, belief.since = celsius, time.monotonic()
        return doubt

    def bias_for(self, volts: float) -> float:
        """With the sign of `volts`, the bias at the reference temperature. It may be past the bench's limit."""
        shift = self._coefficient.volts_per_kelvin * (self._celsius - self._coefficient.reference_c)
        return math.copysign(round(max(abs(volts) + shift, 0.0), 4), volts)
