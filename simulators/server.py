"""The loopback server under every emulator, and the faults that a link can have."""

import contextlib
import socket
import threading
import time
from collections import deque
from typing import Literal

from simulators.world import World

Fault = Literal["lose-command", "lose-reply", "garble", "cut", "pieces", "late", "disconnect"]

LATE_S = 0.3


class LoopbackEmulator:
    """Serves one instrument on a free loopback port, from `start` until `close`.

    A subclass writes `receive`, which runs under the world's lock and answers with `send`.
    """

    address_form = "socket://127.0.0.1:{port}"

    def __init__(self, world: World) -> None:
        self.world = world
        self.faults: deque[Fault] = deque()
        """Each spoils one exchange, in order."""
        self.silent = False
        """As if the cable were pulled: nothing gets through, either way."""
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._client: socket.socket | None = None
        self._closed = False

    @property
    def address(self) -> str:
        return self.address_form.format(port=self.port)

    def description(self) -> dict[str, object]:
        """This instrument's lines in a bench file, but for the driver's name."""
        return {"address": self.address}

    def receive(self, pending: bytearray) -> None:
        """Carry out the whole commands at the front of `pending`, and delete them from it."""
        raise NotImplementedError

    def connected(self) -> None:
        """Called for each new client, for an instrument that speaks first."""

    def send(self, reply: bytes) -> None:
        client = self._client
        if client is None or self.silent or not reply:
            return
        fault = self.faults.popleft() if self.faults and self.faults[0] != "lose-command" else None
        with contextlib.suppress(OSError):
            if fault is None:
                client.sendall(reply)
            else:
                _send_badly(client, reply, fault)

    def start(self) -> None:
        threading.Thread(target=self._accept, name=type(self).__name__, daemon=True).start()

    def close(self) -> None:
        self._closed = True
        for link in (self._listener, self._client):
            if link is not None:
                _hang_up(link)
        self._listener.close()

    def _accept(self) -> None:
        while not self._closed:
            try:
                client, _ = self._listener.accept()
            except OSError:
                return
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        pending = bytearray()
        with client, contextlib.suppress(OSError):
            with self.world.lock:
                self._client = client
                self.connected()
            while not self._closed and (data := client.recv(65536)):
                if self.silent:
                    continue
                if self.faults and self.faults[0] == "lose-command":
                    self.faults.popleft()
                    continue
                pending += data
                with self.world.lock:
                    self._client = client
                    self.receive(pending)


class VisaEmulator(LoopbackEmulator):
    address_form = "TCPIP::127.0.0.1::{port}::SOCKET"


def _hang_up(link: socket.socket) -> None:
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
    elif fault == "late":

        def send_now() -> None:
            with contextlib.suppress(OSError):
                client.sendall(reply)

        threading.Timer(LATE_S, send_now).start()
    elif fault == "disconnect":
        _hang_up(client)
