"""From light to fired cells: photon statistics, crosstalk and saturation, as generating functions."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from analysis.full_fit.parameters import Array, P
from analysis.options import CrosstalkLaw

OWN = -1
"""In place of a parameter: each spectrum's own mean photon number."""
STEP = 1e-7
"""For the few derivatives that are cheaper as differences."""
WRAP = 1e-8
"""G is taken on a circle inside the unit circle, which damps what wraps around by this factor."""
MOST_HITS = 3072


def cluster_law(
    law: CrosstalkLaw, crosstalk: float, cascade: float, inverse_cells: float, size: int
) -> Array:
    """The coefficients of h(z): the chance of k hits from one primary avalanche, for k below `size`.

    Hits fall on any cell, the parent's too. So the rate is raised until the chance of firing at least one
    other cell is `crosstalk`.
    """
    more = np.arange(size - 1)
    on_parent = inverse_cells * (1 if law == "first-order" else 1 - crosstalk)
    if law == "branching":
        first = -math.log1p(-crosstalk) / (1 - on_parent) + 1e-300
        mean = first * (1 + cascade * more)
        chance = np.exp(math.log(first) + (more - 1) * np.log(mean) - mean - special.gammaln(more + 1))
    else:
        onward = min(crosstalk / (1 - on_parent), 1.0)
        generations = {"first-order": 1, "three-generations": 3, "chain": size}[law]
        chance = onward**more * np.where(more < generations, 1 - onward, more == generations)
    return np.concatenate([[0.0], chance])


@lru_cache(maxsize=2)
def _log_stirling(size: int) -> Array:
    table = np.full((size, size), -np.inf)
    table[0, 0] = 0
    log_j = np.log(np.arange(1, size))
    for k in range(1, size):
        table[k, 1 : k + 1] = np.logaddexp(log_j[:k] + table[k - 1, 1 : k + 1], table[k - 1, :k])
    return table


@lru_cache(maxsize=4)
def occupancy(inverse_cells: float, hits: int, fired: int) -> Array:
    """The chance that k hits on N cells fire j of them: S(k, j) N! / ((N − j)! N^k), for any real N."""
    if inverse_cells <= 0:
        return np.eye(hits, fired)
    k, j = np.arange(hits)[:, None], np.arange(fired)
    still_free = np.log(np.maximum(1 - (j - 1).clip(0) * inverse_cells, 1e-300)).cumsum()
    stirling = _log_stirling(max(128, 1 << (hits - 1).bit_length()))[:hits, :fired]
    matrix = np.exp((stirling + (k - j) * math.log(inverse_cells) + still_free).clip(-200, 1))
    if fired > 1 / inverse_cells + 1:
        matrix /= matrix.sum(axis=1, keepdims=True)  # The last cell of a fractional N is not whole.
    return matrix


def hits_needed(fired: int, inverse_cells: float) -> int:
    """More hits than this nearly always fire more than `fired` cells, or all that there are."""
    filled = min(fired * inverse_cells, 0.99)
    hits = -math.log1p(-filled) / inverse_cells * (1 + filled / 2) if filled else fired
    return max(fired, min(16 * math.ceil(hits / 16 + 0.5), MOST_HITS))


@dataclass(frozen=True, eq=False)
class FiredCells:
    """Chances of 0, 1, 2... cells that fire at once. What is missing from 1 lies beyond the last."""

    by_light: Array
    """One row for each spectrum."""
    by_one: Array
    """By one avalanche alone."""
    light_slopes: dict[int, Array]
    one_slopes: dict[int, Array]


def _cluster(values: Array, law: CrosstalkLaw, hits: int) -> Array:
    return cluster_law(law, values[P.crosstalk], values[P.cascade], values[P.inverse_cells], hits)


def _damping(hits: int) -> Array:
    return WRAP ** (np.arange(hits) / (2 * hits))


def fired_by_light(
    values: Array, means: Array, law: CrosstalkLaw, fired: int, wanted: Collection[int] = ()
) -> FiredCells:
    """G_light(h(z)) through the occupancy matrix, and its derivatives by the `wanted` parameters."""
    inverse_modes, inverse_cells = values[P.inverse_modes], values[P.inverse_cells]
    hits = hits_needed(fired, inverse_cells)
    cluster, damping = _cluster(values, law, hits), _damping(hits)
    cluster_slopes = {}
    for place in (P.crosstalk, P.cascade, P.inverse_cells):
        if place in wanted:
            moved = values.copy()
            moved[place] += STEP
            cluster_slopes[int(place)] = (_cluster(moved, law, hits) - cluster) / STEP
    h, *h_slopes = fft.rfft(np.array([cluster, *cluster_slopes.values()]) * damping, 2 * hits)

    mean = means[:, None]
    lack = mean * (1 - h)
    bunched = inverse_modes * lack
    if inverse_modes < 1e-6:
        by_modes = lack**2 / 2
        light = np.exp(inverse_modes * by_modes - lack)
    else:
        logarithm = special.log1p(bunched)
        by_modes = (logarithm - bunched / (1 + bunched)) / inverse_modes**2
        light = np.exp(-logarithm / inverse_modes)
    falling = light / (1 + bunched)
    slopes = {place: falling * mean * slope for place, slope in zip(cluster_slopes, h_slopes, strict=True)}
    if OWN in wanted:
        slopes[OWN] = falling * (h - 1)
    if P.inverse_modes in wanted:
        slopes[P.inverse_modes] = light * by_modes

    by_hits = fft.irfft(np.array([light, *slopes.values()]))[..., :hits] / damping
    matrix = occupancy(inverse_cells, hits, fired)
    by_light, *rows = by_hits @ matrix if inverse_cells else by_hits[..., :fired]
    light_slopes = dict(zip(slopes, rows, strict=True))
    one_slopes = {place: slope @ matrix for place, slope in cluster_slopes.items()}
    if P.inverse_cells in wanted:
        step = STEP / 100
        change = (occupancy(inverse_cells + step, hits, fired) - matrix) / step
        light_slopes[P.inverse_cells] = light_slopes[P.inverse_cells] + by_hits[0] @ change
        one_slopes[P.inverse_cells] += cluster @ change
    return FiredCells(by_light, cluster @ matrix, light_slopes, one_slopes)


def fired_by_photons(values: Array, most_photons: int, law: CrosstalkLaw, fired: int) -> FiredCells:
    """One row for each exact number of detected photons, from 0 up: h(z)^m."""
    hits = hits_needed(fired, values[P.inverse_cells])
    cluster, damping = _cluster(values, law, hits), _damping(hits)
    h = fft.rfft(cluster * damping, 2 * hits)
    by_hits = fft.irfft(h ** np.arange(most_photons + 1)[:, None])[:, :hits] / damping
    matrix = occupancy(values[P.inverse_cells], hits, fired)
    return FiredCells(by_hits @ matrix, cluster @ matrix, {}, {})
