"""VXI-11's core channel on a loopback port. There is no portmapper, so the address names the port."""

import contextlib
import socket
import struct
import threading
from typing import BinaryIO

from simulators.server import VisaEmulator, hang_up
from simulators.transports.messages import MessageExchange

CREATE_LINK, DEVICE_WRITE, DEVICE_READ, DEVICE_CLEAR, DESTROY_LINK = 10, 11, 12, 15, 23
NOT_SUPPORTED, IO_TIMEOUT = 8, 15
END_FLAG, TERM_CHAR_FLAG = 0x08, 0x80
COUNT_REACHED, TERM_CHAR_READ, END_READ = 1, 2, 4
LAST_FRAGMENT = 1 << 31
MOST_BYTES_A_WRITE = 4096


class Vxi11Server:
    def __init__(self, emulator: VisaEmulator) -> None:
        self.unplugged = False
        """No call is answered, not even with a timeout."""
        self._messages = MessageExchange(emulator)
        self._busy = threading.Lock()
        self._clients: set[socket.socket] = set()
        self._closed = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._place = self._listener.getsockname()
        self.address = f"TCPIP::127.0.0.1,{self._place[1]}::INSTR"
        threading.Thread(target=self._accept, name=self.address, daemon=True).start()

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(OSError):
            socket.create_connection(self._place, timeout=1).close()  # Wakes the server.
        for client in list(self._clients):
            hang_up(client)
        with self._busy:
            self._messages.close()

    def _accept(self) -> None:
        with self._listener:
            while not self._closed:
                client, _ = self._listener.accept()
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        message = bytearray()
        with client, client.makefile("rb") as calls, contextlib.suppress(OSError, struct.error):
            while True:
                call = _read_record(calls)
                if self.unplugged:
                    continue
                xid, procedure = struct.unpack_from(">I16xI", call)
                start = 24
                for _ in ("credentials", "verifier"):
                    start += 8 + _padded(struct.unpack_from(">4xI", call, start)[0])
                with self._busy:
                    if self._closed:
                        break
                    result = self._carry_out(procedure, call[start:], message)
                reply = struct.pack(">2I16x", xid, 1) + result  # The zeros: accepted, no verifier, success.
                client.sendall(struct.pack(">I", LAST_FRAGMENT | len(reply)) + reply)
        self._clients.discard(client)

    def _carry_out(self, procedure: int, arguments: bytes, message: bytearray) -> bytes:
        if procedure == CREATE_LINK:
            if self._messages.broken:
                self._messages.clear()
            return struct.pack(">4I", 0, 1, 0, MOST_BYTES_A_WRITE)
        if procedure == DEVICE_WRITE:
            flags, length = struct.unpack_from(">12x2I", arguments)
            message += arguments[20 : 20 + length]
            if flags & END_FLAG:
                self._messages.write(bytes(message))
                message.clear()
            return struct.pack(">2I", 0, length)
        if procedure == DEVICE_READ:
            return self._read(*struct.unpack_from(">4x2I4x2I", arguments))
        if procedure == DEVICE_CLEAR:
            message.clear()
            self._messages.clear()
        return struct.pack(">I", 0 if procedure in (DEVICE_CLEAR, DESTROY_LINK) else NOT_SUPPORTED)

    def _read(self, count: int, timeout_ms: int, flags: int, term_char: int) -> bytes:
        stop_at = bytes([term_char]) if flags & TERM_CHAR_FLAG else b""
        try:
            data, ended = self._messages.read(count, timeout_ms / 1000, stop_at)
        except TimeoutError:
            return struct.pack(">3I", IO_TIMEOUT, 0, 0)
        reason = (
            END_READ * ended | TERM_CHAR_READ * (data[-1:] == stop_at) | COUNT_REACHED * (len(data) == count)
        )
        return struct.pack(">3I", 0, reason, len(data)) + data.ljust(_padded(len(data)), b"\0")


def _read_record(calls: BinaryIO) -> bytes:
    record, mark = b"", 0
    while not mark & LAST_FRAGMENT:
        (mark,) = struct.unpack(">I", calls.read(4))
        record += calls.read(mark & ~LAST_FRAGMENT)
    return record


def _padded(length: int) -> int:
    return length + -length % 4
