"""The interface of each role on the bench.

Every driver keeps these rules:

- Its constructor connects and identifies, and changes no output: nothing moves, no voltage changes.
- Every wait has a timeout. What is safe to repeat is retried inside the driver, on a fresh connection
  if need be, and a call after a failure connects again. Only `InstrumentError` comes out.
- One thread uses it at a time.
"""

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError

Setting = str | int | float | bool


class Instrument(Protocol):
    identity: str
    """Maker, model, serial number and firmware, as the instrument gives them."""

    def settings(self) -> dict[str, Setting]:
        """The present settings, for the run file. Units are in the keys."""

    def close(self) -> None:
        """Let go of the connection, and leave the outputs as they are. It never raises."""


class Bridge(Instrument, Protocol):
    """Carries A32 VME cycles. Built as `Driver(address, **options)`."""

    def read16(self, address: int) -> int: ...

    def write16(self, address: int, value: int) -> None: ...

    def read_block(self, address: int, max_words: int) -> NDArray[np.uint32]:
        """The words that came from one fixed address before the bus error that ends the data."""


@dataclass(frozen=True)
class Readout:
    """The shots that a QDC held, as its driver's `read` returns them.

    Parameters
    ----------
    values
        In QDC channels: one row for each shot, one column for each input. Above `top_channel` is an overflow.
    missed
        Gates since the last readout that left no shot, because the QDC was busy or the event was corrupt.
    corrupt_words
        Words from the QDC that fitted no event.
    remark
        What the operator should know, though the run can go on.

    Examples
    --------
    >>> import numpy as np
    >>> sipmlab.Readout(np.zeros((5, 32), np.uint16), missed=2).missed
    2
    """

    values: NDArray[np.uint16]
    missed: int = 0
    corrupt_words: int = 0
    remark: str = ""


class Qdc(Instrument, Protocol):
    """Integrates the charge in each gate. Built as `Driver(bridge, base_address, **options)`."""

    inputs: int
    top_channel: int
    """The largest valid value."""
    picocoulombs_per_channel: float

    def set_up(self) -> None:
        """Reset it, so that it keeps every input of every gate."""

    def discard(self) -> int:
        """Drop all that was taken so far. Returns the gates that no `read` has accounted for."""

    def read(self) -> Readout:
        """What has come since the last call, maybe nothing. It does not wait long for a gate."""


@runtime_checkable
class DiagnosingQdc(Protocol):
    """What a QDC may offer as well, so that `check` and a run can say more."""

    buffer_events: int

    def why_no_shots(self) -> InstrumentError | None:
        """After reads that gave nothing: the cause, or None if no gate came."""

    def measure_speed(self) -> tuple[float, float]:
        """The seconds that one call to the bridge takes, and the highest rate of gates that this allows."""


@dataclass(frozen=True)
class BiasReading:
    """What a supply measures at its output.

    Parameters
    ----------
    volts, amps
        In V and A, with their signs.
    over_current
        The supply is in compliance, or has tripped.

    Examples
    --------
    >>> sipmlab.BiasReading(69.45, 2e-8).over_current
    False
    """

    volts: float
    amps: float
    over_current: bool = False


class Bias(Instrument, Protocol):
    """A supply's bare commands. Built as `Driver(address, **options)`.

    Ramps, and the refusal of values past the bench's limits, are the same for all: `daq.hardware.bias_guard`.
    It may also have `send_level(volts)` and `send_off()`, which wait for no reply, and `require_reach(volts)`.
    """

    min_volts: float
    """The lowest level: negative for a bipolar source, above zero for a module that cannot ramp from 0 V."""
    max_volts: float
    current_step_amps: float
    """The resolution of the current read-back."""

    def apply_limits(self, limit_volts: float, limit_amps: float, ramp_volts_per_s: float) -> None:
        """Set the range and those limits that the supply has, and read them back.

        `limit_volts` carries the sign of the bias. A live output keeps its level.
        """

    def level(self) -> float:
        """The set point, asked of the supply."""

    def set_level(self, volts: float) -> None:
        """One step to a new set point. It raises if the supply did not take it."""

    def is_on(self) -> bool: ...

    def switch(self, on: bool) -> None:
        """Turn the output on or off, and read that back."""

    def measure(self) -> BiasReading:
        """Voltage and current. With the output off both are zero, and it stays off."""


