"""VME cycles over TCP, for a crate that another computer or the simulator serves.

All numbers are little-endian, and each part ends in its CRC-32.

    request   session u32, sequence u32, cycle u8, address u32, value or most words u32
    reply     sequence u32, bus error u8, number of words u32; then the words

A block read empties the board, so the server answers a repeated request with the same reply again.
"""

import secrets
import socket
import struct
import time
import zlib
from contextlib import suppress
from enum import IntEnum
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from drivers.bridge.bus import BusError, checked_timeout, retried
from drivers.errors import InstrumentError, LinkError
from drivers.roles import Setting

REQUEST = struct.Struct("<IIBII")
REPLY = struct.Struct("<IBI")
CRC = struct.Struct("<I")
MOST_IDENTITY_WORDS = 64


class Cycle(IntEnum):
    IDENTIFY = 0
    READ16 = 1
    WRITE16 = 2
    READ_BLOCK = 3


class SocketBridge:
    def __init__(self, address: str, *, timeout_s: float = 1.0) -> None:
        self._name = f"VME bridge at {address}"
        self._address = address
        self._server = self._host_and_port()
        self._timeout_s = checked_timeout(self._name, timeout_s)
        self._socket: socket.socket | None = None
        self._session = secrets.randbits(32)
        self._sequence = 0
        self._unanswered: tuple[int, int] | None = None
        name = self._cycle(Cycle.IDENTIFY, 0, 0, MOST_IDENTITY_WORDS)[0]
        self.identity = name.tobytes().decode("ascii", "replace").strip()

    def settings(self) -> dict[str, Setting]:
        return {"address": self._address}

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def read16(self, address: int) -> int:
        words, bus_error = self._cycle(Cycle.READ16, address, 0, 1)
        if bus_error or not len(words):
            raise BusError.at(self._name, address)
        return int(words[0])

    def write16(self, address: int, value: int) -> None:
        if self._cycle(Cycle.WRITE16, address, value, 0)[1]:
            raise BusError.at(self._name, address)

    def read_block(self, address: int, max_words: int) -> NDArray[np.uint32]:
        return self._cycle(Cycle.READ_BLOCK, address, max_words, max_words)[0]

    def _host_and_port(self) -> tuple[str, int]:
        with suppress(ValueError):
            url = urlsplit(str(self._address))
            if url.scheme == "socket" and url.hostname and url.port:
                return url.hostname, url.port
        raise InstrumentError(self._name, "that is not a socket address", "Write it as socket://HOST:PORT.")

    def _cycle(self, cycle: Cycle, address: int, value: int, most: int) -> tuple[NDArray[np.uint32], bool]:
        block = (address, value) if cycle is Cycle.READ_BLOCK else None
        # Under its old number, a block that was given up on can still be had.
        if block is None or block != self._unanswered:
            self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        self._unanswered = block
        request = REQUEST.pack(self._session, self._sequence, cycle, address, value)
        reply = retried(lambda: self._exchange(request + CRC.pack(zlib.crc32(request)), most))
        self._unanswered = None
        return reply

    def _exchange(self, request: bytes, most: int) -> tuple[NDArray[np.uint32], bool]:
        try:
            if self._socket is None:
                self._socket = socket.create_connection(self._server, self._timeout_s)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            deadline = time.monotonic() + self._timeout_s
            self._socket.sendall(request)
            sequence, bus_error, count = REPLY.unpack(_receive(self._socket, REPLY.size, deadline))
            if sequence != self._sequence or count > most:
                raise ConnectionError("a reply to another request")
            return np.frombuffer(_receive(self._socket, 4 * count, deadline), "<u4"), bool(bus_error)
        except (OSError, UnicodeError) as error:
            self.close()
            raise LinkError(
                self._name,
                f"no valid reply ({error})",
                "Check the address, and that the program which serves the crate is running.",
            ) from error
        except BaseException:
            self.close()  # Interrupted: the rest of this reply must not answer the next request.
            raise


def _receive(link: socket.socket, size: int, deadline: float) -> memoryview:
    part = memoryview(bytearray(size + CRC.size))
    filled = 0
    while filled < len(part):
        link.settimeout(max(deadline - time.monotonic(), 1e-3))
        count = link.recv_into(part[filled:])
        if not count:
            raise ConnectionError("the connection was closed")
        filled += count
    if CRC.unpack(part[size:])[0] != zlib.crc32(part[:size]):
        raise ConnectionError("wrong checksum")
    return part[:size]
