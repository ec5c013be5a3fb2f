"""Covariance and profile intervals."""

import math
from dataclasses import replace

import numpy as np

from analysis.full_fit.likelihood import Evaluation
from analysis.full_fit.parameters import NAMES, SHARED, Array, P
from analysis.full_fit.scoring import Mask, Minimum, inverse, minimise
from analysis.full_fit.terms import ALWAYS_THERE, THRESHOLDS, evidence
from analysis.quantity import Quantity

IMPLAUSIBLE = 3.5
DENIED = 2.5
"""Standard deviations from the given number of cells. Beyond them the crosstalk would be over 4 errors off."""
RULED_OUT = 12.0
"""A rise in the cost."""
HINT = 0.45
"""A dropped term with this share of the evidence that it needs adds the shift that it would cause to the errors."""


def uncertain(minimum: Minimum) -> Mask:
    """The free parameters, and the dropped terms that every sensor has."""
    chosen = minimum.free.copy()
    chosen[list(ALWAYS_THERE)] = True
    return chosen & minimum.problem.constraints.open & (minimum.at.information.diagonal() > 0)


def step_if_freed(minimum: Minimum, place: P, excess: float) -> tuple[Array, float]:
    """How all values would move if a held parameter were set free, and its error then: a score test."""
    at = minimum.at
    chosen = uncertain(minimum) & ~((at.values <= minimum.problem.constraints.lower) & (at.score < 0))
    chosen[place] = True
    column = inverse(at.information, chosen)[place]
    return column * (column @ at.score) / column[place], math.sqrt(column[place] * excess)


def shift_by_wrong_cells(minimum: Minimum, excess: float) -> Array | None:
    """If the data deny the given number of cells: how all values would move without it."""
    if minimum.problem.constraints.open[P.inverse_cells]:
        return None
    shift, error = step_if_freed(minimum, P.inverse_cells, excess)
    return shift if abs(shift[P.inverse_cells]) > DENIED * error else None


def other_gains(minimum: Minimum, excess: float) -> list[tuple[float, Array]]:
    """Weights and shifts of the gains that the likelihood allows beyond its parabola.

    A faint row of peaks, or noise that looks like one, makes a sharp dip in a wide valley.
    """
    gain, limits = minimum.values[P.gain], minimum.problem.constraints
    error = math.sqrt(excess * minimum.inner_covariance[P.gain, P.gain])
    if not 0 < error < 0.1 * gain:
        return []
    step, found = max(2 * error, 0.02 * gain), []
    for direction in (-1, 1):
        values = minimum.values
        for offset in direction * step * np.arange(1, 9):
            if not max(limits.lower[P.gain], gain / 2) < gain + offset < limits.upper[P.gain]:
                break
            held = replace(minimum.problem, constraints=limits.holding(P.gain, gain + offset))
            tried = minimise(held, values, minimum.free, close=0.3, most_steps=6)
            values, rise = tried.values, max(tried.cost - minimum.cost, 0) / excess
            if rise > RULED_OUT:
                break
            beyond = max(math.exp(-rise / 2) - math.exp(-((offset / error) ** 2) / 2), 0)
            found.append((beyond * step / (error * math.sqrt(2 * math.pi)), values - minimum.values))
    return found


def _at_limits(minimum: Minimum, chosen: Mask, excess: float) -> Array:
    """The information, raised for each parameter that presses against a limit.

    If its unbounded best value lies z errors beyond, the cost rises by 1 within √(z² + 1) − z errors.
    Far beyond, it is the model that fails, and the limit adds no knowledge.
    """
    at, limits = minimum.at, minimum.problem.constraints
    information = at.information.copy()
    pressed = ((at.values <= limits.lower) & (at.score < 0)) | ((at.values >= limits.upper) & (at.score > 0))
    variances = inverse(at.information, chosen).diagonal()
    for place in np.flatnonzero(chosen & pressed):
        variance = variances[place]
        z = abs(at.score[place]) * math.sqrt(variance / excess)
        if z < IMPLAUSIBLE:
            z = min(z, 1.5)
            information[place, place] += ((math.hypot(z, 1) + z) ** 2 - 1) / variance
    return information


def _scatter(at: Evaluation, covariance: Array) -> Array:
    """The variances that follow from how much the spectra disagree with each other."""
    spectra = len(at.scores)
    scores = np.zeros((spectra, len(at.values)))
    scores[:, list(at.places)] = at.scores[:, :-1]
    scores[np.arange(spectra), SHARED + np.arange(spectra)] = at.scores[:, -1]
    return ((scores - scores.mean(axis=0)) @ covariance).var(axis=0) * spectra**2 / (spectra - 1)


