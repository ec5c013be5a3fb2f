"""Thorlabs FW102C and FW212C filter wheels."""

import time
from numbers import Integral

from drivers.errors import LinkError
from drivers.roles import Setting
from drivers.serial_link import SerialLink

SLOT_COUNTS = (6, 12)
TIMEOUTS_PER_SLOT = 2
"""With the default timeout, twice what the slow speed takes."""
POLL_S = 0.01
TRIGGER_OUTPUT = 1
"""As an input, the socket turns the wheel at each pulse."""


class Fw102c:
    def __init__(
        self, address: str, *, timeout_s: float = 2.0, slots: int | None = None, baud_rate: int = 115200
    ) -> None:
        """`slots` overrides the controller's own count, which is a setting and can be wrong."""
        self._link = SerialLink("Thorlabs filter wheel", address, timeout_s, baudrate=baud_rate)
        if slots is not None and slots not in SLOT_COUNTS:
            raise self._link.refusal(f"its option slots is {slots!r}", "Give 6 or 12.")
        self.identity, counted = self._link.connect(self._greet)
        self.slots = int(slots or counted)
        self._set_up = False

    def settings(self) -> dict[str, Setting]:
        return {"slot": self.slot(), "slots": self.slots, "sensors_on": bool(self._number("sensors?", 0, 1))}

    def close(self) -> None:
        self._link.close()

    def slot(self) -> int:
        return self._number("pos?", 1, max(SLOT_COUNTS))

    def move_to(self, slot: int) -> int:
        if not isinstance(slot, Integral) or not 1 <= slot <= self.slots:
            raise self._link.refusal(f"it has no slot {slot}", f"Give one from 1 to {self.slots}.")
        return self._link.retry(lambda: self._move(int(slot)))

    def _move(self, slot: int) -> int:
        if not self._set_up:
            self._set("trig", TRIGGER_OUTPUT)
            self._set("pcount", self.slots)
            self._set_up = True
        ahead = (slot - self.slot()) % self.slots
        timeouts = 1 + TIMEOUTS_PER_SLOT * min(ahead, self.slots - ahead)
        deadline = self._link.deadline(timeouts)
        self._ask(f"pos={slot}", timeouts)
        # The prompt may come before the move has ended.
        while (reached := self.slot()) != slot:
            if time.monotonic() > deadline:
                raise LinkError(
                    self._link.name,
                    f"it stalled at slot {reached} on its way to slot {slot}",
                    "Check that no filter or ring stands out, and that the option slots fits the wheel.",
                )
            time.sleep(POLL_S)
        return reached

    def _greet(self) -> tuple[str, int]:
        self._set_up = False  # It may have lost power.
        self._link.ask(b"\r")  # Ends a half-sent command, and gets an error and a prompt.
        deadline = self._link.deadline()
        for part in (b"CMD_", b" "):
            self._link.read_until(part, deadline)
        identity = self._ask("*idn?")
        if "FW102C" not in identity and "FW212C" not in identity:
            raise self._link.wrong_model(identity)
        if (count := self._number("pcount?", *SLOT_COUNTS)) not in SLOT_COUNTS:
            raise self._link.garbled(count)
        self._set("sensors", 0)  # At rest they would leak light, also in a run that never turns it.
        return identity, count

    def _set(self, name: str, value: int) -> None:
        if self._number(f"{name}?", 0, max(SLOT_COUNTS)) != value:
            self._ask(f"{name}={value}")
            if (taken := self._number(f"{name}?", 0, max(SLOT_COUNTS))) != value:
                raise self._link.garbled(f"{taken} for {name}={value}")

    def _number(self, query: str, low: int, high: int) -> int:
        def exchange() -> int:
            reply = self._ask(query)
            if not (reply.isdigit() and len(reply) < 3 and low <= int(reply) <= high):
                raise self._link.garbled(reply)
            return int(reply)

        return self._link.retry(exchange)

    def _ask(self, command: str, timeouts: float = 1) -> str:
        """The reply is the echo, a line for a value or an error, and "> ", which can lose its ">"."""
        line, deadline = command.encode() + b"\r", self._link.deadline(timeouts)
        self._link.ask(line)
        self._link.read_until(line, deadline)
        value = self._link.text(self._link.read_until(b"\r", deadline)) if command.endswith("?") else ""
        prompt = self._link.read_until(b" ", deadline).strip()
        if prompt not in (b">", b"") or value.startswith("Command error"):
            raise LinkError(
                self._link.name,
                f"it did not take the command {command}",
                "Check the cable, and that the option slots fits the wheel.",
            )
        return value