@runtime_checkable
class Thermometer(Protocol):
    """What a supply with a temperature probe offers as well."""

    def temperature_c(self) -> float:
        """It raises if the supply can tell that the probe is absent or broken. The supply stays usable."""


class Rotator(Instrument, Protocol):
    """Built as `Driver(address, **options)`."""

    def angle_deg(self) -> float: ...

    def move_to(self, angle_deg: float) -> float:
        """Home if that is needed, move, and wait for the end. Returns the angle read back, 0 to 360."""


class Wheel(Instrument, Protocol):
    """Built as `Driver(address, **options)`. Slots count from 1."""

    slots: int

    def slot(self) -> int: ...

    def move_to(self, slot: int) -> int:
        """Move, and wait for the end. Returns the slot read back."""


class Shutter(Instrument, Protocol):
    """Blocks the light, while the laser and the gates go on. Built as `Driver(address, **options)`."""

    def is_open(self) -> bool: ...

    def set_open(self, opened: bool) -> None:
        """Move, wait for the end, and read back. It raises if that did not happen."""


class Monitor(Instrument, Protocol):
    """Gives one slow reading beside the shots. Built as `Driver(address, **options)`."""

    unit: str

    def read(self) -> float:
        """A finite value. An overload is an error."""


@dataclass(frozen=True)
class ScopeSetup:
    """What a scope is to record. Voltages are as at its input, with their sign.

    Parameters
    ----------
    channel
        The input with the signal, from 1.
    low_volts, high_volts
        The range, in V.
    start_ns, length_ns, samples
        A record's first sample in ns after the trigger, its length in ns, and its number of samples.
    trigger_channel
        The input that triggers. With None the scope runs freely, and records start at random times.
    trigger_volts, trigger_slope
        The trigger's level in V, and its edge.

    Examples
    --------
    >>> sipmlab.ScopeSetup(trigger_channel=2, trigger_volts=0.5).length_ns
    500.0
    """

    channel: int = 1
    low_volts: float = -0.35
    high_volts: float = 0.05
    start_ns: float = -100.0
    length_ns: float = 500.0
    samples: int = 500
    trigger_channel: int | None = None
    trigger_volts: float = 0.0
    trigger_slope: Literal["rising", "falling"] = "rising"


@dataclass(frozen=True)
class Capture:
    """Records of equal length, as a scope's driver returns them.

    Parameters
    ----------
    volts
        In V, with one row for each record.
    start_ns, interval_ns
        The first sample's time after the trigger, and the time between samples, in ns.
    clipped
        For each record, whether a sample lies at the edge of the range.

    Examples
    --------
    >>> import numpy as np
    >>> sipmlab.Capture(np.zeros((10, 500), np.float32), -100.0, 1.0, np.zeros(10, bool)).volts.shape
    (10, 500)
    """

    volts: NDArray[np.float32]
    start_ns: float
    interval_ns: float
    clipped: NDArray[np.bool_]


class Scope(Instrument, Protocol):
    """Built as `Driver(address, **options)`."""

    has_counter: bool

    def set_up(self, setup: ScopeSetup) -> ScopeSetup:
        """Returns the set-up as read back: scopes round, to a range and a length that cover those asked."""

    def capture(self, records: int, timeout_s: float) -> Capture:
        """Up to `records` records, in segments where it can; none if nothing triggered in time."""

    def count_rate(self, threshold_volts: float) -> tuple[float, float]:
        """The rate in Hz at which the signal crosses a threshold away from zero, and the seconds counted."""
