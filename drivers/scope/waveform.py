"""Records as a scope gives them, turned into volts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Capture


@dataclass(frozen=True)
class Waveform(Capture):
    low_volts: float
    high_volts: float


def from_codes(
    codes: NDArray[np.integer],
    *,
    volts_per_code: float,
    zero_volts: float,
    edges: tuple[float, float],
    start_s: float,
    interval_s: float,
) -> Waveform:
    """`codes` has a row for each record. Code 0 is `zero_volts`, and the codes `edges` are clipped ones."""
    sane = 0 < volts_per_code < 1e6 and abs(zero_volts) < 1e9 and abs(start_s) < 1e6 and 0 < interval_s < 1e6
    if not sane or not -1e6 < edges[0] < edges[1] < 1e6:
        raise ValueError("its scales of voltage and time make no sense")
    if not codes.size:
        raise ValueError("it holds no samples")
    volts = codes.astype(np.float32)
    volts *= volts_per_code
    volts += zero_volts
    clipped = (codes.min(axis=1) <= edges[0]) | (codes.max(axis=1) >= edges[1])
    low, high = (edge * volts_per_code + zero_volts for edge in edges)
    return Waveform(volts, start_s * 1e9, interval_s * 1e9, clipped, low, high)
