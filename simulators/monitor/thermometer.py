"""A plain SCPI thermometer, whose probe lies beside the sensor."""

import numpy as np

from simulators.scpi import ScpiEmulator
from simulators.scpi_syntax import choice
from simulators.world import World

CONVERSION_S = 0.1


class ThermometerEmulator(ScpiEmulator):
    identity = "sipmlab,Simulated thermometer,0,1.0"
    monitor_name = "temperature"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.options |= {"query": "MEAS:TEMP?", "unit": "°C", "setup": ["UNIT:TEMP C"]}
        self.probe_connected = True
        self.reply_form = "{:+.6E}"
        self._rng = world.generator("thermometer")
        self.setting(":UNIT:TEMPerature", "unit", "C", choice("C", "F", "K"))
        self.on(":MEASure:TEMPerature?", self._measure)
        self.on(":READ?", self._measure)

    def leave_used(self, rng: np.random.Generator) -> None:
        super().leave_used(rng)
        self.state["unit"] = str(rng.choice(["C", "F", "K"]))

    def _measure(self, _: str) -> str:
        self.spend(CONVERSION_S)
        celsius = self.world.measured_celsius(self._rng)
        value = {"C": celsius, "F": 1.8 * celsius + 32, "K": celsius + 273.15}[self.state["unit"]]
        return self.reply_form.format(round(value, 3) if self.probe_connected else 9.9e37)
