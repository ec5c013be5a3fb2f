"""An IEEE 488.2 instrument through pyvisa: on GPIB, USB, VXI-11, a raw socket or RS-232."""

import contextlib
import logging
import re
import signal
import socket
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import pyvisa
from pyvisa.constants import InterfaceType, ResourceAttribute, StatusCode

from drivers.errors import InstrumentError, LinkError, SilenceError
from drivers.link import Link

T = TypeVar("T")

IDENTITY = re.compile(r"(?:\*IDN )?([A-Za-z][^,;]*,[^,;]+,[^,;]*,.*)")
BLOCK_START = re.compile(rb"#([1-9])")
LONGEST_BLOCK_PREFIX = 64
LONGEST_LINE = 65536
LONGEST_SERIAL_LINE = 1024
CHUNK_BYTES = 65536
PROMPT_S = 0.5
POLL_S = 0.002
PORT_NAME = re.compile(r"COM(\d+)|(/.+)", re.IGNORECASE)


class VisaLink(Link):
    """Each call is retried by itself. Calls that must be repeated together go inside one `retry`."""

    terminator: str | None = None
    """What ends a command. By default CR on a serial line, and LF on any other."""

    def __init__(
        self,
        instrument: str,
        address: str,
        timeout_s: float,
        log: logging.Logger | None = None,
        *,
        visa_library: str | None = None,
        baud_rate: int = 9600,
    ) -> None:
        super().__init__(instrument, address, timeout_s, log)
        port = PORT_NAME.fullmatch(address)
        self._resource_name = f"ASRL{port[1] or port[2]}::INSTR" if port else address
        self._is_socket = address.upper().endswith("::SOCKET")
        self._is_serial = self._is_cleared = self._has_failed = False
        # With "" pyvisa takes the system's VISA where there is one, and else its own.
        self._library = visa_library or ("@py" if self._is_socket or port else "")
        self._baud_rate = baud_rate
        self._resource: Any = None
        self._wait_s = self._set_wait_s = timeout_s
        self._known: dict[str, bool] = {}

    def identify(self, model: str, look_alike: str | None = None) -> str:
        """Connect, and return the reply to *IDN?, in which the regular expression `model` must be found.

        `look_alike` is found in the replies to another query that have the form of an identity.
        """

        def greet() -> str:
            self.write("*IDN?")
            deadline = time.monotonic() + self.timeout_s
            while True:
                line = self._read_line().decode("latin-1").strip()
                if (found := IDENTITY.fullmatch(line)) and not (look_alike and re.search(look_alike, line)):
                    break
                if time.monotonic() > deadline:
                    raise self.garbled(line)
            identity = self.text(found[1].encode("latin-1"))
            if not re.search(model, identity, re.IGNORECASE):
                raise self.wrong_model(identity)
            return identity

        return self.connect(greet)

    def write(self, command: str) -> None:
        """Each line is a message of its own. After a semicolon, an error would drop the rest."""

        def send() -> None:
            self._record("<-", command)
            end = self.terminator or ("\r" if self._is_serial else "\n")
            lines = [(line + end).encode() for line in command.split("\n")]
            with self._guarded():
                for message in [b"".join(lines)] if self._is_socket or self._is_serial else lines:
                    self._resource.write_raw(message)
            if self._is_serial:
                self._put_on_line(sum(map(len, lines)), self._baud_rate)

        self.retry(send)

    def query(self, command: str) -> str:
        return self.query_as(command, str)

    def query_number(self, command: str) -> float:
        return self.query_as(command, self.number)

    def query_as(self, command: str, parse: Callable[[str], T]) -> T:
        """A reply on which `parse` raises ValueError or LookupError is garbled, and is asked for again."""

        def exchange() -> T:
            self.write(command)
            reply = self.text(self._read_line())
            # If the last user left an identity unread, that answered our greeting, and ours comes only now.
            if "*IDN?" not in command.upper() and reply.removeprefix("*IDN ") == self._greeting:
                reply = self.text(self._read_line())
            try:
                return parse(reply)
            except (ValueError, LookupError, OverflowError):
                raise self.garbled(reply) from None

        return self.retry(exchange)

    def query_if_known(self, command: str, parse: Callable[[str], T], wait_s: float = PROMPT_S) -> T | None:
        """None if it answers *IDN? but twice not this. The query, which is the last line, is then dropped."""
        before, _, query = command.rpartition("\n")

        def exchange() -> T | None:
            for attempt in (1, 2):
                try:
                    with self.waiting(min(attempt * wait_s, self.timeout_s)):
                        reply = self.query_as(command, parse)
                    self._known[query] = True
                    return reply
                except SilenceError:
                    self._reopen()
            self._known[query] = False
            return None

        if query not in self._known:
            return self.retry(exchange)
        if self._known[query]:
            return self.query_as(command, parse)
        if before:
            self.write(before)
        return None

    def query_block(self, command: str) -> bytes:
        """The data of a definite-length block. Text may come before it, and a line end after it."""

        def exchange() -> bytes:
            self.write(command)
            with self._guarded():
                self._end_reads_at_line_feed(False)
                block = self._counted_block() if self._is_socket or self._is_serial else self._whole_block()
                self._end_reads_at_line_feed(True)
            return block

        return self.retry(exchange)

    @contextlib.contextmanager
    def waiting(self, timeout_s: float) -> Iterator[None]:
        """Another timeout, for replies that are known to be slow."""
        usual, self._wait_s = self._wait_s, timeout_s
        try:
            yield
        finally:
            self._wait_s = usual

    def _drain(self) -> None:
        if not self._is_cleared:
            deadline = time.monotonic() + 2 * self.timeout_s
            with self.waiting(self.timeout_s / 2), contextlib.suppress(LinkError):
                while time.monotonic() < deadline:
                    self._read_line()

    def _read_line(self) -> bytes:
        """The next line that is not empty, so that the line end after a block does no harm."""
        deadline = time.monotonic() + self._wait_s
        with self._guarded():
            while not (line := self._read_to_line_end().strip(b"\r\n\0 ")):
                if time.monotonic() > deadline:
                    raise self._silent(self._wait_s)
        self._record("->", line.decode("latin-1"))
        return line

    def _read_to_line_end(self) -> bytes:
        if not self._is_serial:
            return self._resource.read_bytes(LONGEST_LINE, break_on_termchar=True)
        # On RS-232 the front panel chooses between CR, LF and both.
        line = b""
        while not line.endswith((b"\r", b"\n")) and len(line) < LONGEST_SERIAL_LINE:
            line += self._read_stream(1)
        return line

    def _read_stream(self, count: int) -> bytes:
        if not self._is_serial:
            return self._resource.read_bytes(count, chunk_size=CHUNK_BYTES)
        # The wait is for the next byte, as a block can take minutes. The port's own timeout never changes.
        data = bytearray()
        while len(data) < count:
            deadline = time.monotonic() + self._wait_s
            while not (waiting := self._resource.bytes_in_buffer) and self._wait_s != self._set_wait_s:
                if time.monotonic() > deadline:
                    raise self._silent(self._wait_s)
                time.sleep(POLL_S)
            data += self._resource.read_bytes(min(max(waiting, 1), count - len(data), LONGEST_SERIAL_LINE))
        self._line_is_free()
        return bytes(data)

    def _counted_block(self) -> bytes:
        """On a stream nothing marks the end of a message, and the data can hold any byte."""
        head = b""
        while not (start := BLOCK_START.search(head)):
            if len(head) > LONGEST_BLOCK_PREFIX or head.lstrip().endswith(b"\n"):
                raise self.garbled(head)
            head += self._read_stream(1)
        digits = self._read_stream(int(start[1]))
        if not digits.isdigit():
            raise self.garbled(head + digits)
        return self._read_stream(int(digits))

    def _whole_block(self) -> bytes:
        """By its count too: on USB, pyvisa-py takes the end of each read for the end of the message."""

        def read() -> bytes:
            return self._resource.read_bytes(CHUNK_BYTES, chunk_size=CHUNK_BYTES, break_on_termchar=True)

        message = bytearray(read())
        start = BLOCK_START.search(message, 0, LONGEST_BLOCK_PREFIX)
        if not start or not (digits := message[start.end() : start.end() + int(start[1])]).isdigit():
            raise self.garbled(bytes(message[:LONGEST_BLOCK_PREFIX]))
        first = start.end() + len(digits)
        while len(message) < first + int(digits):
            message += read()
        return bytes(memoryview(message)[first : first + int(digits)])

    def _end_reads_at_line_feed(self, enabled: bool) -> None:
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, enabled)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            # On a serial port, a new timeout sets the whole port up again and cuts the bytes on their way.
            if self._wait_s != self._set_wait_s and not self._is_serial:
                self._set_timeout(self._wait_s)
            yield
        except InstrumentError:
            raise
        except Exception as error:  # The backends raise anything, down to a bare Exception.
            code = getattr(error, "error_code", None)
            self._has_failed = code != StatusCode.error_timeout
            # The second is pyvisa-py's word for a VXI-11 call that got no answer at all.
            if code in (StatusCode.error_timeout, StatusCode.error_io):
                raise self._silent(self._wait_s) from error
            raise self._lost(error) from error

    def _set_timeout(self, seconds: float) -> None:
        self._resource.timeout = max(1, round(seconds * 1000))
        self._set_wait_s = seconds

    def _open(self) -> None:
        interrupt_handler = signal.getsignal(signal.SIGINT)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # pyvisa-py warns of backends that we do not need.
                self._resource = self._open_resource()
        finally:
            # A failed USB connection can leave the vendor's library holding Ctrl-C.
            if not self._is_socket:
                with contextlib.suppress(ValueError, TypeError):  # Only the main thread may.
                    signal.signal(signal.SIGINT, interrupt_handler)
        self._is_cleared = self._has_failed = False
        with self._guarded():
            self._is_serial = (
                self._resource.interface_type == InterfaceType.asrl
            )  # Its address may be an alias.
            self._set_timeout(self.timeout_s)
            self._resource.read_termination = "\n"
            if self._is_serial:
                self._resource.baud_rate = self._baud_rate
            elif self._is_socket:
                self._send_without_delay()
            else:
                with contextlib.suppress(
                    pyvisa.VisaIOError, NotImplementedError
                ):  # pyvisa-py has none on USB.
                    self._resource.clear()  # Drops a query that is still pending. Outputs stay as they are.
                    self._is_cleared = True

    def _open_resource(self) -> Any:
        try:
            # The manager is shared by the whole process: closing it would close every instrument.
            manager = pyvisa.ResourceManager(self._library)
        except Exception as error:
            raise self._no_backend(error) from error
        try:
            return manager.open_resource(
                self._resource_name, open_timeout=max(1, round(self.timeout_s * 1000))
            )
        except Exception as error:
            if re.search("inv_rsrc_name|could not parse", str(error), re.IGNORECASE):
                raise self.refusal(
                    "that is no VISA address",
                    "Give one such as GPIB0::24::INSTR, TCPIP::192.168.1.5::INSTR, COM3 or /dev/ttyUSB0.",
                ) from error
            if re.search("please install|no backend|no class registered", str(error), re.IGNORECASE):
                raise self._no_backend(error) from error
            raise self._lost(error) from error

    def _no_backend(self, error: Exception) -> InstrumentError:
        reason = str(error).strip().partition("\n")[0]
        return self.refusal(
            f"no VISA backend can open it ({reason})",
            "Install a system VISA (NI, Keysight or R&S) or what pyvisa-py lacks: `pyvisa-info` says what.",
        )

    def _send_without_delay(self) -> None:
        """Else a query waits 40 ms behind a command. pyvisa-py cannot set VI_ATTR_TCPIP_NODELAY."""
        with contextlib.suppress(AttributeError, KeyError):
            self._own_interface().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _own_interface(self) -> Any:
        """pyvisa-py's socket, RPC client, port or USB device. A system's VISA hides its own."""
        return self._resource.visalib.sessions[self._resource.session].interface

    def _abandon(self) -> None:
        if self._resource is not None:
            with contextlib.suppress(Exception):
                if (
                    self._resource.interface_type != InterfaceType.usb
                ):  # That would release it for the parent too.
                    self._own_interface().close()
            self._resource.session = None  # So that pyvisa does not close it at exit.
            self._resource = None

    def _close(self) -> None:
        if self._has_failed:  # Else pyvisa-py waits 5 s for an answer to its goodbye on VXI-11.
            with contextlib.suppress(Exception):
                self._own_interface().close()
                self._resource.session = None
        resource, self._resource = self._resource, None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()
