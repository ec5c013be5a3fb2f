"""Thorlabs SC10 shutter controller. Its one command that moves the shutter, `ens`, is a toggle."""

import contextlib
import time

from drivers.errors import InstrumentError, LinkError
from drivers.roles import Setting
from drivers.serial_link import SerialLink

MODES = {1: "manual", 2: "auto", 3: "single", 4: "repeat", 5: "external gate"}
BY_COMMAND_ALONE = {"mode": 1, "trig": 0}
"""The manual mode, in which it is open for as long as it is enabled, and the internal trigger."""
TRAVEL_S = 0.05
"""The position sensor may answer before the blade has reached its stop."""
POLL_S = 0.01


class Sc10:
    def __init__(self, address: str, *, timeout_s: float = 2.0, baud_rate: int = 9600) -> None:
        self._link = SerialLink("Thorlabs SC10", address, timeout_s, baudrate=baud_rate)
        self.identity = self._link.connect(self._greet)

    def settings(self) -> dict[str, Setting]:
        return {"open": self.is_open(), "mode": MODES[self._number("mode?", 1, len(MODES))]}

    def close(self) -> None:
        self._link.close()

    def is_open(self) -> bool:
        return not self._number("closed?")

    def set_open(self, opened: bool) -> None:
        self._link.retry(lambda: self._move(bool(opened)))

    def _move(self, opened: bool) -> None:
        """It is safe to repeat as a whole, because it asks before each toggle."""
        for name, value in BY_COMMAND_ALONE.items():
            if self._number(f"{name}?", 0, len(MODES)) != value:
                self._enable(False)  # Else it would open on entering the manual mode.
                self._ask(f"{name}={value}")
                if (taken := self._number(f"{name}?", 0, len(MODES))) != value:
                    raise self._link.garbled(f"{taken} for {name}={value}")
        self._enable(opened)
        deadline = self._link.deadline()
        while self.is_open() != opened:
            if time.monotonic() > deadline:
                raise self._stuck(opened)
            time.sleep(POLL_S)

    def _enable(self, enabled: bool) -> None:
        if self._number("ens?") != enabled:
            self._ask("ens")
            time.sleep(TRAVEL_S)

    def _stuck(self, opened: bool) -> InstrumentError:
        if opened:
            self._enable(False)  # It must not spring open when the cause is removed.
            with contextlib.suppress(LinkError):  # Only a diagnosis, which old firmware may lack.
                if self._number("interlock?"):
                    return self._link.refusal(
                        "it did not open, as its interlock has tripped",
                        "Close the interlock's circuit, or put its plug back in the rear panel.",
                    )
        return self._link.refusal(
            f"it did not {'open' if opened else 'close'}",
            "Check that its key is turned on, that the shutter is plugged in, and that the blade is free.",
        )

    def _greet(self) -> str:
        self._link.ask(b"!\r")  # Makes an error of a half-sent command. A bare CR could complete an `ens`.
        deadline = self._link.deadline()
        for part in (b"CMD_", b" "):
            self._link.read_until(part, deadline)
        if "SC10" not in (identity := self._ask("id?")):
            raise self._link.wrong_model(identity)
        return identity

    def _number(self, query: str, low: int = 0, high: int = 1) -> int:
        def exchange() -> int:
            if (reply := self._ask(query)) not in map(str, range(low, high + 1)):
                raise self._link.garbled(reply)
            return int(reply)

        return self._link.retry(exchange)

    def _ask(self, command: str) -> str:
        """The reply is the echo, a line for a value or an error, and "> "."""
        line, deadline = command.encode() + b"\r", self._link.deadline()
        self._link.ask(line)
        self._link.read_until(line, deadline)
        value = self._link.text(self._link.read_until(b"> ", deadline))
        if "CMD_" in value or bool(value) != command.endswith("?"):
            raise self._link.garbled(value)
        return value
