"""CAEN A7585D. In real time it ramps by itself, from 0 V when it is switched on."""

import numpy as np

from simulators.bias.supply import SupplyEmulator
from simulators.world import World

ENABLE, MODE, TARGET, RAMP, CAP, TRIP_MILLIAMPS, TCOEF, STOP = 0, 1, 2, 3, 4, 5, 28, 31
VOLTS_FILTER, AMPS_FILTER, PI_LOOP, ZERO, AMPS_RANGE = 10, 11, 30, 32, 81
WRITABLE: dict[int, tuple[float, float, float]] = {
    # Default, lowest and highest.
    ENABLE: (0, 0, 1),
    MODE: (0, 0, 2),
    TARGET: (30, 20, 85),
    RAMP: (10, 0.1, 10_000),
    CAP: (85, 20, 85),
    TRIP_MILLIAMPS: (10, 0, 10),
    TCOEF: (0, -1000, 1000),
    PI_LOOP: (0, 0, 1),
    STOP: (0, 0, 1),
    ZERO: (0, 0, 1),
    AMPS_RANGE: (2, 0, 2),
    255: (0, 0, 1),
}
WRITABLE |= dict.fromkeys(range(10, 14), (0.8, 0, 1))
WRITABLE |= dict.fromkeys((6, 7, 8, 9, 29, 36, 37, 38, 39), (0, -1000, 1000))  # Of the temperature feedback.
CALIBRATION = dict.fromkeys((*range(14, 28), 34), 1.0)
BOOLEAN = (ENABLE, PI_LOOP, 249, 250)
ANALOGUE_VOLTS = 45.0
"""What its analogue input asks for."""
LOW_RANGE_AMPS = 2e-6
HABITS = ((MODE, 1), (MODE, 2), (TCOEF, -50), (RAMP, 10_000), (CAP, 50), (PI_LOOP, 1), (AMPS_RANGE, 0))


class A7585Emulator(SupplyEmulator):
    noise_amps = 5e-8
    baud_rate = 115200
    has_probe = True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.power_up()

    def power_up(self) -> None:
        with self.world.lock:
            self.registers: dict[int, float] = {number: row[0] for number, row in WRITABLE.items()}
            self.dialect = "AT"
            self.tripped = False
            self.zero_amps = 0.0
            self._volts, self._moved_at = 0.0, self.world.now()
            self._settle()

    def leave_on(self, volts: float) -> None:
        with self.world.lock:
            self.registers |= {ENABLE: 1, TARGET: volts}
            self._volts = min(self._wanted_volts(), self.registers[CAP])
            self._settle()

    def leave_used(self, rng: np.random.Generator) -> None:
        habits = (*HABITS, (VOLTS_FILTER, 1), (AMPS_FILTER, 1))
        self.registers |= {number: value for number, value in habits if rng.random() < 0.4}
        self.unread = bytes(rng.choice([b"", b"OK\r\n", b"OK=12.340\r\n"]))
        super().leave_used(rng)
        if not self.registers[ENABLE]:
            self.zero_amps = rng.choice([0.0, 2e-4])

    def receive(self, pending: bytearray) -> None:
        while b"\n" in pending:
            line = bytes(pending[: pending.index(b"\n")])
            del pending[: len(line) + 1]
            self._settle()
            if reply := self._answer(line.decode("latin-1").strip()):
                self.send(reply.encode() + b"\r\n")

    def _answer(self, line: str) -> str | None:
        if not line or self.dialect == "AT+HUMAN":  # Only a power cycle leaves the menu.
            return None
        if line in ("AT+MACHINE", "AT+HUMAN"):
            self.dialect = line
            return None
        verb, *arguments = line.split(",")
        try:
            if self.dialect == "AT+MACHINE" and verb == "AT+GET":
                return self._get(int(arguments[0]))
            if self.dialect == "AT+MACHINE" and verb == "AT+SET":
                return self._set(int(arguments[0]), float(arguments[1]))
            return {"AT+CGMI": "CAEN", "AT+CGMM": "A7585"}[line]
        except (ValueError, LookupError):
            return "ERROR"

    def _get(self, number: int) -> str:
        amps = self.measured_amps() - self.zero_amps if number == 232 else 0.0
        amps = amps if self.registers[AMPS_RANGE] else min(amps, LOW_RANGE_AMPS)
        # A filter at 1 takes in nothing new. The lag of a lesser one is left out.
        monitors = {
            230: 12.0,
            231: self._volts * (self.registers[VOLTS_FILTER] < 1),
            232: amps * 1e3 * (self.registers[AMPS_FILTER] < 1),
            234: self.world.measured_celsius(self._probe_rng)
            if number == 234 and self.probe_connected
            else 0.0,
            235: self._wanted_volts(),
            249: self._wanted_volts() > self.registers[CAP],
            250: self.tripped,
            251: 50,
            252: 1.4,
            253: 1,
            254: 1001,
        }
        value = (CALIBRATION | self.registers | monitors)[number]
        return f"OK={str(bool(value)).lower()}" if number in BOOLEAN else f"OK={value:.3f}"

    def _set(self, number: int, value: float) -> str:
        _, lowest, highest = WRITABLE[number]
        if not lowest <= value <= highest:
            return "ERROR"
        self.registers[number] = value
        if number == STOP:
            self.registers[ENABLE] = 0
        elif number == ZERO:
            self.zero_amps = self.world.current_amps()
        elif number == ENABLE and value:
            self.tripped = False
        self._settle()
        return "OK"

    def _wanted_volts(self) -> float:
        celsius = self.world.temperature_c if self.probe_connected else 0.0
        feedback = self.registers[TCOEF] * 1e-3 * (celsius - 25) if self.registers[MODE] == 2 else 0.0
        return ANALOGUE_VOLTS if self.registers[MODE] == 1 else self.registers[TARGET] - feedback

    def _settle(self) -> None:
        registers, now = self.registers, self.world.now()
        target = min(self._wanted_volts(), registers[CAP])
        reach = registers[RAMP] * (now - self._moved_at) if self.world.realtime else abs(target - self._volts)
        arrived = abs(target - self._volts) <= reach
        moved = target if arrived else self._volts + (reach if target > self._volts else -reach)
        self._volts, self._moved_at = min(moved, registers[CAP]), now
        if registers[ENABLE] and self.load_amps(self._volts) * 1e3 > registers[TRIP_MILLIAMPS]:
            registers[ENABLE], self.tripped = 0, True
        if not registers[ENABLE]:
            self._volts = 0.0
        elif not arrived or registers[MODE] == 2:
            self.tick(self._settle)
        self.drive(bool(registers[ENABLE]), self._volts, at_s=now)
