"""The measurements that are not spectra."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Staircase:
    """Dark rate against threshold. The thresholds may have either sign and any order."""

    thresholds: NDArray[np.float64]
    rates_hz: NDArray[np.float64]
    name: str = "staircase"
    unit: str = "mV"
    seconds: NDArray[np.float64] | None = None
    """The counting time at each threshold, where it is known."""
    bias_volts: float | None = None
    fall_ns: float | None = None
    """The time constant of a pulse's fall, which sets the pile-up."""
    dead_time_ns: float | None = None
    """How long the counter is blind after a count."""
    same_pulses: bool = False
    """Every threshold saw the same stretch of signal, so more thresholds add no statistics."""


@dataclass(frozen=True, eq=False)
class IvCurve:
    """Reverse current against bias, with either sign."""

    volts: NDArray[np.float64]
    amps: NDArray[np.float64]
    name: str = "I-V"
    errors_amps: NDArray[np.float64] | None = None


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Scope records of equal length, with pulses of either sign."""

    volts: NDArray[np.float32]
    """One row for each record."""
    start_ns: float
    """The first sample, counted from the trigger."""
    interval_ns: float
    name: str = "waveforms"
    clipped: NDArray[np.bool_] | None = None
    """For each record, whether it reached the edge of the scope's range."""
