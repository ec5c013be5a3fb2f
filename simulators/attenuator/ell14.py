"""Thorlabs Elliptec ELL14."""

import numpy as np

from simulators.attenuator.stage import RotatorEmulator
from simulators.world import World

TURN = 143360
DIGITS_TAKEN = {"ho": 1, "ca": 1, "sv": 2, "ma": 8, "mr": 8, "sj": 8, "so": 8}
MECHANICAL_TIMEOUT, BAD_COMMAND, BUSY = 0x02, 0x03, 0x09
FORGET_AFTER_S = 2.0
FACTORY_OFFSET = 1792
WEAKEST_PERCENT = 45
"""Its speed is a share of the motors' power. With less than this they do not turn the load."""


class Ell14Emulator(RotatorEmulator):
    baud_rate = 9600

    def __init__(self, world: World) -> None:
        self._moved_zero = 0
        """From the factory's zero to the one that the last homing found."""
        super().__init__(world, position=0)
        self.unit = "0"
        self.info = f"0E1140000120251801{360:04X}{TURN:08X}"
        self.busy_replies = 1
        """How often a move is answered with "busy" before it ends."""
        self.fault = 0
        self._values = {"j": TURN // 8, "o": FACTORY_OFFSET, "v": 100}
        self._rng = world.generator("ell14")
        self._last_heard = 0.0
        self._left_over = 0
        self._spinning = False

    def show_position(self) -> None:
        self.world.change(angle_deg=(self.position + self._moved_zero) * 360 / TURN % 360)

    def leave_used(self, rng: np.random.Generator) -> None:
        self._values["j"] = int(rng.choice([0, 398, TURN // 4]))
        self._values["v"] = int(rng.choice([25, 40, 60, 100]))
        if rng.random() < 0.5:
            self._moved_zero = int(rng.integers(1, TURN // 5))
            self._values["o"] += self._moved_zero
            self.options["home_offset_deg"] = FACTORY_OFFSET * 360 / TURN
        self.position = int(rng.integers(-2 * TURN, 2 * TURN))
        self.fault = int(rng.choice([0, MECHANICAL_TIMEOUT, BAD_COMMAND]))
        self.unread = [b"", b"0GS09\r\n", b"0PO00004600\r\n", b"004600\r\n"][rng.integers(4)]
        self.show_position()

    def press_button(self) -> None:
        """It jogs, and says so unasked."""
        with self.world.lock:
            self._say("BS00")
            self.travel(self.position + self._values["j"], 0.3, lambda: self._say_position("BO"))

    def receive(self, pending: bytearray) -> None:
        if self.world.now() - self._last_heard > FORGET_AFTER_S:
            del pending[: self._left_over]
        while pending:
            letters = pending[1:3].decode("latin-1")
            command = pending[: 3 + DIGITS_TAKEN.get(letters, 0)].decode("latin-1")
            if command[0] not in "0123456789ABCDEF":  # Such as the line end that some programs add.
                del pending[0]
            elif "\r" in command:
                del pending[: command.index("\r")]
            elif len(command) < 3 + DIGITS_TAKEN.get(letters, 0):
                break
            else:
                del pending[: len(command)]
                if command[0] == self.unit:
                    self._carry_out(letters, command[3:])
        self._last_heard, self._left_over = self.world.now(), len(pending)

    def _carry_out(self, letters: str, data: str) -> None:
        if letters == "st":
            self._spinning = False
        if self.moving or self._spinning:
            self._say(f"GS{BUSY:02X}")
        elif not set(data) <= set("0123456789ABCDEF"):
            self._fail(BAD_COMMAND)
        elif letters in ("ho", "ma", "mr", "fw", "bw"):
            self._move(letters, int.from_bytes(bytes.fromhex(data.zfill(8)), signed=True))
        elif letters == "in":
            self._say("IN" + self.info)
        elif letters == "gp":
            self._say_position("PO")
        elif letters == "gs":
            self._say(f"GS{self.fault:02X}")
            self.fault = 0
        elif letters in ("gj", "go", "gv"):
            value = self._values[letters[1]]
            self._say({"gj": f"GJ{value:08X}", "go": f"HO{value:08X}", "gv": f"GV{value:02X}"}[letters])
        elif letters in ("sj", "so", "sv", "ca", "us", "st"):
            if letters == "ca":
                self.unit = data
            elif data:
                self._values[letters[1]] = int(data, 16)
            self._say("GS00")
        else:
            self._fail(BAD_COMMAND)

    def _move(self, letters: str, pulses: int) -> None:
        if self.fault:  # One that was never read shows up now.
            self._say(f"GS{self.fault:02X}")
            return
        jog = self._values["j"]
        if letters in ("fw", "bw") and not jog:
            self._spinning = True
            return
        if letters == "ho":
            moved_zero = self._values["o"] - FACTORY_OFFSET
            self.position, self._moved_zero = self.position + self._moved_zero - moved_zero, moved_zero
        target = {"ho": 0, "ma": pulses}.get(
            letters, self.position + {"fw": jog, "bw": -jog}.get(letters, pulses)
        )
        seconds = 1.0 if letters == "ho" else 0.2 + 0.8 * abs(target - self.position) / TURN
        for _ in range(self.busy_replies):
            self._say(f"GS{BUSY:02X}")
        if self._values["v"] < WEAKEST_PERCENT or (letters != "ho" and self.takes_stall()):
            self.travel((self.position + target) // 2, seconds, lambda: self._fail(MECHANICAL_TIMEOUT))
        else:
            miss = self._rng.integers(0, 4) if letters == "ho" else self._rng.integers(-5, 6)
            self.travel(
                target + int(miss), seconds * 100 / self._values["v"], lambda: self._say_position("PO")
            )

    def _fail(self, code: int) -> None:
        self.fault = code
        self._say(f"GS{code:02X}")

    def _say_position(self, letters: str) -> None:
        self._say(f"{letters}{round(self.position) % 2**32:08X}")

    def _say(self, text: str) -> None:
        self.send(f"{self.unit}{text}\r\n".encode())
