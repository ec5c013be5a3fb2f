"""What the Keithley emulators share: a voltage source with ranges, and an ammeter."""

import math
import re
from collections.abc import Callable

import numpy as np

from simulators.bias.supply import SupplyEmulator
from simulators.scpi import Reply, ScpiEmulator
from simulators.scpi_syntax import ScpiError, between, boolean, choice, number
from simulators.world import World

OUT_OF_RANGE = (-222, "Parameter data out of range")
MAINS_S = 0.02
COMMAND_S = 0.002
DRIFT_AMPS = 5e-8
"""Of an ammeter whose zero is no longer measured."""
SOURCEMETER_SETTINGS = {
    ":SOURce:CURRent[:LEVel][:IMMediate][:AMPLitude]": 0.0,
    ":SOURce:CURRent:RANGe": 1e-4,
    ":SOURce:CURRent:RANGe:AUTO": True,
    "[:SENSe]:VOLTage[:DC]:NPLCycles": 1.0,
    "[:SENSe]:VOLTage[:DC]:RANGe[:UPPer]": 21.0,
    "[:SENSe]:VOLTage[:DC]:RANGe:AUTO": True,
    "[:SENSe]:RESistance:NPLCycles": 1.0,
}
OLDER_MODEL_SETTINGS = {
    ":DISPlay:ENABle": True,
    "[:SENSe]:AVERage:TCONtrol": ("REPeat", "MOVing"),
}
"""Of the 2400 and the 6487."""
REGISTER_FORMS = {"ASC": "{:d}", "HEX": "#H{:X}", "OCT": "#Q{:o}", "BIN": "#B{:b}"}
SHARED_HABITS = (
    ":SOUR:VOLT:RANG 2",
    ":SENS:CURR:RANG 1E-6",
    ":SENS:CURR:NPLC 10",
    ":FORM:DATA SRE",
)
OLDER_MODEL_HABITS = (
    *SHARED_HABITS,
    ":SENS:AVER:COUN 100;STAT 1",
    ":SYST:AZER 0",
    ":TRIG:DEL 30",
    ":TRIG:COUN 5",
    ":ARM:COUN 3",
    ":ARM:SOUR BUS",
    ":TRIG:SOUR TLIN",
    ":FORM:SREG HEX",
    ":FORM:ELEM TIME",
)


