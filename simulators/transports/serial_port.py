"""A pseudo-terminal as an instrument's serial port. Windows has none."""

import contextlib
import os
import select
import socket
import termios
import threading
import tty

from simulators.server import LoopbackEmulator, VisaEmulator, hang_up

USUAL_BAUD_RATE = 9600


class SerialPort:
    """Like a cable, it stays the same line when the port is opened again, and nothing clears the instrument."""

    def __init__(self, emulator: LoopbackEmulator) -> None:
        self._emulator = emulator
        emulator.baud_rate = emulator.baud_rate or USUAL_BAUD_RATE
        self.checks_baud_rate = False
        """If set, a port at another rate than the instrument's gets nothing through."""
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)
        self._line = emulator.dial()
        self._thread = threading.Thread(target=self._relay, name=self.path, daemon=True)
        self._thread.start()

    @property
    def address(self) -> str:
        return f"ASRL{self.path}::INSTR" if isinstance(self._emulator, VisaEmulator) else self.path

    def close(self) -> None:
        hang_up(self._line)
        self._thread.join()
        self._line.close()
        os.close(self._far)
        os.close(self._near)

    def _relay(self) -> None:
        replies = bytearray()
        with contextlib.suppress(OSError):
            while True:
                ends: list[int | socket.socket] = [self._near, self._line]
                readable, writable, _ = select.select(ends, [self._near] if replies else [], [])
                if self._near in readable:
                    with contextlib.suppress(BlockingIOError):
                        data = os.read(self._near, 4096)
                        if self._rates_agree():
                            self._line.sendall(self._emulator.from_serial_line(data))
                if self._line in readable:
                    if not (data := self._line.recv(65536)):
                        return
                    replies += data
                if writable:
                    with contextlib.suppress(BlockingIOError):
                        del replies[: os.write(self._near, replies)]

    def _rates_agree(self) -> bool:
        rate = getattr(termios, f"B{self._emulator.baud_rate}")
        return not self.checks_baud_rate or termios.tcgetattr(self._far)[5] == rate
