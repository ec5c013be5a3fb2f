"""What a threshold counter makes of dark pulses that fall exponentially and come at random times."""

import numpy as np

from analysis.distributions import Floats
from analysis.errors import refused

SIZES = np.arange(1, 41)[:, None]
"""Cells in one pulse."""
MOST_LOST = 0.3
UNKNOWN_DEAD_TIME_NS = 30.0
"""The error of a dead time that is not given, and so taken as zero."""


def _size_probabilities(crosstalk: float) -> Floats:
    """A chain of crosstalk. Pulses above two cells weigh little here, so the law hardly matters."""
    chance = min(max(crosstalk, 0.0), 0.8)
    return (1 - chance) * chance ** (SIZES - 1)


def _above_s(cells: Floats, fall_s: float) -> Floats:
    """How long a pulse of each size stays above each threshold."""
    return fall_s * np.log(np.maximum(SIZES / cells, 1.0))


def _live_fraction(cells: Floats, rate_hz: float, crosstalk: float, fall_s: float, dead_s: float) -> Floats:
    """The part of all pulses that a threshold below one cell counts.

    A pulse is lost while the one before is still above the threshold, or the counter still dead.
    """
    sizes, above = _size_probabilities(crosstalk), _above_s(cells, fall_s)
    covered = rate_hz * (sizes * above).sum(axis=0)
    dead = rate_hz * (sizes * np.maximum(dead_s - above, 0)).sum(axis=0)
    return np.exp(-covered) / (1 + dead)


def undo_first(rates_hz: Floats, cells: Floats, crosstalk: float, fall_s: float, dead_s: float) -> Floats:
    """The dark rate that each reading on the first plateau stands for."""
    true = rates_hz
    for _ in range(30):
        live = _live_fraction(cells, float(true.mean()), crosstalk, fall_s, dead_s)
        if live.mean() < 1 - MOST_LOST:
            text = (
                "at {rate_hz:.3g} Hz over {percent:.0f} % of the pulses are lost to pile-up and dead time. "
                "Lower the bias, cool the sensor or shorten the pulses."
            )
            raise refused("pile_up", text, rate_hz=rates_hz.mean(), percent=100 * MOST_LOST)
        true = rates_hz / live
    return true


def undo_second(rates_hz: Floats, cells: Floats, rate_hz: float, fall_s: float, dead_s: float) -> Floats:
    """The crosstalk that each reading on the second plateau stands for.

    A pulse of one cell also counts here when it rides on a tail higher than the threshold less one cell.
    """
    crosstalk = rates_hz / rate_hz
    for _ in range(10):
        sizes = _size_probabilities(float(crosstalk.mean()))
        blind = np.where(SIZES > 1, np.maximum(_above_s(cells, fall_s), dead_s), 0.0)
        lost = rate_hz * (sizes * blind).sum(axis=0)
        lifted = rate_hz * (sizes * np.maximum(_above_s(cells - 1, fall_s) - blind, 0)).sum(axis=0)
        crosstalk = (rates_hz / rate_hz * (1 + lost) - lifted) / (1 - np.minimum(lifted, 0.5))
    return crosstalk