class KeithleyEmulator(ScpiEmulator, SupplyEmulator):
    ranges: dict[float, float]
    """Each range, and the highest level on it."""
    first_range: float
    first_limit_amps = 105e-6
    habits: tuple[str, ...] = ()
    """Commands that an earlier user may have sent."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.interlock_open = False
        self.in_compliance = False
        self.protection_share = 1.0
        """Where the over-voltage protection really acts. The manual allows 0.95 to 1.05."""
        self.sense_leads = False
        """Whether they are connected. If not, 4-wire sense drives the output as high as it goes."""
        self.sensor_jacks = "FRON"
        self.state |= {"auto_range": False, "protection": math.inf, "source": "VOLT", "terminals": "FRON"}
        self.state |= {"average": False, "auto_zero": True, "delay": 0.0, "registers": "ASC"}
        self.state |= {"arm_source": "IMM", "trigger_source": "IMM"}
        self.setting(":SOURce:VOLTage[:LEVel][:IMMediate][:AMPLitude]", "level", 0.0, self.parse_level)
        self.setting(":SOURce:VOLTage:RANGe", "range", self.first_range, self.parse_range)
        self.setting("[:SENSe]:CURRent[:DC]:NPLCycles", "nplc", 1.0, between(0.01, 10))
        self.setting("[:SENSe]:CURRent[:DC]:RANGe:AUTO", "auto_amps", True, boolean)
        self.setting("[:SENSe]:CURRent[:DC]:RANGe[:UPPer]", "range_amps", 1e-4, self._parse_range_amps)
        self.setting(":FORMat[:DATA]", "form", "ASC", choice("ASCii", "SREal", "REAL"))
        self.remembers({":SYSTem:LFRequency": 50})
        self.ignores(
            ":ABORt", ":STATus:PRESet", ":SYSTem:REMote", ":SYSTem:LOCal", ":SYSTem:BEEPer[:IMMediate]"
        )
        self.on(":SYSTem:CLEar", lambda _: self.errors.clear())
        self.on(":SYSTem:ERRor:COUNt?", lambda _: str(len(self.errors)))
        self.on(":STATus:QUEue[:NEXT]?", lambda _: self.next_error())
        self._reading: str | None = None
        self.on(":READ?", self._read_when_triggered)
        self.on(":INITiate[:IMMediate]", lambda _: setattr(self, "_reading", self.read("")))
        self.on(":FETCh?", self._fetch)

    def read(self, argument: str) -> str:
        raise NotImplementedError

    def as_older_model(self) -> None:
        """What the 2400 and the 6487 share."""
        self.baud_rate = 9600
        self.remembers(OLDER_MODEL_SETTINGS)
        self.setting(
            ":ARM[:SEQuence][:LAYer]:SOURce", "arm_source", "IMM", choice("IMMediate", "BUS", "TLINk")
        )
        self.setting(":TRIGger[:SEQuence]:SOURce", "trigger_source", "IMM", choice("IMMediate", "TLINk"))
        self.setting(":TRIGger[:SEQuence]:DELay", "delay", 0.0, between(0, 999.9999))
        self.setting(":SYSTem:AZERo[:STATe]", "auto_zero", True, boolean)
        self.setting("[:SENSe]:AVERage[:STATe]", "average", False, boolean)
        self.setting("[:SENSe]:AVERage:COUNt", "averaged", 10.0, between(1, 100), "{:.0f}".format)
        self.setting(
            ":FORMat:SREGister", "registers", "ASC", choice("ASCii", "HEXadecimal", "OCTal", "BINary")
        )
        self.on(
            ":STATus:MEASurement:CONDition?",
            lambda _: REGISTER_FORMS[self.state["registers"]].format(self.limited() << 14),
        )

    def relay(self, header: str, name: str, default: object, parse: Callable[[str], object]) -> None:
        """A setting whose change switches the output off, with no ramp."""

        def change(text: str) -> object:
            self.state["on"] &= parse(text) == self.state[name]
            return parse(text)

        self.setting(header, name, default, change)

    def leave_used(self, rng: np.random.Generator) -> None:
        self.protection_share = rng.uniform(0.95, 1.05)
        with self.world.lock:
            self.receive(bytearray("".join(f"{one}\n" for one in self.habits if rng.random() < 0.4), "ascii"))
        super().leave_used(rng)
        if self.state["on"] and self.four_wire():
            # An earlier user who had no sense leads on would have lost the sensor.
            self.sense_leads = True
            self.history.clear()
            self.executed()

    def four_wire(self) -> bool:
        return False

    def run_command(self, header: str, argument: str) -> Reply:
        """They have one source, one sense block and one output, which may be numbered."""
        self.spend(COMMAND_S)
        return super().run_command(re.sub(r"^(:[A-Za-z]+)1\b", r"\1", header), argument)

    def leave_on(self, volts: float) -> None:
        with self.world.lock:
            self.state |= {"range": self.range_for(volts), "level": float(volts), "on": True}
            self.state["source"] = "VOLT"
            self.executed()

    def reset(self) -> None:
        self.state |= self._defaults

    def executed(self) -> None:
        state = self.state
        level = state["level"] if state["source"] == "VOLT" else 0.0
        if level and self.four_wire() and not self.sense_leads:
            level = math.copysign(self.ranges[state["range"]], level)
        volts = max(-self.ceiling_volts(), min(level, self.ceiling_volts()))
        reaches_sensor = state["terminals"] == self.sensor_jacks
        self.in_compliance = self.drive(state["on"] and reaches_sensor, volts, self.compliance_amps())

    def ceiling_volts(self) -> float:
        return self.state["protection"] * self.protection_share

    def compliance_amps(self) -> float:
        return self.state["limit"]

    def sense(self) -> tuple[float, float]:
        """Volts and amps, under the load as it is now."""
        self.executed()
        state = self.state
        conversions = (state["averaged"] if state["average"] else 1) * (3 if state["auto_zero"] else 1)
        self.spend(state["delay"] + conversions * state["nplc"] * MAINS_S)
        if state["terminals"] != self.sensor_jacks:
            return state["level"], self.measured_amps()
        return self.world.bias_volts, self.measured_amps() + (0.0 if state["auto_zero"] else DRIFT_AMPS)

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

    def _read_when_triggered(self, argument: str) -> Reply:
        if {self.state["arm_source"], self.state["trigger_source"]} != {"IMM"}:
            return None
        reading = self.read(argument)
        return reading if self.state["form"] == "ASC" else b"#0\x42\x8a\xe6\x66"

    def _fetch(self, _: str) -> str:
        if self._reading is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return self._reading
