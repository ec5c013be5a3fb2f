"""CAEN A7585D. In real time it ramps by itself, from 0 V when it is switched on."""

from simulators.bias.supply import SupplyEmulator
from simulators.world import World

ENABLE, MODE, TARGET, RAMP, CAP, TRIP_MILLIAMPS, TCOEF, STOP = 0, 1, 2, 3, 4, 5, 28, 31
WRITABLE: dict[int, tuple[float, float, float]] = {
    # Default, lowest and highest.
    ENABLE: (0, 0, 1),
    MODE: (0, 0, 2),
    TARGET: (30, 20, 85),
    RAMP: (10, 0.1, 10_000),
    CAP: (85, 20, 85),
    TRIP_MILLIAMPS: (10, 0, 10),
    TCOEF: (0, -1000, 1000),
    30: (0, 0, 1),
    STOP: (0, 0, 1),
    32: (0, 0, 1),
    81: (2, 0, 2),
    255: (0, 0, 1),
}
WRITABLE |= dict.fromkeys(range(10, 14), (0.8, 0, 1))
WRITABLE |= dict.fromkeys((6, 7, 8, 9, 29, 36, 37, 38, 39), (0, -1000, 1000))  # Of the temperature feedback.
CALIBRATION = dict.fromkeys((*range(14, 28), 34), 1.0)
BOOLEAN = (ENABLE, 30, 249, 250)
CELSIUS = 22.0
TICK_S = 0.02


class A7585Emulator(SupplyEmulator):
    noise_amps = 5e-8

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._ticking = False
        self.power_up()

    def power_up(self) -> None:
        with self.world.lock:
            self.registers: dict[int, float] = {number: row[0] for number, row in WRITABLE.items()}
            self.dialect = "AT"
            self.tripped = False
            self._volts, self._moved_at = 0.0, self.world.now()
            self._settle()

    def leave_on(self, volts: float) -> None:
        with self.world.lock:
            self.registers |= {ENABLE: 1, TARGET: volts}
            self._volts = volts
            self._settle()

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
        monitors = {
            230: 12.0,
            231: self._volts,
            232: self.measured_amps() * 1e3 if number == 232 else 0.0,
            234: CELSIUS,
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
        elif number == ENABLE and value:
            self.tripped = False
        self._settle()
        return "OK"

    def _wanted_volts(self) -> float:
        feedback = self.registers[TCOEF] * 1e-3 * (CELSIUS - 25) if self.registers[MODE] == 2 else 0.0
        return self.registers[TARGET] - feedback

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
        elif not arrived and not self._ticking:
            self._ticking = True
            self.later(TICK_S, self._tick)
        self.drive(bool(registers[ENABLE]), self._volts, at_s=now)

    def _tick(self) -> None:
        self._ticking = False
        self._settle()
