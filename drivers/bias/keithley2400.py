"""Keithley 2400 and 2410 SourceMeters."""

from drivers.bias.keithley import ANY_ERROR, UNKNOWN_COMMAND
from drivers.bias.sourcemeter import SourceMeter


class Keithley2400(SourceMeter):
    name = "Keithley 2400"
    model = r"KEITHLEY.*MODEL 24(00|01|10)"
    limit_header = ":SENS:CURR:PROT"
    sense_headers = (":SYST:RSEN",)
    off_state_header = ":OUTP:SMOD"
    tidying = {  # noqa: RUF012
        ":SOUR:CLE:AUTO": "0",  # Else :READ? switches the output.
        ":SOUR:VOLT:MODE": "FIX",  # Else :READ? runs a sweep.
        ":SOUR:DEL:AUTO": "1",
        ":ARM:COUN": "1",
        ":ARM:SOUR": "IMM",  # Else :READ? waits for a trigger.
        ":TRIG:SOUR": "IMM",
        ":TRIG:DEL": "0",
        ":FORM:DATA": "ASC",
        ":FORM:SREG": "ASC",
        ":SYST:AZER": "1",
        ":SENS:AVER": "0",  # Else a reading can outlast the time-out.
        ":SENS:FUNC:CONC": "1",
        ":SENS:FUNC:OFF": '"RES"',
        ":SENS:FUNC": '"VOLT"',  # Else the reading holds the set point.
    }
    reading_set_up = {  # noqa: RUF012
        ":TRIG:COUN": "1",
        ":SENS:FUNC": '"CURR"',
        ":SENS:CURR:RANG:AUTO": "1",  # A fixed range would act as a lower limit.
        ":SENS:CURR:NPLC": "1",
        ":FORM:ELEM": "VOLT,CURR",
    }
    ranges_volts: tuple[float, ...] = (0.2, 2, 20, 200)
    protection_volts: tuple[int, ...] = (20, 40, 60, 80, 100, 120, 160)
    max_volts = 210.0
    current_step_amps = 1e-11

    def _recognise(self) -> None:
        model = self.identity.upper().split(",")[1]
        if "2410" in model:
            self.ranges_volts, self.max_volts, self.step_of_range = (0.2, 2, 20, 1000), 1100.0, 5e-5
            self.protection_volts = (20, 40, 100, 200, 300, 400, 500)
        elif "2401" in model or "LV" in model:
            self.ranges_volts, self.max_volts, self.protection_volts = (0.2, 2, 20), 21.0, ()

    def _limit_voltage(self, reach_volts: float) -> None:
        step = self._protection_for(reach_volts)
        error = self._command(f":SOUR:VOLT:PROT {step or 'NONE'}", UNKNOWN_COMMAND if step else ANY_ERROR)
        if step and not error:
            held = self._link.query_if_known(":SOUR:VOLT:PROT?", self._link.number)
            if held is not None and abs(held - step) > 0.1 * step:
                raise self._not_taken(f"protection at {step} V", f"{held:g} V")

    def _read(self) -> tuple[float, float]:
        return self._link.query_as(":READ?", self._pair)
