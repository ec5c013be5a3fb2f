"""CAEN A7585D, A7585DU and DT5485P bias modules. Nothing is written to their calibration or flash."""

import contextlib
import math
import time
from enum import IntEnum

from drivers.bias.limits import check_level, check_limits, warn_of_loose_limit
from drivers.errors import LinkError, SilenceError
from drivers.link import SUPPLY_LOG
from drivers.roles import BiasReading, Setting
from drivers.serial_link import SerialLink

RAMPS_VOLTS_PER_S = (0.1, 10_000.0)
MAX_MILLIAMPS = 10.0
LAST_DIGIT = 1e-3
"""Of a register as it is printed."""
ARRIVED_VOLTS = 0.02
POLL_S = 0.005
USUAL_FILTER = 0.8
UNDER_WAY_VOLTS = 1.0
"""An output this far from its set point is on a ramp of the module's own."""
STALE_ZERO_AMPS = 1e-6
"""More current than this with the output off is a zero that somebody took under load."""
AUTO_RANGE = 2
PROBE_RANGE_C = (-55.0, 125.0)
PROBE_AGREEMENT_KELVIN = 0.5
"""Between two readings in a row. With no checksum, a lost digit leaves a valid number."""


class Register(IntEnum):
    HV_ENABLE = 0
    MODE = 1
    V_TARGET = 2
    RAMP_SPEED = 3
    MAX_V = 4
    MAX_I = 5
    ALPHA_VOUT = 10
    ALPHA_IOUT = 11
    ENABLE_PI = 30
    IZERO = 32
    CURRENT_RANGE = 81
    VOUT = 231
    IOUT = 232
    TEMPERATURE = 234
    COMPLIANCE_V = 249
    COMPLIANCE_I = 250
    FW_VERSION = 252
    SERIAL_NUMBER = 254


