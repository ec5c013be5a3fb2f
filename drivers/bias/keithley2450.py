"""Keithley 2450 SourceMeter, in its own SCPI command set."""

from drivers.bias.keithley import Keithley

PROTECTION_VOLTS = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)


class Keithley2450(Keithley):
    name = "Keithley 2450"
    model = r"KEITHLEY.*MODEL 2450"
    limit_header = ":SOUR:VOLT:ILIM"
    reading_set_up = (
        ':SENS:FUNC "CURR"',
        ":SENS:CURR:RANG:AUTO 1",
        ":SENS:CURR:NPLC 1",
        ":SENS:COUN 1",
        ":SOUR:VOLT:READ:BACK 1",
    )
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
        self._command(f":SOUR:VOLT:PROT {step}")
        if (held := self._link.query(":SOUR:VOLT:PROT?")) != step:
            raise self._not_taken(f"protection {step}", held)

    def _read(self) -> tuple[float, float]:
        return self._read_pair(':READ? "defbuffer1",SOUR,READ')

    def _in_compliance(self) -> bool:
        return self._flag(":SOUR:VOLT:ILIM:TRIP?")
