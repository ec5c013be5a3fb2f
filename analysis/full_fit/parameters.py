"""The parameters of the full fit: their order, limits and weak priors, and the names that users give them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from analysis.errors import AnalysisError
from analysis.options import CrosstalkLaw, FitOptions, Light

Array = NDArray[np.float64]


class P(IntEnum):
    """Places in the vector of values. Each spectrum's mean photon number follows them.

    Variances and inverses stand in for widths and counts, so that "none" is a plain zero.
    """

    pedestal = 0
    noise_variance = 1
    gain = 2
    gain_variance = 3
    crosstalk = 4
    dark_counts = 5
    pulse_fall = 6
    """The pulse's fall time, in gates."""
    afterpulse = 7
    log_afterpulse_rate = 8
    """Of the afterpulses' decay, per recovery time."""
    log_afterpulse_window = 9
    """From the light to the gate's end, in gates, times the pulse's fall time over the recovery time."""
    inverse_modes = 10
    inverse_cells = 11
    cascade = 12
    """The crosstalk of later generations, relative to the first."""
    dark_shift = 13
    """The dark run's pedestal, counted from that of the lit spectra."""
    afterpulse_slow = 14
    """The share of the afterpulses that come from slow traps, evenly in time."""
    undershoot = 15
    """Earlier pulses per gate that lower the baseline."""
    undershoot_size = 16
    """The most that one of them takes away, in cells."""
    trigger_efficiency = 17
    """Of a self-triggered spectrum: the share of the one-cell pulses that pass the threshold."""
    compression = 18
    """The electronics shrink the spacing of the peaks by this share with each further cell."""


SHARED = len(P)
AFTERPULSE_SHAPE = (P.log_afterpulse_rate, P.log_afterpulse_window, P.afterpulse_slow)
PRIORS = {
    P.pulse_fall: (0.1, 0.15),
    P.afterpulse: (0.0, 0.1),
    P.log_afterpulse_rate: (math.log(0.5), 1.0),
    P.log_afterpulse_window: (math.log(0.85), 0.3),
    P.inverse_cells: (0.0, 0.01),
    P.afterpulse_slow: (0.15, 0.25),
    P.cascade: (1.0, 0.2),
    P.trigger_efficiency: (1.0, 0.5),
    P.undershoot: (0.0, 0.5),
    P.undershoot_size: (0.5, 0.25),
    P.compression: (0.0, 0.01),
}
"""Centre and width. They span real sensors, and count only where the data say nothing."""
GAIN_VARIANCE_PRIOR = 0.03
"""The width for (gain spread / gain)²."""
NARROWEST_BINS = 0.1
"""Noise below this many bins cannot be told from none."""


@dataclass(frozen=True)
class Name:
    """A parameter as users know it, and the way to and from its place."""

    place: P
    least: float
    most: float
    inward: Callable[[float], float] = float
    outward: Callable[[float], float] = float


def _square(value: float) -> float:
    return value * value


def _inverse(value: float) -> float:
    return 1 / value if value else math.inf


NAMES = {
    "pedestal": Name(P.pedestal, -math.inf, math.inf),
    "noise": Name(P.noise_variance, 0, math.inf, _square, math.sqrt),
    "gain": Name(P.gain, 0, math.inf),
    "gain_spread": Name(P.gain_variance, 0, math.inf, _square, math.sqrt),
    "crosstalk": Name(P.crosstalk, 0, 0.9),
    "dark_counts": Name(P.dark_counts, 0, 100),
    "pulse_fall": Name(P.pulse_fall, 0, 1),
    "afterpulse": Name(P.afterpulse, 0, 0.5),
    "afterpulse_rate": Name(P.log_afterpulse_rate, 0.02, 4, math.log, math.exp),
    "afterpulse_window": Name(P.log_afterpulse_window, 0.15, 3, math.log, math.exp),
    "afterpulse_slow": Name(P.afterpulse_slow, 0, 1),
    "undershoot": Name(P.undershoot, 0, 1),
    "undershoot_size": Name(P.undershoot_size, 0.4, 1.5),
    "trigger_efficiency": Name(P.trigger_efficiency, 0.01, 1),
    "compression": Name(P.compression, 0, 0.03),
    "modes": Name(P.inverse_modes, 0.2, math.inf, _inverse, _inverse),
    "cells": Name(P.inverse_cells, 2, math.inf, _inverse, _inverse),
    "cascade": Name(P.cascade, 0, 2),
    "dark_shift": Name(P.dark_shift, -math.inf, math.inf),
}
MOST_BRANCHING = 0.6
"""A branching cascade never ends above 1 − 1/e."""
FEWEST_CELLS = 64
"""Unless the user says otherwise. A fit that wants fewer sees some other loss of large signals."""


