"""A staircase counted in a scope's records, for scopes that have no counter."""

import math

import numpy as np

from analysis.errors import NotApplicable
from analysis.measurements import Staircase, Waveforms
from analysis.pulses.finding import find_pulses

STEPS_PER_CELL = 20
MOST_THRESHOLDS = 400


def staircase_of(waveforms: Waveforms) -> Staircase:
    """The rate at which free-running dark records cross each threshold above their noise, in mV.

    The thresholds are counted from the baseline. With no pulse in the records there are none.
    """
    try:
        pulses = find_pulses(waveforms)
    except NotApplicable:
        return Staircase(np.empty(0), np.empty(0), waveforms.name)
    step = float(np.quantile(pulses.heights, 0.25)) / STEPS_PER_CELL
    thresholds = np.arange(pulses.floor, pulses.heights.max() + 4 * step, step)[:MOST_THRESHOLDS]
    # A pulse crosses every threshold between the valley that it rises from and its top.
    crossings = np.searchsorted(np.sort(pulses.valleys), thresholds) - np.searchsorted(
        np.sort(pulses.heights), thresholds
    )
    return Staircase(
        pulses.sign * thresholds * 1e3,
        crossings / pulses.seconds,
        waveforms.name,
        seconds=np.full(len(thresholds), pulses.seconds),
        fall_ns=pulses.width * waveforms.interval_ns / math.log(2),
        dead_time_ns=0.0,
        same_pulses=True,
    )
