"""The transforms of one cell's charge, of its afterpulses and of the dark pulses, with their derivatives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.full_fit.cells import STEP, FiredCells
from analysis.full_fit.parameters import AFTERPULSE_SHAPE, Array, P
from analysis.full_fit.pulses import afterpulse_weights, dark_afterpulse_shares, dark_pulse_weights

Complex = NDArray[np.complex128]

NEGLIGIBLE = 1e-9
NEWTON_STEPS = 3
SHAPE_STEP = 1e-5


class Term(NamedTuple):
    """The logarithm of a transform, and its derivatives by parameters."""

    value: Complex
    slopes: dict[int, Complex]


def summed(*products: tuple[Any, Mapping[int, Any]]) -> dict[int, Complex]:
    """The chain rule: each factor times its derivatives, added up by parameter."""
    total: dict[int, Complex] = {}
    for factor, slopes in products:
        for place, slope in slopes.items():
            total[place] = total[place] + factor * slope if place in total else factor * slope
    return total


def _differenced(
    law: Callable[[Array], Array], values: Array, wanted: Sequence[int]
) -> tuple[Array, dict[int, Array]]:
    """A law of the afterpulses' times, and its derivatives."""
    here, slopes = law(values), {}
    for place in (*AFTERPULSE_SHAPE, P.pulse_fall) if values[P.afterpulse] else ():
        if place in wanted:
            moved = values.copy()
            moved[place] += SHAPE_STEP
            slopes[int(place)] = (law(moved) - here) / SHAPE_STEP
    return here, slopes


def powers(base: Complex, count: int) -> Complex:
    """Rows base⁰, base¹..., by doubling."""
    rows = np.empty((count, len(base)), complex)
    rows[0], done = 1, 1
    while done < count:
        more = min(done, count - done)
        np.multiply(rows[:more], base, out=rows[done : done + more])
        base, done = base * base, done + more
        base[abs(base) < 1e-40] = 0  # Subnormal numbers are slow.
    return rows


def mix(weights: Array, rows: Complex) -> Complex:
    """weights @ rows, at the cost of a real product."""
    mixed = weights.reshape(-1, len(rows)) @ rows.view(float)
    return mixed.view(complex).reshape(*weights.shape[:-1], -1)


def _cluster_sizes(cells: FiredCells) -> int:
    seen = np.flatnonzero(cells.by_one > NEGLIGIBLE)
    return min(int(seen.max(initial=1)) + 2, len(cells.by_one))


def afterpulses(values: Array, cells: FiredCells, prompt: Term, steps: int, wanted: Sequence[int]) -> Term:
    """The logarithm of what afterpulses add to one cell.

    Each afterpulse may have another, and fires other cells as any avalanche does. Those have afterpulses in
    turn, so a cell's whole transform is the root of c = prompt (1 − p)/(1 − p own others(c)).
    """
    chance = values[P.afterpulse]
    weights, shape_slopes = _differenced(lambda moved: afterpulse_weights(moved, steps), values, wanted)
    rows = np.array([weights, weights * np.arange(steps + 1) / steps, *shape_slopes.values()])
    own, own_by_prompt, *own_slopes = mix(rows, powers(np.exp(prompt.value / steps), steps + 1))

    sizes = _cluster_sizes(cells)
    cluster = np.array([cells.by_one, *cells.one_slopes.values()])[:, 1:sizes]
    cluster = np.vstack([cluster[0] * np.arange(sizes - 1), cluster])
    delayed = np.log((1 - chance) / (1 - chance * own))
    for _ in range(NEWTON_STEPS if chance else 1):
        others_by_cell, others, *others_slopes = mix(
            cluster, powers(np.exp(prompt.value + delayed), sizes - 1)
        )
        chain = 1 / (1 - chance * own * others)
        feedback = chance * chain * own * others_by_cell
        delayed = delayed + (np.log((1 - chance) * chain) - delayed) / (1 - feedback)

    slopes = summed(
        (feedback + chance * chain * others * own_by_prompt, prompt.slopes),
        (chance * chain * others, dict(zip(shape_slopes, own_slopes, strict=True))),
        (chance * chain * own, dict(zip(cells.one_slopes, others_slopes, strict=True))),
        (1, {P.afterpulse: chain * own * others - 1 / (1 - chance)}),
    )
    return Term(delayed, summed((1 / (1 - feedback), slopes)))


def _dark_clusters(values: Array, cells: FiredCells, cell: Term, steps: int, wanted: Sequence[int]) -> Term:
    """Ψ. A cut cluster of k cells has k equal parts."""
    sizes = _cluster_sizes(cells)
    parts = dark_pulse_weights(values[P.pulse_fall], steps)
    laws = {place: (slope, parts, 0.0) for place, slope in cells.one_slopes.items()}
    if P.pulse_fall in wanted:
        change = (dark_pulse_weights(values[P.pulse_fall] + STEP, steps) - parts) / STEP
        laws[P.pulse_fall] = (cells.by_one, change, change.sum())
    places = np.outer(np.arange(sizes), np.arange(steps + 1)).ravel()
    weights = np.empty((len(laws) + 2, sizes * steps))
    for row, (cluster, part, total) in enumerate([(cells.by_one, parts, parts.sum()), *laws.values()], 1):
        weights[row] = np.bincount(places, np.outer(cluster[:sizes], part).ravel(), sizes * steps)
        weights[row, 0] -= total
    weights[0] = weights[1] * np.arange(sizes * steps) / steps
    fractions = mix(weights.reshape(-1, sizes, steps), powers(np.exp(cell.value / steps), steps))
    by_cell, dark, *slopes = np.einsum("akt,kt->at", fractions, powers(np.exp(cell.value), sizes))
    return Term(dark, summed((by_cell, cell.slopes), (1, dict(zip(laws, slopes, strict=True)))))


def dark_count(
    values: Array, cells: FiredCells, prompt: Term, delayed: Term | None, steps: int, wanted: Sequence[int]
) -> Term:
    """The logarithm of what one dark count per gate adds.

    A dark pulse has less of the gate left for its afterpulses than the light has. In return, pulses from
    before the gate send their afterpulses into it, and these would pass for further dark counts.
    """
    if delayed is None:
        return _dark_clusters(values, cells, prompt, steps, wanted)
    (kept, sent), share_slopes = _differenced(dark_afterpulse_shares, values, wanted)
    kept_slopes, sent_slopes = ({place: both[i] for place, both in share_slopes.items()} for i in (0, 1))
    cell_slopes = summed((1, prompt.slopes), (kept, delayed.slopes), (delayed.value, kept_slopes))
    dark = _dark_clusters(
        values, cells, Term(prompt.value + kept * delayed.value, cell_slopes), steps, wanted
    )
    k = np.arange(len(cells.by_one))
    size, size_slopes = cells.by_one @ k, {place: row @ k for place, row in cells.one_slopes.items()}
    slopes = summed(
        (1, dark.slopes),
        (size * sent, delayed.slopes),
        (size * delayed.value, sent_slopes),
        (sent * delayed.value, size_slopes),
    )
    return Term(dark.value + size * sent * delayed.value, slopes)
