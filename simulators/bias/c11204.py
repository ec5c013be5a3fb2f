"""Hamamatsu C11204-01. Like the real one, it comes up with its output on."""

import string
from functools import partial

import numpy as np

from simulators.bias.supply import SupplyEmulator
from simulators.world import World

STX, ETX = b"\x02", b"\x03"
VOLTS_STEP = 1.812e-3
AMPS_STEP = 4.980e-6
PROBE_STEP_KELVIN = 1.907e-5 / 5.5e-3
PROBE_TOP_C = 1.035 / 5.5e-3
"""At a count of zero, as with no probe."""
LINEAR_STEP, QUADRATIC_STEP = 5.225e-5, 1.507e-6
"""Of the correction's coefficients, in V/K and V/K²."""
STORED_VOLTS = 56.0
USED_VOLTS_PER_KELVIN = 0.054
DIGITS_TAKEN = {"HBV": 4, "HST": 24, "HCM": 1} | dict.fromkeys(
    ("HON", "HOF", "HGV", "HGC", "HGT", "HGS", "HPO", "HRT", "HRE"), 0
)
FRAME_S = 1.0
TIMEOUT, SYNTAX, CHECKSUM, UNKNOWN, NOT_HEX, LENGTH = 2, 3, 4, 5, 6, 7


class C11204Emulator(SupplyEmulator):
    noise_amps = 1e-6
    baud_rate = 38400
    has_probe = True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.floor_volts = 20.0
        """It takes a lower level without complaint, and gives this."""
        self.stored = [0, 0, 0, 0, round(STORED_VOLTS / VOLTS_STEP), _probe_counts(25.0)]
        self.level_ends_correction = True
        """No document of the maker says whether it does."""
        self._frames = 0
        self.power_up()

    @property
    def correction_volts(self) -> float:
        """What the temperature correction adds while it is on. Each side of the reference has its coefficients."""
        warmer = self.world.temperature_c - (PROBE_TOP_C - self.stored[5] * PROBE_STEP_KELVIN)
        quadratic, linear = self.stored[0:4:2] if warmer > 0 else self.stored[1:4:2]
        signed = quadratic - 0x10000 * (quadratic >= 0x8000)
        return self.probe_connected * (signed * QUADRATIC_STEP * warmer**2 + linear * LINEAR_STEP * warmer)

    def power_up(self) -> None:
        with self.world.lock:
            self.on, self.tripped, self.correcting = True, False, True
            self.counts = self.stored[4]
            self._settle()

    def leave_on(self, volts: float) -> None:
        with self.world.lock:
            self.on, self.counts = True, round(volts / VOLTS_STEP)
            self._settle()

    def leave_used(self, rng: np.random.Generator) -> None:
        self.on, self.correcting, self.level_ends_correction = (bool(bit) for bit in rng.integers(2, size=3))
        self.stored[2:4] = [round(USED_VOLTS_PER_KELVIN / LINEAR_STEP)] * 2
        self.stored[5] = _probe_counts(
            self.world.temperature_c - rng.uniform(-0.4, 0.4) / USED_VOLTS_PER_KELVIN
        )
        self.unread = bytes(rng.choice([b"", b"\x02hbv\x0345\r", b"\x02hpo0009"]))
        self._settle()
        super().leave_used(rng)

    def receive(self, pending: bytearray) -> None:
        while b"\r" in pending:
            frame = bytes(pending[: pending.index(b"\r")])
            del pending[: len(frame) + 1]
            self._settle()
            self._frames += 1
            self._say(*self._answer(frame[max(frame.rfind(STX), 0) :]))
        if STX in pending:
            self.later(FRAME_S, partial(self._give_up, pending, self._frames))

    def connected(self) -> None:
        self._frames += 1

    def _give_up(self, pending: bytearray, frames: int) -> None:
        if frames == self._frames:
            self._frames += 1
            pending.clear()
            self._say("hxx", [TIMEOUT])

    def _say(self, letters: str, words: list[int]) -> None:
        body = STX + (letters + "".join(f"{word:04X}" for word in words)).encode() + ETX
        self.send(body + f"{sum(body) % 256:02X}\r".encode())

    def _answer(self, frame: bytes) -> tuple[str, list[int]]:
        body, checksum = frame[:-2], frame[-2:]
        if len(body) < 5 or not (body.startswith(STX) and body.endswith(ETX)):
            return "hxx", [SYNTAX]
        if checksum.upper() != f"{sum(body) % 256:02X}".encode():
            return "hxx", [CHECKSUM]
        letters, data = body[1:4].decode("latin-1"), body[4:-1].decode("latin-1")
        if letters not in DIGITS_TAKEN:
            return "hxx", [UNKNOWN]
        if not set(data) <= set(string.hexdigits):
            return "hxx", [NOT_HEX]
        if len(data) != DIGITS_TAKEN[letters]:
            return "hxx", [LENGTH]
        self._carry_out(letters, [int(data[at : at + 4], 16) for at in range(0, len(data), 4)])
        self._settle()
        return letters.lower(), self._report(letters)

    def _carry_out(self, letters: str, words: list[int]) -> None:
        if letters in ("HON", "HOF"):
            self.on = letters == "HON" and not self.tripped
        elif letters == "HBV":
            self.counts, self.correcting = words[0], self.correcting and not self.level_ends_correction
        elif letters == "HCM":
            self.correcting = bool(words[0])
        elif letters == "HST":
            self.stored = words
        elif letters == "HRE":
            self.power_up()

    def _report(self, letters: str) -> list[int]:
        amps = max(self.measured_amps(), 0.0) if self.on else 0.0
        celsius = self.world.measured_celsius(self._probe_rng) if self.probe_connected else PROBE_TOP_C
        status = self.on | self.tripped << 1 | (amps > 2e-3) << 2 | self.correcting << 6
        status |= self.probe_connected << 3 | (not 0 <= celsius <= 50) << 4
        volts, current = round(self.world.bias_volts / VOLTS_STEP), round(amps / AMPS_STEP)
        return {
            "HGS": [status],
            "HGV": [volts],
            "HGC": [current],
            "HGT": [_probe_counts(celsius)],
            "HPO": [status, self.counts, volts, current, _probe_counts(celsius)],
            "HRT": self.stored,
        }.get(letters, [])

    def _settle(self) -> None:
        volts = min(
            max(self.counts * VOLTS_STEP + self.correction_volts * self.correcting, self.floor_volts), 90.0
        )
        if self.on and self.load_amps(volts) > 3e-3:
            self.on, self.tripped = False, True
        if self.on and self.correcting and any(self.stored[:4]):
            self.tick(self._settle)
        self.drive(self.on, volts)


def _probe_counts(celsius: float) -> int:
    return min(max(round((PROBE_TOP_C - celsius) / PROBE_STEP_KELVIN), 0), 0xFFFF)
