"""Thorlabs SC10 shutter controller, with an SH05 that is closed at rest."""

import numpy as np

from simulators.attenuator.stage import ShutterEmulator
from simulators.world import World

MANUAL, AUTO, SINGLE, REPEAT, GATED = range(1, 6)
RANGES = {
    "mode": range(1, 6),
    "trig": range(2),
    "xto": range(2),
    "baud": range(2),
    "rep": range(1, 100),
    "open": range(1, 1_000_000),
    "shut": range(1, 1_000_000),
}


class Sc10Emulator(ShutterEmulator):
    baud_rate = 9600

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.values = {"mode": MANUAL, "trig": 0, "xto": 0, "baud": 0, "rep": 1, "open": 100, "shut": 100}
        self.enabled = False
        self.key_on = True
        self.interlock_tripped = False
        self.toggles = 0
        self._sequence = 0

    def leave_used(self, rng: np.random.Generator) -> None:
        self.values |= {name: int(rng.choice(RANGES[name])) for name in ("mode", "trig", "xto", "rep")}
        self.unread = [b"", b"> ", b"closed?\r0\r> "][rng.integers(3)]
        self.enable(bool(rng.integers(2)))

    def enable(self, enabled: bool) -> None:
        """As by its button. Nothing is plugged into its trigger input."""
        with self.world.lock:
            self.enabled = enabled and self.key_on and not self.interlock_tripped
            self._sequence += 1
            mode = self.values["mode"]
            if not self.enabled or mode in (MANUAL, GATED) or self.values["trig"]:
                self.drive_blade(self.enabled and mode == MANUAL)
            else:
                self._cycle(self._sequence, 0)

    def _cycle(self, sequence: int, phase: int) -> None:
        """In the timed modes it is open in the even phases, and disables itself after the last."""
        if sequence != self._sequence:
            return
        if phase + 1 == {SINGLE: 2, REPEAT: 2 * self.values["rep"]}.get(self.values["mode"]):
            self.enable(False)
            return
        self.drive_blade(phase % 2 == 0)
        self.later(
            self.values["shut" if phase % 2 else "open"] / 1e3, lambda: self._cycle(sequence, phase + 1)
        )

    def receive(self, pending: bytearray) -> None:
        *lines, rest = pending.decode("latin-1").split("\r")
        del pending[: len(pending) - len(rest)]
        for line in lines:
            self.send(f"{line}\r{self._answer(line.strip())}> ".encode("latin-1"))

    def _answer(self, line: str) -> str:
        readable = self.values | {
            "id": "THORLABS SC10 VERSION 1.07",
            "ens": int(self.enabled),
            "closed": int(self.position == 0),
            "interlock": int(self.interlock_tripped),
        }
        name, _, value = line.partition("=")
        if line.endswith("?") and line[:-1] in readable:
            return f"{readable[line[:-1]]}\r"
        if line == "ens":
            self.toggles += 1
            self.enable(not self.enabled)
        elif name in RANGES and value.isdecimal() and int(value) in RANGES[name]:
            self.values[name] = int(value)
            self.enable(self.enabled)
        elif name in RANGES:
            return "Command error CMD_ARG_INVALID\r"
        elif line not in ("save", "savp", "resp"):
            return "Command error CMD_NOT_DEFINED\r"
        return ""
