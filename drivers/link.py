"""What serial and VISA links share: retries, and getting back in step after a fault."""

import logging
import math
import os
import time
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from drivers.errors import InstrumentError, LinkError, SilenceError

T = TypeVar("T")

ATTEMPTS = 3
SUPPLY_LOG = logging.getLogger("sipmlab.supply")
"""Gets every command to a supply, and its reply, at DEBUG level."""
LONGEST_BYTE_BITS = 11
"""On a serial line, with parity."""

_links: "weakref.WeakSet[Link]" = weakref.WeakSet()


class Link:
    """A connection that is dropped on any fault, and opened again by the next exchange.

    Each opening ends with the driver's greeting, which asks for the identity and reads past all else.
    Instruments answer in order, so after it no old reply can answer a new question.
    """

    def __init__(self, instrument: str, address: str, timeout_s: float, log: logging.Logger | None) -> None:
        self.name = f"{instrument} at {address}"
        self.address = address
        if not isinstance(address, str) or not address.strip():
            raise InstrumentError(instrument, f"its address is {address!r}", "Give its address as text.")
        if not isinstance(timeout_s, int | float) or not 0 < timeout_s < math.inf:
            raise self.refusal(f"timeout_s is {timeout_s!r}", "Give a number of seconds above zero.")
        self.timeout_s = timeout_s
        self._log = log
        self._greet: Callable[[], object] = lambda: None
        self._greeting: Any = None
        self._greeting_unanswered = False
        self._in_step = False
        self._in_exchange = False
        self._one_way = False
        self._line_busy_until = 0.0
        _links.add(self)

    def connect(self, greet: Callable[[], T]) -> T:
        """Open the link for the first time, and return what `greet` does."""
        self._greet = greet
        try:
            return self.retry(lambda: self._greeting)
        except BaseException:
            self.close()
            raise

    def retry(self, exchange: Callable[[], T], attempts: int = ATTEMPTS) -> T:
        """Run an exchange that is safe to repeat. Inside another, it is a part of that one."""
        if self._in_exchange:
            return exchange()
        for _ in range(attempts - 1):
            try:
                return self._attempt(exchange)
            except LinkError:
                continue
        return self._attempt(exchange)

    def confirmed(self, read: Callable[[], T]) -> T:
        """For a value that will be acted on. With no checksum, a lost digit leaves a valid number."""

        def exchange() -> T:
            if (first := read()) != (second := read()):
                raise self.garbled((first, second))
            return first

        return self.retry(exchange)

    def one_way(self, write: Callable[[], None], afresh: bool = False) -> None:
        """Write with no greeting and no reply, to an instrument that may obey though it does not answer.

        On a serial line it returns when the bytes have left the port.
        """
        was_open, self._one_way, self._in_step = self._one_way, False, False
        try:
            self._in_exchange = True
            if afresh or not was_open:
                self._shut()
                self._open()
            write()
            self._let_bytes_leave()
            self._one_way = self._greeting_unanswered = True
        finally:
            self._in_exchange = False

    def close(self) -> None:
        self._in_step = self._one_way = False
        self._shut()

    def refusal(self, cause: str, remedy: str) -> InstrumentError:
        return InstrumentError(self.name, cause, remedy)

    def garbled(self, reply: object) -> LinkError:
        return LinkError(
            self.name,
            f"its reply {reply!r:.80} makes no sense",
            "Check the model and the link's settings, such as the baud rate, and try a shorter cable.",
        )

    def wrong_model(self, identity: str) -> InstrumentError:
        return self.refusal(
            f"wrong model: it calls itself {identity!r:.100}",
            "Correct the driver or the address in the bench file.",
        )

    def text(self, reply: bytes) -> str:
        if not reply.isascii() or not (text := reply.decode().strip()).isprintable():
            raise self.garbled(reply)
        return text

    def number(self, reply: str) -> float:
        try:
            value = float(reply)
        except ValueError:
            raise self.garbled(reply) from None
        if not math.isfinite(value) or "_" in reply:
            raise self.garbled(reply)
        return value

    def _attempt(self, exchange: Callable[[], T]) -> T:
        try:
            self._in_exchange = True
            in_step, self._in_step = self._in_step, False  # So it stays if Ctrl-C cuts the exchange short.
            if not in_step:
                self._reopen()
            result = exchange()
            self._in_step = True
            return result
        except InstrumentError as error:
            self._record("failed:", error.cause)
            raise
        finally:
            self._in_exchange = False

    def _reopen(self) -> None:
        self._one_way = False
        self._shut()
        self._open()
        in_doubt, self._greeting_unanswered = self._greeting_unanswered, True
        self._greeting = self._greet()
        if in_doubt:  # That may have been the answer to an earlier greeting, with more to come.
            self._drain()
        self._greeting_unanswered = False

    def _shut(self) -> None:
        try:
            self._let_bytes_leave()
        finally:
            self._close()

    def _put_on_line(self, count: int, baud_rate: int) -> None:
        """Bytes wait in a USB adapter where the system cannot count them, so their time is reckoned."""
        self._line_busy_until = (
            max(self._line_busy_until, time.monotonic()) + count * LONGEST_BYTE_BITS / baud_rate
        )

    def _line_is_free(self) -> None:
        """A reply shows that the command has left."""
        self._line_busy_until = 0.0

    def _let_bytes_leave(self) -> None:
        """Closing a serial port, or setting it up, can cut them."""
        if (left_s := self._line_busy_until - time.monotonic()) > 0:
            time.sleep(min(left_s, self.timeout_s))
        self._line_is_free()

    def _drain(self) -> None:
        """Read until it has been quiet for a good part of the timeout."""

    def _record(self, what: str, message: object) -> None:
        if self._log:
            self._log.debug("%s %s %r", self.name, what, message)

    def _silent(self, seconds: float, partial: bytes = b"") -> LinkError:
        if partial:
            return self.garbled(partial)
        return SilenceError(
            self.name,
            f"it is silent: no reply in {seconds:.3g} s",
            "Check its power and cable, its address, and the link's settings, such as the baud rate.",
        )

    def _lost(self, error: BaseException) -> LinkError:
        """Names the remedy for what the system or a library raised. Libraries keep little but the text."""
        text = str(error).lower()
        kind = next((kind for kind in _FAULTS_OF if self.address.upper().startswith(kind)), "")
        for signs, cause, remedy in (*_FAULTS_OF.get(kind, ()), *_FAULTS):
            if any(sign in text for sign in signs):
                return LinkError(self.name, cause, remedy)
        return LinkError(
            self.name, f"the connection failed ({error})", "Check its power and cable, and its address."
        )

    def _open(self) -> None:
        raise NotImplementedError

    def _close(self) -> None:
        """Never raises, and may be called when closed."""
        raise NotImplementedError

    def _abandon(self) -> None:
        """Close this process's descriptor, and neither send nor set anything."""


