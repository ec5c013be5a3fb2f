"""Carries out SCPI commands, and keeps their errors, for the emulators of supplies and oscilloscopes."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simulators.scpi_syntax import ScpiError, between, boolean, choice, header_pattern, number, whole
from simulators.server import VisaEmulator
from simulators.world import World

Reply = str | bytes | None

ERROR_QUEUE_DEPTH = 10
HOLD_POLL_S = 0.002


class ScpiEmulator(VisaEmulator):
    """A subclass registers its commands with `on` and `setting`.

    Headers are written as manuals do: `[:SOURce]:VOLTage[:LEVel]?` has a short and a long form and
    optional nodes, and `:CHANnel<n>:SCALe` has a number, which is 1 if left out.
    """

    identity = ""
    terminator = b"\n"
    any_abbreviation = False
    """Whether a word may also be cut anywhere between its short and its long form."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.errors: deque[tuple[int, str]] = deque()
        self.commands: deque[str] = deque(maxlen=10_000)
        """The latest that came, as they were sent."""
        self.state: dict[Any, Any] = {}
        self._defaults: dict[str, Any] = {}
        self._handlers: list[tuple[re.Pattern[str], Callable[..., Reply]]] = []
        self._event_status = 0
        self._lines: deque[Iterator[None]] = deque()
        self._held_until: Callable[[], bool] = lambda: True
        self._resuming = False
        self.on("*IDN?", lambda _: self.identity)
        self.on("*OPC?", lambda _: "1")
        self.on("*WAI", lambda _: None)
        self.on("*OPC", lambda _: setattr(self, "_event_status", self._event_status | 1))
        self.on("*CLS", lambda _: self.clear_status())
        self.on("*ESR?", self._take_event_status)
        self.on("*STB?", lambda _: str(4 * bool(self.errors)))
        self.on("*TST?", lambda _: "0")
        self.on("*OPT?", lambda _: "0")
        for register in ("*ESE", "*SRE"):
            self.setting(register, register, 0, lambda text: round(between(0, 255)(text)))
        self.on("*RST", lambda _: self.reset())
        self.on(":SYSTem:ERRor[:NEXT]?", lambda _: self.next_error())

    def on(self, header: str, handler: Callable[..., Reply]) -> None:
        """`handler` gets the header's numbers, then the argument's text. The latest registered wins."""
        self._handlers.insert(0, (header_pattern(header, self.any_abbreviation), handler))

    def setting(
        self,
        header: str,
        name: str,
        default: Any,
        parse: Callable[[str], Any],
        show: Callable[[Any], str] | None = None,
    ) -> None:
        """A command and its query for `state[name]`, or for `state[name, n]` if the header has a number."""

        def key(numbers: list[Any]) -> Any:
            return (name, *numbers) if numbers else name

        def write(*arguments: Any) -> None:
            *numbers, text = arguments
            self.state[key(numbers)] = parse(text)

        def read(*arguments: Any) -> str:
            *numbers, _ = arguments
            return (show or self.show)(self.state.get(key(numbers), default))

        self._defaults[name] = self.state[name] = default
        self.on(header, write)
        self.on(header + "?", read)

    def remembers(self, settings: dict[str, Any]) -> None:
        """Headers and their defaults, for settings that change nothing here. A tuple holds the choices."""
        for header, default in settings.items():
            if isinstance(default, tuple):
                self.setting(header, header, choice(*default)(default[0]), choice(*default))
            else:
                parsers: dict[type, Callable[[str], Any]] = {
                    bool: boolean,
                    str: str,
                    int: whole,
                    float: number,
                }
                self.setting(header, header, default, parsers[type(default)])

    def ignores(self, *headers: str) -> None:
        for header in headers:
            self.on(header, lambda *_: None)

    def leave_used(self, rng: np.random.Generator) -> None:
        super().leave_used(rng)
        for _ in range(rng.choice([0, 1, 2 * ERROR_QUEUE_DEPTH])):
            self._queue(-113, "Undefined header")
        if reply := rng.choice(["", "0", "1", "+1.234000E+01", self.identity]):
            self.unread = reply.encode() + self.terminator

    def carry_out(self, line: str) -> None:
        """As if someone had set it so at the panel."""
        deque(self._run_line(line), maxlen=0)

    def hold_until(self, condition: Callable[[], bool]) -> None:
        """For a command that blocks: its reply and all later commands wait."""
        self._held_until = condition

    def clear_status(self) -> None:
        self.errors.clear()
        self._event_status = 0

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return str(int(value))
        return f"{value:.6E}" if isinstance(value, float) else str(value)

    def reset(self) -> None:
        self.state = dict(self._defaults)

    def next_error(self) -> str:
        code, text = self.errors.popleft() if self.errors else (0, "No error")
        return f'{code},"{text}"'

    def executed(self) -> None:
        """Called after each command, for an instrument that acts on its settings at once."""

    def receive(self, pending: bytearray) -> None:
        while end := re.search(rb"[\r\n]", pending):
            line = pending[: end.start()].decode("latin-1")
            del pending[: end.start() + 1]
            self._lines.append(self._run_line(line))
        self._work()

    def from_serial_line(self, data: bytes) -> bytes:
        """There a command runs on CR alone."""
        return data.replace(b"\n", b" ")

    def connected(self) -> None:
        """As after a device clear."""
        self._lines.clear()
        self._held_until = lambda: True

    def _work(self) -> None:
        while self._lines and self._held_until():
            self._held_until = lambda: True
            try:
                next(self._lines[0])
            except StopIteration:
                self._lines.popleft()
        if self._lines and not self._resuming:
            self._resuming = True
            self.later(HOLD_POLL_S, self._resume)

    def _resume(self) -> None:
        self._resuming = False
        self._work()

    def _run_line(self, line: str) -> Iterator[None]:
        replies, path = [], ":"
        for command in re.findall(r"""(?:"[^"]*"|'[^']*'|[^;])+""", line):
            if not command.strip():
                continue
            self.commands.append(command.strip())
            header, *argument = command.split(maxsplit=1)
            if header.lstrip(":").startswith("*"):
                header = header.lstrip(":")
            else:
                # After a semicolon, a header with no colon in front goes on from the node before.
                header = header if header.startswith(":") else path + header
                path = header[: header.rindex(":") + 1]
            try:
                reply = self.run_command(header, "".join(argument).strip())
            except ScpiError as error:
                self._queue(*error.args)
                break
            finally:
                self.executed()
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
            yield
        if replies:
            self.send(b";".join(replies) + self.terminator)

    def run_command(self, header: str, argument: str) -> Reply:
        for pattern, handler in self._handlers:
            if found := pattern.fullmatch(header):
                return handler(*(int(digits or 1) for digits in found.groups()), argument)
        raise ScpiError(-113, "Undefined header")

    def _take_event_status(self, _: str) -> str:
        status, self._event_status = self._event_status, 0
        return str(status)

    def _queue(self, code: int, text: str) -> None:
        self._event_status |= 32 if -200 < code < 0 else 16
        if len(self.errors) < ERROR_QUEUE_DEPTH:
            self.errors.append((code, text))
        else:
            self.errors[-1] = (-350, "Queue overflow")
