"""Which set-ups a scope can be asked for, and whether the one that it gave will do."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.roles import ScopeSetup

MOST_SAMPLES = 12_000_000


def broken_rule(setup: ScopeSetup) -> str | None:
    own_trigger = setup.trigger_channel == setup.channel
    rules = {
        "channels count from 1 to 8": setup.channel in range(1, 9)
        and setup.trigger_channel in (None, *range(1, 9)),
        "low_volts must be below high_volts": -1e3 < setup.low_volts < setup.high_volts - 1e-6 < 1e3,
        "length_ns must be from 1 ns to 10 s": 1 <= setup.length_ns <= 1e10,
        "start_ns must be within 10 s": abs(setup.start_ns) <= 1e10,
        f"samples must be from 2 to {MOST_SAMPLES}": 2 <= setup.samples <= MOST_SAMPLES,
        "trigger_volts must be within the range": setup.low_volts < setup.trigger_volts < setup.high_volts
        if own_trigger
        else abs(setup.trigger_volts) < 1e3,
        "the slope is rising or falling": setup.trigger_slope in ("rising", "falling"),
    }
    return next((rule for rule, kept in rules.items() if not kept), None)


def centre(setup: ScopeSetup) -> NDArray[np.float64]:
    """In volts and in seconds."""
    return np.array([(setup.low_volts + setup.high_volts) / 2, (setup.start_ns + setup.length_ns / 2) * 1e-9])


def covers(actual: ScopeSetup, asked: ScopeSetup) -> NDArray[np.bool_]:
    """In volts, within a few of the digitiser's steps, and in time, within two samples."""
    volts = 0.015 * (actual.high_volts - actual.low_volts)
    ns = 2 * actual.length_ns / actual.samples
    return np.array(
        [
            actual.low_volts - volts <= asked.low_volts and actual.high_volts + volts >= asked.high_volts,
            actual.start_ns - ns <= asked.start_ns
            and actual.start_ns + actual.length_ns + ns >= asked.start_ns + asked.length_ns,
        ]
    )


def window(setup: ScopeSetup) -> str:
    stop_ns = setup.start_ns + setup.length_ns
    return f"{setup.low_volts:.3g} to {setup.high_volts:.3g} V from {setup.start_ns:.4g} to {stop_ns:.4g} ns"


def round_up(value: float) -> float:
    """To the next step of 1, 2, 5, 10."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-6))
