"""Keithley 2450 SourceMeter, in its own SCPI command set."""

from drivers.bias.keithley import UNKNOWN_COMMAND, Keithley

PROTECTION_VOLTS = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)


class Keithley2450(Keithley):
    name = "Keithley 2450"
    model = r"KEITHLEY.*MODEL 2450"
    limit_header = ":SOUR:VOLT:ILIM"
    tidying = (":SENS:COUN 1", ":SOUR:VOLT:READ:BACK 1", ":FORM:DATA ASC")
    reading_set_up = (':SENS:FUNC "CURR"', ":SENS:CURR:RANG:AUTO 1", ":SENS:CURR:NPLC 1")
    ranges_volts = (0.02, 0.2, 2, 20, 200)
    max_volts = 210.0
    current_step_amps = 1e-14

    def _recognise(self) -> None:
        if (language := self._link.query("*LANG?")) != "SCPI":
            raise self._link.refusal(
                f"its command set is {language}",
                "Choose SCPI under Menu, Settings, Command Set, and restart it.",
            )

    def _limit_voltage(self, reach_volts: float) -> None:
        step = next((f"PROT{step}" for step in PROTECTION_VOLTS if step >= reach_volts), "NONE")
        if self._command(f":SOUR:VOLT:PROT {step}", UNKNOWN_COMMAND):
            held = self._link.query_if_known(":SOUR:VOLT:PROT?", str.upper)
            if held not in (step, None):
                raise self._not_taken(f"protection {step}", held)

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
