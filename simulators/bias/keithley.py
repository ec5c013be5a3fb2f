"""What the Keithley emulators share: a voltage source with ranges, and an ammeter."""

import math
import re

from simulators.bias.supply import SupplyEmulator
from simulators.scpi import Reply, ScpiEmulator
from simulators.scpi_syntax import ScpiError, between, boolean, number
from simulators.world import World

OUT_OF_RANGE = (-222, "Parameter data out of range")
SOURCEMETER_SETTINGS = {
    ":ROUTe:TERMinals": ("FRONt", "REAR"),
    ":SOURce:CURRent[:LEVel][:IMMediate][:AMPLitude]": 0.0,
    ":SOURce:CURRent:RANGe": 1e-4,
    ":SOURce:CURRent:RANGe:AUTO": True,
    "[:SENSe]:VOLTage[:DC]:NPLCycles": 1.0,
    "[:SENSe]:VOLTage[:DC]:RANGe[:UPPer]": 21.0,
    "[:SENSe]:VOLTage[:DC]:RANGe:AUTO": True,
    "[:SENSe]:RESistance:NPLCycles": 1.0,
}
OLDER_MODEL_SETTINGS = {
    ":ARM[:SEQuence][:LAYer]:SOURce": ("IMMediate",),
    ":TRIGger[:SEQuence]:SOURce": ("IMMediate",),
    ":TRIGger[:SEQuence]:DELay": 0.0,
    ":DISPlay:ENABle": True,
    ":SYSTem:AZERo[:STATe]": True,
    "[:SENSe]:AVERage[:STATe]": False,
    "[:SENSe]:AVERage:COUNt": 10,
    "[:SENSe]:AVERage:TCONtrol": ("REPeat", "MOVing"),
}
"""Of the 2400 and the 6487."""


class KeithleyEmulator(ScpiEmulator, SupplyEmulator):
    ranges: dict[float, float]
    """Each range, and the highest level on it."""
    first_range: float
    first_limit_amps = 105e-6

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.interlock_open = False
        self.in_compliance = False
        self.state |= {"auto_range": False, "protection": float("inf"), "source": "VOLT"}
        self.setting(":SOURce:VOLTage[:LEVel][:IMMediate][:AMPLitude]", "level", 0.0, self.parse_level)
        self.setting(":SOURce:VOLTage:RANGe", "range", self.first_range, self.parse_range)
        self.setting("[:SENSe]:CURRent[:DC]:NPLCycles", "nplc", 1.0, between(0.01, 10))
        self.setting("[:SENSe]:CURRent[:DC]:RANGe:AUTO", "auto_amps", True, boolean)
        self.setting("[:SENSe]:CURRent[:DC]:RANGe[:UPPer]", "range_amps", 1e-4, self._parse_range_amps)
        self.remembers({":FORMat[:DATA]": ("ASCii",), ":SYSTem:LFRequency": 50})
        self.ignores(
            ":ABORt", ":STATus:PRESet", ":SYSTem:REMote", ":SYSTem:LOCal", ":SYSTem:BEEPer[:IMMediate]"
        )
        self.on(":SYSTem:CLEar", lambda _: self.errors.clear())
        self.on(":SYSTem:ERRor:COUNt?", lambda _: str(len(self.errors)))
        self.on(":STATus:QUEue[:NEXT]?", lambda _: self.next_error())
        self._reading: str | None = None
        self.on(":READ?", self.read)
        self.on(":INITiate[:IMMediate]", lambda _: setattr(self, "_reading", self.read("")))
        self.on(":FETCh?", self._fetch)

    def read(self, argument: str) -> str:
        raise NotImplementedError

    def run_command(self, header: str, argument: str) -> Reply:
        """They have one source, one sense block and one output, which may be numbered."""
        return super().run_command(re.sub(r"^(:[A-Za-z]+)1\b", r"\1", header), argument)

    def leave_on(self, volts: float) -> None:
        with self.world.lock:
            self.state |= {"range": self.range_for(volts), "level": float(volts), "on": True}
            self.executed()

    def reset(self) -> None:
        self.state |= self._defaults

    def executed(self) -> None:
        state = self.state
        level = state["level"] if state["source"] == "VOLT" else 0.0
        volts = max(-state["protection"], min(level, state["protection"]))
        self.in_compliance = self.drive(state["on"], volts, self.compliance_amps())

    def compliance_amps(self) -> float:
        return self.state["limit"]

    def sense(self) -> tuple[float, float]:
        """Volts and amps, under the load as it is now."""
        self.executed()
        return self.world.bias_volts, self.measured_amps()

    def limited(self) -> bool:
        self.executed()
        return self.in_compliance

    def range_for(self, volts: float) -> float:
        for nominal, highest in self.ranges.items():
            if abs(volts) <= highest:
                return nominal
        raise ScpiError(*OUT_OF_RANGE)

    def parse_level(self, text: str) -> float:
        volts = number(text)
        if self.state["auto_range"]:
            self.state["range"] = self.range_for(volts)
        elif abs(volts) > self.ranges[self.state["range"]]:
            raise ScpiError(*OUT_OF_RANGE)
        return volts

    def parse_range(self, text: str) -> float:
        top = max(self.ranges.values())
        chosen = self.range_for(0.0 if text.upper().startswith("MIN") else between(-top, top)(text))
        if abs(self.state["level"]) > self.ranges[chosen]:
            raise ScpiError(-221, "Settings conflict")
        self.state["auto_range"] = False
        return chosen

    def parse_output(self, text: str) -> bool:
        if boolean(text) and self.interlock_open:
            raise ScpiError(802, "OUTPUT blocked by interlock")
        return boolean(text)

    def _parse_range_amps(self, text: str) -> float:
        amps = abs(between(-1.05, 1.05)(text))
        self.state["auto_amps"] = False
        return 10.0 ** math.ceil(math.log10(max(amps / 1.05, 1e-6)))

    def _fetch(self, _: str) -> str:
        if self._reading is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return self._reading
