"""The breakdown voltage of a reverse I-V curve: where d ln I / dV is largest."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.distributions import Floats
from analysis.errors import AnalysisError, NotApplicable, refused
from analysis.figure import Curve, Figure, Panel
from analysis.measurements import IvCurve
from analysis.message import Message, message_of
from analysis.method import Refusal
from analysis.quantity import Quantity
from analysis.result import Result, Table, titled

SAME_VOLTS = 0.004
"""Readings this close are repeats of one setting."""
OVERFLOW_AMPS = 1e3
"""Meters report an overflow as 9.9e37."""
LEAST_POWER = 10.0
"""At breakdown the current grows faster than this power of the bias. Leakage has a power near 1."""
ONSET = 0.2
"""The part of its peak at which the derivative has left the leakage."""
NO_BREAKDOWN = Message(
    "no_breakdown", "the current shows no breakdown. Sweep from 1 V or more below it to 1 V or more above."
)


@dataclass(frozen=True, eq=False, repr=False)
class IvResult(Result):
    curve: IvCurve
    """The valid readings, in the order taken."""
    breakdown: Quantity | Refusal
    """In volts, positive for either sign of the bias."""
    slopes: tuple[Curve, ...] = ()
    """d ln I / dV of each sweep."""
    warnings: tuple[str, ...] = ()

    @property
    def points(self) -> tuple[tuple[float, float], ...]:
        """Volts and amperes."""
        return tuple(zip(self.curve.volts.tolist(), self.curve.amps.tolist(), strict=True))

    def tables(self) -> tuple[Table, ...]:
        found = self.breakdown
        notes = (found.message.about(self.curve.name),) if isinstance(found, Refusal) else ()
        rows = ("breakdown (V)", found or None), ("readings", len(self.curve.volts))
        readings = tuple((f"{volts:.3f}", amps) for volts, amps in self.points)
        return (
            Table(titled("I-V curve", self.curve.name, "iv", "I-V"), ("quantity", "value"), rows, notes),
            Table("Readings", ("bias (V)", "current (A)"), readings),
        )

    def figures(self) -> dict[str, Figure]:
        marks = ((self.breakdown.value, "breakdown"),) if isinstance(self.breakdown, Quantity) else ()
        shown = self.curve.amps != 0
        readings = (Curve(np.abs(self.curve.volts[shown]), np.abs(self.curve.amps[shown]), "points"),)
        hint = "" if shown.any() else "No current has been read."
        current = Panel(
            "bias (V)", "current (A)", () if hint else readings, log_y=True, marks=marks, hint=hint
        )
        hint = "" if self.slopes else "The slope needs more readings."
        slope = Panel("bias (V)", "d ln I / dV (1/V)", self.slopes, marks=marks, hint=hint)
        caption = "The reverse current, and its logarithmic derivative, which peaks at breakdown."
        return {"iv": Figure("I-V curve", (current, slope), 2, caption)}

    def to_json(self) -> dict[str, object]:
        points = [{"bias_volts": volts, "current_amps": amps} for volts, amps in self.points]
        return self._document(name=self.curve.name, breakdown=self.breakdown, points=points)


def analyze_iv(curve: IvCurve) -> IvResult:
    """Takes either sign of bias and current, and a sweep up, down or both."""
    volts, amps = np.asarray(curve.volts, float), np.asarray(curve.amps, float)
    if volts.ndim != 1 or volts.shape != amps.shape:
        raise AnalysisError(
            f"{curve.name}: voltages and currents differ in number. Give one current for each."
        )
    valid = np.isfinite(volts) & (np.abs(amps) < OVERFLOW_AMPS)
    warnings = []
    if invalid := np.sum(~valid):
        text = "{readings} readings have no value and are left out."
        warnings.append(Message("invalid_readings", text, readings=invalid))
    errors = None if curve.errors_amps is None else np.asarray(curve.errors_amps, float)[valid]
    curve = IvCurve(volts[valid], amps[valid], curve.name, errors)

    slopes, found = [], []
    reason = Message(
        "too_few_points", "there are too few readings to show a breakdown. Take at least 5 around it."
    )
    for colour, sweep in enumerate(_sweeps(curve.volts, curve.amps)):
        slope = _log_slope(sweep)
        slopes.append(Curve(slope.volts, slope.per_volt, colour=colour))
        try:
            found.append(_breakdown(sweep, slope, warnings))
        except NotApplicable as refusal:
            reason = message_of(refusal)
    if not found:
        return IvResult(curve, Refusal(reason), tuple(slopes), tuple(warnings))
    values, error = [each.value for each in found], min(each.error or 0.0 for each in found)
    if np.ptp(values) > 2 * error:
        text = (
            "The two sweeps give {first_volts:.2f} V and {second_volts:.2f} V. Wait longer at each step, and "
            "keep the temperature steady."
        )
        warnings.append(Message("sweeps_disagree", text, first_volts=values[0], second_volts=values[1]))
    breakdown = Quantity(sum(values) / len(values), math.hypot(error, np.ptp(values) / 2))
    return IvResult(curve, breakdown, tuple(slopes), tuple(dict.fromkeys(warnings)))


@dataclass(frozen=True, eq=False)
class _Sweep:
    volts: Floats
    """Positive and rising."""
    amps: Floats
    floor_amps: float
    """Added before the logarithm, so that the meter's noise around zero makes no peak."""


@dataclass(frozen=True, eq=False)
class _Slope:
    volts: Floats
    per_volt: Floats
    span: int
    """The steps that each difference covers."""
    log_amps: Floats


