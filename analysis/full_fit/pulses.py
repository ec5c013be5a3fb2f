"""Pulses that give only part of a cell's charge, as weights on the grid 0, 1/steps ... 1.

Each pulse is shared between its two nearest grid points, which keeps the mean charge exact.
"""

import math

import numpy as np
from scipy.special import exprel, xlogy

from analysis.full_fit.parameters import Array, P

SHORTEST_FALL = 0.02
"""In gates. It keeps the afterpulses' window finite."""


def dark_pulse_weights(pulse_fall: float, steps: int) -> Array:
    """Pulses of each charge, for one dark count per gate. Those of no charge are left out.

    A pulse at the time t before the gate's end gives 1 − exp(−t/τ), and one from before the gate gives its
    tail. One cell is what a pulse at the gate's opening gives, as the light does.
    """
    whole = -math.expm1(-1 / max(pulse_fall, 1e-3))
    y = whole * np.arange(steps) / steps
    # The charge beyond y, summed over all arrival times.
    beyond = 1 - y + pulse_fall * (xlogy(1 - y, 1 - y) + xlogy(y, y / whole))
    return np.concatenate([[0.0], np.diff(beyond, 2, append=[0.0, 0.0]) * steps / whole])


def _delays(values: Array) -> tuple[float, float, float]:
    """The afterpulses' rate and window in recovery times, and their slow share.

    A cell recovers about as fast as its pulse falls, so the dark pulses show how long the window is.
    """
    window = math.exp(values[P.log_afterpulse_window]) / math.hypot(values[P.pulse_fall], SHORTEST_FALL)
    return math.exp(values[P.log_afterpulse_rate]), window, values[P.afterpulse_slow]


def dark_afterpulse_shares(values: Array) -> Array:
    """Afterpulses in the gate, relative to the light's: of a dark pulse in it, and of all those before it.

    Those that come more than about a gate late are dark counts to anyone.
    """
    rate, window, slow = _delays(values)
    decays = rate * window
    fast = np.array([-1 / math.expm1(-decays) - 1 / decays, 1 / math.hypot(decays, 1)])
    return (1 - slow) * fast + slow * np.array([0.5, 1])


def afterpulse_weights(values: Array, steps: int) -> Array:
    """The chance of each charge for an afterpulse inside the gate.

    In recovery times, its delay t falls off as exp(−rate t), but for a `slow` share that is even in time.
    The cell has regained 1 − exp(−t) by then, and the gate takes 1 − exp(t − window) of that.
    """
    rate, window, slow = _delays(values)
    end = math.exp(-window)
    level = 1 + end - (1 - end) * np.arange(steps) / steps
    # A charge is exceeded from an early delay to its mirror image at the window's other end.
    early = -np.log(np.maximum(level / 2 + np.sqrt((level**2 / 4 - end).clip(0)), math.sqrt(end)))
    span = (window - 2 * early).clip(0)

    def integral(decay: float) -> Array:
        return np.exp(-decay * early) * span * exprel(-decay * span)

    def mean_beyond(rate: float) -> Array:
        total = level * integral(rate) - integral(rate + 1) - end * integral(rate - 1)
        return total / ((1 - end) * window * exprel(-rate * window))

    beyond = (1 - slow) * mean_beyond(rate) + slow * mean_beyond(0)
    return np.diff(beyond, 2, prepend=beyond[0] + 1 / steps, append=[0.0, 0.0]) * steps
