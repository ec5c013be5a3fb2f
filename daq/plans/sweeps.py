"""The plans that take scope records, rates and currents."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from analysis.message import Message, Option
from daq.errors import PlanError
from daq.plans.light import Attenuator
from daq.plans.plan import BiasedPlan, Plan, spaced, working_volts
from daq.runs.point import Point
from daq.settings.fields import described, setting

if TYPE_CHECKING:
    from daq.settings.bench_file import BenchDescription, ScopeSection
    from drivers.roles import Scope

MOST_SAMPLES = 100_000_000
"""Of all scope records of a run, which the analysis holds in memory."""
LONG_RECORD_SAMPLES = 500_000
IV_BELOW_WORKING_VOLTS = 0.1
"""As a share of the working bias: SiPMs work within about a tenth of their breakdown voltage."""


@described
@dataclass(frozen=True, kw_only=True)
class ScopeCapture(BiasedPlan):
    """Pulses on the oscilloscope: their persistence picture, shape and heights, and a gate for them.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=1) as bench:
    ...     run = bench.run(sipmlab.ScopeCapture(records=20, length_ns=200), "run.h5")
    >>> run.complete
    True
    """

    kind, command, title = "scope", "scope", "Pulses"

    records: int = setting(2000, "Records to take", 1, 1_000_000)
    length_ns: float = setting(400.0, "Of each record", 10, 1e6)
    transmission: float = setting(0.3, "The share of the full light; 0 for dark pulses", 0, 1)
    bias_volts: float | None = setting(None, "The bias, if not the working one")
    threshold_mv: float | None = setting(
        None, "Trigger on pulses of this height, not on the laser", 0.01, 1e4
    )
    extinction_deg: float | None = setting(None, "The darkest angle, if not the bench file's", rare=True)

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        point = Point(
            "pulses",
            "waveforms",
            self.records,
            bias_volts=working_volts(self.bias_volts, bench),
            trigger="laser" if self.threshold_mv is None else "self",
            threshold_volts=_signed_volts(self.threshold_mv or 0.0, _scope_of(bench)),
            length_ns=self.length_ns,
            samples=max(round(2 * self.length_ns), 500),
        )
        if point.count * point.samples > MOST_SAMPLES:
            raise PlanError(
                f"That is more than {MOST_SAMPLES:.0e} samples. Ask for fewer or shorter records."
            )
        light = Attenuator(bench, self.extinction_deg)
        return [light.lit(point, self.transmission) if self.transmission else light.dark(point)]


@described
@dataclass(frozen=True, kw_only=True)
class StaircaseScan(BiasedPlan):
    """The dark rate against the threshold.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=1) as bench:
    ...     run = bench.run(sipmlab.StaircaseScan(source="counter", points=20), "run.h5")
    >>> run.complete
    True
    """

    kind, command, title = "staircase", "staircase", "Staircase"

    bias_volts: float | None = setting(None, "The bias, if not the working one")
    source: Literal["counter", "records"] | None = setting(
        None, "By default the scope's counter, if it has one"
    )
    stop_mv: float | None = setting(
        None, "The counter's last threshold. By default half the range", 0.01, 1e4
    )
    points: int = setting(80, "The counter's thresholds", 5, 10_000)
    records: int = setting(40, "Long records of 0.5 ms", 1, MOST_SAMPLES // LONG_RECORD_SAMPLES, rare=True)

    def for_scope(self, scope: "Scope") -> "StaircaseScan":
        if self.source == "counter" and not scope.has_counter:
            text, source = "{scope} has no counter. Use {source}.", Option("source", "records")
            raise PlanError(Message("no_counter", text, scope=scope.identity, source=source))
        return replace(self, source=self.source or ("counter" if scope.has_counter else "records"))

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        scope, bias = _scope_of(bench), working_volts(self.bias_volts, bench)
        if self.source == "records":
            point = Point(
                "staircase",
                "waveforms",
                self.records,
                bias_volts=bias,
                trigger="free",
                length_ns=LONG_RECORD_SAMPLES,
                samples=LONG_RECORD_SAMPLES,
            )
        else:
            stop = _signed_volts(self.stop_mv or 500 * scope.range_volts, scope)
            thresholds = spaced(stop / self.points, stop, self.points)
            point = Point(
                "staircase", "rate", self.points, bias_volts=bias, sweep_volts=thresholds, trigger="free"
            )
        return [Attenuator(bench).dark(point)]


@described
@dataclass(frozen=True, kw_only=True)
class IvScan(Plan):
    """The current against the bias, and the breakdown voltage.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=1) as bench:
    ...     run = bench.run(sipmlab.IvScan(start_volts=68, stop_volts=70, points=60), "run.h5")
    >>> sipmlab.analyze(run).breakdown
    69... ± 0...
    """

    kind, command, title = "iv", "iv", "I-V curve"

    start_volts: float | None = setting(None, "The first bias. By default a tenth below the working one")
    stop_volts: float | None = setting(None, "The last bias. By default halfway from working bias to limit")
    points: int = setting(150, "Biases", 5, 10_000)
    dark: bool = setting(True, "Block the light", rare=True)

    def _biases_for(self, working_volts: float, limit_volts: float | None) -> dict[str, Any]:
        start, stop = self.start_volts, self.stop_volts
        return {
            "start_volts": working_volts * (1 - IV_BELOW_WORKING_VOLTS) if start is None else start,
            "stop_volts": (working_volts + (limit_volts or working_volts)) / 2 if stop is None else stop,
        }

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        bias = bench.bias
        if bias is None or bias.limit_volts is None or not bench.driven("bias"):
            raise PlanError("An I-V curve needs a supply that reads the current. Add a [bias] with a driver.")
        start, stop = self._biases_for(bias.volts, bias.limit_volts).values()
        if start == stop:
            text = "The curve starts and stops at {start:g} V. Give {option}."
            raise PlanError(Message("biases_too_close", text, start=start, option=Option("stop_volts")))
        point = Point("iv", "current", self.points, sweep_volts=spaced(start, stop, self.points))
        return [Attenuator(bench).dark(point) if self.dark else point]


def _scope_of(bench: "BenchDescription") -> "ScopeSection":
    if bench.scope is None:
        raise PlanError("This plan needs an oscilloscope. Add a [scope] to the bench file.")
    return bench.scope


def _signed_volts(height_mv: float, scope: "ScopeSection") -> float:
    if height_mv / 1000 > scope.range_volts:
        raise PlanError(f"A threshold of {height_mv:g} mV is past the scope's range_volts. Ask for less.")
    return math.copysign(height_mv / 1000, -1 if scope.polarity == "negative" else 1)
