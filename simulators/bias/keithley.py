"""What the Keithley emulators share: a voltage source with ranges, and an ammeter."""

from simulators.bias.supply import SupplyEmulator
from simulators.scpi import ScpiEmulator, ScpiError, between, boolean, number
from simulators.world import World

OUT_OF_RANGE = (-222, "Parameter data out of range")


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
        chosen = self.range_for(number(text))
        if abs(self.state["level"]) > self.ranges[chosen]:
            raise ScpiError(-221, "Settings conflict")
        self.state["auto_range"] = False
        return chosen

    def parse_output(self, text: str) -> bool:
        if boolean(text) and self.interlock_open:
            raise ScpiError(802, "OUTPUT blocked by interlock")
        return boolean(text)
