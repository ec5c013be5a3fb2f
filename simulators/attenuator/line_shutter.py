"""A shutter on the DTR or RTS line of a serial port. A pseudo-terminal has no such lines, so RFC 2217 carries them."""

from types import SimpleNamespace
from typing import Any

from serial.rfc2217 import PortManager

from simulators.attenuator.stage import ShutterEmulator
from simulators.world import World


class LineShutterEmulator(ShutterEmulator):
    """As on Linux, opening the port asserts both lines, and closing it releases them."""

    address_form = "rfc2217://127.0.0.1:{port}"

    def __init__(self, world: World, line: str = "dtr", open_when: str = "asserted") -> None:
        super().__init__(world)
        self.options |= {
            "line": line,
            "open_when": open_when,
            "travel_s": 5 * self.blade_s if world.realtime else 0.0,
        }
        self._line, self._opening_level = line, open_when == "asserted"
        self._port = SimpleNamespace(
            baudrate=9600, bytesize=8, parity="N", stopbits=1, xonxoff=False, rtscts=False
        )
        self._port.reset_input_buffer = self._port.reset_output_buffer = lambda: None
        self._port.cts = self._port.dsr = self._port.ri = self._port.cd = False
        self._manager: Any = None
        self._clients = 0
        self._set_both_lines(False)

    def connected(self) -> None:
        self._clients += 1
        self._set_both_lines(True)
        self._manager = PortManager(self._port, SimpleNamespace(write=self.send))

    def disconnected(self) -> None:
        self._clients -= 1
        if not self._clients:
            self._set_both_lines(False)

    def receive(self, pending: bytearray) -> None:
        list(self._manager.filter(bytes(pending)))  # What is left is data, which goes nowhere.
        pending.clear()
        self._follow_line()

    def _set_both_lines(self, asserted: bool) -> None:
        self._port.dtr = self._port.rts = asserted
        self._follow_line()

    def _follow_line(self) -> None:
        self.drive_blade(getattr(self._port, self._line) == self._opening_level)
