"""CAEN V792, V792N and V862 charge-to-digital converters (manual revision 18)."""

import statistics
import time
from enum import IntEnum, IntFlag

import numpy as np
from numpy.typing import NDArray

from drivers.bridge.bus import GAP, BusError
from drivers.errors import InstrumentError, LinkError
from drivers.qdc.v792_gates import BUFFER_EVENTS, GateLedger
from drivers.qdc.v792_words import ABSENT, COUNTER_MODULUS, NO_WORDS, OVERFLOW, TYPE, Word, decode
from drivers.roles import Bridge, Readout, Setting

CAEN_OUI = 0x0040E6
MODELS = (792, 862)
SLIDING_SCALE_TOP = 3840
LEAST_IPED = 60
EVENTS_PER_READ = 512
"""The board holds 32, but goes on converting while it is read."""
RESET_S = 0.1
LOOK_S = 0.1
"""While no shot comes, the registers are looked at this often: an empty board reads like an absent one."""
LOW_HALF_S = 0.05
"""In less time, even gates of 1 MHz do not take the counter's low half round."""
WORD_S = 4 / 15e6
"""In BLT32, taken as half of the 30 MB/s that the V1718's manual gives for MBLT64."""
TIMED_CALLS = 25


class Register(IntEnum):
    OUTPUT_BUFFER = 0x0000
    FIRMWARE = 0x1000
    BIT_SET_1 = 0x1006
    BIT_CLEAR_1 = 0x1008
    INTERRUPT_LEVEL = 0x100A
    STATUS_1 = 0x100E
    CONTROL_1 = 0x1010
    EVENT_COUNTER_LOW = 0x1024
    EVENT_COUNTER_HIGH = 0x1026
    FAST_CLEAR_WINDOW = 0x102E
    BIT_SET_2 = 0x1032
    BIT_CLEAR_2 = 0x1034
    IPED = 0x1060
    SLIDE_CONSTANT = 0x106A
    THRESHOLDS = 0x1080
    ROM_OUI = 0x8026
    ROM_VERSION = 0x8032
    ROM_BOARD_ID = 0x8036
    ROM_SERIAL = 0x8F02


SOFT_RESET = 0x80
BLKEND, PROG_RESET, BERR_ENABLE, ALIGN64 = 0x04, 0x10, 0x20, 0x40
DREADY = 0x01
KILL = 0x100


class Bits2(IntFlag):
    TEST_MEM = 1 << 0
    OFFLINE = 1 << 1
    CLEAR_DATA = 1 << 2
    OVER_RANGE = 1 << 3
    LOW_THRESHOLD = 1 << 4
    TEST_ACQ = 1 << 6
    SLIDE_ENABLE = 1 << 7
    STEP_TH = 1 << 8
    AUTO_INCR = 1 << 11
    EMPTY_ENABLE = 1 << 12
    SLIDE_SUB = 1 << 13
    ALL_TRG = 1 << 14


DEFINED_BITS_2 = sum(Bits2)
KEEP_ALL = Bits2.OVER_RANGE | Bits2.LOW_THRESHOLD | Bits2.EMPTY_ENABLE | Bits2.AUTO_INCR | Bits2.ALL_TRG


