"""Fisher scoring within bounds, damped as by Levenberg and Marquardt."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analysis.errors import NotApplicable
from analysis.full_fit.goodness import Goodness, pearson_rows, together
from analysis.full_fit.likelihood import Evaluation, Problem, evaluate
from analysis.full_fit.parameters import AFTERPULSE_SHAPE, SHARED, Array, Constraints, P

Mask = NDArray[np.bool_]

CLOSE = 0.01
"""The cost that may be left to gain: a tenth of an error, in all parameters together."""
NEAR = 30.0
"""A step that misses its expected gain by less was short enough to show the curvature."""
RIDGE = 1e-11
"""Keeps a direction that the data do not bound from making the information singular."""


@dataclass(frozen=True, eq=False)
class Minimum:
    problem: Problem
    free: Mask
    at: Evaluation
    converged: bool

    @property
    def values(self) -> Array:
        return self.at.values

    @property
    def cost(self) -> float:
        return self.at.cost

    @cached_property
    def goodness(self) -> Goodness:
        """On the fit's own bins."""
        rows = zip(self.problem.blocks, self.at.expected, strict=True)
        parts = [part for block, expected in rows for part in pearson_rows(block.counts, expected)]
        return together(parts, int(self.free.sum()))

    @cached_property
    def inner_covariance(self) -> Array:
        """Of the free parameters that are not on a limit."""
        limits = self.problem.constraints
        inside = (self.values > limits.lower) & (self.values < limits.upper)
        return inverse(self.at.information, self.free & inside)


def inverse(information: Array, chosen: Mask, damping: float = RIDGE) -> Array:
    """Of the chosen rows and columns, and zero elsewhere. Any mix of units is safe."""
    places = chosen.nonzero()[0]
    pick = places[:, None], places
    scale = np.sqrt(np.maximum(information.diagonal()[places], 1e-150))
    scales = scale[:, None] * scale
    matrix = information[pick] / scales
    matrix.flat[:: len(places) + 1] = 1 + damping
    result = np.zeros(information.shape)
    result[pick] = np.linalg.inv(matrix) / scales
    return result


def bounded_step(at: Evaluation, free: Mask, limits: Constraints, damping: float = RIDGE) -> Array:
    """The best step of the quadratic model within the limits, by an active set."""
    least, most = limits.lower - at.values, limits.upper - at.values
    diagonal = at.information.diagonal()
    free = free & (diagonal > 0)
    step = np.zeros(len(free))
    held = free & (((least >= 0) & (at.score <= 0)) | ((most <= 0) & (at.score >= 0)))
    for _ in range(2 * len(free)):
        force = at.score - at.information @ step - damping * diagonal * step
        move = inverse(at.information, free & ~held, damping) @ force
        room = np.divide(
            np.where(move > 0, most, least) - step, move, np.full(len(free), 2.0), where=move != 0
        )
        first = room.argmin()
        if room[first] < 1:
            step += max(room[first], 0) * move
            step[first], held[first] = most[first] if move[first] > 0 else least[first], True
            continue
        step += move
        if not held.any():
            break
        force = at.score - at.information @ step - damping * diagonal * step
        inward = held * np.where(step <= least, force, -force) / np.sqrt(np.where(free, diagonal, 1))
        if inward.max() < 1e-6:
            break
        held[inward.argmax()] = False
    return step


def gain_of(at: Evaluation, step: Array) -> float:
    """By how much the quadratic model expects the cost to fall."""
    return float(step @ (2 * at.score - at.information @ step))


def _trusted(values: Array, limits: Constraints) -> Constraints:
    """How far one step may go in the scales, which set the model's size, and in the shapes, which bend it."""
    reach = np.full(len(values), np.inf)
    reach[[P.gain, P.noise_variance]] = values[P.gain] / 3, values[P.noise_variance] * 0.75
    reach[list(AFTERPULSE_SHAPE)] = 0.4
    lower, upper = np.maximum(limits.lower, values - reach), np.minimum(limits.upper, values + reach)
    return replace(limits, lower=lower, upper=upper)


def _missed_curvature(at: Evaluation, tried: Evaluation, known: Array) -> Array:
    """What the change of the score shows beyond the information and `known`: a secant update of rank one."""
    step = tried.values - at.values
    expected = ((at.information + tried.information) / 2 + known) @ step
    missed = at.score - tried.score - expected
    if not missed @ step > 0.3 * expected @ step:
        return known / 2 if missed @ step < -0.3 * expected @ step else known
    return known + np.outer(missed, missed) / (missed @ step)


def minimise(
    problem: Problem,
    values: Array,
    free: Mask,
    close: float = CLOSE,
    most_steps: int = 60,
    watched: Collection[int] = (),
    ceiling: float = np.inf,
) -> Minimum:
    """The pedestal and the `watched` parameters get derivatives even if they are not free.

    It gives up when the cost will clearly stay above `ceiling`.
    """
    limits = problem.constraints
    free = free & limits.open
    places = [place for place in range(SHARED) if free[place] or place in (*watched, P.pedestal)]
    at = evaluate(problem, limits.clip(values), places)
    bins = sum(np.count_nonzero(block.counts) for block in problem.blocks)
    damping, curvature = RIDGE, np.zeros_like(at.information)
    for count in range(most_steps):
        trusted = _trusted(at.values, limits)
        model = replace(at, information=at.information + curvature)
        step = bounded_step(model, free, trusted)
        if count > 1 and at.cost - 3 * gain_of(at, step) > ceiling:
            break
        if damping > RIDGE:
            step = bounded_step(model, free, trusted, damping)
        hoped = gain_of(model, step)
        if hoped < close * max(at.cost / bins, 1):
            if damping == RIDGE and not curvature.any():
                return Minimum(problem, free, at, True)
            if gain_of(at, bounded_step(at, free, trusted)) < 30 * hoped or hoped < close / 30:
                return Minimum(problem, free, at, True)
        try:
            tried = evaluate(problem, _stepped(at.values, step, limits), places)
            gained = at.cost - tried.cost
        except NotApplicable:  # The step led to a model too large to compute.
            tried, gained = at, -np.inf
        if abs(gained - hoped) < NEAR * max(at.cost / bins, 1):
            curvature = _missed_curvature(at, tried, curvature)
        if gained > 0:
            at = tried
        if gained > 0.6 * hoped:
            damping = max(damping / 10, RIDGE)
        elif not gained > 0.1 * hoped:
            # Just enough damping to halve a step in this direction.
            softness = step @ at.information @ step / (step**2 @ at.information.diagonal() + 1e-300)
            damping = max(4 * damping, float(softness))
    return Minimum(problem, free, at, False)


def _stepped(values: Array, step: Array, limits: Constraints) -> Array:
    """A step onto a limit lands exactly on it."""
    moved = np.where(step <= limits.lower - values, limits.lower, values + step)
    return np.where(step >= limits.upper - values, limits.upper, moved)
