"""Serves a crate's cycles over a loopback socket."""

import struct
from binascii import crc32

import numpy as np

from simulators.server import LoopbackEmulator
from simulators.vme.crate import BYTE_S, CALL_S, Crate, NoAnswer
from simulators.world import World

REQUEST_BYTES = 21
MOST_WORDS = 1 << 20


def _sealed(part: bytes) -> bytes:
    return part + crc32(part).to_bytes(4, "little")


class SocketBridgeEmulator(LoopbackEmulator):
    def __init__(self, world: World, crate: Crate) -> None:
        super().__init__(world)
        self.crate = crate
        self._last: dict[int, tuple[int, bytes]] = {}
        """Each session's newest sequence number, and the reply to it."""

    def leave_used(self, rng: np.random.Generator) -> None:
        if rng.random() < 0.5:
            self.unread = _sealed(struct.pack("<I?I", rng.integers(2, 2**32), False, 1)) + _sealed(
                rng.bytes(4)
            )

    def receive(self, pending: bytearray) -> None:
        while len(pending) >= REQUEST_BYTES:
            request = bytes(pending[:REQUEST_BYTES])
            del pending[:REQUEST_BYTES]
            if request != _sealed(request[:-4]):
                pending.clear()
                return
            session, sequence, cycle, address, value = struct.unpack("<IIBII", request[:-4])
            newest, reply = self._last.get(session, (sequence - 1, b""))
            ahead = (sequence - newest) % 2**32
            if ahead >= 2**31:
                continue  # From a connection that the client has given up.
            if ahead:
                words, bus_error = self._carry_out(cycle, address, value)
                self.spend(CALL_S + len(words) * BYTE_S)
                reply = _sealed(struct.pack("<I?I", sequence, bus_error, len(words) // 4)) + _sealed(words)
                self._last[session] = (sequence, reply)
            self.send(reply)

    def _carry_out(self, cycle: int, address: int, value: int) -> tuple[bytes, bool]:
        try:
            match cycle:
                case 0:
                    return b"sipmlab simulated VME bridge", False
                case 1:
                    return self.crate.read(address).to_bytes(4, "little"), False
                case 2:
                    self.crate.write(address, value)
                    return b"", False
                case 3:
                    words = self.crate.read_block(address, min(value, MOST_WORDS))
                    return words.astype("<u4", copy=False).tobytes(), len(words) < value
        except NoAnswer:
            pass
        return b"", True
