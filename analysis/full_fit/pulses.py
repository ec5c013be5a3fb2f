"""Pulses that give only part of a cell's charge, as weights on the grid 0, 1/steps ... 1.

Each pulse is shared between its two nearest grid points, which keeps the mean charge exact.
"""

import math

import numpy as np
from scipy.special import xlogy

from analysis.full_fit.parameters import Array

SAMPLES = 16
"""For each step of the grid."""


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


def afterpulse_weights(log_rate: float, log_window: float, steps: int) -> Array:
    """The chance of each charge for an afterpulse inside the gate.

    In recovery times, its delay t falls off as exp(−rate t). The cell has regained 1 − exp(−t) by then, and
    the gate takes 1 − exp(t − window) of that.
    """
    rate, window = math.exp(log_rate), math.exp(log_window)
    end = math.exp(-window)
    charge = (np.arange(steps * SAMPLES) + 0.5) / (steps * SAMPLES)
    half_sum = (1 + end - charge * (1 - end)) / 2
    # The charge is exceeded between an early delay and its mirror image. Both are given as exp(−t).
    early = np.maximum(half_sum + np.sqrt(np.maximum(half_sum**2 - end, 0)), math.sqrt(end))
    exceeded = (early**rate - (end / early) ** rate) / (1 - end**rate)
    return -np.diff(exceeded.reshape(steps, SAMPLES).mean(axis=1), prepend=1.0, append=0.0)
