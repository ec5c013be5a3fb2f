"""Keithley 2450 SourceMeter, in its own SCPI command set."""

import contextlib
import math

from drivers.bias.keithley import UNKNOWN_COMMAND, says
from drivers.bias.sourcemeter import SourceMeter
from drivers.errors import SilenceError

UNLOCKED_VOLTS = 37.0
"""With its interlock open it stops here, or at 42 V in later units, and reports no error."""


class Keithley2450(SourceMeter):
    name = "Keithley 2450"
    model = r"KEITHLEY.*MODEL 2450"
    limit_header = ":SOUR:VOLT:ILIM"
    sense_headers = (":SENS:CURR:RSEN", ":SENS:VOLT:RSEN")
    off_state_header = ":OUTP:VOLT:SMOD"
    tidying = {  # noqa: RUF012
        ":SOUR:VOLT:READ:BACK": "1",
        ":SOUR:VOLT:DEL:AUTO": "1",
        ":FORM:DATA": "ASC",
        ":SENS:COUN": "1",
        ":SENS:CURR:AVER": "0",  # Else a reading can outlast the time-out.
        ":SENS:CURR:AZER": "1",
        ":SENS:CURR:REL:STAT": "0",
        ":SENS:CURR:UNIT": "AMP",
        ":CALC:CURR:MATH:STAT": "0",
    }
    reading_set_up = {":SENS:FUNC": '"CURR"', ":SENS:CURR:RANG:AUTO": "1", ":SENS:CURR:NPLC": "1"}  # noqa: RUF012
    protection_volts = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)
    ranges_volts = (0.02, 0.2, 2, 20, 200)
    max_volts = 210.0
    current_step_amps = 1e-14
    _last_volts = math.inf

    def require_reach(self, volts: float) -> None:
        if abs(volts) > UNLOCKED_VOLTS and self._link.query_if_known(":OUTP:INT:TRIP?", float) == 0:
            raise self._link.refusal(
                f"its interlock is open, so it gives no more than {UNLOCKED_VOLTS:g} V",
                "Close the interlock on its rear panel.",
            )

    def set_level(self, volts: float) -> None:
        if abs(volts) > abs(self._last_volts):  # Nothing may hinder the way down.
            self.require_reach(volts)
        super().set_level(volts)
        self._last_volts = volts

    def _recognise(self) -> None:
        # Silence must not keep a live output from being switched off.
        with contextlib.suppress(SilenceError):
            if (language := self._link.query("*LANG?")) != "SCPI":
                raise self._link.refusal(
                    f"its command set is {language}",
                    "Choose SCPI under Menu, Settings, Command Set, and restart it.",
                )

    def _set_up_readings(self) -> None:
        """Each function has a sense mode of its own, which comes with it."""
        self._halt()
        if self.is_on() and not says(function := self._link.query(":SENS:FUNC?"), "CURR"):
            present = "VOLT" if says(function, "VOLT") else "RES"
            if len({self._link.query_if_known(f":SENS:{one}:RSEN?", str) for one in (present, "CURR")}) > 1:
                raise self._needs_output_off(':SENS:FUNC "CURR"')
        super()._set_up_readings()

    def _limit_voltage(self, reach_volts: float) -> None:
        step = self._protection_for(reach_volts)
        self._set(":SOUR:VOLT:PROT", f"PROT{step}" if step else "NONE", UNKNOWN_COMMAND)

    def _read(self) -> tuple[float, float]:
        """Where the source's read-back cannot be had, the voltage is the set point."""
        pair = self._link.query_if_known(
            ':READ? "defbuffer1",SOUR,READ',
            lambda reply: self._pair(reply) if "," in reply else None,
            self._link.timeout_s,
        )
        return pair or (self.level(), self._link.query_number(":READ?"))

    def _in_compliance(self) -> bool:
        return self._flag(":SOUR:VOLT:ILIM:TRIP?")
