"""Thorlabs PM100D with a silicon photodiode, on a beam splitter ahead of the shutter and the attenuators."""

import math

import numpy as np

from simulators.scpi import ScpiEmulator
from simulators.scpi_syntax import ScpiError, between, boolean, choice
from simulators.world import World

LASER_NM = 523.0
PHOTON_JOULES = 6.62607015e-34 * 299_792_458 / (LASER_NM * 1e-9)
PHOTONS_FOR_EACH_AT_THE_SENSOR = 1e8
"""Fixed filters behind the splitter take the beam down to a few photons."""
WAVELENGTHS_NM = (400.0, 1100.0)
RANGES_W = (5e-7, 5e-6, 5e-5, 5e-4, 5e-3, 5e-2)
RELATIVE_NOISE = 3e-3
NOISE_W = 1e-10
"""Like the relative noise, of one sample."""
SAMPLE_S = 0.003
POWER = "[:SENSe]:POWer[:DC]"


class Pm100Emulator(ScpiEmulator):
    identity = "Thorlabs,PM100D,P0000001,2.8.0"
    monitor_name = "power"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.options["wavelength_nm"] = LASER_NM
        self.sensor_connected = True
        self._rng = world.generator("pm100")
        self.setting(f"{POWER}:UNIT", "unit", "W", choice("W", "DBM"))
        self.setting(f"{POWER}:REFerence", "reference", 0.0, between(0, RANGES_W[-1]))
        self.setting(f"{POWER}:REFerence:STATe", "relative", False, boolean)
        self.setting(f"{POWER}:RANGe:AUTO", "auto", True, boolean)
        self.setting(f"{POWER}:RANGe[:UPPer]", "range", RANGES_W[-1], self._fix_range)
        self.setting("[:SENSe]:AVERage[:COUNt]", "averages", 1, lambda text: round(between(1, 10_000)(text)))
        self.setting("[:SENSe]:CORRection[:LOSS[:INPut[:MAGNitude]]]", "loss_db", 0.0, between(-60, 60))
        self.setting("[:SENSe]:CORRection:WAVelength", "nm", 635.0, between(*WAVELENGTHS_NM))
        self.on("[:SENSe]:CORRection:WAVelength?", self._wavelength)
        self.setting(":INPut[:PDIode]:FILTer[:LPASs][:STATe]", "low_pass", False, boolean)
        self.on(":SYSTem:SENSor:IDN?", self._sensor)
        self.on(":CONFigure?", lambda _: "POW")
        self.ignores(":CONFigure[:SCALar][:POWer]", ":INITiate[:IMMediate]", ":ABORt")
        for query in (":MEASure[:SCALar][:POWer]?", ":READ?", ":FETCh?"):
            self.on(query, self._measure)

    @property
    def true_watts(self) -> float:
        world = self.world
        return world.laser_on * world.photons * PHOTONS_FOR_EACH_AT_THE_SENSOR * world.rate_hz * PHOTON_JOULES

    def leave_used(self, rng: np.random.Generator) -> None:
        super().leave_used(rng)
        habits = (
            "POW:UNIT DBM",
            "POW:REF 1E-6;REF:STAT 1",
            "POW:RANG MIN",
            "AVER 3000",
            "CORR:LOSS 20",
            "CORR:WAV 1064",
        )
        for habit in habits:
            if rng.random() < 0.5:
                self.carry_out(habit)

    def _fix_range(self, text: str) -> float:
        watts = between(0, RANGES_W[-1])(text)
        self.state["auto"] = False
        return min(one for one in RANGES_W if one >= watts)

    def _wavelength(self, limit: str) -> str:
        return self.show(between(*WAVELENGTHS_NM)(limit) if limit else self.state["nm"])

    def _sensor(self, _: str) -> str:
        return (
            "S120C,100000001,01-Jan-2024,1,18,289" if self.sensor_connected else "no sensor,no sensor,,0,0,0"
        )

    def _measure(self, _: str) -> str:
        if not self.sensor_connected:
            raise ScpiError(-241, "Hardware missing")
        state = self.state
        self.spend(state["averages"] * SAMPLE_S)
        noise_w = math.hypot(RELATIVE_NOISE * self.true_watts, NOISE_W) / math.sqrt(state["averages"])
        # A photodiode's current for each watt rises with the wavelength, so a wrong one gives a wrong power.
        watts = self._rng.normal(self.true_watts, noise_w) * LASER_NM / state["nm"]
        if watts > (RANGES_W[-1] if state["auto"] else state["range"]):
            return "9.9E+37"
        watts = watts * 10 ** (state["loss_db"] / 10) - state["relative"] * state["reference"]
        return f"{10 * math.log10(max(watts, 1e-15) / 1e-3) if state['unit'] == 'DBM' else watts:.8E}"