def _named(name: str) -> Name:
    if name not in NAMES:
        raise AnalysisError(f"The full fit has no parameter '{name}'. Choose from {', '.join(NAMES)}.")
    return NAMES[name]


def _allowed(name: str, law: CrosstalkLaw) -> tuple[float, float]:
    entry = _named(name)
    return entry.least, MOST_BRANCHING if name == "crosstalk" and law == "branching" else entry.most


def limits_of(options: FitOptions) -> tuple[Array, Array]:
    """The lowest and highest value of each shared parameter. They are equal for a fixed one."""
    for what, chosen, choices in (
        ("crosstalk law", options.crosstalk_law, get_args(CrosstalkLaw)),
        ("light", options.light or "coherent", get_args(Light)),
    ):
        if chosen not in choices:
            raise AnalysisError(f"There is no {what} '{chosen}'. Choose from {', '.join(choices)}.")
    for name in options.profile:
        _named(name)
    if options.fit_range is not None and not options.fit_range[0] < options.fit_range[1]:
        raise AnalysisError(f"The fit range {options.fit_range} is empty. Give its lower end first.")

    ranges = {name: _allowed(name, options.crosstalk_law) for name in NAMES}
    ranges["cells"] = FEWEST_CELLS, math.inf
    for name, (low, high) in options.bounds.items():
        least, most = _allowed(name, options.crosstalk_law)
        if not (low <= high and low <= most and high >= least):
            raise AnalysisError(
                f"The bounds {low:g} and {high:g} leave no value for {name}. "
                f"Give the lower one first, within {least:g} to {most:g}."
            )
        ranges[name] = max(low, least), min(high, most)
    given = {} if options.cells is None else {"cells": float(options.cells)}
    for name, value in {**given, **options.fixed}.items():
        least, most = _allowed(name, options.crosstalk_law)
        no_scale = name in ("gain", "noise") and value == 0
        if not least <= value <= most or not math.isfinite(NAMES[name].inward(value)) or no_scale:
            raise AnalysisError(
                f"{name} cannot be fixed at {value:g}. Give a value between {least:g} and {most:g}."
            )
        ranges[name] = value, value
    if options.light == "coherent":
        ranges["modes"] = math.inf, math.inf
    if options.crosstalk_law != "branching":
        ranges["cascade"] = 1, 1

    lower, upper = np.empty(SHARED), np.empty(SHARED)
    for name, ends in ranges.items():
        entry = NAMES[name]
        lower[entry.place], upper[entry.place] = sorted(map(entry.inward, ends))
    return lower, upper


def neutral_values(spectra: int) -> Array:
    """A sensor with no afterpulses and endless cells, in the dark."""
    values = np.zeros(SHARED + spectra)
    for place, (centre, _) in PRIORS.items():
        values[place] = centre
    return values


@dataclass(frozen=True, eq=False)
class Constraints:
    """Limits and priors for the whole vector of values."""

    lower: Array
    upper: Array
    centre: Array
    precision: Array

    @property
    def open(self) -> NDArray[np.bool_]:
        return self.lower < self.upper

    def clip(self, values: Array) -> Array:
        return np.clip(values, self.lower, self.upper)

    def holding(self, place: int, value: float) -> "Constraints":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[place] = upper[place] = value
        return replace(self, lower=lower, upper=upper)


def constraints_for(options: FitOptions, lit: int, has_dark: bool, guess: Array, width: float) -> Constraints:
    """A `guess` at the values and the `width` of a bin set the scale."""
    gain, least_noise = guess[P.gain], max(guess[P.noise_variance] / 9, (NARROWEST_BINS * width) ** 2)
    lower, upper = limits_of(options)
    lower = np.concatenate([lower, np.zeros(lit + has_dark)])
    upper = np.concatenate([upper, np.full(lit, np.inf), np.zeros(int(has_dark))])
    for place, least in ((P.noise_variance, least_noise), (P.gain, gain / 4)):
        lower[place] = max(lower[place], min(least, upper[place]))
    if not (lit and has_dark):
        lower[P.dark_shift] = upper[P.dark_shift] = 0
    if not lit:
        upper[P.inverse_modes] = lower[P.inverse_modes]
    precision = np.zeros(len(lower))
    for place, (_, spread) in PRIORS.items():
        precision[place] = spread**-2
    precision[P.gain_variance] = (GAIN_VARIANCE_PRIOR * gain**2) ** -2
    precision[lower == upper] = 0
    return Constraints(lower, upper, neutral_values(lit + has_dark), precision)
