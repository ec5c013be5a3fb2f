"""Which terms of the model the data support."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from analysis.full_fit.likelihood import Problem
from analysis.full_fit.parameters import AFTERPULSE_SHAPE, FEWEST_CELLS, Array, P
from analysis.full_fit.scoring import Mask, Minimum, bounded_step, gain_of, inverse, minimise

THRESHOLDS = {
    P.inverse_modes: 9.0,
    P.afterpulse: 6.0,
    P.inverse_cells: 6.0,
    P.cascade: 9.0,
    P.dark_shift: 12.0,
    P.undershoot: 25.0,
    P.compression: 16.0,
}
"""The optional terms, and the fall in −2 ln L that supports each."""
SHAPES = {P.afterpulse: AFTERPULSE_SHAPE, P.undershoot: (P.undershoot_size,)}
"""The parameters that come and go with a term."""
ALWAYS_THERE = {P.afterpulse: 0.05, P.inverse_cells: 0.003, P.cascade: 0.1}
"""Every real sensor has these, usually of about this size. One that is not supported is dropped only where that
moves no result. It stays in the errors, as large as is usual and as the data allow."""
HARMLESS = 0.4
"""A shift of a result, in errors."""
DOUBTFUL = 5.0
TESTED = (P.gain, P.inverse_modes, P.inverse_cells)
"""The data are asked about these even where the user has fixed them."""
RESULTS = [P.pedestal, P.gain, P.crosstalk, P.dark_counts]


def optional_terms(problem: Problem, required: tuple[P, ...]) -> list[P]:
    """A term that the user has fixed, or bounded away from its neutral value, is no choice."""
    limits = problem.constraints
    can_vanish = limits.open & (limits.lower <= limits.centre) & (limits.centre <= limits.upper)
    return [term for term in THRESHOLDS if can_vanish[term] and term not in required]


def switched(free: Mask, term: P, on: bool) -> Mask:
    free = free.copy()
    free[[term, *SHAPES.get(term, ())]] = on
    return free


@lru_cache(maxsize=len(THRESHOLDS))
def evidence(minimum: Minimum, term: P) -> tuple[float, Array]:
    """The fall in cost that the term brings, and how it moves all values, in the quadratic model."""
    at, limits = minimum.at, minimum.problem.constraints
    free = minimum.free.copy()
    free[term] = True
    with_term = bounded_step(at, free, limits)
    removal = np.zeros(len(free))
    removal[term] = limits.centre[term] - at.values[term]
    free[term] = False
    without = removal + bounded_step(replace(at, score=at.score - at.information @ removal), free, limits)
    return max(gain_of(at, with_term) - gain_of(at, without), 0), with_term - without


def _support(minimum: Minimum, term: P, excess: float) -> float:
    """Above 1, the term belongs in the model."""
    fall, shift = evidence(minimum, term)
    # A fit that is short of cells misses some other loss of large signals. Modes would only cancel the cells.
    short_of_cells = minimum.free[P.inverse_cells] and minimum.values[P.inverse_cells] == 1 / FEWEST_CELLS
    if term == P.inverse_modes and short_of_cells and shift[term] < 2 / FEWEST_CELLS:
        return 0.0
    support = fall / excess / THRESHOLDS[term]
    if term in ALWAYS_THERE and support < 1:
        variances = inverse(minimum.at.information, switched(minimum.free, term, False)).diagonal()
        moved = abs(shift[RESULTS]) / np.sqrt(excess * variances[RESULTS] + 1e-300)
        support = max(support, min(moved.max() / HARMLESS, 1.01))
    return support


def fit_with(problem: Problem, values: Array, free: Mask) -> Minimum:
    """A fit that also has the derivatives of the terms that are off."""
    watched = [term for term in THRESHOLDS if problem.constraints.open[term]]
    return minimise(problem, values, free, watched=[*watched, *TESTED])


def _flipped(minimum: Minimum, term: P) -> Minimum:
    free = switched(minimum.free, term, not minimum.free[term])
    values = np.where(minimum.free & ~free, minimum.problem.constraints.centre, minimum.values)
    return fit_with(minimum.problem, values, free)


def settle_terms(minimum: Minimum, required: tuple[P, ...]) -> Minimum:
    """Adds the best supported term or else drops the least supported, until none is left to do."""
    changes = dict.fromkeys(optional_terms(minimum.problem, required), 0)
    while True:
        excess = minimum.goodness.excess
        support = {term: _support(minimum, term, excess) for term, count in changes.items() if count < 2}
        to_add = [term for term in support if support[term] > 1 and not minimum.free[term]]
        to_drop = [term for term in support if support[term] <= 1 and minimum.free[term]]
        if not to_add and not to_drop:
            # In few spectra the modes lie along a curved valley, where only a refit tells their worth.
            if not (minimum.free[P.inverse_modes] and support.get(P.inverse_modes, np.inf) < DOUBTFUL):
                return minimum
            to_drop = [P.inverse_modes]
        term = max(to_add, key=support.__getitem__) if to_add else min(to_drop, key=support.__getitem__)
        changes[term] += 1
        other = _flipped(minimum, term)
        if to_add or other.cost - minimum.cost < THRESHOLDS[term] * excess:
            minimum = other
        else:
            changes[term] = 2  # The quadratic model was wrong.


def first_terms(problem: Problem, values: Array, required: tuple[P, ...]) -> Mask:
    """All parameters, but for the optional terms that `values` leave neutral."""
    free = np.ones(len(values), bool)
    for term in THRESHOLDS:
        on = term not in optional_terms(problem, required) or values[term] != problem.constraints.centre[term]
        free = switched(free, term, on and bool(problem.constraints.open[term] or values[term]))
    return free
