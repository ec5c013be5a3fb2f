"""What all plans have."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from analysis.message import Message, Option
from daq.errors import PlanError
from daq.plans.light import Attenuator
from daq.runs.point import Point
from daq.settings.fields import check_settings, described, setting, settings_of

if TYPE_CHECKING:
    from daq.settings.bench_file import BenchDescription
    from drivers.roles import Scope

# For the estimate of the time only.
MOVE_S = 1.0
STEP_S = 0.4
SCOPE_SAMPLES_PER_S = 2e5


@described
@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to measure: plain data that is checked when it is made. `Bench.run` takes it.

    Examples
    --------
    >>> plan = sipmlab.AttenuationScan(points=3, shots=5000)
    >>> with sipmlab.simulated_bench() as bench:
    ...     [point.name for point in plan.points_for(bench.description)]
    ['dark', 'point-01', 'point-02', 'point-03']
    """

    kind: ClassVar[str]
    command: ClassVar[str]
    title: ClassVar[str]

    sensor_id: str = setting("", "The sensor's name, if not the bench file's")
    notes: str = setting("", "Stored with the run")
    keep_bias: bool = setting(False, "Leave the bias on after a normal end", rare=True)

    def __post_init__(self) -> None:
        check_settings(self)

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        """Its points on that bench, unchecked. Each kind of plan has its own way."""
        raise NotImplementedError

    def needs_survey(self, bench: "BenchDescription") -> bool:
        """Whether a survey of the light must come first, because the plan sets the light by an unknown angle."""
        if not hasattr(self, "extinction_deg"):
            return False
        lit = any(not point.dark for point in self.points_for(bench))
        return lit and Attenuator(bench, self.extinction_deg).needs_survey

    def for_scope(self, scope: "Scope") -> "Plan":
        """The plan as that oscilloscope can take it."""
        return self

    def points_for(self, bench: "BenchDescription") -> tuple[Point, ...]:
        """Its points, checked against the bench's instruments and limits. Nothing moves."""
        points = tuple(self.lay_out(bench))
        for point in points:
            _check_roles(point, bench)
            _check_bias(point, bench)
        return points

    def _biases_for(self, working_volts: float, limit_volts: float | None) -> dict[str, Any]:
        """Its settings of the bias. Those that it leaves open follow from the working bias."""
        if not hasattr(self, "bias_volts"):
            return {}
        return {"bias_volts": working_volts if self.bias_volts is None else self.bias_volts}

    def seconds_on(self, bench: "BenchDescription") -> float:
        """A rough estimate of the time that it takes in real time."""
        seconds, volts = 0.0, 0.0
        for point in self.points_for(bench):
            seconds += point.wait_s
            if point.record == "shots":
                seconds += MOVE_S + point.count / bench.trigger.rate_hz
            elif point.record == "waveforms":
                seconds += point.count * max(1 / bench.trigger.rate_hz, point.samples / SCOPE_SAMPLES_PER_S)
            else:
                seconds += point.count * STEP_S
            for target in biases_of(point):
                if bench.bias and target != volts:
                    seconds += abs(target - volts) / bench.bias.ramp_volts_per_s + bench.bias.settle_s
                    volts = target
        return seconds + (abs(volts) / bench.bias.ramp_volts_per_s if bench.bias else 0.0)

    def to_dict(self) -> dict[str, Any]:
        """Its kind and its fields, as a run stores them."""
        return {"kind": self.kind} | {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @classmethod
    def _from_fields(cls, values: dict[str, Any]) -> Self:
        return cls(**values)

    def _actions(self) -> dict[str, Callable[[], object]]:
        """What a script does before a point, by the point's name."""
        return {}

    def arguments(self) -> list[str]:
        """The words after `sipmlab` that ask for this plan, but for the bench and the output."""
        words = [self.command]
        for entry in settings_of(type(self)):
            value = getattr(self, entry.name)
            if value == entry.default:
                continue
            if entry.type is bool:
                words.append(entry.flag if value else "--no-" + entry.flag[2:])
            else:
                words += [entry.flag, ",".join(map(str, value)) if entry.many else str(value)]
        return words


@dataclass(frozen=True, kw_only=True)
class BiasedPlan(Plan):
    """Each of its points stands at one bias, which can follow the temperature."""

    hold_overvoltage: bool = setting(False, "Move the bias with the sensor's temperature", rare=True)
    reference_c: float | None = setting(
        None,
        "The temperature for which the biases are given. By default the bench file's, or else the present one",
        -273,
        125,
        rare=True,
    )

    def points_for(self, bench: "BenchDescription") -> tuple[Point, ...]:
        """Its points, checked against the bench's instruments and limits. Nothing moves."""
        if self.reference_c is not None and not self.hold_overvoltage:
            text = "{reference} changes nothing without {hold}. Give both."
            hold = Option("hold_overvoltage", True)
            raise PlanError(
                Message("option_without_effect", text, reference=Option("reference_c"), hold=hold)
            )
        if self.hold_overvoltage and not bench.driven("bias"):
            raise cannot_hold("a supply that the program drives. Add a [bias] with a driver")
        if self.hold_overvoltage and not (bench.sensor.breakdown_per_kelvin and bench.monitors):
            raise cannot_hold(
                "[sensor] breakdown_per_kelvin and a monitor of temperature. Add them to the bench file"
            )
        return super().points_for(bench)

    def to_dict(self) -> dict[str, Any]:
        """Its kind and its fields, as a run stores them."""
        unused = () if self.hold_overvoltage else ("hold_overvoltage", "reference_c")
        return {name: value for name, value in super().to_dict().items() if name not in unused}


def cannot_hold(needs: str) -> PlanError:
    hold = Option("hold_overvoltage", True)
    return PlanError(Message("cannot_hold_overvoltage", "{hold} needs {needs}.", hold=hold, needs=needs))


def purpose_of(plan_type: type[Plan]) -> str:
    """The first paragraph of its docstring."""
    return (plan_type.__doc__ or plan_type.title).partition("\n\n")[0]


def at_bias(plan: Plan, volts: float | None, bench: "BenchDescription") -> Plan:
    """With `volts` as the working bias, in place of the bench file's. A bias that the plan names stays."""
    if volts is None or bench.bias is None:
        return plan
    return replace(plan, **plan._biases_for(volts, bench.bias.limit_volts))


def working_volts(asked: float | None, bench: "BenchDescription") -> float | None:
    return bench.bias.volts if asked is None and bench.bias else asked


def spaced(start: float, stop: float, steps: int) -> tuple[float, ...]:
    return tuple(round(start + (stop - start) * step / (steps - 1), 9) for step in range(steps))


def biases_of(point: Point) -> tuple[float, ...]:
    if point.record == "current":
        return point.sweep_volts
    return () if point.bias_volts is None else (point.bias_volts,)


def bias_in_words(points: Iterable[Point]) -> str:
    """Such as "at 69.6 V", or nothing if the points set no bias."""
    biases = [volts for point in points for volts in biases_of(point)]
    if not biases:
        return ""
    return f"at {biases[0]:g} V" if len(set(biases)) == 1 else f"from {biases[0]:g} to {biases[-1]:g} V"


def _check_roles(point: Point, bench: "BenchDescription") -> None:
    if point.record == "shots" and not (bench.qdc or bench.scope):
        raise PlanError("This plan takes spectra. Add a [qdc] or a [scope] to the bench file.")
    if point.record in ("waveforms", "rate") and not bench.scope:
        raise PlanError("This plan needs an oscilloscope. Add a [scope] to the bench file.")
    if point.record == "current" and not bench.driven("bias"):
        raise PlanError("This plan reads the sensor's current. Add a [bias] supply with a driver.")
    if point.angle_deg is not None and not bench.rotator:
        raise PlanError("This plan sets angles. Add a [rotator] to the bench file.")
    if point.slot is not None and not bench.wheel:
        raise PlanError("This plan sets slots. Add a [wheel] to the bench file.")
    if point.slot is not None and bench.wheel and point.slot > len(bench.wheel.densities):
        raise PlanError(f"The wheel has no slot {point.slot}. Give 1 to {len(bench.wheel.densities)}.")


def _check_bias(point: Point, bench: "BenchDescription") -> None:
    for volts in biases_of(point):
        if bench.bias is None:
            raise PlanError('This plan sets the bias. Add a [bias], with driver = "manual" if you set it.')
        if objection := bench.bias.objection(volts):
            raise PlanError(objection)
