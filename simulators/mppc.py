"""How the paper's sensor, a Hamamatsu S10362-11-100C, follows its bias and its temperature."""

import math
from dataclasses import dataclass, field, replace

from simulators.sensor import Sensor

ELECTRON_COULOMBS = 1.602176634e-19
BREAKDOWN_VOLTS = 69.23
WORKING_VOLTS = 69.45
"""Where the gain is the paper's 75.4 channels."""
REFERENCE_C = 25.0
"""Where all the figures here hold."""
DARK_DOUBLING_KELVIN = 9.0
"""At a fixed overvoltage."""

# Table 1 of the paper, at 70 V.
TABLE_OVERVOLTS = 70.0 - BREAKDOWN_VOLTS
TABLE_GAIN = 3.3e6
TABLE_EFFICIENCY = 0.15
TABLE_DARK_RATE_HZ = 540e3
TABLE_CROSSTALK = 0.25

TRIGGER_VOLTS = 0.6
"""The overvoltage on which the chance that a photon starts an avalanche saturates."""
MOST_CHILDREN = 0.9
"""Keeps the crosstalk cascade finite far above the working range."""
LEAK_OHMS = 1e12


def _power_law(overvolts: float, at_working_point: float, in_table: float) -> float:
    """The power of the overvoltage that passes through both of the paper's operating points."""
    working = WORKING_VOLTS - BREAKDOWN_VOLTS
    power = math.log(in_table / at_working_point) / math.log(TABLE_OVERVOLTS / working)
    return in_table * (overvolts / TABLE_OVERVOLTS) ** power


@dataclass(frozen=True)
class Mppc:
    breakdown_volts: float = BREAKDOWN_VOLTS
    working_point: Sensor = field(default_factory=Sensor)
    """Dark rate, crosstalk and afterpulses 0.22 V above breakdown, and all that does not follow the bias."""
    breakdown_per_kelvin: float = 0.056
    """In V/K, from its data sheet."""

    def at(self, bias_volts: float, temperature_c: float = REFERENCE_C) -> Sensor:
        warmer = temperature_c - REFERENCE_C
        over = abs(bias_volts) - self.breakdown_volts - self.breakdown_per_kelvin * warmer
        base, paper = self.working_point, Sensor()
        if over <= 0:
            return replace(base, gain_electrons=0, efficiency=0, dark_rate_hz=0, crosstalk=0, afterpulse=0)
        dark = _power_law(over, paper.dark_rate_hz, TABLE_DARK_RATE_HZ) / paper.dark_rate_hz
        # Correlated noise needs both charge and a chance to trigger, so it grows faster than the gain.
        children = -math.log1p(-paper.crosstalk)
        correlated = _power_law(over, children, -math.log1p(-TABLE_CROSSTALK)) / children
        trigger = math.expm1(-over / TRIGGER_VOLTS) / math.expm1(-TABLE_OVERVOLTS / TRIGGER_VOLTS)
        return replace(
            base,
            gain_electrons=TABLE_GAIN * over / TABLE_OVERVOLTS,
            efficiency=TABLE_EFFICIENCY * trigger,
            dark_rate_hz=base.dark_rate_hz * dark * 2 ** (warmer / DARK_DOUBLING_KELVIN),
            crosstalk=-math.expm1(-min(-math.log1p(-base.crosstalk) * correlated, MOST_CHILDREN)),
            afterpulse=min(base.afterpulse * correlated, 0.5),
        )

    def current_amps(
        self, bias_volts: float, photons_per_s: float, temperature_c: float = REFERENCE_C
    ) -> float:
        """Surface leakage and the avalanches' mean current, with the sign of the bias."""
        sensor = self.at(bias_volts, temperature_c)
        avalanches_per_s = sensor.dark_rate_hz + sensor.efficiency * photons_per_s
        cells_each = 1 / (1 + math.log1p(-sensor.crosstalk)) / (1 - sensor.afterpulse)
        geiger = avalanches_per_s * cells_each * sensor.gain_electrons * ELECTRON_COULOMBS
        return bias_volts / LEAK_OHMS + math.copysign(geiger, bias_volts)
