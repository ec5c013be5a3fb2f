"""A shutter that follows the DTR or RTS line of a serial port. Nothing tells where its blade is."""

import contextlib
import sys
import time

import serial

from drivers.errors import InstrumentError
from drivers.roles import Setting
from drivers.serial_link import SerialLink

LINES = ("dtr", "rts")
LEVELS = ("asserted", "released")
LONGEST_TRAVEL_S = 60.0


class LineShutter:
    """Opening a port sets its lines, and their earlier state is lost. So connecting closes the shutter."""

    def __init__(
        self,
        address: str,
        *,
        timeout_s: float = 2.0,
        line: str = "dtr",
        open_when: str = "asserted",
        travel_s: float = 0.2,
    ) -> None:
        link = self._link = _ControlLines("Shutter", address, timeout_s)
        self._line, self._open_when, self._travel_s = str(line).lower(), open_when, travel_s
        if self._line not in LINES:
            raise link.refusal(f"its option line is {line!r}", 'Give "dtr" or "rts".')
        if open_when not in LEVELS:
            raise link.refusal(f"its option open_when is {open_when!r}", 'Give "asserted" or "released".')
        if not isinstance(travel_s, int | float) or not 0 <= travel_s <= LONGEST_TRAVEL_S:
            raise link.refusal(
                f"its option travel_s is {travel_s!r}", f"Give 0 to {LONGEST_TRAVEL_S:g} seconds."
            )
        if address.lower().startswith("socket://"):
            raise link.refusal(
                "a plain socket carries no DTR or RTS", "Give a serial port, or rfc2217://host:port."
            )
        self.identity = f"Shutter on the {self._line.upper()} line of a serial port"
        self._choose(False)
        link.connect(self._greet)

    def settings(self) -> dict[str, Setting]:
        return {
            "open": self.is_open(),
            "line": self._line,
            "open_when": self._open_when,
            "travel_s": self._travel_s,
        }

    def close(self) -> None:
        self._link.close()

    def is_open(self) -> bool:
        """What it was last told. The line is set again, which shows that the port is still there."""
        self._link.retry(self._link.drive_lines)
        return self._opened

    def set_open(self, opened: bool) -> None:
        self._choose(bool(opened))
        try:
            self._link.retry(self._link.drive_lines)
        except InstrumentError:
            self._choose(False)  # Else the next connection would open it unasked.
            raise
        time.sleep(self._travel_s)

    def _choose(self, opened: bool) -> None:
        self._opened = opened
        self._link.lines = {self._line: opened == (self._open_when == "asserted")}

    def _greet(self) -> None:
        self._link.release_lines_on_close(self._open_when == "asserted")  # So a closed shutter stays closed.
        self._link.drive_lines()
        time.sleep(self._travel_s)  # Opening the port may have moved the blade.


class _ControlLines(SerialLink):
    def drive_lines(self) -> None:
        with self._guarded():
            for name, asserted in self.lines.items():
                setattr(self._port, name, asserted)

    def release_lines_on_close(self, release: bool) -> None:
        """Only POSIX leaves the choice, and only for a port of its own."""
        if sys.platform != "win32" and isinstance(self._port, serial.Serial):
            import termios

            with contextlib.suppress(termios.error):
                modes = termios.tcgetattr(self._port)
                modes[2] = modes[2] & ~termios.HUPCL | termios.HUPCL * release
                termios.tcsetattr(self._port, termios.TCSANOW, modes)