class V792:
    """`iped` is the setting of the pedestal current, 60 to 255."""

    picocoulombs_per_channel = 0.1
    buffer_events = BUFFER_EVENTS

    def __init__(
        self, bridge: Bridge, base_address: int, *, iped: int = 180, sliding_scale: bool = True
    ) -> None:
        if not isinstance(base_address, int) or base_address & ~0xFFFF0000:
            given = hex(base_address) if isinstance(base_address, int) else repr(base_address)
            remedy = "Write the four rotary switches and four zeros, as in 0xEE000000."
            raise InstrumentError("V792", f"{given} is not a base address", remedy)
        self._name = f"V792 at {base_address:#010x}"
        if not isinstance(iped, int) or not LEAST_IPED <= iped <= 255:
            raise InstrumentError(
                self._name, f"iped cannot be {iped!r}", f"Use a whole number from {LEAST_IPED} to 255."
            )
        if not isinstance(sliding_scale, bool):
            raise InstrumentError(
                self._name, f"sliding_scale cannot be {sliding_scale!r}", "Use true or false."
            )
        self._bridge = bridge
        self._base = base_address
        self._iped = iped
        self._bits_2 = int(KEEP_ALL | Bits2.SLIDE_ENABLE if sliding_scale else KEEP_ALL)
        self.top_channel = SLIDING_SCALE_TOP if sliding_scale else OVERFLOW - 1
        self.inputs, self.identity = self._identify()
        self._thresholds = range(Register.THRESHOLDS, Register.THRESHOLDS + 64, 64 // self.inputs)
        self._gates = GateLedger()
        self._unread = NO_WORDS
        self._next_look = 0.0
        self._count_in_silence: int | None = None
        """The counter, at the first look after the last shot."""

    def settings(self) -> dict[str, Setting]:
        return {
            "base_address": f"{self._base:#010x}",
            "iped": self._iped,
            "sliding_scale": bool(self._bits_2 & Bits2.SLIDE_ENABLE),
        }

    def close(self) -> None:
        """The bridge belongs to whoever opened it."""

    def set_up(self) -> None:
        self._write(Register.BIT_SET_1, SOFT_RESET)
        self._write(Register.BIT_CLEAR_1, SOFT_RESET)
        # The manual gives no time for the reset to end, so wait only if the settings do not hold.
        if self._configure():
            time.sleep(RESET_S)
            if wrong := self._configure():
                raise InstrumentError(
                    self._name,
                    f"its settings do not read back: {wrong}",
                    "Switch the crate off, and reseat the board.",
                )
        self._gates = GateLedger(self._counter())
        self.discard()

    def discard(self) -> int:
        # The buffer fills from the end of the data reset on, so only one call comes after that.
        self._check_settings()
        began, before = time.monotonic(), self._counter()
        self._unread, self._next_look = NO_WORDS, 0.0
        self._write(Register.BIT_SET_2, Bits2.CLEAR_DATA)
        self._write(Register.BIT_CLEAR_2, Bits2.CLEAR_DATA)
        after = (before + (self._read(Register.EVENT_COUNTER_LOW) - before) % (1 << 16)) % COUNTER_MODULUS
        if time.monotonic() - began > LOW_HALF_S:
            after = self._counter()
        self._next_look, self._count_in_silence = time.monotonic() + LOOK_S, after
        return self._gates.skip(before, after)

    def read(self) -> Readout:
        """One call to the bridge, also after missed gates. Only what is in doubt costs more."""
        block = self._fetch()
        events = decode(self._unread, self.inputs)
        if not len(events.values) and (len(block) or time.monotonic() >= self._next_look):
            self._look(events.corrupt_words > 0)
        # The words stay until they are accounted for, which can need the link again.
        kept, missed, wrong = self._gates.account(events.counters, self._counter, self._check_settings)
        values, remark = events.values[kept], ""
        if len(values):
            self._next_look, self._count_in_silence = time.monotonic() + LOOK_S, None
        if self._gates.was_reset:
            self._gates.was_reset = False
            remark = (
                f"{self._name}: its event counter was reset, so some missed or discarded gates may be "
                "uncounted. The shots are sound. Close other programs that use the crate."
            )
        elif events.corrupt_words and GAP[0] in self._unread:
            remark = f"{self._name}: a block read failed, and its shots were lost. Check the bridge's cable."
        self._unread = events.rest
        return Readout(values, missed, events.corrupt_words + wrong * (self.inputs + 2), remark)

    def why_no_shots(self) -> InstrumentError | None:
        self._check_settings()
        before, self._count_in_silence = self._count_in_silence, self._counter()
        if self._read(Register.STATUS_1) & DREADY:
            if (self._fetch() & TYPE != Word.NOT_VALID.value).any():
                return None  # They have just come back.
            return InstrumentError(
                self._name,
                "it takes gates and holds events, but block reads give none",
                "Switch the crate off, and reseat the board and the bridge. Check that the bridge is in "
                "slot 1, and that its firmware is recent.",
            )
        if before in (None, self._count_in_silence):
            return None
        return InstrumentError(
            self._name,
            "it counts gates but converts none, so VETO or FCLR is held",
            "Check those inputs, and any board that holds BUSY on its control bus.",
        )

    def measure_speed(self) -> tuple[float, float]:
        """The buffer must last for its own transfer and two calls, as at the start of a point."""
        times = []
        for _ in range(TIMED_CALLS):
            began = time.perf_counter()
            self._read(Register.FIRMWARE)
            times.append(time.perf_counter() - began)
        call_s = statistics.median(times)
        return call_s, BUFFER_EVENTS / (2 * call_s + BUFFER_EVENTS * (self.inputs + 2) * WORD_S)

    def _fetch(self) -> NDArray[np.uint32]:
        try:
            block = self._bridge.read_block(self._base, EVENTS_PER_READ * (self.inputs + 2))
        except LinkError:
            # What comes next may not be the rest of the event that was begun.
            self._unread = self._unread[: len(self._unread) - len(decode(self._unread, self.inputs).rest)]
            raise
        self._unread = np.concatenate([self._unread, block]) if len(self._unread) else block
        return block

    def _look(self, corrupt: bool) -> None:
        """For a cause in the board itself, when a read gave no event."""
        self._check_settings()
        if corrupt:
            lacking = decode(self._unread, self.inputs, suppressed=True).values == ABSENT
            for channel in np.flatnonzero(lacking.any(axis=0)).tolist():
                if self._read(self._thresholds[channel]) & KILL:
                    raise self._changed(f"channel {channel} is killed, so every event lacks it")
        if self._count_in_silence is None:
            self._count_in_silence = self._counter()
        self._next_look = time.monotonic() + LOOK_S

    def _counter(self) -> int:
        high = self._read(Register.EVENT_COUNTER_HIGH) & 0xFF
        low = self._read(Register.EVENT_COUNTER_LOW)
        high_again = self._read(Register.EVENT_COUNTER_HIGH) & 0xFF
        if high_again != high:  # The halves are not latched, and a carry came between them.
            low = self._read(Register.EVENT_COUNTER_LOW)
        return high_again << 16 | low

    def _wanted(self) -> dict[Register, tuple[int, int]]:
        """Each register's value, and the bits of it that must read back. Old firmware lacks ALIGN64."""
        return {
            Register.IPED: (self._iped, 0xFF),
            Register.SLIDE_CONSTANT: (0, 0xFF),
            Register.CONTROL_1: (BERR_ENABLE | ALIGN64, BLKEND | PROG_RESET | BERR_ENABLE),
            Register.FAST_CLEAR_WINDOW: (0, 0x3FF),
            Register.INTERRUPT_LEVEL: (0, 0x7),
            Register.BIT_SET_2: (self._bits_2, DEFINED_BITS_2 & ~Bits2.CLEAR_DATA.value),
        }

    def _configure(self) -> str:
        """Returns what does not read back, if anything."""
        self._write(Register.BIT_CLEAR_2, DEFINED_BITS_2 & ~self._bits_2)
        for register, (value, _) in self._wanted().items():
            self._write(register, value)
        # Thresholds and KILL bits are undefined at power-on, and a reset leaves them.
        for offset in self._thresholds:
            self._write(offset, 0)
        for channel, offset in enumerate(self._thresholds):
            if threshold := self._read(offset) & (KILL | 0xFF):
                return f"channel {channel} " + ("stays killed" if threshold & KILL else "keeps a threshold")
        return self._wrong_setting()

    def _wrong_setting(self) -> str:
        for register, (value, bits) in self._wanted().items():
            found = self._read(register)
            if (found ^ value) & bits:
                return f"{register.name} is {found & bits:#x} and not {value & bits:#x}"
            if register is Register.BIT_SET_2 and found & Bits2.CLEAR_DATA:
                self._write(Register.BIT_CLEAR_2, Bits2.CLEAR_DATA)  # A `discard` was cut short.
        return ""

    def _check_settings(self) -> None:
        if wrong := self._wrong_setting():
            raise self._changed(f"it is not set up, or was reset by a power cut or another program ({wrong})")

    def _changed(self, cause: str) -> InstrumentError:
        self._unread = NO_WORDS
        return InstrumentError(
            self._name, cause, "Check the crate's power, close other programs that use it, and connect again."
        )

    def _identify(self) -> tuple[int, str]:
        try:
            maker = self._rom(Register.ROM_OUI, 3)
        except BusError:
            maker = None
        if maker != CAEN_OUI:
            raise InstrumentError(
                self._name,
                "no CAEN board answers at this base address",
                "Check that the crate is on, and set base_address to the board's four rotary switches "
                "followed by four zeros.",
            )
        model = self._rom(Register.ROM_BOARD_ID, 3)
        if model not in MODELS:
            raise InstrumentError(
                self._name, f"the board there is a V{model}", "Set base_address to that of the V792 or V862."
            )
        inputs = 16 if self._rom(Register.ROM_VERSION, 1) >> 4 == 0xE else 32
        serial, firmware = self._rom(Register.ROM_SERIAL, 2), self._read(Register.FIRMWARE)
        name = f"V{model}N" if inputs == 16 else f"V{model}"
        self._name = f"V{model} at {self._base:#010x}"
        return inputs, f"CAEN {name}, serial {serial}, firmware {firmware >> 8:x}.{firmware & 0xFF:02x}"

    def _rom(self, offset: int, size: int) -> int:
        """Only the low byte of each word is driven."""
        return int.from_bytes(bytes(self._read(offset + 4 * index) & 0xFF for index in range(size)))

    def _read(self, offset: int) -> int:
        return self._bridge.read16(self._base + offset)

    def _write(self, offset: int, value: int) -> None:
        self._bridge.write16(self._base + offset, int(value))
