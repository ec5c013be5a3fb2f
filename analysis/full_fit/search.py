"""Finds the right minimum: the right peak spacing among the starts, and the right peak as the pedestal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from analysis.errors import NotApplicable, refused
from analysis.full_fit.binning import Window, blocks_of, filled_range
from analysis.full_fit.cells import fired_by_light
from analysis.full_fit.charge import cells_in_range
from analysis.full_fit.likelihood import Problem, evaluate
from analysis.full_fit.parameters import SHARED, Array, P, constraints_for, limits_of
from analysis.full_fit.scoring import Minimum, inverse, minimise
from analysis.full_fit.spacing import PeakRow
from analysis.full_fit.start import cumulants, peak_rows_of, starts, with_light
from analysis.full_fit.terms import ALWAYS_THERE, first_terms, fit_with, settle_terms, switched
from analysis.options import FitOptions

VISIBLE = 6.0
"""Peaks that stand this many standard deviations out of the counting noise are resolved."""
PLAIN_PEDESTAL = 200
"""With so many shots in the first peak, one more peak below it could not hide."""
RIVAL_COST = 9.0
"""Another pedestal is still possible if its cost is higher by less."""
ON_ZERO = 0.2
"""A row of peaks that passes within this many gains of the axis's zero is likely to count its cells from there."""
UNSEEN = 10
"""With fewer shots in the pedestal, only the shape of the model says which peak it is."""
LEAST_BINS_PER_CELL = 2.4
MOST_BLIND_CELLS = 500
"""Without peaks, a fit that spans more cells adds nothing to the moments, and takes very long."""
VERY_POOR = 2.0
MOST_PEDESTALS = 60
LEAST_TRIGGERS = 1e-3
"""The mean photon number that stands for single dark pulses in a self-triggered spectrum."""


@dataclass(frozen=True)
class Scan:
    """What is to be fitted. The dark run, if there is one, is the last window."""

    windows: tuple[Window, ...]
    options: FitOptions
    triggered: bool = False
    absent: tuple[P, ...] = (P.trigger_efficiency,)
    """Parameters that keep their neutral value, unless the options fix or bound them away from it."""

    @property
    def has_dark(self) -> bool:
        return self.windows[-1].is_dark

    @property
    def lit(self) -> int:
        return len(self.windows) - self.has_dark

    @property
    def required(self) -> tuple[P, ...]:
        return (P.inverse_modes,) if self.options.light == "thermal" else ()

    @cached_property
    def moments(self) -> Array:
        return np.array([cumulants(window) for window in self.windows])

    @cached_property
    def peak_rows(self) -> list[PeakRow]:
        return peak_rows_of(self.windows)

    def problem(self, values: Array, merge: bool = True) -> Problem:
        """With bins and priors that suit a sensor near `values`."""
        width = max(window.spectrum.width for window in self.windows)
        constraints = constraints_for(self.options, self.lit, self.has_dark, values, width)
        blocks = blocks_of(self.windows, constraints.clip(values), merge)
        if self.triggered:
            constraints.lower[SHARED:] = LEAST_TRIGGERS
        for place in self.absent:
            constraints = constraints.holding(place, constraints.clip(constraints.centre)[place])
        return Problem(blocks, self.options.crosstalk_law, constraints, self.triggered)


class Explanation(NamedTuple):
    """One way to explain the data."""

    scan: Scan
    minimum: Minimum
    rivals: list[tuple[float, Array]]
    """Other minima that are possible too: their weights, and how far their values lie from these."""
    has_pedestal: bool = True


@lru_cache(maxsize=1)
def fired_counts(minimum: Minimum) -> list[tuple[Array, float]]:
    """For each bin width, the shots expected with 0, 1, 2... cells, dark counts taken as light."""
    values, found = minimum.values, []
    for block in minimum.problem.blocks:
        means = values[SHARED + block.rows] + values[P.dark_counts]
        cells = fired_by_light(values, means, minimum.problem.law, cells_in_range(values, block.grid))
        found.append((cells.by_light.clip(0) * block.counts.sum(axis=1, keepdims=True), block.grid.width))
    return found


