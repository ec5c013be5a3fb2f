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
    tidying = (
        ":ARM:COUN 1",
        ":TRIG:COUN 1",
        ":ARM:SOUR IMM",
        ":TRIG:SOUR IMM",
        ":FORM:DATA ASC",
        ":SENS:CURR:RANG:AUTO 1",
        ":SENS:CURR:NPLC 1",
    )
    reading_set_up = (":SYST:ZCH OFF", ":FORM:ELEM READ")  # Zero check shorts the input.
    ranges_volts = (10, 50, 500)
    has_auto_range = False
    max_volts = 505.0
    current_step_amps = 1e-14

    def switch(self, on: bool) -> None:
        if on and self._range_volts > self.ranges_volts[0] * 1.1 and self._flag(":SOUR:VOLT:INT:FAIL?"):
            raise self._link.refusal(
                "its interlock is open", "Close it: above 10 V the interlock cannot be disabled."
            )
        super().switch(on)

    def _source_voltage(self, live: bool) -> None:
        """It sources nothing else."""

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
