"""The CAEN V792, V792N and V862 as the VME bus sees them: registers, ROM and the buffer of 32 events."""

import time
from collections import deque
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from simulators.vme.converter import OVERFLOW_BIT, Converter
from simulators.vme.crate import NoAnswer
from simulators.world import World

Corruption = Literal["type", "geo", "channel", "drop", "repeat", "header", "end", "counter"]

FRAME_FAULTS = tuple(how for how in get_args(Corruption) if how != "counter")
BUFFER_EVENTS = 32
BUFFER_WINDOW = 0x800
TEST_VALUE = 0x555
GEO_BITS = 31 << 27
AFTER_RESET = {0x100A: 0, 0x100C: 0, 0x1010: 0, 0x1020: 0, 0x102E: 0, 0x1032: 0x4880, 0x103C: 0, 0x1060: 180}
AFTER_POWER_UP = {
    0x1000: 0x0904,
    0x1002: 31,
    0x1004: 0xAA,
    0x1006: 0,
    0x1012: 0,
    0x1014: 0,
    0x101A: 0,
    0x106A: 0,
}
CONTROL, BIT_SET_1, BIT_SET_2, CRATE, IPED = 0x1010, 0x1006, 0x1032, 0x103C, 0x1060


class Given(NamedTuple):
    """An event that was read out to its end, and the world at its gate."""

    counter: int
    values: NDArray[np.uint16]
    """For each input, with 4095 for an overflow."""
    bias_volts: float
    angle_deg: float | None
    slot: int | None
    blocked: bool
    corrupt: bool