def _pedestal_shots(scan: Scan, minimum: Minimum) -> float:
    """Of the lit spectra, where there are any."""
    blocks = zip(minimum.problem.blocks, fired_counts(minimum), strict=True)
    return sum(shots[block.rows < max(scan.lit, 1), 0].sum() for block, (shots, _) in blocks)


def pedestal_is_unseen(scan: Scan, minimum: Minimum) -> bool:
    return bool(minimum.free[P.pedestal]) and not scan.has_dark and _pedestal_shots(scan, minimum) < UNSEEN


def contrast(values: Array, cells: Array, width: float) -> Array:
    """How sharply these peaks stand out, from 1 down."""
    variances = values[P.noise_variance] + cells * values[P.gain_variance] + width**2 / 12
    return np.exp(-2 * math.pi**2 * variances / values[P.gain] ** 2) * (1 - values[P.afterpulse]) ** cells


def visibility(minimum: Minimum) -> float:
    """How far the peaks after the pedestal stand out of the counting noise."""
    total = 0.0
    for shots, width in fired_counts(minimum):
        if minimum.values[P.gain] > LEAST_BINS_PER_CELL * width:
            ripple = shots[:, 1:] @ contrast(minimum.values, np.arange(1.0, shots.shape[1]), width)
            total += 2 * np.sum(ripple**2 / np.maximum(shots[:, 1:].sum(axis=1), 1))
    return math.sqrt(total)


def _needs_new_bins(minimum: Minimum, guess: Array) -> bool:
    """Whether the bins and limits made for `guess` no longer suit the fit."""
    values = minimum.values
    error = math.sqrt(inverse(minimum.at.information, minimum.free)[P.noise_variance, P.noise_variance])
    narrower = values[P.noise_variance] + 2 * error < 0.6 * guess[P.noise_variance]
    return narrower or abs(math.log(values[P.gain] / guess[P.gain])) > 0.25


def refined(scan: Scan, values: Array) -> Minimum:
    """The fit with the supported terms, on bins that suit its result."""
    for _ in range(3):
        problem = scan.problem(values)
        minimum = fit_with(problem, values, first_terms(problem, values, scan.required))
        minimum = settle_terms(minimum, scan.required)
        if not _needs_new_bins(minimum, values):
            break
        values = minimum.values
    return minimum


def _rough(scan: Scan, values: Array) -> Minimum:
    problem = scan.problem(values)
    cells = max(cells_in_range(values, block.grid) for block in problem.blocks)
    if cells > (MOST_BLIND_CELLS if len(scan.windows) > 2 else 100) and not scan.peak_rows:
        raise refused(
            "no_peaks",
            "no peaks show, and these spectra do not fix the gain without them. Add a dim one and a dark run",
        )
    free = first_terms(problem, values, scan.required)
    free[P.inverse_modes] = True
    return minimise(problem, values, free, close=3.0, most_steps=15)


def _lowest_cost(scan: Scan, minima: Sequence[Minimum]) -> Minimum:
    """Compared on the same bins."""
    if len(minima) == 1:
        return minima[0]
    all_values = np.array([minimum.values for minimum in minima])
    shared = all_values.min(axis=0)
    shared[P.gain] = all_values[:, P.gain].max()
    blocks = scan.problem(shared).blocks
    return min(minima, key=lambda one: evaluate(replace(one.problem, blocks=blocks), one.values).cost)


def _has_right_spacing(scan: Scan, rough: Minimum) -> bool:
    if visibility(rough) < 2 * VISIBLE:
        return False
    if rough.goodness.chi2_ndf < 3:
        return True
    # A poor fit may only lack a term. Many periods of a strong row of peaks are no accident.
    gain, (low, high) = rough.values[P.gain], filled_range(scan.windows)
    strong = [row for row in scan.peak_rows[:1] if row.significance > 3 * VISIBLE and high - low > 6 * gain]
    return any(abs(row.spacing / gain - 1) < 0.05 for row in strong)


def best_start(scan: Scan) -> Array:
    minima, refusal = [], None
    for values in starts(scan.windows, scan.moments, scan.peak_rows, *limits_of(scan.options)):
        try:
            minima.append(_rough(scan, values))
        except NotApplicable as error:
            refusal = error
            continue
        if _has_right_spacing(scan, minima[-1]):
            break
    if refusal and not minima:
        raise refusal
    return _lowest_cost(scan, minima).values


