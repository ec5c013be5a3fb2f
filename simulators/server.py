"""The loopback server under every emulator, and the faults that a link can have."""

import contextlib
import math
import select
import socket
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from simulators.world import World

Fault = Literal["lose-command", "lose-reply", "garble", "cut", "pieces", "late", "disconnect"]

LATE_S = 0.3
BITS_PER_BYTE = 10
PIECE_S = 0.05
"""A long reply flows out in pieces of this duration."""


class LoopbackEmulator:
    """Serves one instrument on a free loopback port, from `start` until `close`.

    A subclass writes `receive`, which runs under the world's lock and answers with `send`.
    Like an instrument, it does one thing at a time, and its replies never overtake each other.
    """

    address_form = "socket://127.0.0.1:{port}"
    baud_rate: int | None = None
    """Of its serial line, which only a timed world feels."""
    bytes_per_s = math.inf
    """The same, of any other link."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.faults: deque[Fault] = deque()
        """Each spoils one exchange, in order."""
        self.silent = False
        """As if the cable were pulled: nothing gets through, either way."""
        self.unanswered: set[bytes] = set()
        """It obeys a message that holds one of these, and gives no reply. An empty one mutes it."""
        self.unread = b""
        """A reply that the last user did not wait for. The next client gets it."""
        self.options: dict[str, object] = {}
        """What its owner must give the driver in the bench file."""
        self._heard = b""
        self._work_s = 0.0
        self._replies: deque[bytes] | None = None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._client: socket.socket | None = None
        self._held_back: dict[socket.socket, bytearray] = {}
        self._closed = False
        self._started = False

    @property
    def address(self) -> str:
        return self.address_form.format(port=self.port)

    @staticmethod
    def role_description(world: World) -> dict[str, object]:
        """The lines in a bench file that every model of this role has, also one that is worked by hand."""
        return {}

    def description(self) -> dict[str, object]:
        """This instrument's lines in a bench file, but for the driver's name."""
        options = {"options": self.options} if self.options else {}
        return self.role_description(self.world) | {"address": self.address} | options

    def receive(self, pending: bytearray) -> None:
        """Carry out the whole commands at the front of `pending`, and delete them from it."""
        raise NotImplementedError

    def connected(self) -> None:
        """Called for each new client, for an instrument that speaks first."""

    def disconnected(self) -> None:
        """Called for each client that has gone."""

    def from_serial_line(self, data: bytes) -> bytes:
        """For an instrument that reads its serial port otherwise than its other links."""
        return data

    def dial(self) -> socket.socket:
        """A new client's line to it."""
        line = socket.create_connection(("127.0.0.1", self.port))
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return line

    def leave_used(self, rng: np.random.Generator) -> None:
        """Put it in a random state in which its last user might have left it."""

    def spend(self, seconds: float) -> None:
        """In a timed world, the command under way takes this much longer."""
        self._work_s += seconds

    def send(self, reply: bytes) -> None:
        client = self._client
        if client is None or self.silent or not reply or any(part in self._heard for part in self.unanswered):
            return
        if self._replies is None:
            self._transmit(client, reply)
        else:
            self._replies.append(reply)

    def _transmit(self, client: socket.socket, reply: bytes) -> None:
        if client in self._held_back:
            self._held_back[client] += reply
            return
        fault = self.faults.popleft() if self.faults and self.faults[0] != "lose-command" else None
        with contextlib.suppress(OSError):
            if fault is None:
                client.sendall(reply)
            elif fault == "late":
                self._held_back[client] = bytearray(reply)
                self.later(LATE_S, lambda: self._release(client))
            else:
                _send_badly(client, reply, fault)

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        """Do something under the world's lock after a while, unless closed by then."""

        def act() -> None:
            with self.world.lock:
                if not self._closed:
                    action()

        timer = threading.Timer(seconds, act)
        timer.daemon = True
        timer.start()

    def start(self) -> None:
        self._started = True
        threading.Thread(target=self._serve, name=type(self).__name__, daemon=True).start()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if not self._started:
            self._listener.close()
            return
        with contextlib.suppress(OSError):
            socket.create_connection(("127.0.0.1", self.port), timeout=1).close()  # Wakes the server.
        if self._client is not None:
            hang_up(self._client)

    def _release(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError):
            client.sendall(self._held_back.pop(client))

    def _serve(self) -> None:
        pending: dict[socket.socket, bytearray] = {}
        while not self._closed:
            ready = select.select([self._listener, *pending], [], [])[0]
            # The oldest first: what was sent before a client connected again is carried out before.
            client = next((client for client in pending if client in ready), None)
            if client is None:
                with contextlib.suppress(OSError):
                    pending[self._accept()] = bytearray()
            elif not self._serve_client(client, pending[client]):
                del pending[client]
                client.close()
                with self.world.lock:
                    self.disconnected()
        for link in (self._listener, *pending):
            link.close()

    def _accept(self) -> socket.socket:
        client, _ = self._listener.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self.world.lock:
            if not self._closed:
                self._client = client
                self.connected()
                if self.unread:
                    self.send(self.unread)
                self.unread = b""
        return client

    def _serve_client(self, client: socket.socket, pending: bytearray) -> bool:
        """Returns whether the client is still there."""
        try:
            data = client.recv(65536)
            if not data or self.silent or self._closed:
                return bool(data)
            with self._taking_its_time(client, len(data)), self.world.lock:
                if self.faults and self.faults[0] == "lose-command":
                    self.faults.popleft()
                else:
                    pending += data
                    self._client, self._heard = client, bytes(pending)
                    self.receive(pending)
        except OSError:
            return False
        except Exception:  # A fault in an emulator costs one connection, not the bench.
            traceback.print_exc()
            return False
        return True

    @contextlib.contextmanager
    def _taking_its_time(self, client: socket.socket, received_bytes: int) -> Iterator[None]:
        """It waits outside the world's lock, so that a slow instrument holds up no other."""
        if not self.world.timed:
            yield
            return
        byte_s = BITS_PER_BYTE / self.baud_rate if self.baud_rate else 1 / self.bytes_per_s
        time.sleep(received_bytes * byte_s)
        piece_bytes = max(round(PIECE_S / byte_s), 256) if byte_s else sys.maxsize
        self._work_s, self._replies = 0.0, deque()
        try:
            yield
            time.sleep(self._work_s)
        finally:
            while reply := self._next_reply():
                step = len(reply) if self.faults else piece_bytes  # A fault spoils a whole reply.
                for start in range(0, len(reply), step):
                    if not self._closed:
                        time.sleep(len(piece := reply[start : start + step]) * byte_s)
                        self._transmit(client, piece)

    def _next_reply(self) -> bytes:
        """After the last, replies go out at once again."""
        with self.world.lock:
            if self._replies:
                return self._replies.popleft()
            self._replies = None
            return b""


class VisaEmulator(LoopbackEmulator):
    address_form = "TCPIP::127.0.0.1::{port}::SOCKET"


def hang_up(link: socket.socket) -> None:
    with contextlib.suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)


def _send_badly(client: socket.socket, reply: bytes, fault: Fault) -> None:
    half = len(reply) // 2
    if fault == "garble":
        client.sendall(reply[:half] + bytes([reply[half] ^ 0xAA]) + reply[half + 1 :])
    elif fault == "cut":
        client.sendall(reply[:half])
    elif fault == "pieces":
        client.sendall(reply[:half])
        time.sleep(0.005)
        client.sendall(reply[half:])
    elif fault == "disconnect":
        hang_up(client)