class V792Board:
    board_id = 792
    inputs = 32
    version = 0x13
    channel_shift = 16
    datum_bits = 0
    fillers = 0
    """After an event of even length, with ALIGN64."""
    _words: NDArray[np.uint32]
    _ends: NDArray[np.int64]
    """Of the events held, as places in the words."""

    def __init__(self, world: World, base_address: int = 0xEE000000) -> None:
        self.world = world
        self.base_address = base_address
        self.record = False
        self.given: list[Given] = []
        """Kept while `record` is set."""
        self.corruptions: deque[Corruption] = deque()
        """Each spoils the words of one of the next events."""
        self.corrupt_share = 0.0
        """Of all further events."""
        self.vetoed = False
        """With VETO held it counts the gates, and converts none."""
        self.block_reads_fail = False
        """Each ends in a bus error before its first word, while single cycles work."""
        self.stuck_bits: dict[int, int] = {}
        """For a register's offset, the bits that no write clears."""
        self.writes_lost_after_reset = 0
        """The manual does not say how soon a software reset is over."""
        self.counter_after_reset = 0
        self.gates = 0
        """All that came since the last reset, stored or not."""
        self.converter = Converter(world, self.inputs)
        self._rng = world.generator("v792 faults")
        self._order = np.arange(self.inputs).reshape(2, -1).T.ravel()
        self._seen_s = self._due_s = world.now()
        self._gate_phase = 0.0
        self._writes_to_lose = 0
        self.power_up()
        world.before_change(self._catch_up)

    def description(self) -> dict[str, object]:
        return {"channels": list(self.world.sensor_inputs), "base_address": self.base_address}

    def power_up(self) -> None:
        with self.world.lock:
            self._registers = dict(AFTER_POWER_UP)
            self._thresholds = self._rng.integers(0x200, size=self.inputs)
            self._reset()

    def leave_used(self, rng: np.random.Generator) -> None:
        """Any settings, with old events in the buffer. Some leave it offline, in a test or held in reset."""
        with self.world.lock:
            self._thresholds = rng.integers(0x200, size=self.inputs)
            for offset in (0x100C, 0x102E, CRATE, IPED, 0x106A):
                self._registers[offset] = int(rng.integers(256))
            self._registers[CONTROL] = int(rng.integers(256)) & 0x74
            self._registers[BIT_SET_2] = int(rng.integers(0x8000)) & 0x7998
            self._counter = int(rng.integers(2**24))
            self.fire(int(rng.choice([0, 5, 100])))
            self.write(BIT_SET_2, int(rng.choice([0, 0x01, 0x02, 0x04, 0x40])))
            self.write(BIT_SET_1, int(rng.choice([0, 0, 0x08, 0x80])))

    def fire(self, gates: int) -> None:
        """Gates arrive now. Those that find the buffer full are missed."""
        with self.world.lock:
            self._take(gates, room=BUFFER_EVENTS - len(self._ends))

    def read(self, offset: int) -> int:
        self._catch_up()
        held = BUFFER_EVENTS if self._gates_wait() and self._converts() else len(self._ends)
        full = held >= BUFFER_EVENTS
        live = {
            0x100E: 0x50 | 0x03 * (held > 0) | 0x0C * full,
            0x1022: 0x20 | 0x02 * (held == 0) | 0x04 * full,
            0x1024: self._counter & 0xFFFF,
            0x1026: self._counter >> 16 | 0xFF00,
            0x1008: self._registers[BIT_SET_1],
        }
        if offset in live:
            return live[offset]
        if offset in self._registers:
            return self._registers[offset]
        if offset >= 0x8000:
            rom = {0x802A: 0x40, 0x802E: 0xE6, 0x8032: self.version, 0x8F02: 0x04, 0x8F06: 0xD2}
            rom |= {0x803A: self.board_id >> 8, 0x803E: self.board_id & 0xFF}
            return 0xBF00 | rom.get(offset, 0)  # The high byte floats.
        return int(self._thresholds[self._threshold_at(offset)])

    def write(self, offset: int, value: int) -> None:
        self._catch_up()
        if self._writes_to_lose:
            self._writes_to_lose -= 1
            return
        if offset == BIT_SET_1 + 2 and value & self._registers[BIT_SET_1] & 0x80:
            self._writes_to_lose = self.writes_lost_after_reset
        value |= self.stuck_bits.get(offset, 0)
        if offset in (BIT_SET_1, BIT_SET_2):
            self._registers[offset] |= value
        elif offset - 2 in (BIT_SET_1, BIT_SET_2):
            self._registers[offset - 2] &= ~value
        elif offset == 0x1040:
            self._counter = self.counter_after_reset
        elif offset == 0x1068:
            self.fire(1)
        elif offset == 0x1016:
            self._reset()
        elif offset in self._registers and offset != 0x1000:
            self._registers[offset] = value & (0x3FF if offset == 0x102E else 0xFF)
        else:
            self._thresholds[self._threshold_at(offset)] = value & 0x1FF
        if self._registers[BIT_SET_1] & 0x80:
            self._reset()
        elif self._bit(2):
            self._clear_data()
            if not self._bit(14):
                self._counter = self.counter_after_reset

    def read_block(self, offset: int, words: int, fixed_address: bool) -> NDArray[np.uint32]:
        if offset >= BUFFER_WINDOW:
            raise NoAnswer
        if not fixed_address:
            words = min(words, (BUFFER_WINDOW - offset) // 4)
        self._catch_up()
        if self._gates_wait() and (self.block_reads_fail or not self._converts()):
            self.fire(1)
        elif self._gates_wait() and words > len(self._words):
            # Gates come as fast as the buffer is emptied.
            gates = -((len(self._words) - words) // (self.inputs + 2 + self._fillers()))
            self._take(gates, room=gates)
            if self.world.pace_hz:
                self._due_s = max(self._due_s, self._seen_s - 0.1) + gates / self.world.pace_hz
                time.sleep(max(self._due_s - self.world.now(), 0.0))
        if self.block_reads_fail:
            raise NoAnswer

        control = self._registers[CONTROL]
        count = min(words, len(self._words))
        if control & 0x04 and len(self._ends):
            count = min(count, int(self._ends[0]))
        block, self._words = self._words[:count], self._words[count:]
        finished = int(np.searchsorted(self._ends, count, side="right"))
        self._ends = self._ends[finished:] - count
        # The record may have begun after the oldest of the events that are held.
        while len(self._held) > len(self._ends):
            self.given.append(self._held.popleft())
        if control & 0x20:
            return block
        return np.concatenate([block, np.full(words - count, self._filler(self._counter - 1), np.uint32)])

    def _threshold_at(self, offset: int) -> int:
        channel, between = divmod(offset - 0x1080, 64 // self.inputs)
        if between or not 0 <= channel < self.inputs:
            raise NoAnswer
        return channel

    def _bit(self, number: int) -> bool:
        return bool(self._registers[BIT_SET_2] >> number & 1)

    def _fillers(self) -> int:
        return self.fillers if self._registers[CONTROL] & 0x40 else 0

    @staticmethod
    def _filler(counter: int) -> int:
        return GEO_BITS | 6 << 24 | counter % 2**24

    def _reset(self) -> None:
        self._registers |= AFTER_RESET
        self._counter = self.counter_after_reset
        self.gates = 0
        self._clear_data()

    def _clear_data(self) -> None:
        self._words, self._ends = np.empty(0, np.uint32), np.empty(0, np.int64)
        self._held: deque[Given] = deque()

    def _gates_wait(self) -> bool:
        """Outside real time, gates come when the board is read."""
        return self.world.laser_on and not self.world.realtime

    def _converts(self) -> bool:
        return not (self.vetoed or self._registers[BIT_SET_1] & 0x80 or self._registers[BIT_SET_2] & 0x07)

    def _catch_up(self) -> None:
        now = self.world.now()
        elapsed_s, self._seen_s = now - self._seen_s, now
        if self.world.realtime and self.world.laser_on:
            gates, self._gate_phase = divmod(self._gate_phase + elapsed_s * self.world.rate_hz, 1)
            self.fire(int(gates))

    def _take(self, gates: int, room: int) -> None:
        accepted = max(min(gates, room), 0) if self._converts() else 0
        if accepted:
            counts = self.converter.convert(accepted, self._registers[IPED], sliding_scale=self._bit(7))
            if self._bit(6):  # The acquisition test stores its own event for each gate.
                counts = np.full_like(counts, TEST_VALUE)
            self._store(counts, (self._counter + np.arange(accepted)) % 2**24)
        self.gates += gates
        self._counter = (self._counter + (gates if self._bit(14) else accepted)) % 2**24

    def _store(self, counts: NDArray[np.int16], counters: NDArray[np.int64]) -> None:
        rows, kept = self._events(counts, counters)
        spoilt = {k: self.corruptions.popleft() for k in range(min(len(self.corruptions), len(rows)))}
        if self.corrupt_share:
            struck = np.flatnonzero(self._rng.random(len(rows)) < self.corrupt_share).tolist()
            spoilt |= {k: FRAME_FAULTS[self._rng.integers(len(FRAME_FAULTS))] for k in struck}
        if kept is None and not spoilt:
            words, sizes = rows.ravel(), np.full(len(rows), rows.shape[1])
        else:
            events = list(rows) if kept is None else [row[keep] for row, keep in zip(rows, kept, strict=True)]
            for k, how in spoilt.items():
                events[k] = self._spoil(events[k], how)
            words, sizes = np.concatenate(events), np.array([len(event) for event in events])
        self._ends = np.concatenate([self._ends, len(self._words) + sizes.cumsum()[sizes > 0]])
        self._words = np.concatenate([self._words, words])
        if self.record:
            world, values = self.world, np.minimum(counts, 4095).astype(np.uint16)
            state = (world.bias_volts, world.angle_deg, world.slot, world.blocked)
            self._held.extend(
                Given(int(counters[k]), values[k], *state, corrupt=k in spoilt)
                for k in np.flatnonzero(sizes).tolist()
            )

    def _events(
        self, counts: NDArray[np.int16], counters: NDArray[np.int64]
    ) -> tuple[NDArray[np.uint32], NDArray[np.bool_] | None]:
        """A row of words for each gate, and which of them are stored if not all."""
        end = self.inputs + 1
        counts = counts.take(self._order, axis=1)
        rows = np.empty((len(counts), end + 3), np.uint32)
        rows[:, 0] = GEO_BITS | 2 << 24 | self._registers[CRATE] << 16 | self.inputs << 8
        labels = (GEO_BITS | self._order << self.channel_shift | self.datum_bits).astype(np.uint32)
        np.bitwise_or(counts.view(np.uint16), labels, out=rows[:, 1:end])
        rows[:, end] = GEO_BITS | 4 << 24 | counters
        rows[:, end + 1 :] = (self._filler(0) | counters)[:, None]
        if self._bit(3) and not self._thresholds.any():
            return rows[:, : end + 1 + self._fillers()], None

        thresholds = self._thresholds[self._order]
        under = counts < (thresholds & 0xFF) * (2 if self._bit(8) else 16)
        rows[:, 1:end][under] |= 0x2000
        data = (thresholds < 0x100) & (self._bit(4) | ~under) & (self._bit(3) | (counts < OVERFLOW_BIT))
        sizes = data.sum(axis=1)
        rows[:, 0] = rows[:, 0] & 0xFFFF00FF | sizes << 8
        fillers = np.where(sizes % 2, self._registers[CONTROL] >> 6 & 1, self._fillers())
        frame = np.ones(len(rows), bool)
        kept = np.column_stack([frame, data, frame, fillers > 0, fillers > 1])
        return rows, kept & (self._bit(12) | (sizes > 0))[:, None]

    def _spoil(self, event: NDArray[np.uint32], how: Corruption) -> NDArray[np.uint32]:
        """Only in ways that show: the words have no parity, so a wrong value bit would pass."""
        if len(event) < self.inputs + 2:
            return event
        datum = int(self._rng.integers(1, self.inputs + 1))
        if how == "drop":
            return np.delete(event, datum)
        if how == "repeat":
            return np.insert(event, datum, event[datum])
        place, bit = {
            "type": (datum, 24),
            "geo": (datum, 28),
            "channel": (datum, 18),
            "header": (0, 25),
            "end": (self.inputs + 1, 26),
            "counter": (self.inputs + 1, 22),
        }[how]
        event[place] ^= 1 << bit
        return event


class V792NBoard(V792Board):
    """With the habits of a real board of firmware 9.04: bit 14 in each datum, two fillers after an event."""

    inputs = 16
    version = 0xE3
    channel_shift = 17
    datum_bits = 1 << 14
    fillers = 2


class V862Board(V792Board):
    """Each input has a gate of its own. Here all of them are open for the whole of the common gate."""

    board_id = 862
