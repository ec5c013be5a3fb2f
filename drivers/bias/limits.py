"""The checks that every supply makes before a number goes on the wire."""

import math

from drivers.link import SUPPLY_LOG, Link
from drivers.roles import Bias


def check_limits(link: Link, supply: Bias, volts: float, amps: float, ramp_volts_per_s: float) -> None:
    if not (math.isfinite(volts) and 0 < amps < math.inf and ramp_volts_per_s > 0):
        raise link.refusal(
            f"{volts:g} V, {amps:g} A and {ramp_volts_per_s:g} V/s are no limits",
            "Give a finite voltage limit, and a current limit and a ramp speed above zero.",
        )
    if supply.min_volts > 0 and volts < supply.min_volts:
        raise link.refusal(
            f"it gives {supply.min_volts:g} to {supply.max_volts:g} V, but the limit is {volts:g} V",
            "Correct the voltage limit, or use another supply for this sensor.",
        )


def check_level(link: Link, supply: Bias, volts: float) -> None:
    if not supply.min_volts <= volts <= supply.max_volts:
        raise link.refusal(
            f"it cannot give {volts:g} V",
            f"Ask for {supply.min_volts:g} to {supply.max_volts:g} V.",
        )


def warn_of_loose_limit(link: Link, asked_amps: float, held_amps: float) -> None:
    SUPPLY_LOG.warning(
        "%s cannot hold the current to %g µA: its own limit is %g µA. "
        "The lower one is only checked at each reading.",
        link.name,
        asked_amps * 1e6,
        held_amps * 1e6,
    )
