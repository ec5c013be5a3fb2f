"""Thorlabs FW102C and FW212C filter wheels."""

import math
from dataclasses import replace

import numpy as np

from simulators.attenuator.stage import StageEmulator
from simulators.world import World

CHOICES = {"pcount": (6, 12), "speed": (0, 1), "trig": (0, 1), "sensors": (0, 1), "baud": (0, 1)}
LEAK_HZ = 2e6


class Fw102cEmulator(StageEmulator):
    """Its `position` counts in the controller's slots, which are the wheel's only if `pcount` is right."""

    baud_rate = 115200
    slots = 6

    def __init__(self, world: World) -> None:
        if len(world.densities) < self.slots:
            world.change(densities=(*world.densities, *[math.inf] * (self.slots - len(world.densities))))
        self.values = {"pcount": self.slots, "speed": 1, "trig": 0, "sensors": 1, "baud": 1}
        super().__init__(world, position=1)
        self.prompt = b"> "
        self._leaking = False
        self._lines: list[str] = []

    @staticmethod
    def role_description(world: World) -> dict[str, object]:
        return {"densities": [density if density < math.inf else "blank" for density in world.densities]}

    @property
    def slot(self) -> int:
        return (round(self.position) - 1) % self.values["pcount"] + 1

    def show_position(self) -> None:
        self.world.change(slot=(self.slot - 1) * self.slots // self.values["pcount"] + 1)

    def leave_used(self, rng: np.random.Generator) -> None:
        self.values |= {
            name: int(rng.choice(CHOICES[name])) for name in ("pcount", "speed", "trig", "sensors")
        }
        if self.values["pcount"] != self.slots:
            self.options["slots"] = self.slots
        self.position = int(rng.integers(self.values["pcount"])) + 1
        self.unread = [b"", b"> ", b"pos?\r3\r> "][rng.integers(3)]
        self._leak(bool(self.values["sensors"]))
        self.show_position()

    def pulse(self) -> None:
        """At the trigger socket. As an input, it turns the wheel by a slot."""
        with self.world.lock:
            if not self.values["trig"]:
                self.travel(round(self.position) + 1, 1.0, self._work)

    def _leak(self, leaking: bool) -> None:
        """The light of its position sensors counts like dark pulses."""
        if change_hz := LEAK_HZ * (leaking - self._leaking):
            mppc, self._leaking = self.world.mppc, leaking
            sensor = replace(mppc.working_point, dark_rate_hz=mppc.working_point.dark_rate_hz + change_hz)
            self.world.change(mppc=replace(mppc, working_point=sensor))

    def connected(self) -> None:
        self._lines.clear()

    def receive(self, pending: bytearray) -> None:
        *lines, rest = pending.decode("latin-1").split("\r")
        del pending[: len(pending) - len(rest)]
        self._lines += lines
        self._work()

    def _work(self) -> None:
        """It reads no command while it turns."""
        while self._lines and not self.moving:
            line = self._lines.pop(0)
            echo = line.encode("latin-1") + b"\r"
            name, _, value = line.strip("\n").partition("=")
            if name == "pos" and value in map(str, range(1, self.values["pcount"] + 1)):
                self.send(echo)
                self._turn(int(value))
            else:
                self.send(echo + self._answer(name, value).encode() + self.prompt)

    def _answer(self, name: str, value: str) -> str:
        readable = self.values | {
            "pos": self.slot,
            "*idn": "THORLABS FW102C/FW212C Filter Wheel version 1.04",
        }
        if name.endswith("?") and name[:-1] in readable and not value:
            return f"{readable[name[:-1]]}\r"
        if value in map(str, CHOICES.get(name, ())):
            if name == "pcount":
                self.position = (self.slot - 1) * int(value) // self.values["pcount"] + 1
            elif name == "sensors":
                self._leak(value == "1")
            self.values[name] = int(value)
        elif name in (*CHOICES, "pos"):
            return "Command error CMD_ARG_INVALID\n\r"
        elif name != "save":
            return "Command error CMD_NOT_DEFINED\n\r"
        return ""

    def _turn(self, slot: int) -> None:
        half = self.values["pcount"] // 2
        steps = (slot - self.slot + half) % (2 * half) - half  # The shorter way, past whatever is on it.
        seconds = abs(steps) * (1.0 if self.values["speed"] else 2.0)
        if self.takes_stall():
            steps = int(steps / 2)
        self.travel(round(self.position) + steps, seconds, self._arrived)

    def _arrived(self) -> None:
        self.send(self.prompt)
        self._work()


class Fw212cEmulator(Fw102cEmulator):
    slots = 12
