"""A serial port, or any address that pyserial opens, such as socket://host:port."""

import contextlib
import logging
import os
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlsplit

import serial
from serial.urlhandler import protocol_socket

from drivers.errors import InstrumentError
from drivers.link import Link

POLL_S = 0.02


class SerialLink(Link):
    """Its reads and writes belong inside `retry`. `port_settings` are pyserial's."""

    def __init__(
        self,
        instrument: str,
        address: str,
        timeout_s: float,
        log: logging.Logger | None = None,
        **port_settings: Any,
    ) -> None:
        super().__init__(instrument, address, timeout_s, log)
        self.lines: dict[str, bool] = {}
        """The levels of "dtr" and "rts" when the port opens. pyserial asserts any that is not here."""
        self._port_settings = port_settings
        self._port: Any = None
        self._received = bytearray()
        self._spent_deadline = 0.0

    def deadline(self, timeouts: float = 1.0) -> float:
        return time.monotonic() + timeouts * self.timeout_s

    def write(self, command: bytes) -> None:
        self._record("<-", command)
        with self._guarded():
            self._port.write(command)
        if isinstance(self._port, serial.Serial):
            self._put_on_line(len(command), self._port.baudrate)

    def ask(self, command: bytes) -> None:
        """Write a command, and forget what came before it: that cannot be its reply."""
        with self._guarded():
            self._port.read(self._port.in_waiting)
        self._received.clear()
        self.write(command)

    def read_until(self, end: bytes, deadline: float) -> bytes:
        """What comes before `end`."""
        self._wait(lambda: end in self._received, deadline)
        return self._take(self._received.index(end) + len(end))[: -len(end)]

    def read(self, count: int, deadline: float) -> bytes:
        self._wait(lambda: len(self._received) >= count, deadline)
        return self._take(count)

    def has_input(self, deadline: float) -> bool:
        """Wait for a first byte, where none may come."""
        while not self._received and time.monotonic() < deadline:
            self._receive()
        return bool(self._received)

    def _wait(self, complete: Callable[[], bool], deadline: float) -> None:
        started = time.monotonic()
        while not complete():
            # A process that was held up past the deadline still looks once for what came meanwhile.
            overdue = time.monotonic() >= deadline
            if deadline != self._spent_deadline:
                self._receive(wait=not overdue)
            if overdue:
                self._spent_deadline = deadline
            if overdue and not complete():
                raise self._silent(max(deadline - started, self.timeout_s), bytes(self._received))

    def _drain(self) -> None:
        deadline = self.deadline(2)
        while self.has_input(self.deadline(0.5)) and time.monotonic() < deadline:
            self._take(len(self._received))

    def _receive(self, wait: bool = True) -> None:
        with self._guarded():
            self._received += self._port.read(max(self._port.in_waiting, int(wait)))

    def _take(self, count: int) -> bytes:
        reply = bytes(self._received[:count])
        del self._received[:count]
        self._line_is_free()
        self._record("->", reply)
        return reply

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError:
            raise
        except Exception as error:  # termios.error, for one, is no OSError.
            raise self._lost(error) from error

    def _open(self) -> None:
        settings = self._port_settings | {
            "timeout": min(POLL_S, self.timeout_s),
            "write_timeout": self.timeout_s,
        }
        # Any other address would be looked for in the working folder, which may have vanished.
        if self.address.startswith("/") and os.path.realpath(self.address).startswith("/dev/pts/"):
            settings.pop("parity", None)  # A pseudo-terminal has none, and refuses to be given one.
        address = self.address
        if address.lower().startswith("rfc2217://"):  # pyserial takes its timeout in the address alone.
            del settings["write_timeout"]
            address += f"{'&' if '?' in address else '?'}timeout={self.timeout_s:g}"
        with self._guarded():
            try:
                if self.address.lower().startswith("socket://"):
                    self._port = _SocketPort(self.address, **settings)
                else:
                    self._port = serial.serial_for_url(address, exclusive=True, do_not_open=True, **settings)
                    for name, asserted in self.lines.items():
                        setattr(self._port, name, asserted)
                    self._port.open()
            except ValueError as error:
                raise self.refusal(
                    f"the port cannot be set up ({error})",
                    "Check the options, and give an address such as COM3, /dev/ttyUSB0 or socket://host:port.",
                ) from error

    def _close(self) -> None:
        port, self._port = self._port, None
        self._received.clear()
        if port is not None:
            with contextlib.suppress(Exception):
                port.close()

    def _abandon(self) -> None:
        if isinstance(self._port, serial.Serial | _SocketPort):  # The others say goodbye when closed.
            self._close()


class _SocketPort(protocol_socket.Serial):
    """pyserial's own delays small writes, reads byte by byte, and sleeps for 0.3 s when closed."""

    is_open: bool

    def open(self) -> None:
        if not urlsplit(self.portstr).port:
            raise ValueError("it has no port number")
        super().open()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def in_waiting(self) -> int:
        try:
            return len(self._socket.recv(4096, socket.MSG_PEEK))
        except BlockingIOError:
            return 0

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._socket.close()