def covariance_of(minimum: Minimum, excess: float, rivals: list[tuple[float, Array]]) -> Array:
    """For all values. `excess` is χ²/ndf of a poor fit; `rivals` are weights and shifts of other minima."""
    chosen = uncertain(minimum)
    information = _at_limits(minimum, chosen, excess)
    for term, usual in ALWAYS_THERE.items():
        if minimum.values[term] == minimum.problem.constraints.centre[term]:
            information[term, term] += excess / usual**2
    plain = inverse(information, chosen)
    covariance = plain * excess
    if excess > 1 and len(minimum.at.scores) > 2:
        ratio = _scatter(minimum.at, plain) / np.where(chosen, covariance.diagonal(), 1)
        factors = np.sqrt(np.maximum(ratio, 1))
        covariance *= np.outer(factors, factors)
    for term in THRESHOLDS:
        if minimum.problem.constraints.open[term] and not chosen[term] and term in minimum.at.places:
            fall, shift = evidence(minimum, term)
            if fall > HINT * THRESHOLDS[term] * excess:
                covariance += np.outer(shift * chosen, shift * chosen)
    if (wrong := shift_by_wrong_cells(minimum, excess)) is not None:
        covariance += np.outer(wrong * chosen, wrong * chosen)
    total = 1 + sum(weight for weight, _ in rivals)
    for weight, shift in rivals:
        covariance += weight / total * np.outer(shift * chosen, shift * chosen)
    return covariance


def quantity_of(name: str, values: Array, covariance: Array, is_open: Mask) -> Quantity:
    """As the user knows the parameter. A width or a count gets half of its interval as its error."""
    entry = NAMES[name]
    inner, error = values[entry.place], math.sqrt(max(covariance[entry.place, entry.place], 0))
    value = entry.outward(inner)
    if not is_open[entry.place]:
        return Quantity(value, None, "fixed")
    if not error:
        return Quantity(value, None, "the data do not bound its error")
    if entry.place in (P.inverse_modes, P.inverse_cells) and inner <= 1.1 * error:
        return Quantity(value, None, f"the data say only that it is above {1 / (inner + error):.3g}")
    if entry.place in (P.noise_variance, P.gain_variance) and inner <= error:
        return Quantity(value, max(math.sqrt(inner + error) - value, value / 2))
    return Quantity(value, (entry.outward(inner + error) - entry.outward(inner - error)) / 2)


def profile_interval(minimum: Minimum, name: str, covariance: Array, excess: float) -> tuple[float, float]:
    """Where −2 ln L, at its best over all else, has risen by 1 (by χ²/ndf for a poor fit), or a limit."""
    entry, limits = NAMES[name], minimum.problem.constraints
    free = uncertain(minimum)
    free[entry.place] = True
    best = minimise(minimum.problem, minimum.values, free, close=1e-3)
    centre = best.values[entry.place]
    error = math.sqrt(covariance[entry.place, entry.place])
    error = error or math.sqrt(inverse(best.at.information, best.free)[entry.place, entry.place])
    ends = []
    for limit in (limits.lower[entry.place], limits.upper[entry.place]):
        room, values = abs(limit - centre), best.values
        distance, inside, outside = min(error, room), (0.0, 0.0), None
        for _ in range(12 if room and error else 0):
            held = limits.holding(entry.place, centre + math.copysign(distance, limit - centre))
            tried = minimise(replace(minimum.problem, constraints=held), values, free, close=1e-3)
            values, rise = tried.values, math.sqrt(max(tried.cost - best.cost, 0) / excess)
            if abs(rise - 1) < 0.01 or (rise < 1 and distance >= room):
                break
            inside, outside = ((distance, rise), outside) if rise < 1 else (inside, (distance, rise))
            if outside:
                distance = float(np.interp(1, [inside[1], outside[1]], [inside[0], outside[0]]))
            else:
                distance = min(distance / max(rise, 0.25), room)
        ends.append(entry.outward(centre + math.copysign(distance, limit - centre)))
    return min(ends), max(ends)


def with_few_dark_counts(minimum: Minimum, covariance: Array, excess: float) -> Array:
    """Near none, their error comes from the profile: the information counts on an empty tail, and is too high."""
    value, variance = minimum.values[P.dark_counts], covariance[P.dark_counts, P.dark_counts]
    if value**2 >= variance:
        return covariance
    _, most = profile_interval(minimum, "dark_counts", covariance, excess)
    covariance = covariance.copy()
    covariance[P.dark_counts, P.dark_counts] = max(variance, (most - value) ** 2)
    return covariance


def own_shifts(minimum: Minimum, place: int | None, excess: float) -> list[Quantity | None]:
    """By how much each spectrum would move a shared parameter, if it had its own: one scoring step.

    With `place` None, it is the spectrum's own mean photon number. None where nothing else can tell.
    """
    at = minimum.at
    if place is not None and place not in at.places:
        return [None] * len(at.scores)
    column = -1 if place is None else at.places.index(place)
    covariance = minimum.inner_covariance
    links = np.zeros((len(at.scores), len(at.values)))
    links[:, list(at.places)] = at.informations[:, column, :-1]
    links[:, SHARED:] = np.diag(at.informations[:, column, -1])
    alone = at.informations[:, column, column]
    left = alone - np.einsum("sp,sp->s", links @ covariance, links)
    scores = at.scores[:, column] - links @ covariance @ at.score
    return [
        Quantity(score / information, math.sqrt(excess / information))
        if information > 1e-5 * whole > 0
        else None
        for score, information, whole in zip(scores.tolist(), left.tolist(), alone.tolist(), strict=True)
    ]
