"""The times of a mean pulse, and the gate that holds it."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.distributions import Floats
from analysis.errors import refused
from analysis.quantity import Quantity

GATE_LEAD_NS = 5.0
"""Room for jitter ahead of the pulse."""


@dataclass(frozen=True)
class Gate:
    start_ns: float
    """On the time axis of the mean pulse: from the trigger, or for dark pulses from their leading edge."""
    length_ns: float


@dataclass(frozen=True, eq=False)
class MeanPulse:
    times_ns: Floats
    shape: Floats
    """1 at its top and 0 on the baseline."""
    error: float
    """Of one sample of the shape."""
    tail_error: float

    def crossing_ns(self, level: float, falling: bool) -> float:
        """The passage through a level that is nearest to the top."""
        top = int(np.argmax(self.shape))
        side = slice(top, None) if falling else slice(top, None, -1)
        times, shape = self.times_ns[side], self.shape[side]
        below = np.flatnonzero(shape < level)
        if not len(below):
            if falling:
                raise refused(
                    "record_too_short", "the record ends before the pulse does. Take longer records."
                )
            raise refused("record_starts_late", "the record starts inside the pulse. Start it earlier.")
        around = [below[0], below[0] - 1]
        return float(np.interp(level, shape[around], times[around]))

    def edge_ns(self, falling: bool) -> Quantity:
        """The time between 10 % and 90 % of the height."""
        ten, ninety = (self.crossing_ns(level, falling) for level in (0.1, 0.9))
        length, interval = abs(ten - ninety), float(self.times_ns[1] - self.times_ns[0])
        # The slope is least at the foot, where an exponential has a tenth of its slope at the top.
        foot = abs(ten - self.crossing_ns(0.2, falling)) / math.log(2) / 0.1
        noise = (self.tail_error if falling else self.error) * math.hypot(foot, length / 0.8)
        if length < 2 * interval:
            return Quantity(length, math.hypot(noise, interval / 2), "the sampling limits it")
        return Quantity(length, math.hypot(noise, interval / 4))

    def gate(self) -> Gate:
        """From before the rise until an exponential tail is down to 1 %, or the pulse swings over."""
        foot = self.crossing_ns(0.1, falling=False)
        start = foot - max(GATE_LEAD_NS, self.edge_ns(falling=False).value / 2)
        tail = self.crossing_ns(0.1, falling=True)
        end = tail + self.edge_ns(falling=True).value * math.log(10) / math.log(9)
        if np.any(self.shape[(self.times_ns > tail) & (self.times_ns <= end)] < -0.1):
            end = self.crossing_ns(0.0, falling=True)
        return Gate(float(math.floor(start)), float(math.ceil(end) - math.floor(start)))
