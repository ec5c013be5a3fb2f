"""Keithley 2400 and 2410 SourceMeters."""

import math

from simulators.bias.keithley import OLDER_MODEL_HABITS, SOURCEMETER_SETTINGS, KeithleyEmulator
from simulators.scpi_syntax import ScpiError, between, boolean, choice, number
from simulators.world import World

ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
NOT_MEASURED = 9.91e37
OWN_SETTINGS = {
    ":OUTPut:SMODe": ("NORMal", "HIMPedance", "ZERO", "GUARd"),
    ":SYSTem:BEEPer:STATe": True,
    "[:SENSe]:VOLTage[:DC]:PROTection[:LEVel]": 21.0,
    "[:SENSe]:RESistance:MODE": ("MANual", "AUTO"),
}
element = choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
function = choice("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


class Keithley2400Emulator(KeithleyEmulator):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,4100001,C34 Sep 21 2016 15:30:00/A02  /L/M"
    ranges = {0.2: 0.21, 2.0: 2.1, 20.0: 21.0, 200.0: 210.0}  # noqa: RUF012
    first_range = 20.0
    protections: tuple[float, ...] = (20, 40, 60, 80, 100, 120, 160)
    top_range_amps = 0.105
    noise_amps = 5e-12
    habits = (
        *OLDER_MODEL_HABITS,
        ":SYST:RSEN 1",
        ":SOUR:FUNC CURR",
        ":SOUR:VOLT:MODE SWE",
        ":SOUR:VOLT:PROT 40",
        ":SOUR:DEL 20",
        ":SOUR:CLE:AUTO 1",
        ":OUTP:SMOD GUAR",
        ":SENS:CURR:PROT 0.02",
        ':SENS:FUNC:CONC 0;ON "RES"',
    )

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.setting(":OUTPut[:STATe]", "on", False, self.parse_output)
        self.setting(":SOURce:FUNCtion[:MODE]", "source", "VOLT", choice("VOLTage", "CURRent"))
        self.setting(":SOURce:VOLTage:MODE", "mode", "FIX", choice("FIXed", "LIST", "SWEep"))
        self.setting(":SOURce:VOLTage:RANGe:AUTO", "auto_range", True, boolean)
        self.setting(":SOURce:VOLTage:PROTection[:LEVel]", "protection", self._top, self._parse_protection)
        self.setting(":SOURce:CLEar:AUTO", "auto_clear", False, boolean)
        self.setting(
            "[:SENSe]:CURRent[:DC]:PROTection[:LEVel]", "limit", self.first_limit_amps, self._parse_limit
        )
        self.setting("[:SENSe]:FUNCtion:CONCurrent", "concurrent", True, boolean)
        self.setting("[:SENSe]:FUNCtion[:ON]", "senses", ("CURR",), self._parse_senses, _show_senses)
        self.setting(":FORMat:ELEMents[:SENSe]", "elements", ELEMENTS, _parse_elements, ",".join)
        self.setting(":TRIGger:COUNt", "triggers", 1.0, between(1, 2500), "{:.0f}".format)
        self.setting(":ARM:COUNt", "arms", 1.0, between(1, 2500), "{:.0f}".format)
        self.setting(":SOURce:DELay", "source_delay", 0.001, self._parse_source_delay)
        self.setting(":SOURce:DELay:AUTO", "auto_delay", True, boolean)
        self.relay(":SYSTem:RSENse", "four_wire", False, boolean)
        self.relay(":ROUTe:TERMinals", "terminals", "FRON", choice("FRONt", "REAR"))
        self.remembers(SOURCEMETER_SETTINGS | OWN_SETTINGS)
        self.as_older_model()
        self.on("[:SENSe]:FUNCtion[:ON]:ALL", lambda _: self.state.update(senses=ELEMENTS[:3]))
        self.on("[:SENSe]:FUNCtion:OFF:ALL", lambda _: self.state.update(senses=()))
        self.on("[:SENSe]:FUNCtion:OFF", self._stop_sensing)
        self.on("[:SENSe]:CURRent[:DC]:PROTection:TRIPped?", lambda _: self.show(self.limited()))
        self.on("[:SENSe]:FUNCtion:OFF?", lambda _: _show_senses(self._unsensed()) or '""')
        self.on(":SYSTem:LOCal", lambda _: self.state.update(auto_range=False))
        for header in ("", ":CURRent[:DC]", ":VOLTage[:DC]"):
            self.on(f":CONFigure{header}", lambda _: self._configure())
            self.on(f":MEASure{header}?", self._measure)
        self.state["auto_range"] = False  # As after a return to local, which caps the level at 21 V.
        self.executed()

    @property
    def _top(self) -> float:
        return max(self.ranges.values())

    def four_wire(self) -> bool:
        return self.state["four_wire"]

    def compliance_amps(self) -> float:
        by_range = math.inf if self.state["auto_amps"] else 1.05 * self.state["range_amps"]
        return min(self.state["limit"], by_range)

    def parse_range(self, text: str) -> float:
        high = not text.upper().startswith("MIN") and abs(between(-self._top, self._top)(text)) > 21
        if high and self.state["limit"] > self.top_range_amps:
            raise ScpiError(826, "Attempt to exceed power limit")
        return super().parse_range(text)

    def _parse_limit(self, text: str) -> float:
        amps = abs(between(-1.05, 1.05)(text))
        if amps < 1e-3 * (1e-6 if self.state["auto_amps"] else self.state["range_amps"]):
            raise ScpiError(822, "Too small for sense range")
        if self.state["range"] > 20 and amps > self.top_range_amps:
            raise ScpiError(826, "Attempt to exceed power limit")
        return amps

    def _parse_protection(self, text: str) -> float:
        volts = math.inf if text.upper() == "NONE" else abs(number(text))
        if volts > self.protections[-1]:
            return self._top
        return float(max((step for step in self.protections if step <= volts), default=self.protections[0]))

    def _parse_source_delay(self, text: str) -> float:
        self.state["auto_delay"] = False
        return between(0, 999.9999)(text)

    def _unsensed(self) -> tuple[str, ...]:
        return tuple(sense for sense in ELEMENTS[:3] if sense not in self.state["senses"])

    def _parse_senses(self, text: str) -> tuple[str, ...]:
        kept = self.state["senses"] if self.state["concurrent"] else ()
        return tuple(dict.fromkeys([*kept, *map(function, text.split(","))]))

    def _stop_sensing(self, text: str) -> None:
        stopped = set(map(function, text.split(",")))
        self.state["senses"] = tuple(sense for sense in self.state["senses"] if sense not in stopped)

    def _configure(self) -> None:
        self.state |= {"on": True, "limit": self.first_limit_amps, "auto_amps": True, "triggers": 1.0}

    def _measure(self, _: str) -> str:
        self._configure()
        return self.read("")

    def read(self, argument: str) -> str:
        state = self.state
        if state["auto_clear"]:
            state["on"] = True
        if not state["on"]:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        fields = []
        for _ in range(round(state["triggers"] * state["arms"])):
            if state["mode"] != "FIX":
                state["level"] = self.ranges[state["range"]]  # The end of somebody's sweep.
            self.spend(0.001 if state["auto_delay"] else state["source_delay"])
            volts, amps = self.sense()
            values = {
                "VOLT": volts if "VOLT" in state["senses"] else state["level"],
                "CURR": amps if "CURR" in state["senses"] else NOT_MEASURED,
                "RES": NOT_MEASURED,
                "TIME": self.world.now() % 1e5,
                "STAT": 1 << 14 | 1 << 12 | 1 << 2 | self.in_compliance << 3,
            }
            fields += [f"{values[name]:+.6E}" for name in state["elements"]]
        state["on"] = not state["auto_clear"]
        return ",".join(fields)


class Keithley2410Emulator(Keithley2400Emulator):
    identity = Keithley2400Emulator.identity.replace("2400", "2410")
    ranges = {0.2: 0.21, 2.0: 2.1, 20.0: 21.0, 1000.0: 1100.0}  # noqa: RUF012
    protections = (20, 40, 100, 200, 300, 400, 500)
    top_range_amps = 0.021


def _parse_elements(text: str) -> tuple[str, ...]:
    chosen = set(map(element, text.split(",")))
    return tuple(name for name in ELEMENTS if name in chosen)


def _show_senses(senses: tuple[str, ...]) -> str:
    return ",".join(f'"{sense}"' if sense == "RES" else f'"{sense}:DC"' for sense in senses)