def _pedestal_is_plain(scan: Scan, minimum: Minimum, excess: float) -> bool:
    values = minimum.values
    if not minimum.free[P.pedestal] or visibility(minimum) < VISIBLE:
        return True
    if scan.has_dark and not values[P.dark_shift] and values[P.dark_counts] < 1:
        return excess < VERY_POOR
    uncut = min(window.lowest for window in scan.windows) < values[P.pedestal] - values[P.gain]
    return uncut and excess < VERY_POOR and _pedestal_shots(scan, minimum) > PLAIN_PEDESTAL


def _crosstalk_for_same_variance(values: Array, mean: float, direction: int) -> float:
    """When the pedestal moves by a cell. Under the branching law, variance/mean is 1/(1 − λ)²."""
    cells = max((mean - values[P.pedestal]) / values[P.gain], 2)
    spared = (1 + math.log1p(-min(values[P.crosstalk], 0.6))) * math.sqrt(1 - direction / cells)
    return -math.expm1(min(spared - 1, 0))


def _with_next_pedestal(scan: Scan, last: Minimum, direction: int, ceiling: float) -> Minimum | None:
    values = last.values.copy()
    step = direction * values[P.gain]
    values[P.pedestal] += step
    limits = last.problem.constraints
    if scan.has_dark and values[P.dark_counts] < 1 and limits.open[P.dark_shift]:
        values[P.dark_shift] -= step
    elif scan.has_dark:
        values[P.dark_counts] = max(values[P.dark_counts] - direction, 0.05)
    if not limits.lower[P.pedestal] <= values[P.pedestal] <= limits.upper[P.pedestal]:
        return None
    try:
        if len(scan.windows) == 1:
            values[P.crosstalk] = _crosstalk_for_same_variance(last.values, scan.moments[0, 0], direction)
        values = with_light(limits.clip(values), scan.windows, scan.moments)
        trial = minimise(last.problem, values, last.free, close=0.3, most_steps=20, ceiling=ceiling)
    except NotApplicable:
        return None
    # Where peaks overlap, the fit may slide back.
    return trial if abs(trial.values[P.pedestal] - values[P.pedestal]) < abs(step) / 2 else None


def right_pedestal(scan: Scan, minimum: Minimum) -> Explanation:
    """The fit that takes the likeliest peak as its pedestal."""
    if _pedestal_is_plain(scan, minimum, minimum.goodness.excess):
        return Explanation(scan, minimum, [])
    free = minimum.free.copy()
    for term in (*ALWAYS_THERE, P.dark_shift):
        free = switched(free, term, True)
    lower = minimum.values.copy()
    lower[P.pedestal] -= 3 * lower[P.gain]  # The empty bins down there speak against a lower pedestal.
    problem = replace(minimum.problem, blocks=blocks_of(scan.windows, lower))
    first = minimise(problem, minimum.values, free, close=0.3)
    best, trials = first, [first]

    unseen = pedestal_is_unseen(scan, first)

    def doubt(trial: Minimum) -> float:
        return trial.goodness.excess * (2 if unseen else 1)

    def penalised_cost(trial: Minimum) -> float:
        """A dark run, or else the axis's zero, is taken to show the pedestal unless the spectra deny it."""
        moved = abs(trial.values[P.dark_shift]) > trial.values[P.gain] / 2
        on_zero = abs(trial.values[P.pedestal]) < ON_ZERO * trial.values[P.gain]
        return trial.cost + (3 * moved - on_zero) * RIVAL_COST * doubt(trial)

    for direction in (-1, 1):
        last: Minimum | None = first
        while last and len(trials) < MOST_PEDESTALS:
            ceiling = penalised_cost(best) + RIVAL_COST * doubt(best)
            if last is not first and penalised_cost(last) > ceiling:
                break
            if last := _with_next_pedestal(scan, last, direction, ceiling):
                trials.append(last)
                best = min(trials, key=penalised_cost)
    excess = doubt(best)
    rises = [
        ((penalised_cost(trial) - penalised_cost(best)) / excess, trial.values)
        for trial in trials
        if trial is not best
    ]
    rivals = [(math.exp(-rise / 2), values - best.values) for rise, values in rises if rise < RIVAL_COST]
    return Explanation(scan, minimum if best is first else refined(scan, best.values), rivals)
