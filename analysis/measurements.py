"""The measurements that are not spectra."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Staircase:
    """Dark rate against threshold, as data for `analyze`.

    Attributes
    ----------
    thresholds
        In `unit`, with either sign and in any order.
    rates_hz
        The rate above each threshold, in Hz.
    name
        For tables and warnings.
    unit
        Of the thresholds.
    seconds
        The counting time at each threshold in s, if known.
    bias_volts
        The sensor's bias in V, if known.
    fall_ns
        The time constant of a pulse's fall in ns, which sets the pile-up.
    dead_time_ns
        How long the counter is blind after a count, in ns.
    same_pulses
        Whether every threshold saw the same stretch of signal, so that more thresholds add no statistics.

    Examples
    --------
    >>> import numpy as np
    >>> thresholds = np.arange(2.0, 100.0, 2.0)
    >>> steps = sipmlab.Staircase(thresholds, 1e5 * 0.1 ** (thresholds // 30), fall_ns=0, dead_time_ns=0)
    >>> round(sipmlab.analyze(steps).curves[0].crosstalk.value, 2)
    0.1
    """

    thresholds: NDArray[np.float64]
    rates_hz: NDArray[np.float64]
    name: str = "staircase"
    unit: str = "mV"
    seconds: NDArray[np.float64] | None = None
    bias_volts: float | None = None
    fall_ns: float | None = None
    dead_time_ns: float | None = None
    same_pulses: bool = False


@dataclass(frozen=True, eq=False)
class IvCurve:
    """Reverse current against bias, as data for `analyze`.

    Attributes
    ----------
    volts, amps
        The bias in V and the current in A, with either sign.
    name
        For tables and warnings.
    errors_amps
        The currents' standard errors in A, if known.

    Examples
    --------
    >>> import numpy as np
    >>> volts = np.linspace(67, 72, 101)
    >>> curve = sipmlab.IvCurve(volts, 1e-10 + 1e-6 * (volts - 69.2).clip(0) ** 2)
    >>> round(sipmlab.analyze(curve).breakdown.value, 1)
    69.2
    """

    volts: NDArray[np.float64]
    amps: NDArray[np.float64]
    name: str = "I-V"
    errors_amps: NDArray[np.float64] | None = None


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Scope records of equal length, with pulses of either sign, as data for `analyze`.

    Attributes
    ----------
    volts
        In V, one row for each record.
    start_ns
        The time of the first sample in ns, counted from the trigger.
    interval_ns
        The time between samples, in ns.
    name
        For tables and warnings.
    clipped
        For each record, whether it reached the edge of the scope's range.

    Examples
    --------
    >>> import numpy as np
    >>> sipmlab.Waveforms(np.zeros((10, 500), np.float32), start_ns=-50, interval_ns=0.4).volts.shape
    (10, 500)
    """

    volts: NDArray[np.float32]
    start_ns: float
    interval_ns: float
    name: str = "waveforms"
    clipped: NDArray[np.bool_] | None = None
