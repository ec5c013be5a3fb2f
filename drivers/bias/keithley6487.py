"""Keithley 6487 picoammeter and its voltage source."""

from drivers.bias.keithley import Keithley
from drivers.bias.limits import warn_of_loose_limit

LIMITS_AMPS = (25e-6, 250e-6, 2.5e-3)
"""There is also 25 mA, but only on the 10 V range."""


class Keithley6487(Keithley):
    name = "Keithley 6487"
    model = r"KEITHLEY.*MODEL 6487"
    output_header = ":SOUR:VOLT:STAT"
    limit_header = ":SOUR:VOLT:ILIM"
    level_header = ":SOUR:VOLT"
    tidying = {  # noqa: RUF012
        ":ARM:COUN": "1",
        ":TRIG:COUN": "1",
        ":ARM:SOUR": "IMM",
        ":TRIG:SOUR": "IMM",
        ":TRIG:DEL": "0",
        ":FORM:DATA": "ASC",
        ":FORM:SREG": "ASC",
        ":SYST:AZER": "1",
        ":SYST:ZCOR": "0",
        ":SENS:AVER": "0",
        ":SENS:MED": "0",
        ":SENS:CURR:OHMS": "0",
        ":SENS:CURR:RANG:AUTO": "1",
        ":SENS:CURR:NPLC": "1",
    }
    reading_set_up = {":SYST:ZCH": "0", ":FORM:ELEM": "READ"}  # noqa: RUF012  (Zero check shorts the input.)
    ranges_volts = (10, 50, 500)
    has_auto_range = False
    max_volts = 505.0
    current_step_amps = 1e-14

    def switch(self, on: bool) -> None:
        if on and self._flag(":SOUR:VOLT:INT:FAIL?"):
            raise self._link.refusal(
                "its interlock is open", "Close it: above 10 V the interlock cannot be disabled."
            )
        super().switch(on)

    def _off_commands(self) -> str:
        return f":SOUR:VOLT:SWE:ABOR\n{super()._off_commands()}"

    def _halt(self) -> None:
        """A sweep locks out even the switch. Aborting it cuts the output, so that is done only if there is one."""
        super()._halt()
        if self._link.query_if_known(":SOUR:VOLT:SWE:STAT?", float):
            self._command(":SOUR:VOLT:SWE:ABOR")

    def _nearest_limit(self, limit_amps: float) -> float:
        # Left to itself it takes the nearest step, which may be the one above.
        steps = [step for step in LIMITS_AMPS if step <= limit_amps * (1 + 1e-9)]
        if not steps:
            warn_of_loose_limit(self._link, limit_amps, LIMITS_AMPS[0])
        return max(steps, default=LIMITS_AMPS[0])

    def _read(self) -> tuple[float, float]:
        """It has no voltmeter, so the voltage is the set point."""
        amps = self._link.query_as(":READ?", lambda reply: self._link.number(reply.split(",")[0].rstrip("A")))
        return self.level(), amps
