"""CAEN V792 and V792N charge-to-digital converters (manual revision 18)."""

import time
from bisect import bisect_left
from enum import IntEnum, IntFlag

import numpy as np
from numpy.typing import NDArray

from drivers.bridge.bus import BusError
from drivers.errors import InstrumentError, LinkError
from drivers.qdc.v792_words import COUNTER_MODULUS, NO_WORDS, OVERFLOW, Events, decode
from drivers.roles import Bridge, Readout, Setting

CAEN_OUI = 0x0040E6
SLIDING_SCALE_TOP = 3840
LEAST_IPED = 60
EVENTS_PER_READ = 512
"""The board holds 32, but goes on converting while it is read."""
RESET_S = 0.1


class Register(IntEnum):
    OUTPUT_BUFFER = 0x0000
    FIRMWARE = 0x1000
    BIT_SET_1 = 0x1006
    BIT_CLEAR_1 = 0x1008
    CONTROL_1 = 0x1010
    EVENT_COUNTER_LOW = 0x1024
    EVENT_COUNTER_HIGH = 0x1026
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
BERR_ENABLE, ALIGN64 = 0x20, 0x40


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

    def __init__(
        self, bridge: Bridge, base_address: int, *, iped: int = 180, sliding_scale: bool = True
    ) -> None:
        if not isinstance(base_address, int) or base_address & ~0xFFFF0000:
            raise InstrumentError(
                "V792",
                f"{base_address:#x} is not a base address"
                if isinstance(base_address, int)
                else f"{base_address!r} is not a base address",
                "Write the four rotary switches and four zeros, as in 0xEE000000.",
            )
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
        self._next_gate = 0
        self._just_discarded = False
        self._unread = NO_WORDS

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
        if not self._configure():
            time.sleep(RESET_S)
            if not self._configure():
                raise InstrumentError(
                    self._name, "its settings do not read back", "Switch the crate off, and reseat the board."
                )
        self.discard()

    def discard(self) -> int:
        self._write(Register.BIT_SET_2, Bits2.CLEAR_DATA)
        self._write(Register.BIT_CLEAR_2, Bits2.CLEAR_DATA)
        self._unread = NO_WORDS
        self._check_settings()
        gates = self._gates_ahead()
        self._next_gate = (self._next_gate + gates) % COUNTER_MODULUS
        self._just_discarded = True
        return gates

    def read(self) -> Readout:
        try:
            block = self._bridge.read_block(self._base, EVENTS_PER_READ * (self.inputs + 2))
        except LinkError:
            # What comes next may not be the rest of the event that was begun.
            self._unread = self._unread[: len(self._unread) - len(decode(self._unread, self.inputs).rest)]
            raise
        # The words stay until they are accounted for, which can need the link again.
        self._unread = np.concatenate([self._unread, block]) if len(self._unread) else block
        events = decode(self._unread, self.inputs)
        readout = self._account(events)
        self._unread = events.rest
        return readout

    def _account(self, events: Events) -> Readout:
        """Gaps between the events' counters are the gates that left no shot."""
        values, corrupt_words = events.values, events.corrupt_words
        gates = (events.counters - self._next_gate) & (COUNTER_MODULUS - 1)
        if not len(gates) or gates.tobytes() != np.arange(len(gates), dtype=np.int64).tobytes():
            # An empty buffer looks like a board that is gone, and a jump like one that was reset.
            self._check_settings()
            limit = min(self._gates_ahead(), COUNTER_MODULUS // 2) if len(gates) else 0
            if len(gates) and (gates[-1] >= limit or np.count_nonzero(gates[1:] <= gates[:-1])):
                # Gates between the data reset and the look at the counter went to `discard`.
                early = np.logical_and.accumulate(gates >= COUNTER_MODULUS // 2) & self._just_discarded
                kept = _longest_rise(gates, limit)
                corrupt_words += (len(gates) - len(kept) - int(early.sum())) * (self.inputs + 2)
                values, gates = values[kept], gates[kept]
        if not len(gates):
            return Readout(values, 0, corrupt_words)
        passed = int(gates[-1]) + 1
        self._next_gate = (self._next_gate + passed) % COUNTER_MODULUS
        self._just_discarded = False
        return Readout(values, passed - len(values), corrupt_words)

    def _gates_ahead(self) -> int:
        """By the board's counter, the gates that are not accounted for."""
        high = self._read(Register.EVENT_COUNTER_HIGH) & 0xFF
        low = self._read(Register.EVENT_COUNTER_LOW)
        high_again = self._read(Register.EVENT_COUNTER_HIGH) & 0xFF
        if high_again != high:  # The halves are not latched, and a carry came between them.
            low = self._read(Register.EVENT_COUNTER_LOW)
        return ((high_again << 16 | low) - self._next_gate) % COUNTER_MODULUS

    def _configure(self) -> bool:
        self._write(Register.IPED, self._iped)
        self._write(Register.SLIDE_CONSTANT, 0)
        self._write(Register.CONTROL_1, BERR_ENABLE | ALIGN64)
        # Thresholds and KILL bits are undefined at power-on, and a reset leaves them.
        for offset in range(0, 64, 64 // self.inputs):
            self._write(Register.THRESHOLDS + offset, 0)
        self._write(Register.BIT_CLEAR_2, DEFINED_BITS_2 & ~self._bits_2)
        self._write(Register.BIT_SET_2, self._bits_2)
        return (
            self._read(Register.BIT_SET_2) & DEFINED_BITS_2 == self._bits_2
            and self._read(Register.IPED) & 0xFF == self._iped
        )

    def _check_settings(self) -> None:
        bits = self._read(Register.BIT_SET_2) & DEFINED_BITS_2
        if bits == self._bits_2 | Bits2.CLEAR_DATA:  # The link failed half-way through `discard`.
            self._write(Register.BIT_CLEAR_2, Bits2.CLEAR_DATA)
        elif bits != self._bits_2:
            self._unread = NO_WORDS
            raise InstrumentError(
                self._name,
                "it is not set up, or was reset by a power cut or another program",
                "Check the crate's power, close other programs that use it, and connect again.",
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
        if model != 792:
            raise InstrumentError(
                self._name, f"the board there is a V{model}", "Set base_address to that of the V792."
            )
        inputs = 16 if self._rom(Register.ROM_VERSION, 1) >> 4 == 0xE else 32
        serial, firmware = self._rom(Register.ROM_SERIAL, 2), self._read(Register.FIRMWARE)
        name = "V792N" if inputs == 16 else "V792"
        return inputs, f"CAEN {name}, serial {serial}, firmware {firmware >> 8:x}.{firmware & 0xFF:02x}"

    def _rom(self, offset: int, size: int) -> int:
        """Only the low byte of each word is driven."""
        return int.from_bytes(bytes(self._read(offset + 4 * index) & 0xFF for index in range(size)))

    def _read(self, offset: int) -> int:
        return self._bridge.read16(self._base + offset)

    def _write(self, offset: int, value: int) -> None:
        self._bridge.write16(self._base + offset, int(value))


def _longest_rise(gates: NDArray[np.int64], limit: int) -> list[int]:
    """The places of the most gates that rise in turn and stay below `limit`. The others are corrupt."""
    lasts: list[int] = []
    """For each length of a rise, the lowest gate that ends one."""
    lengths = {}
    for place, gate in enumerate(gates.tolist()):
        if gate < limit:
            lengths[place] = before = bisect_left(lasts, gate)
            lasts[before : before + 1] = [gate]
    kept: list[int] = []
    for place in reversed(lengths):
        if lengths[place] == len(lasts) - 1 - len(kept):
            kept.append(place)
    return kept[::-1]