def _abandon_links() -> None:
    """Else a forked child would hold the ports, and their locks, after its parent has died."""
    for link in list(_links):
        link._in_step = link._one_way = link._in_exchange = False
        link._abandon()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandon_links)

_NOTHING_THERE = ("nothing answers there", "Switch it on, and check the host and the port in its address.")
_FAULTS_OF: dict[str, list[tuple[tuple[str, ...], str, str]]] = {
    "USB": [
        (
            # Without permission its serial number cannot be read, and so it is not found.
            ("no device found", "no such device", "rsrc_nfound", "insufficient permissions"),
            "there is no such USB instrument, or you have no permission to open it",
            "Plug it in, and check the address. On Linux add a udev rule for it; on Windows install a system VISA.",
        )
    ],
    "TCPIP": [(("could not connect", "rsrc_nfound"), *_NOTHING_THERE)],
}
_FAULTS = (
    (
        # Windows says "Access is denied" of a COM port that is in use.
        ("exclusively lock", "resource busy", "access is denied", "rsrc_busy", "rsrc_locked"),
        "the port is in use",
        "Close the other program that has it open.",
    ),
    (
        ("permission denied", "insufficient permissions"),
        "you have no permission to open the port",
        "On Linux, join the port's group (sudo usermod -aG dialout $USER) or add a udev rule; log in again.",
    ),
    (
        ("no such file", "filenotfounderror", "rsrc_nfound", "no device found"),
        "there is no such port",
        "Plug it in and check the address: `python -m serial.tools.list_ports` lists the serial ports.",
    ),
    (("refused",), *_NOTHING_THERE),
)
