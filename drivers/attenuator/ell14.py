"""Thorlabs Elliptec ELL14 rotation mount. Only absolute moves are sent, so any may be repeated."""

import re
import time

from drivers.attenuator.angles import apart_deg, checked_offset, within_turn
from drivers.errors import LinkError
from drivers.roles import Setting
from drivers.serial_link import SerialLink

TOLERANCE_DEG = 0.1
MOVE_TIMEOUTS = 3
POLL_S = 0.01
ROTATORS = (14, 18)
FULL_SPEED = "64"
"""100 %, in hex. It is a share of the motors' power, so a slow one can stall."""
REPLY = re.compile(r"[0-9A-F](?:(?:[GB]S|GV)[0-9A-F]{2}|[PBH]O[0-9A-F]{8}|IN[0-9A-F]{2}.{16}[0-9A-F]{12})")
OK, BUSY = 0x00, 0x09
FAULTS = {
    0x01: "a communication timeout",
    0x02: "a mechanical timeout",
    0x03: "a bad command",
    0x04: "a value out of range",
    0x05: "that it is isolated",
    0x06: "that it is out of isolation",
    0x07: "an initialisation error",
    0x08: "overheating",
    0x0A: "a sensor error",
    0x0B: "a motor error",
    0x0C: "travel out of range",
    0x0D: "over-current",
}
MADE_WORSE_BY_RETRY = (0x08, 0x0D)
STALL_REMEDY = "Check that it turns freely, and its power supply."


class Ell14:
    """The home offset differs from unit to unit, so it stays as found unless `home_offset_deg` is given."""

    def __init__(
        self,
        address: str,
        *,
        timeout_s: float = 2.0,
        bus_address: str | int = 0,
        home_offset_deg: float | None = None,
    ) -> None:
        self._link = SerialLink("Thorlabs ELL14", address, timeout_s, baudrate=9600)
        self._unit = f"{bus_address:X}" if isinstance(bus_address, int) else str(bus_address).upper()
        if not re.fullmatch("[0-9A-F]", self._unit):
            raise self._link.refusal(f"its bus_address is {bus_address!r}", "Give one hex digit, 0 to F.")
        self._offset_deg = checked_offset(self._link, home_offset_deg)
        self._homed = False
        self.identity, self._pulses_per_turn = self._link.connect(self._greet)

    def settings(self) -> dict[str, Setting]:
        return {
            "angle_deg": self.angle_deg(),
            "pulses_per_turn": self._pulses_per_turn,
            "home_offset_deg": self._home_offset_deg(),
        }

    def close(self) -> None:
        self._link.close()

    def angle_deg(self) -> float:
        return self._degrees(self._link.retry(lambda: self._ask("gp", "PO")))

    def move_to(self, angle_deg: float) -> float:
        target = within_turn(self._link, angle_deg)

        def move() -> float:
            if not self._homed:
                self._set("sv", FULL_SPEED, "gv", "GV")
                self._set("so", self._pulses(self._home_offset_deg()), "go", "HO")
                self._travel("ho0")
                self._homed = True
            self._travel(f"ma{self._pulses(target)}")
            if apart_deg(reached := self.angle_deg(), target) > TOLERANCE_DEG:
                cause = f"it stalled at {reached:.2f}° on its way to {target:.2f}°"
                raise LinkError(self._link.name, cause, STALL_REMEDY)
            return reached

        return self._link.retry(move)

    def _degrees(self, data: str) -> float:
        pulses = int.from_bytes(bytes.fromhex(data), signed=True)
        return pulses % self._pulses_per_turn * 360 / self._pulses_per_turn

    def _pulses(self, angle_deg: float) -> str:
        return f"{round(angle_deg / 360 * self._pulses_per_turn) % self._pulses_per_turn:08X}"

    def _home_offset_deg(self) -> float:
        """The first that was seen is kept, as a loss of power would bring back the saved one."""
        if self._offset_deg is None:
            self._offset_deg = self._degrees(self._link.confirmed(lambda: self._ask("go", "HO")))
        return self._offset_deg

    def _set(self, command: str, data: str, query: str, reply: str) -> None:
        """Nothing is saved, so the stage forgets it with its power."""
        if self._degrees(self._ask(query, reply)) != self._degrees(data):
            self._ask(command + data, "GS")
            if self._ask(query, reply) != data:
                raise LinkError(self._link.name, f"it did not take {command}{data}", "Power it off and on.")

    def _greet(self) -> tuple[str, int]:
        self._homed = False  # Nothing tells whether it has been, and it may have lost power.
        self._link.write(b"\r")  # Drops a half-sent command.
        info = self._ask("in", "IN", skip_others=True)
        kind, pulses = int(info[:2], 16), int(info[22:], 16)
        identity = f"Thorlabs,ELL{kind},{info[2:10]},{info[14:16]}"
        if kind not in ROTATORS or not pulses:
            raise self._link.wrong_model(identity)
        return identity, pulses

    def _travel(self, command: str) -> None:
        deadline = self._link.deadline(MOVE_TIMEOUTS)
        # Reading the status clears an old fault, which would else be taken for this move's.
        while int(self._ask("gs", "GS"), 16) == BUSY:
            self._pause(deadline)
        self._link.ask(f"{self._unit}{command}".encode())
        deadline = self._link.deadline(MOVE_TIMEOUTS)
        letters, data = self._reply(deadline)
        while letters == "GS" and int(data, 16) == BUSY:
            letters, data = self._reply(deadline)
        if letters == "GS" and (code := int(data, 16)) != OK:
            cause = f"it stalled, and reports {FAULTS.get(code, f'fault {data}')}"
            if code in MADE_WORSE_BY_RETRY:
                raise self._link.refusal(cause, "Let it cool, and check that it turns freely.")
            raise LinkError(self._link.name, cause, STALL_REMEDY)

    def _ask(self, command: str, expected: str, skip_others: bool = False) -> str:
        """While it moves it may answer anything with "busy", or with the position at the end."""
        patience = self._link.deadline(MOVE_TIMEOUTS)
        self._link.ask(f"{self._unit}{command}".encode())
        deadline = self._link.deadline()
        while (reply := self._reply(deadline, skip_others))[0] != expected:
            if reply == ("GS", f"{BUSY:02X}"):
                self._pause(patience)
                self._link.write(f"{self._unit}{command}".encode())
                deadline = self._link.deadline()
        return reply[1]

    def _reply(self, deadline: float, skip_garbled: bool = False) -> tuple[str, str]:
        """The next from this unit, but for the unasked ones that follow its buttons."""
        while True:
            line = self._link.read_until(b"\r\n", deadline).decode("latin-1").lstrip("\0")
            if line.isascii() and line.isprintable() and REPLY.fullmatch(line):
                if line[0] == self._unit and line[1] != "B":
                    return line[1:3], line[3:]
            elif not skip_garbled:
                raise self._link.garbled(line)

    def _pause(self, deadline: float) -> None:
        if time.monotonic() > deadline:
            self._link.write(f"{self._unit}st".encode())  # After a jog by a step of 0 it spins for ever.
            raise LinkError(self._link.name, "it stays busy", STALL_REMEDY)
        time.sleep(POLL_S)
