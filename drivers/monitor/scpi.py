"""Any meter that answers one line of text with a number. It need not have *IDN? or an error queue."""

import contextlib
import re
import time
from collections.abc import Sequence
from typing import Any

from pyvisa.constants import Parity, StopBits

from drivers.errors import SilenceError
from drivers.monitor.readings import check_number, require_in_range, wrong_option
from drivers.roles import Setting
from drivers.visa_link import PROMPT_S, VisaLink

SEPARATOR = re.compile(r"\s*[,;]\s*|(?<![=\s])\s+(?=[-+.\d]|\w+=)")
VALUE = re.compile(r"(?:\w+\s*=\s*)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?)[A-Za-z°µμΩ%#/ ]*")
"""A number, with a name before it or a unit after it."""
QUEUED_ERROR = re.compile(r'([-+]?\d+)\s*,\s*"(.*)"')
PARITIES = {"none": Parity.none, "even": Parity.even, "odd": Parity.odd}
STOP_BITS = {1: StopBits.one, 2: StopBits.two}
NO_IDENTITY = "A meter that gives no identity"
QUIET_S = 0.05
"""After this long without a line, a meter has no more to say."""
GLANCE_S = 0.002


class ScpiMeter:
    def __init__(
        self,
        address: str,
        *,
        query: str = "",
        unit: str | None = None,
        setup: str | Sequence[str] = (),
        field: int = 1,
        scale: float = 1.0,
        offset: float = 0.0,
        identity: str | None = None,
        timeout_s: float = 2.0,
        visa_library: str | None = None,
        terminator: str | None = None,
        baud_rate: int = 9600,
        data_bits: int = 8,
        parity: str = "none",
        stop_bits: int = 1,
    ) -> None:
        """A reading is `scale` times the reply's value number `field`, plus `offset`.

        A meter that is given an `identity` gets no command but `setup` and `query`.
        """
        link = self._link = _MeterLink(
            "Meter", address, timeout_s, visa_library=visa_library, baud_rate=baud_rate
        )
        commands = [setup] if isinstance(setup, str) else setup
        rules = {
            "query": (query, _is_command(query), 'the command that asks for a reading, such as "MEAS:TEMP?"'),
            "unit": (unit, isinstance(unit, str), 'the unit of the readings, such as "°C"'),
            "setup": (
                setup,
                isinstance(commands, Sequence) and all(map(_is_command, commands)),
                "a list of commands",
            ),
            "field": (field, type(field) is int and field >= 1, "the value's place in the reply, from 1"),
            "identity": (identity, isinstance(identity, str | None), "text"),
            "terminator": (terminator, terminator in (None, "\n", "\r", "\r\n"), r'"\n", "\r" or "\r\n"'),
            "data_bits": (data_bits, data_bits in (7, 8), "7 or 8"),
            "parity": (parity, parity in tuple(PARITIES), '"none", "even" or "odd"'),
            "stop_bits": (stop_bits, stop_bits in tuple(STOP_BITS), "1 or 2"),
        }
        for option, (value, valid, wanted) in rules.items():
            if not valid:
                raise wrong_option(link, option, value, wanted)
        check_number(link, "scale", scale)
        check_number(link, "offset", offset)
        link.terminator = terminator
        link.framing = {"data_bits": data_bits, "parity": PARITIES[parity], "stop_bits": STOP_BITS[stop_bits]}
        self.unit, self.identity = str(unit), identity or ""
        self._query, self._setup, self._field = query, list(commands), field
        self._scale, self._offset = scale, offset
        self._may_have_error_queue = not identity
        link.connect(self._greet)

    def settings(self) -> dict[str, Setting]:
        return {
            "query": self._query,
            "setup": "\n".join(self._setup),
            "field": self._field,
            "scale": self._scale,
            "offset": self._offset,
        }

    def close(self) -> None:
        self._link.close()

    def read(self) -> float:
        value = require_in_range(self._link, self._link.retry(lambda: self._parse(self._ask())))
        return require_in_range(self._link, value * self._scale + self._offset)

    def _ask(self) -> str:
        self._link.forget_input(GLANCE_S)  # Else one stray line would make every later reading an old one.
        self._link.write(self._query)
        while (reply := self._link.line()) == self._query:  # Some echo it.
            pass
        return reply

    def _parse(self, reply: str) -> float:
        fields = SEPARATOR.split(reply)
        found = self._field <= len(fields) and VALUE.fullmatch(fields[self._field - 1])
        if not found or QUEUED_ERROR.fullmatch(reply):
            raise self._link.garbled(reply)
        return float(found[1])

    def _greet(self) -> None:
        """It is set up on every connection, as it may have lost power."""
        link = self._link
        link.forget_input(QUIET_S)
        if not self.identity:
            self.identity = self._ask_identity()
            self._may_have_error_queue = self.identity != NO_IDENTITY
        if self._setup:
            for command in ["*CLS"] * self._may_have_error_queue + self._setup:
                link.write(command)
            if self._may_have_error_queue:
                self._require_no_error()
            link.forget_input(QUIET_S)  # Some acknowledge each command.
        self._ask()  # Shows that it is there. What comes may still be an old reply, with more behind it.
        link.forget_input(QUIET_S)

    def _ask_identity(self) -> str:
        self._link.write("*IDN?")
        reply = self._link.line_like(re.compile(r"[A-Za-z][^,]*,[^,]+(,.*)?"))
        self._link.forget_input(QUIET_S)
        return reply[0] if reply and reply[0].isprintable() else NO_IDENTITY

    def _require_no_error(self) -> None:
        self._link.write("SYST:ERR?")
        error = self._link.line_like(QUEUED_ERROR)
        self._may_have_error_queue = error is not None
        if error and int(error[1]):
            raise self._link.refusal(
                f"it refused a command of the option setup ({error[0]})", "Check them against its manual."
            )


def _is_command(text: object) -> bool:
    return isinstance(text, str) and text.isascii() and bool(text.strip())


class _MeterLink(VisaLink):
    """With no identity to mark the end of old replies, it reads until the meter is quiet."""

    framing: dict[str, Any]

    def line(self) -> str:
        line = self._read_line()
        try:
            return line.decode()
        except UnicodeDecodeError:
            return line.decode("latin-1")  # As in "23.1 °C".

    def line_like(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """The answer to a query that the meter may not know."""
        deadline = time.monotonic() + self.timeout_s
        with self.waiting(min(2 * PROMPT_S, self.timeout_s)), contextlib.suppress(SilenceError):
            while time.monotonic() < deadline:
                if found := pattern.fullmatch(self.line()):
                    return found
        return None

    def forget_input(self, quiet_s: float) -> None:
        """On a bus there is no need: a new command drops an unread reply, and a read with none is an error."""
        if self._is_serial or self._is_socket:
            deadline = time.monotonic() + self.timeout_s
            with self.waiting(min(quiet_s, self.timeout_s / 2)), contextlib.suppress(SilenceError):
                while time.monotonic() < deadline:
                    self._read_line()

    def _open(self) -> None:
        super()._open()
        if self._is_serial:
            with self._guarded():
                for name, value in self.framing.items():
                    if getattr(self._resource, name) != value:
                        setattr(self._resource, name, value)