def _sweeps(volts: Floats, amps: Floats) -> list[_Sweep]:
    """The reverse branch, split where the bias turns back."""
    if not len(volts):
        return []
    turn = int(np.argmax(np.abs(volts)))
    volts = volts * np.sign(volts[turn])
    amps = amps * math.copysign(1.0, np.median(amps[np.argsort(volts)[-3:]]))
    sweeps = []
    for part in slice(turn + 1), slice(turn, None):
        reverse = volts[part] > 0
        order = np.argsort(volts[part][reverse])
        v, i = volts[part][reverse][order], amps[part][reverse][order]
        starts: list[int] = []
        for index, value in enumerate(v):
            if not starts or value - v[starts[-1]] > SAME_VOLTS:
                starts.append(index)
        if len(starts) >= 5:
            repeats = np.diff([*starts, len(v)])
            sweeps.append(_sweep(np.add.reduceat(v, starts) / repeats, np.add.reduceat(i, starts) / repeats))
    return sweeps


def _sweep(volts: Floats, amps: Floats) -> _Sweep:
    from scipy.ndimage import median_filter

    noise = _roughness(amps[: max(len(amps) // 3, 5)])
    # A running median drops a lone spike, and leaves a rising curve as it is.
    amps = median_filter(amps, 3, mode="nearest")
    floor = 5 * noise - min(amps.min(), 0.0)
    if amps.min() <= 0:
        steps = np.diff(np.unique(amps))
        floor += 2 * steps.min() if len(steps) else 1.0
    return _Sweep(volts, amps, floor)


def _roughness(values: Floats) -> float:
    """The noise of a smooth curve, from its fourth differences."""
    return 1.48 * float(np.median(np.abs(np.diff(values, 4)))) / math.sqrt(70)


def _log_slope(sweep: _Sweep) -> _Slope:
    """Differences over as few steps as the noise around the peak allows."""
    from scipy.optimize import isotonic_regression

    volts, log_amps = sweep.volts, np.log(sweep.amps + sweep.floor_amps)
    for span in range(1, max(len(volts) // 8, 1) + 1):
        middle = (volts[span:] + volts[:-span]) / 2
        slope = (log_amps[span:] - log_amps[:-span]) / (volts[span:] - volts[:-span])
        top = int(np.argmax(middle * slope))
        # Without noise the slope falls steadily on both sides of its peak.
        flanks = slope[top:][:20], slope[top::-1][:20]
        ripple = max(np.std(y - isotonic_regression(y, increasing=False).x) for y in flanks)
        if ripple < 0.03 * slope[top]:
            break
    return _Slope(middle, slope, span, log_amps)


def _breakdown(sweep: _Sweep, slope: _Slope, warnings: list[Message]) -> Quantity:
    from scipy.signal import find_peaks

    volts, rate = slope.volts, slope.per_volt
    power = volts * rate
    # The first strong peak: far above breakdown the afterpulses run away, and make a second.
    least = max(LEAST_POWER, power.max() / 4)
    for top in find_peaks(np.append(power, 0), height=least, prominence=least / 2)[0]:
        before = np.flatnonzero(rate[:top] < ONSET * rate[top])
        if not len(before):
            continue
        foot = int(before[-1])
        ahead = np.flatnonzero(rate[top:] < ONSET * rate[top])
        end = top + (int(ahead[0]) if len(ahead) else len(rate) - top)
        top = foot + int(np.argmax(rate[foot:end]))
        after = slope.log_amps[min(end + slope.span, len(sweep.volts) - 1) :]
        gained = np.median(after[:10]) - slope.log_amps[: foot + 1].max()
        # A change of the meter's range is a small jump, after which the current is flat again.
        if gained < math.log(10 if end - foot <= slope.span + 1 else 2):
            continue
        if rate[top:].min() > 0.8 * rate[top]:
            raise refused("sweep_too_short", "the sweep ends as the current starts to rise. Go 1 V further.")
        crest = np.maximum(rate[foot:end] - 0.8 * rate[top], 0)
        peak = float(np.average(volts[foot:end], weights=crest))
        onset = float(np.interp(ONSET * rate[top], rate[foot : foot + 2], volts[foot : foot + 2]))
        step = sweep.volts[top + slope.span] - sweep.volts[top]
        # Leakage moves the peak up and multiplication moves it down, each by no more than its rising flank.
        error = max(peak - onset, step) / math.sqrt(3)
        leak_amps = float(np.median(sweep.amps[: foot + 1]))
        if leak_amps < sweep.floor_amps:
            text = "The meter does not resolve the current below breakdown. A little light helps."
            warnings.append(Message("current_unresolved", text))
            error = max(error, abs(peak - _root_intercept(sweep, leak_amps)))
        return Quantity(peak, error)
    raise NotApplicable(NO_BREAKDOWN)


def _root_intercept(sweep: _Sweep, leak_amps: float) -> float:
    """Where √I meets zero. Gain and triggering both grow with the overvoltage, so I starts as its square."""
    amps = sweep.amps - leak_amps
    first = int(np.flatnonzero(amps <= sweep.floor_amps / 2)[-1])
    seen = slice(first, first + max(int(np.sum(amps[first:] < 10 * sweep.floor_amps)), 2))
    volts, roots = sweep.volts[seen], np.sqrt(np.maximum(amps[seen], 0))
    slope = np.cov(volts, roots)[0, 1] / volts.var(ddof=1) if len(volts) > 1 else 0.0
    if slope <= 0:
        raise refused(
            "current_unresolved", "the current hardly rises above the meter's noise. Let a little light in."
        )
    return float(volts.mean() - roots.mean() / slope)
