"""Hamamatsu C11204-01. Like the real one, it comes up with its output on."""

import string
from functools import partial

import numpy as np

from simulators.bias.supply import SupplyEmulator
from simulators.world import World

STX, ETX = b"\x02", b"\x03"
VOLTS_STEP = 1.812e-3
AMPS_STEP = 4.980e-6
ROOM_TEMPERATURE = 0xB7D7
STORED_VOLTS = 56.0
DIGITS_TAKEN = {"HBV": 4, "HST": 24, "HCM": 1} | dict.fromkeys(
    ("HON", "HOF", "HGV", "HGC", "HGT", "HGS", "HPO", "HRT", "HRE"), 0
)
FRAME_S = 1.0
TIMEOUT, SYNTAX, CHECKSUM, UNKNOWN, NOT_HEX, LENGTH = 2, 3, 4, 5, 6, 7


class C11204Emulator(SupplyEmulator):
    noise_amps = 1e-6
    baud_rate = 38400

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.floor_volts = 20.0
        """It takes a lower level without complaint, and gives this."""
        self.stored = [0, 0, 0, 0, round(STORED_VOLTS / VOLTS_STEP), ROOM_TEMPERATURE]
        self.correction_volts = 0.0
        """What the temperature correction adds while it is on."""
        self.level_ends_correction = True
        """No document of the maker says whether it does."""
        self._frames = 0
        self.power_up()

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
        self.correction_volts = rng.uniform(-0.4, 0.4)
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
        status = self.on | self.tripped << 1 | (amps > 2e-3) << 2 | 1 << 3 | self.correcting << 6
        volts, current = round(self.world.bias_volts / VOLTS_STEP), round(amps / AMPS_STEP)
        return {
            "HGS": [status],
            "HGV": [volts],
            "HGC": [current],
            "HGT": [ROOM_TEMPERATURE],
            "HPO": [status, self.counts, volts, current, ROOM_TEMPERATURE],
            "HRT": self.stored,
        }.get(letters, [])

    def _settle(self) -> None:
        volts = min(
            max(self.counts * VOLTS_STEP + self.correction_volts * self.correcting, self.floor_volts), 90.0
        )
        if self.on and self.load_amps(volts) > 3e-3:
            self.on, self.tripped = False, True
        self.drive(self.on, volts)
