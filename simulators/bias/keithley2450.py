"""Keithley 2450 SourceMeter. The 2400's :SENS:CURR:PROT and :FORM:ELEM are unknown to it."""

import math

from simulators.bias.keithley import SOURCEMETER_SETTINGS, KeithleyEmulator
from simulators.scpi_syntax import ScpiError, between, boolean, choice
from simulators.world import World

PROTECTIONS = {f"PROT{volts}": volts for volts in (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)} | {
    "NONE": math.inf
}
OWN_SETTINGS = {
    ":SOURce:VOLTage:DELay": 0.0,
    ":SOURce:VOLTage:DELay:AUTO": True,
    ":SOURce:CURRent:VLIMit[:LEVel]": 21.0,
    ":OUTPut:VOLTage:SMODe": ("NORMal", "HIMPedance", "ZERO", "GUARd"),
    "[:SENSe]:CURRent[:DC]:RSENse": False,
    "[:SENSe]:CURRent[:DC]:AZERo[:STATe]": True,
    "[:SENSe]:CURRent[:DC]:AVERage[:STATe]": False,
    "[:SENSe]:CURRent[:DC]:AVERage:COUNt": 10,
}
function = choice("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


class Keithley2450Emulator(KeithleyEmulator):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,04400001,1.7.12b"
    ranges = {0.02: 0.021, 0.2: 0.21, 2.0: 2.1, 20.0: 21.0, 200.0: 210.0}  # noqa: RUF012
    first_range = 20.0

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
        self.on("*LANG?", lambda _: self.language)
        self.on(":SOURce:VOLTage:ILIMit[:LEVel]:TRIPped?", lambda _: self.show(self.limited()))
        self.remembers(SOURCEMETER_SETTINGS | OWN_SETTINGS)
        self.ignores(":STATus:CLEar", ":TRACe:CLEar")
        self.on(":MEASure[:CURRent][:DC]?", self.read)
        self.state["auto_range"] = False
        self.executed()

    def next_error(self) -> str:
        return super().next_error()[:-1] + ';0;0 0"'

    def read(self, argument: str) -> str:
        buffer, *elements = argument.split(",")
        if buffer.strip("\"' ") not in ("", "defbuffer1", "defbuffer2"):
            raise ScpiError(1133, "Parameter 1, Syntax error, expected valid name parameters")
        volts, amps = self.sense()
        values = {
            "SOUR": volts if self.state["read_back"] else self.state["level"],
            "READ": amps if self.state["sense"] == "CURR" else volts,
        }
        return ",".join(f"{values[choice('SOURce', 'READing')(name)]:.6E}" for name in elements or ["READ"])
