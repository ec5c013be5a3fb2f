"""From the plateaus to the dark rate and the crosstalk, with their errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.distributions import Floats
from analysis.errors import AnalysisError, NotApplicable
from analysis.measurements import Staircase
from analysis.message import Message, message_of
from analysis.method import Refusal
from analysis.quantity import Quantity
from analysis.staircase.pileup import UNKNOWN_DEAD_TIME_NS, undo_first, undo_second
from analysis.staircase.plateaus import Descent, Plateau, Steps, descent_of, find_steps
from analysis.staircase.result import StaircaseCurve, StaircaseResult

USUAL_FALL_NS = Quantity(30.0, 30.0, "assumed")
SHAPE_ERROR = 0.2
"""No pulse is an exact exponential, so a known fall time fixes the pile-up only this well."""
SHORT_COUNT_S = 0.2
UNSEEN_SLOPE = 0.1
"""The relative error of a plateau that is too short to show its slope."""
DEAD_TIME_ASSUMED = Message(
    "dead_time_assumed",
    "The errors allow for {assumed_ns:g} ns of dead time. {dead_time_ns=} gives the true one.",
    assumed_ns=UNKNOWN_DEAD_TIME_NS,
)


def analyze_staircases(
    curves: Sequence[Staircase], fall_ns: float | None = None, dead_time_ns: float | None = None
) -> StaircaseResult:
    """The dark rate ν1 and the crosstalk ν2/ν1 of each curve, free of pile-up and dead time.

    `fall_ns` is the time constant of a pulse's fall, and `dead_time_ns` the counter's dead time.
    Each makes the errors smaller, and overrides what a curve says.
    """
    if not curves:
        raise AnalysisError("There is no staircase to analyse. Give at least one.")
    known = {"fall_ns": fall_ns, "dead_time_ns": dead_time_ns}
    results = []
    for curve in curves:
        curve = replace(curve, **{name: ns for name, ns in known.items() if ns is not None})  # type: ignore[arg-type]
        if not all(0 <= (getattr(curve, name) or 0) < math.inf for name in known):
            raise AnalysisError(f"{curve.name}: give the fall time and the dead time in ns, from 0 up.")
        try:
            results.append(_analyze(curve))
        except NotApplicable as reason:
            refusal = Refusal(message_of(reason))
            results.append(StaircaseCurve(curve, refusal, refusal))
    warnings = tuple(text.about(result.name) for result in results for text in result.warnings)
    assumed = any(result.dark_rate and result.staircase.dead_time_ns is None for result in results)
    return StaircaseResult(tuple(results), warnings, (DEAD_TIME_ASSUMED,) if assumed else ())


def _analyze(curve: Staircase) -> StaircaseCurve:
    descent = descent_of(curve)
    steps = find_steps(descent)
    first, second = steps.first, steps.second
    if curve.fall_ns is None:
        fall = _fall_from_slope(descent, first, curve.same_pulses)
    else:
        fall = Quantity(curve.fall_ns, SHAPE_ERROR * curve.fall_ns)
    dead = Quantity(curve.dead_time_ns or 0.0, UNKNOWN_DEAD_TIME_NS if curve.dead_time_ns is None else 0.0)

    raw_rate = float(descent.rates_hz[first.points].mean())
    raw_ratio = float(descent.rates_hz[second.points].mean()) / raw_rate if second else 0.0
    rates, ratios = _corrected(descent, steps, fall.value, dead.value)
    values = np.array([rates.mean(), ratios.mean()])
    # The correction is of first order, so its square stands for what it leaves out.
    variance = ((values - [raw_rate, raw_ratio]) * 2 * (values[0] / raw_rate - 1)) ** 2
    for shifted in (fall.value + (fall.error or 0), dead.value), (fall.value, dead.value + (dead.error or 0)):
        variance += _shift(descent, steps, shifted, values) ** 2

    if steps.narrow:
        variance += (values * UNSEEN_SLOPE) ** 2

    rate_error = _plateau_error(descent, first, rates, 1.0, curve.same_pulses)
    dark_rate = Quantity(values[0], math.sqrt(rate_error**2 + variance[0]))
    warnings = []
    crosstalk: Quantity | Refusal
    if second is None:
        text = "the scan has no reading in the middle of the second plateau. Go to 2.5 cells."
        crosstalk = Refusal.of("no_second_plateau", text)
    elif not raw_ratio:
        crosstalk = Refusal.of("no_counts", "nothing was counted on the second plateau. Count for longer.")
        warnings.append(
            Message("one_step", "there is only one step, so nothing shows that these are a SiPM's pulses.")
        )
    else:
        error = _plateau_error(descent, second, ratios, 1 / values[0], curve.same_pulses)
        # Counted in the same records, the large pulses are a binomial share of all.
        shared = -1 if curve.same_pulses else 1
        counting = max(error**2 + shared * (raw_ratio * rate_error / values[0]) ** 2, error**2 / 4)
        crosstalk = Quantity(values[1], math.sqrt(counting + variance[1]))
    if steps.narrow:
        text = "the noise reaches the one-cell step, which widens the errors. Raise the bias."
        warnings.append(Message("too_noisy", text))
    if steps.offset:
        text = "the thresholds are not counted from the baseline. Check that no step lies lower."
        warnings.append(Message("threshold_offset", text))
    if fall is USUAL_FALL_NS and variance[0] > (0.03 * values[0]) ** 2:
        warnings.append(Message("pile_up", "pile-up limits the result. Give {fall_ns=} and {dead_time_ns=}."))
    return StaircaseCurve(
        curve,
        dark_rate,
        crosstalk,
        raw_rate_hz=raw_rate,
        raw_crosstalk=raw_ratio if crosstalk else None,
        cell_height=steps.cell_height,
        fall_ns=fall,
        plateaus=tuple(descent.sign * descent.heights[p.points] for p in (first, second) if p),
        warnings=tuple(warnings),
    )


def _corrected(descent: Descent, steps: Steps, fall_ns: float, dead_ns: float) -> tuple[Floats, Floats]:
    """The dark rate from each reading of the first plateau, and the crosstalk from each of the second."""
    first, second = steps.first, steps.second
    times = fall_ns * 1e-9, dead_ns * 1e-9
    ratios = np.zeros(1)
    for _ in range(3):
        rates = undo_first(descent.rates_hz[first.points], first.cells, float(ratios.mean()), *times)
        if second:
            ratios = undo_second(descent.rates_hz[second.points], second.cells, float(rates.mean()), *times)
    return rates, ratios


def _shift(descent: Descent, steps: Steps, times_ns: tuple[float, float], values: Floats) -> Floats:
    return np.array([each.mean() for each in _corrected(descent, steps, *times_ns)]) - values


def _plateau_error(descent: Descent, plateau: Plateau, values: Floats, scale: float, shared: bool) -> float:
    """Counting noise, which averages out, and any slope or scatter beyond it, which does not."""
    scatter = float(values.var(ddof=1)) if len(values) > 1 else 0.0
    rates = descent.rates_hz[plateau.points]
    if len(values) == 1:
        scatter = (UNSEEN_SLOPE * float(values[0])) ** 2
    if descent.seconds is None:
        # A few readings may agree by chance, so a short counting time stands in for their scatter.
        return math.sqrt(scatter + rates.mean() / SHORT_COUNT_S * scale**2 / max(len(values) - 1, 1) ** 2)
    counting = float(np.mean(rates / descent.seconds[plateau.points])) * scale**2
    if shared:
        return math.sqrt(counting + scatter)
    return math.sqrt(counting / len(values) + max(scatter - counting, 0.0))


def _fall_from_slope(descent: Descent, first: Plateau, shared: bool) -> Quantity:
    """Pile-up makes the first plateau rise as threshold^(ν·τ), which gives τ if the counts are many."""
    rates, x = descent.rates_hz[first.points], np.log(first.cells)
    if len(rates) < 4 or not np.ptp(x) or not rates.all():
        return USUAL_FALL_NS
    x, y = x - x.mean(), np.log(rates / rates.mean())
    slope = float(x @ y / (x @ x))
    variance = float(np.var(y - slope * x, ddof=2))
    if descent.seconds is not None and not shared:
        variance = max(variance, float(np.mean(1 / (rates * descent.seconds[first.points]))))
    fall, error = np.array([slope, math.sqrt(variance / (x @ x))]) / rates.mean() * 1e9
    if fall < 3 * error:
        return USUAL_FALL_NS
    # Afterpulses and noise tilt the plateau the other way, so the slope is no exact measure.
    return Quantity(fall, math.hypot(error, 2 * SHAPE_ERROR * fall), "from the slope of the first plateau")
