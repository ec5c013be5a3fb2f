"""SCPI's grammar and error queue, for the emulators of supplies and oscilloscopes."""

import math
import re
from collections import deque
from collections.abc import Callable
from typing import Any

from simulators.server import VisaEmulator
from simulators.world import World

Reply = str | bytes | None

ERROR_QUEUE_DEPTH = 10


class ScpiError(Exception):
    """Raised by a handler as `ScpiError(code, text)`. It is queued, and the rest of the line is dropped."""


class ScpiEmulator(VisaEmulator):
    """A subclass registers its commands with `on` and `setting`.

    Headers are written as manuals do: `[:SOURce]:VOLTage[:LEVel]?` has a short and a long form and
    optional nodes, and `:CHANnel<n>:SCALe` has a number, which is 1 if left out.
    """

    identity = ""
    terminator = b"\n"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.errors: deque[tuple[int, str]] = deque()
        self.commands: deque[str] = deque(maxlen=10_000)
        """The latest that came, as they were sent."""
        self.state: dict[Any, Any] = {}
        self._defaults: dict[str, Any] = {}
        self._handlers: list[tuple[re.Pattern[str], Callable[..., Reply]]] = []
        self.on("*IDN?", lambda _: self.identity)
        self.on("*OPC?", lambda _: "1")
        self.on("*WAI", lambda _: None)
        self.on("*CLS", lambda _: self.errors.clear())
        self.on("*RST", lambda _: self.reset())
        self.on(":SYSTem:ERRor[:NEXT]?", lambda _: self.next_error())

    def on(self, header: str, handler: Callable[..., Reply]) -> None:
        """`handler` gets the header's numbers, then the argument's text. The latest registered wins."""
        self._handlers.insert(0, (header_pattern(header), handler))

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
            if replies := self._run_line(line):
                self.send(b";".join(replies) + self.terminator)

    def _run_line(self, line: str) -> list[bytes]:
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
                reply = self._run(header, "".join(argument).strip())
            except ScpiError as error:
                self._queue(*error.args)
                break
            finally:
                self.executed()
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
        return replies

    def _run(self, header: str, argument: str) -> Reply:
        for pattern, handler in self._handlers:
            if found := pattern.fullmatch(header):
                return handler(*(int(digits or 1) for digits in found.groups()), argument)
        raise ScpiError(-113, "Undefined header")

    def _queue(self, code: int, text: str) -> None:
        if len(self.errors) < ERROR_QUEUE_DEPTH:
            self.errors.append((code, text))
        else:
            self.errors[-1] = (-350, "Queue overflow")


def header_pattern(header: str) -> re.Pattern[str]:
    def translate(token: re.Match[str]) -> str:
        if token["short"]:
            return token["short"] + (f"(?:{token['rest']})?" if token["rest"] else "")
        return {"[": "(?:", "]": ")?", "<n>": r"(\d{0,3})"}.get(token[0], re.escape(token[0]))

    rooted = header if header.startswith((":", "[:", "*")) else ":" + header
    return re.compile(re.sub(r"(?P<short>[A-Z_]+)(?P<rest>[a-z_]*)|<n>|.", translate, rooted), re.IGNORECASE)


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ScpiError(-104, "Data type error")
    return value


def between(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not low <= number(text) <= high:
            raise ScpiError(-222, "Parameter data out of range")
        return number(text)

    return parse


def boolean(text: str) -> bool:
    return text.upper() == "ON" or (text.upper() != "OFF" and round(number(text)) != 0)


def choice(*words: str) -> Callable[[str], str]:
    """Takes the short or the long form of a word such as `POSitive`, and gives the short one."""

    def parse(text: str) -> str:
        for word in words:
            if header_pattern(word).fullmatch(":" + text.strip("\"' ")):
                return re.sub(r"[a-z]|\[.*\]", "", word)
        raise ScpiError(-224, "Illegal parameter value")

    return parse


def block(data: bytes, digits: int | None = None) -> bytes:
    """An IEEE 488.2 definite-length block, with its length in as many digits as given or as needed."""
    length = str(len(data)).zfill(digits or 1)
    return f"#{len(length)}{length}".encode() + data
