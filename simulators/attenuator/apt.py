"""Thorlabs K10CR1, and KDC101 with PRM1Z8, in the APT protocol."""

import struct
from collections.abc import Callable

import numpy as np

from simulators.attenuator.stage import RotatorEmulator
from simulators.world import World

POWER_UP_DEG = 17.0
"""Where it stands at power-up, with its counter at zero."""
FACTORY_OFFSET_DEG = 4.0
"""From the limit switch to the zero of the engraved scale."""
STATUS_WITHOUT_KEEP_ALIVE = 50
UPDATE_S = 0.1
FORWARD, HOMING, HOMED, MOTION_ERROR, ENABLED = 0x10, 0x200, 0x400, 0x4000, 0x80000000


class AptEmulator(RotatorEmulator):
    baud_rate = 115200
    model: bytes
    serial: int
    stage_id: int
    counts_per_deg: float
    speed_unit: float
    first_speed_deg_per_s: float
    status_id: int

    def __init__(self, world: World) -> None:
        super().__init__(world, position=POWER_UP_DEG * self.counts_per_deg)
        self.bits = ENABLED
        self._zero = self.position
        speed = round(self.first_speed_deg_per_s * self.speed_unit)
        self.parameters = {
            0x0413: struct.pack("<Hiii", 1, 0, 0, speed),
            0x0440: struct.pack("<HHHii", 1, 2, 1, speed, round(FACTORY_OFFSET_DEG * self.counts_per_deg)),
        }
        self._unacknowledged = 0
        self._updating = False

    def show_position(self) -> None:
        self.world.change(angle_deg=self.position / self.counts_per_deg % 360)

    def leave_used(self, rng: np.random.Generator) -> None:
        speed, home_speed = (round(self.speed_unit * rng.choice([0, 0.01, 20])) for _ in range(2))
        offset_deg = FACTORY_OFFSET_DEG
        if rng.random() < 0.5:
            offset_deg, self.options["home_offset_deg"] = rng.uniform(5, 90), FACTORY_OFFSET_DEG
        self.parameters = {
            0x0413: struct.pack("<Hiii", 1, 0, 1, speed),
            0x0440: struct.pack("<HHHii", 1, 2, 1, home_speed, round(offset_deg * self.counts_per_deg)),
        }
        # Setting the counter moves the zero, and leaves it "homed".
        self.position, self._zero = (rng.uniform(0, 360) * self.counts_per_deg for _ in range(2))
        self.bits = sum(bit for bit in (ENABLED, HOMED, MOTION_ERROR) if rng.random() < 0.5)
        self._unacknowledged = int(rng.choice([0, STATUS_WITHOUT_KEEP_ALIVE]))
        self.unread = (struct.pack("<HHBB", 0x0464, 14, 0x81, 0x50) + bytes(14))[rng.integers(21) :]
        self._updating = rng.random() < 0.5
        self._update()
        self.show_position()

    def receive(self, pending: bytearray) -> None:
        while len(pending) >= 6:
            ident, length, destination = struct.unpack_from("<HHB", pending)
            size = 6 + (length if destination & 0x80 else 0)
            if len(pending) < size:
                return
            second, data = pending[3], bytes(pending[6:size])
            del pending[:size]
            if destination & 0x7F == 0x50:  # With any other it stays silent.
                self._carry_out(ident, second, data)

    def _carry_out(self, ident: int, second: int, data: bytes) -> None:
        if ident == 0x0005:
            layout = "<i8sH4B48s10xHHHH"
            fields = (
                self.serial,
                self.model,
                16,
                3,
                0,
                2,
                0,
                b"APT motor controller",
                self.stage_id,
                1,
                0,
                1,
            )
            self._say(0x0006, struct.pack(layout, *fields))
        elif ident in (0x0011, 0x0012):
            idle, self._updating = not self._updating, ident == 0x0011
            if idle:
                self._update()
        elif ident == 0x0210:
            self.bits = self.bits | ENABLED if second == 1 else self.bits & ~ENABLED
        elif ident == 0x0211:
            self.send(struct.pack("<H4B", 0x0212, 1, 1 if self.bits & ENABLED else 2, 0x01, 0x50))
        elif ident in self.parameters and len(data) == 14:
            self.parameters[ident] = data
        elif ident - 1 in self.parameters:
            self._say(ident + 1, self.parameters[ident - 1])
        elif ident == 0x0410 and len(data) == 6:
            self._zero = self.position - struct.unpack("<Hi", data)[1]
        elif ident == 0x0411:
            self._say(0x0412, struct.pack("<Hi", 1, self._counter()))
        elif ident == 0x0429:
            self._say(0x042A, struct.pack("<HI", 1, self.bits))
        elif ident in (0x0480, 0x0490):
            self._say_status(ident + 1)
        elif ident == 0x0492:
            self._unacknowledged = 0
        elif ident == 0x0443:
            self._home()
        elif ident in (0x0448, 0x0453) and len(data) == 6:
            self._move(struct.unpack("<Hi", data)[1] + (self.position if ident == 0x0448 else self._zero))
        elif ident == 0x0465:
            self.halt()
            self._rest(0x0466)

    def _home(self) -> None:
        speed, offset = struct.unpack("<HHHii", self.parameters[0x0440])[3:]
        zero = offset - round(FACTORY_OFFSET_DEG * self.counts_per_deg)

        def arrived() -> None:
            self._zero = zero
            self.bits = self.bits & ~(HOMING | FORWARD) | HOMED
            self.send(struct.pack("<H4B", 0x0444, 1, 0, 0x01, 0x50))

        self.bits &= ~HOMED
        self._set_off(zero, speed, HOMING, arrived)

    def _move(self, target: float) -> None:
        speed = struct.unpack("<Hiii", self.parameters[0x0413])[3]
        if self.takes_stall():
            self._set_off((self.position + target) / 2, speed, FORWARD, self.stall)
        else:
            self._set_off(target, speed, FORWARD, lambda: self._rest(0x0464))

    def _set_off(self, target: float, speed: int, bit: int, arrived: Callable[[], None]) -> None:
        if not self.bits & ENABLED:
            return
        self.bits = self.bits & ~MOTION_ERROR | bit
        if speed > 0:  # Else it claims to move, and stands still.
            degrees = abs(target - self.position) / self.counts_per_deg
            self.travel(target, 0.2 + degrees * self.speed_unit / speed, arrived)

    def stall(self) -> None:
        raise NotImplementedError

    def _rest(self, ident: int) -> None:
        self.bits &= ~(FORWARD | HOMING)
        self._say_status(ident)

    def _update(self) -> None:
        if self._updating:
            self._say_status(self.status_id)
            self.later(UPDATE_S, self._update)

    def _counter(self) -> int:
        return (round(self.position - self._zero) + 2**31) % 2**32 - 2**31

    def _say_status(self, ident: int) -> None:
        self._unacknowledged += 1
        if self._unacknowledged <= STATUS_WITHOUT_KEEP_ALIVE:
            self._say(ident, struct.pack("<Hi4xI", 1, self._counter(), self.bits))

    def _say(self, ident: int, data: bytes) -> None:
        self.send(struct.pack("<HHBB", ident, len(data), 0x81, 0x50) + data)


class K10cr1Emulator(AptEmulator):
    model, serial, stage_id = b"K10CR1", 55000001, 0
    counts_per_deg = 200 * 2048 * 120 / 360
    speed_unit = counts_per_deg * 53.68
    first_speed_deg_per_s = 0.0
    status_id = 0x0481

    def stall(self) -> None:
        """It goes on claiming to move."""


class Kdc101Emulator(AptEmulator):
    model, serial, stage_id = b"KDC101", 27000001, 6
    counts_per_deg = 1919.64186
    speed_unit = counts_per_deg * 2048 / 6e6 * 65536
    first_speed_deg_per_s = 10.0
    status_id = 0x0491

    def stall(self) -> None:
        self.bits |= MOTION_ERROR
        self._rest(0x0466)
        self._say(0x0081, struct.pack("<HH64s", 0x0453, 1, b"Position error too large"))
