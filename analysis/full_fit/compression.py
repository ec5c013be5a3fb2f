"""Electronics that compress: the charge of k cells shows at (1 − exp(−a k))/a gains from the pedestal."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import exprel

from analysis.full_fit.parameters import Array, P

MOST = 0.8
"""The share of the spacing that may be lost. Beyond it the scale stays straight."""
SAMPLES_PER_NOISE = 3.0
"""A cubic through so many samples for each σ is good to a part in a thousand."""


def shown(cells: Array, compression: float) -> Array:
    """Where these numbers of cells show, in gains."""
    return cells * exprel(-compression * cells)


def true_cells(gains: float, compression: float) -> float:
    """The inverse of `shown`."""
    lost = min(compression * gains, MOST)
    return gains * -math.log1p(-lost) / lost if lost else gains


def _cubic(samples: Array, places: Array) -> Array:
    """Lagrange's, along the last axis. `places` has one row for each spectrum."""
    left = np.floor(places).clip(1, samples.shape[-1] - 3)
    t = (places - left).clip(-1, 2)
    index = left.astype(int) + samples.shape[-1] * np.arange(len(places))[:, None]
    flat = samples.reshape(len(samples), -1)
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    weights = -outer * (t - 2), inner * (t - 1), -inner * t, outer * (t + 1)
    return np.sum([weight * flat[:, index + step] for step, weight in enumerate(weights, -1)], axis=0)


def compress(
    samples: Array, finer: int, edges: Array, width: float, values: Array, wanted: Sequence[int]
) -> Array:
    """The chances of the bins that end at `edges` from the pedestal, and their derivatives by `wanted`.

    `samples` are those of a straight scale, `finer` to a bin. With any derivative, `wanted` has the pedestal.
    It is the running total that is read at the moved edges, so that no chance is lost.
    """
    compression, gain = values[P.compression], values[P.gain]
    lost = np.minimum(compression * edges / gain, MOST)
    small = abs(lost) < 1e-4
    safe = np.where(small, 0.5, lost)
    longer = np.where(small, 1 + lost / 2, -np.log1p(-safe) / safe)
    chances = samples
    if compression:
        below = samples.reshape(*samples.shape[:2], -1, finer).cumsum(axis=2).reshape(samples.shape)
        places = finer * (np.arange(edges.shape[1]) + edges * (longer - 1) / width)
        chances = np.diff(_cubic(below, places), prepend=0)
    if not wanted:
        return chances
    row = {place: index for index, place in enumerate(wanted, 1)}
    density, stretch = -chances[row[P.pedestal]].cumsum(axis=1), 1 / (1 - lost)
    bend = np.where(small, 0.5, (stretch - longer) / safe)
    by_compression = np.diff(density * edges**2 / gain * bend, prepend=0)
    by_pedestal = np.diff(density * (1 - stretch), prepend=0)
    if P.dark_shift in row:
        chances[row[P.dark_shift]] += by_pedestal * chances[row[P.dark_shift]].any(axis=1, keepdims=True)
    changes = {
        P.pedestal: by_pedestal,
        P.gain: -compression / gain * by_compression,
        P.compression: by_compression,
    }
    for place in changes.keys() & row.keys():
        chances[row[place]] += changes[place]
    return chances