class A7585:
    min_volts = 20.0
    max_volts = 85.0
    current_step_amps = LAST_DIGIT * 1e-3

    def __init__(self, address: str, *, timeout_s: float = 2.0) -> None:
        self._link = SerialLink("CAEN A7585", address, timeout_s, SUPPLY_LOG, baudrate=115200)
        self._limit_amps = math.inf
        self._limit_volts = self._cap_volts = self.max_volts
        self._monitors_set_up = self._follows_set_point = False
        self._heading_volts: float | None = None
        try:
            self.identity = self._link.connect(self._greet)
        except SilenceError as error:
            remedy = f"{error.remedy} If it was left in its terminal menu, switch its power off and on."
            raise SilenceError(error.instrument, error.cause, remedy) from None

    def settings(self) -> dict[str, Setting]:
        return {
            "output_on": self.is_on(),
            "level_volts": self.level(),
            "limit_volts": self._get(Register.MAX_V),
            "limit_amps": self._get(Register.MAX_I) * 1e-3,
            "ramp_volts_per_s": self._get(Register.RAMP_SPEED),
        }

    def close(self) -> None:
        self._link.close()

    def apply_limits(self, limit_volts: float, limit_amps: float, ramp_volts_per_s: float) -> None:
        check_limits(self._link, self, limit_volts, limit_amps, ramp_volts_per_s)
        self._monitors_set_up = False
        level = self._take_over()
        slowest, fastest = RAMPS_VOLTS_PER_S
        self._set(Register.RAMP_SPEED, min(max(ramp_volts_per_s, slowest), fastest))
        if not self.is_on() and abs(self._get(Register.IOUT)) * 1e-3 > STALE_ZERO_AMPS:
            self._write(Register.IZERO, 1)
        self._set(Register.MAX_I, min(limit_amps * 1e3, MAX_MILLIAMPS))
        if (held_amps := self._get(Register.MAX_I) * 1e-3) > limit_amps * 1.001:
            warn_of_loose_limit(self._link, limit_amps, held_amps)
        self._limit_volts, self._limit_amps = min(limit_volts, self.max_volts), limit_amps
        self._cap(max(self._limit_volts, level))  # A cap below a live output would cut it with no ramp.

    def level(self) -> float:
        """In the analogue and temperature modes, under the cap and on its own ramp, that is the output."""
        target = self._link.confirmed(lambda: self._get(Register.V_TARGET))
        if not self.is_on():
            return target
        self._set_up_monitors()
        self._await_ramp()
        volts = self._get(Register.VOUT)
        if abs(volts - target) > UNDER_WAY_VOLTS:
            volts = self._get(Register.VOUT)  # The first may have lost a digit.
        if (
            abs(volts - target) > UNDER_WAY_VOLTS
            or self._get(Register.MODE)
            or self._get(Register.COMPLIANCE_V)
        ):
            return min(max(volts, self.min_volts), self.max_volts)
        return target

    def set_level(self, volts: float) -> None:
        check_level(self._link, self, volts)
        if not self._follows_set_point:
            self._take_over()
        self._set(Register.V_TARGET, volts)
        self._heading_volts = volts  # Its own ramp runs during the wait for the next step.
        if volts <= self._limit_volts < self._cap_volts:
            self._await_ramp()
            self._cap(self._limit_volts)

    def send_level(self, volts: float) -> None:
        self._link.one_way(lambda: self._link.write(f"{_setting(Register.V_TARGET, volts)}\r\n".encode()))

    def send_off(self) -> None:
        line = f"\r\nAT+MACHINE\r\n{_setting(Register.HV_ENABLE, 0)}\r\n".encode()
        self._link.one_way(lambda: self._link.write(line), afresh=True)

    def is_on(self) -> bool:
        return bool(self._get(Register.HV_ENABLE)) and not self._get(Register.COMPLIANCE_I)

    def switch(self, on: bool) -> None:
        if not on:
            with contextlib.suppress(LinkError):
                self._await_ramp()
            self._set(Register.HV_ENABLE, 0)
            return
        if self._get(Register.MAX_V) > self._cap_volts + LAST_DIGIT:
            raise self._link.refusal("it has lost its limits", "Its power was cut: connect again.")
        if self._get(Register.COMPLIANCE_I):
            self._set(Register.HV_ENABLE, 0)
        self._set(Register.HV_ENABLE, 1)
        self._heading_volts = self._get(Register.V_TARGET)
        self._await_ramp()

    def measure(self) -> BiasReading:
        self._set_up_monitors()
        self._await_ramp()
        volts, amps = self._get(Register.VOUT), self._get(Register.IOUT) * 1e-3
        tripped = bool(self._get(Register.COMPLIANCE_I))
        if tripped or not self._get(Register.HV_ENABLE):
            return BiasReading(0.0, 0.0, tripped)
        return BiasReading(volts, amps, amps - self.current_step_amps > self._limit_amps)

    def temperature_c(self) -> float:
        """It has no flag for an absent probe. A reading of exactly zero is taken for an input with no signal."""

        def exchange() -> float:
            first, second = self._get(Register.TEMPERATURE), self._get(Register.TEMPERATURE)
            if abs(first - second) > PROBE_AGREEMENT_KELVIN:
                raise self._link.garbled((first, second))
            return second

        celsius = self._link.retry(exchange)
        if celsius == 0 or not PROBE_RANGE_C[0] < celsius < PROBE_RANGE_C[1]:
            raise self._link.refusal(
                f"its temperature probe is absent or broken (it reads {celsius:g} °C)",
                "Check the probe's leads, and its calibration in the module.",
            )
        return celsius

    def _set_up_monitors(self) -> None:
        if self._monitors_set_up:
            return
        for register in (Register.ALPHA_VOUT, Register.ALPHA_IOUT):
            self._set(register, USUAL_FILTER)
        # Only later firmware has ranges, and the earlier answers ERROR.
        with contextlib.suppress(LinkError):
            self._set(Register.CURRENT_RANGE, AUTO_RANGE)
        self._monitors_set_up = True

    def _take_over(self) -> float:
        """Have the output follow the set point alone, from where it stands. Returns that level."""
        self._set_up_monitors()
        level = self.level() if self.is_on() else self.min_volts
        if self._get(Register.MODE):
            speed = max(self._get(Register.RAMP_SPEED), RAMPS_VOLTS_PER_S[0])
            try:
                self._set(Register.RAMP_SPEED, RAMPS_VOLTS_PER_S[0])  # The output holds still meanwhile.
                self._set(Register.V_TARGET, level)
                self._set(Register.MODE, 0)
            finally:
                self._set(Register.RAMP_SPEED, speed)
        elif self._get(Register.V_TARGET) != level:
            self._set(Register.V_TARGET, level)
        self._set(Register.ENABLE_PI, 0)
        self._follows_set_point = True
        return level

    def _cap(self, volts: float) -> None:
        self._set(Register.MAX_V, volts)
        self._cap_volts = volts

    def _await_ramp(self) -> None:
        """It ramps by itself, from 0 V when switched on. The monitor may never quite agree."""
        level, self._heading_volts = self._heading_volts, None
        if level is None:
            return
        distance = abs(self._get(Register.VOUT) - level)
        if distance <= ARRIVED_VOLTS:
            return
        arrival = time.monotonic() + distance / max(self._get(Register.RAMP_SPEED), RAMPS_VOLTS_PER_S[0])
        while self.is_on() and time.monotonic() < arrival:
            if abs(self._get(Register.VOUT) - level) <= ARRIVED_VOLTS:
                return
            time.sleep(POLL_S)

    def _greet(self) -> str:
        # AT ends any half-sent line, and gets ERROR by design.
        self._link.ask(b"AT\r\n")
        deadline = self._link.deadline()
        self._link.read_until(b"\n", deadline)
        self._link.write(b"AT+CGMI\r\n")
        while b"CAEN" not in self._link.read_until(b"\n", deadline):
            pass
        model = self._ask("AT+CGMM")
        if model in ("CAEN", "ERROR"):
            raise self._link.garbled(model)
        if not any(name in model for name in ("7585", "5485")):
            raise self._link.wrong_model(f"CAEN {model}")
        self._link.write(b"AT+MACHINE\r\n")
        return f"CAEN,{model},{self._get(Register.SERIAL_NUMBER):.0f},{self._get(Register.FW_VERSION):g}"

    def _ask(self, command: str) -> str:
        self._link.ask(command.encode() + b"\r\n")
        deadline = self._link.deadline()
        while not (reply := self._link.text(self._link.read_until(b"\n", deadline))):
            pass
        return reply

    def _get(self, register: Register) -> float:
        def exchange() -> float:
            reply = self._ask(f"AT+GET,{register:d}")
            if not reply.startswith("OK="):
                raise self._link.garbled(reply)
            return self._link.number({"true": "1", "false": "0"}.get(reply[3:].lower(), reply[3:]))

        return self._link.retry(exchange)

    def _write(self, register: Register, value: float) -> None:
        def exchange() -> None:
            # ERROR may as well mean a spoilt command, or a module that restarted out of machine mode.
            if (reply := self._ask(_setting(register, value))) != "OK":
                raise self._link.garbled(reply)

        self._link.retry(exchange)

    def _set(self, register: Register, value: float) -> None:
        def exchange() -> float:
            self._write(register, value)
            return self._get(register)

        if abs((found := self._link.retry(exchange)) - value) > LAST_DIGIT:
            raise self._link.refusal(
                f"{register.name} was set to {value:g}, but reads back {found:g}",
                "Check the limits against what it can give, and the load for a short.",
            )


def _setting(register: Register, value: float) -> str:
    return f"AT+SET,{register:d},{f'{value:.6f}'.rstrip('0').rstrip('.')}"
