"""Keithley 2450 SourceMeter. The 2400's :SENS:CURR:PROT and :FORM:ELEM are unknown to it."""

import math

from simulators.bias.keithley import MAINS_S, SHARED_HABITS, SOURCEMETER_SETTINGS, KeithleyEmulator
from simulators.scpi import Reply
from simulators.scpi_syntax import ScpiError, between, boolean, choice
from simulators.world import World

PROTECTIONS = {f"PROT{volts}": volts for volts in (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)} | {
    "NONE": math.inf
}
UNLOCKED_VOLTS = 37.0
"""With the interlock open it gives no more, and its set point does not show that."""
OWN_SETTINGS = {
    ":SOURce:CURRent:VLIMit[:LEVel]": 21.0,
    ":OUTPut:VOLTage:SMODe": ("NORMal", "HIMPedance", "ZERO", "GUARd"),
}
function = choice("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


class Keithley2450Emulator(KeithleyEmulator):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,04400001,1.7.12b"
    ranges = {0.02: 0.021, 0.2: 0.21, 2.0: 2.1, 20.0: 21.0, 200.0: 210.0}  # noqa: RUF012
    first_range = 20.0
    habits = (
        *SHARED_HABITS,
        ":SENS:CURR:RSEN 1",
        ":SENS:VOLT:RSEN 1",
        ":SOUR:FUNC CURR",
        ":SOUR:VOLT:PROT PROT40",
        ":SOUR:VOLT:ILIM 0.02",
        ":SOUR:VOLT:READ:BACK 0",
        ":SOUR:VOLT:DEL 20",
        ":OUTP:VOLT:SMOD GUAR",
        ":SENS:CURR:AVER:COUN 100;STAT 1",
        ":SENS:CURR:AZER 0",
        ":SENS:CURR:REL 1E-3;REL:STAT 1",
        ":SENS:CURR:UNIT WATT",
        ":CALC:CURR:MATH:STAT 1",
        ":SENS:COUN 500",
        ':SENS:FUNC "VOLT"',
        ":INIT",
    )

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.language = "SCPI"
        self.setting(":OUTPut[:STATe]", "on", False, self.parse_output)
        self.setting(":SOURce:FUNCtion[:MODE]", "source", "VOLT", choice("VOLTage", "CURRent"))
        self.setting(":SOURce:VOLTage:RANGe:AUTO", "auto_range", True, boolean)
        self.setting(":SOURce:VOLTage:ILIMit[:LEVel]", "limit", self.first_limit_amps, between(1e-9, 1.05))
        self.setting(":SOURce:VOLTage:READ:BACK", "read_back", True, boolean)
        self.setting(
            ":SOURce:VOLTage:PROTection[:LEVel]",
            "protection",
            math.inf,
            lambda text: PROTECTIONS[choice(*PROTECTIONS)(text)],
            {volts: name for name, volts in PROTECTIONS.items()}.__getitem__,
        )
        self.setting("[:SENSe]:FUNCtion[:ON]", "sense", "CURR", function, '"{}:DC"'.format)
        self.setting("[:SENSe]:COUNt", "count", 1.0, between(1, 300_000), "{:.0f}".format)
        for sensed in ("CURRent", "VOLTage", "RESistance"):
            self.relay(f"[:SENSe]:{sensed}[:DC]:RSENse", f"four_wire_{function(sensed)}", False, boolean)
        self.relay(":ROUTe:TERMinals", "terminals", "FRON", choice("FRONt", "REAR"))
        self.setting(":SOURce:VOLTage:DELay", "source_delay", 0.0, self._parse_source_delay)
        self.setting(":SOURce:VOLTage:DELay:AUTO", "auto_delay", True, boolean)
        self.setting("[:SENSe]:CURRent[:DC]:AZERo[:STATe]", "auto_zero", True, boolean)
        self.setting("[:SENSe]:CURRent[:DC]:AVERage[:STATe]", "average", False, boolean)
        self.setting(
            "[:SENSe]:CURRent[:DC]:AVERage:COUNt", "averaged", 10.0, between(1, 100), "{:.0f}".format
        )
        self.setting("[:SENSe]:CURRent[:DC]:RELative", "offset", 0.0, between(-1.05, 1.05))
        self.setting("[:SENSe]:CURRent[:DC]:RELative:STATe", "relative", False, boolean)
        self.setting("[:SENSe]:CURRent[:DC]:UNIT", "unit", "AMP", choice("AMP", "OHM", "WATT"))
        self.setting(":CALCulate:CURRent[:DC]:MATH:STATe", "percent", False, boolean)
        self.running = False
        """Its trigger model, which locks the settings until it is aborted."""
        self.on(":INITiate[:IMMediate]", lambda _: setattr(self, "running", True))
        self.on(":ABORt", lambda _: setattr(self, "running", False))
        self.on(":OUTPut:INTerlock:TRIPped?", lambda _: self.show(not self.interlock_open))
        self.on("*LANG?", lambda _: self.language)
        self.on(":SOURce:VOLTage:ILIMit[:LEVel]:TRIPped?", lambda _: self.show(self.limited()))
        self.remembers(SOURCEMETER_SETTINGS | OWN_SETTINGS)
        self.ignores(":STATus:CLEar", ":TRACe:CLEar")
        self.on(":MEASure[:CURRent][:DC]?", self.read)
        self.state["auto_range"] = False
        self.executed()

    def four_wire(self) -> bool:
        return self.state[f"four_wire_{self.state['sense']}"]

    def ceiling_volts(self) -> float:
        return min(super().ceiling_volts(), UNLOCKED_VOLTS if self.interlock_open else math.inf)

    def parse_output(self, text: str) -> bool:
        return boolean(text)

    def run_command(self, header: str, argument: str) -> Reply:
        if self.running and header.upper().startswith((":SOUR", ":SENS")) and not header.endswith("?"):
            raise ScpiError(-221, "Settings conflict; the trigger model is running")
        return super().run_command(header, argument)

    def _parse_source_delay(self, text: str) -> float:
        self.state["auto_delay"] = False
        return between(0, 10_000)(text)

    def next_error(self) -> str:
        return super().next_error()[:-1] + ';0;0 0"'

    def read(self, argument: str) -> str:
        buffer, *elements = argument.split(",")
        if buffer.strip("\"' ") not in ("", "defbuffer1", "defbuffer2"):
            raise ScpiError(1133, "Parameter 1, Syntax error, expected valid name parameters")
        state = self.state
        self.spend(
            (state["count"] - 1) * state["nplc"] * MAINS_S + state["source_delay"] * (not state["auto_delay"])
        )
        volts, amps = self.sense()
        amps = {"AMP": amps, "WATT": volts * amps, "OHM": volts / (amps or 1e-15)}[state["unit"]]
        amps = (amps - state["offset"] * state["relative"]) * (100 if state["percent"] else 1)
        values = {
            "SOUR": volts if self.state["read_back"] else self.state["level"],
            "READ": amps if self.state["sense"] == "CURR" else volts,
        }
        return ",".join(f"{values[choice('SOURce', 'READing')(name)]:.6E}" for name in elements or ["READ"])
