"""The binned Poisson likelihood of a scan, with its score and Fisher information.

Each spectrum's normalisation is profiled out, so a cut range costs nothing but the shots outside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.full_fit.binning import Block
from analysis.full_fit.cells import OWN, FiredCells, fired_by_light
from analysis.full_fit.charge import bin_chances, cells_in_range
from analysis.full_fit.parameters import SHARED, Array, Constraints, P
from analysis.options import CrosstalkLaw

FLOOR_COUNTS = 1e-4
FLOOR_CHANCE = 1e-9
"""Every bin expects at least this much, so that neither a stray shot nor rounding can steer the fit."""


@dataclass(frozen=True, eq=False)
class Problem:
    blocks: tuple[Block, ...]
    law: CrosstalkLaw
    constraints: Constraints
    triggered: bool = False
    """Whether only shots with a fired cell were recorded."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The cost is −2 ln L with the priors, and zero for a perfect match."""

    values: Array
    cost: float
    score: Array
    information: Array
    expected: tuple[Array, ...]
    """For each block, as its counts."""
    places: tuple[int, ...]
    """The shared parameters that have derivatives."""
    scores: Array
    """Of each spectrum: by `places`, and last by its own mean photon number."""
    informations: Array


def _triggering(cells: FiredCells, efficiency: float) -> FiredCells:
    """The chances among the shots that trigger: never with no cell, and with `efficiency` with one."""
    passed = np.ones(len(cells.by_one))
    passed[:2] = 0, efficiency
    share = 1 - cells.by_light @ (1 - passed)[:, None]
    by_light = cells.by_light * passed / share
    slopes = {
        place: (row * passed + by_light * (row @ (1 - passed)[:, None])) / share
        for place, row in cells.light_slopes.items()
    }
    slopes[P.trigger_efficiency] = ((np.arange(len(passed)) == 1) - by_light) * cells.by_light[:, 1:2] / share
    return replace(cells, by_light=by_light, light_slopes=slopes)


def _seen_chances(problem: Problem, block: Block, values: Array, wanted: Sequence[int]) -> Array:
    """As `bin_chances`, but zero outside each spectrum's window."""
    cells = fired_by_light(
        values, values[SHARED + block.rows], problem.law, cells_in_range(values, block.grid), wanted
    )
    if problem.triggered:
        cells = _triggering(cells, values[P.trigger_efficiency])
    chances = bin_chances(values, cells, block.grid, wanted)
    chances[..., -1] += np.einsum("psb,sb->ps", chances[..., :-1], block.beyond)
    np.maximum(chances[0], 0, out=chances[0])
    chances *= block.seen
    return chances


def evaluate(problem: Problem, values: Array, places: Sequence[int] | None = None) -> Evaluation:
    """With `places` None there are no derivatives at all."""
    wanted = [] if places is None else [*places, OWN]
    spectra = len(values) - SHARED
    scores, informations = np.zeros((spectra, len(wanted))), np.zeros((spectra, len(wanted), len(wanted)))
    pull = problem.constraints.precision * (problem.constraints.centre - values)
    cost, expectations = float(pull @ (problem.constraints.centre - values)), []
    for block in problem.blocks:
        chances = _seen_chances(problem, block, values, wanted)
        shots = block.counts.sum(axis=1, keepdims=True)
        chances[0] += block.seen * (FLOOR_CHANCE + FLOOR_COUNTS / np.maximum(shots, 1))
        totals = chances.sum(axis=-1, keepdims=True)
        totals[0] += 1e-300
        chance = chances[0] / totals[0]
        expected = shots * chance
        expectations.append(expected)
        filled = block.counts > 0
        cost += 2 * float(block.counts[filled] @ np.log(block.counts[filled] / expected[filled]))
        if wanted:
            root = np.sqrt(expected + (expected == 0))
            slopes = chances[1:]
            slopes -= totals[1:] * chance
            slopes *= shots / (totals[0] * root)
            slopes = slopes.transpose(1, 0, 2)
            scores[block.rows] = (slopes @ ((block.counts - expected) / root)[..., None])[..., 0]
            informations[block.rows] = slopes @ slopes.transpose(0, 2, 1)

    score, information = pull, np.diag(problem.constraints.precision)
    if places is not None:
        shared, own = np.array(places, int), np.arange(SHARED, len(values))
        score[shared] += scores[:, :-1].sum(axis=0)
        score[own] += scores[:, -1]
        information[np.ix_(shared, shared)] += informations[:, :-1, :-1].sum(axis=0)
        information[np.ix_(own, shared)] = informations[:, -1, :-1]
        information[np.ix_(shared, own)] = informations[:, -1, :-1].T
        information[own, own] += informations[:, -1, -1]
    return Evaluation(
        values, cost, score, information, tuple(expectations), tuple(places or ()), scores, informations
    )
