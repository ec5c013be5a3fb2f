"""What VXI-11 and USBTMC share: IEEE 488.2's exchange of messages, which have an end."""

import re
import select
import time

from simulators.server import VisaEmulator

BLOCK = re.compile(rb"[^\n#]{0,64}#([1-9])")


class MessageExchange:
    """An instrument's buffers. It raises ConnectionError when the instrument drops the link."""

    def __init__(self, emulator: VisaEmulator) -> None:
        self._emulator = emulator
        self._line = emulator.dial()
        self._output = bytearray()
        self._left: int | None = None
        """Of the block that is being read, with its line end."""
        self.broken = False

    def close(self) -> None:
        self._line.close()

    def clear(self) -> None:
        """A device clear, which the emulator sees as a new client."""
        self.close()
        self._line, self._left, self.broken = self._emulator.dial(), None, False
        self._output.clear()

    def write(self, message: bytes) -> None:
        """A new message drops the reply that nobody read."""
        while self._receive(0):
            pass
        self._output.clear()
        self._left = None
        self._line.sendall(message if message.endswith(b"\n") else message + b"\n")

    def read(self, count: int, timeout_s: float, stop_at: bytes = b"") -> tuple[bytes, bool]:
        """At most `count` bytes, and whether they end the reply. Raises TimeoutError."""
        deadline = time.monotonic() + timeout_s
        while (end := self._end()) is None or len(self._output) < min(count, end):
            if not self._receive(max(deadline - time.monotonic(), 0)):
                raise TimeoutError
        data = bytes(self._output[: min(count, end)])
        if stop_at and stop_at in data:
            data = data[: data.index(stop_at) + 1]
        del self._output[: len(data)]
        self._left = end - len(data) or None
        return data, self._left is None

    def _end(self) -> int | None:
        """The length of the reply at the front, once that can be told."""
        if self._left is not None:
            return self._left
        if start := BLOCK.match(self._output):
            first = start.end() + int(start[1])
            if len(self._output) < first:
                return None
            if (digits := self._output[start.end() : first]).isdigit():
                return first + int(digits) + 1
        return self._output.find(b"\n") + 1 or None

    def _receive(self, timeout_s: float) -> bool:
        if not select.select([self._line], [], [], timeout_s)[0]:
            return False
        self.broken = True
        if not (data := self._line.recv(1 << 20)):
            raise ConnectionResetError
        self.broken = False
        self._output += data
        return True
