"""A plan whose points a script lists."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

from daq.errors import PlanError
from daq.plans.light import Attenuator
from daq.plans.plan import working_volts
from daq.plans.spectra import MOST_POINTS, MOST_SHOTS, SpectrumPlan
from daq.runs.point import Point
from daq.settings.fields import check_settings, described, setting

if TYPE_CHECKING:
    from daq.settings.bench_file import BenchDescription

MOST_WAIT_S = 7 * 24 * 3600.0


@described
@dataclass(frozen=True, kw_only=True)
class Step:
    """One point of a `CustomScan`. Its action comes first; then the light and the bias are set; then it waits.

    Parameters
    ----------
    before : callable, optional
        The script's own action, which gets the step. It holds for the following steps too, until one has another:
        so it is called again when a run is resumed there. The bias stays as the last step left it.

    Examples
    --------
    >>> sipmlab.Step(bias_volts=69.6, slot=2, shots=5000, wait_s=30).wait_s
    30.0
    """

    name: str = setting("", "By default dark-NN or point-NN")
    shots: int = setting(20_000, "Shots to take", 1, MOST_SHOTS)
    bias_volts: float | None = setting(None, "The bias, if not the plan's")
    angle_deg: float | None = setting(None, "The rotator's angle. By default the last step's", -360, 360)
    slot: int | None = setting(
        None, "The wheel's slot. By default the last lit step's, or else the clearest", 1
    )
    dark: bool = setting(False, "Block the light")
    wait_s: float = setting(0.0, "The wait before the first shot", 0, MOST_WAIT_S)
    before: "Callable[[Step], object] | None" = field(default=None, compare=False)

    def __post_init__(self) -> None:
        check_settings(self)
        if self.before is not None and not callable(self.before):
            raise PlanError(f"before is {self.before!r}. Give a function, and do not call it.")


@dataclass(frozen=True)
class _Absent:
    """Stands for an action that only the script that began the run has."""

    __name__: str

    def __call__(self, step: Step) -> None:
        raise PlanError(f"The action {self.__name__} is not at hand.")


@described
@dataclass(frozen=True, kw_only=True)
class CustomScan(SpectrumPlan):
    """Spectra at the steps that a script lists, in their order.

    It is analysed as a bias scan if its lit steps have several biases, and else as an attenuation scan.

    Parameters
    ----------
    steps : list of Step
        What to set, and how many shots to take.

    Examples
    --------
    >>> steps = [sipmlab.Step(dark=True, shots=500), sipmlab.Step(angle_deg=60, shots=500)]
    >>> with sipmlab.simulated_bench() as bench:
    ...     run = bench.run(sipmlab.CustomScan(steps))
    >>> [point.name for point in run.points]
    ['dark-01', 'point-02']
    """

    kind, command, title = "custom", "custom", "Custom scan"

    steps: Sequence[Step] = field(kw_only=False)
    bias_volts: float | None = setting(None, "The bias of the steps that name none, if not the working one")
    light: Literal["coherent", "thermal"] | None = setting(
        None, "The kind of light. By default the data tell"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        steps = list(self.steps) if hasattr(self.steps, "__iter__") else []
        if not 0 < len(steps) <= MOST_POINTS or not all(isinstance(step, Step) for step in steps):
            raise PlanError(f"steps must be a list of 1 to {MOST_POINTS} of sipmlab.Step. Give such a list.")
        named = tuple(
            replace(step, name=step.name or f"{'dark' if step.dark else 'point'}-{number:02d}")
            for number, step in enumerate(steps, 1)
        )
        if twice := [name for name, count in Counter(step.name for step in named).items() if count > 1]:
            raise PlanError(f"Two steps are called {twice[0]}. Give each a name of its own.")
        object.__setattr__(self, "steps", named)

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        """Each point carries all that earlier steps have set, so that a run can go on from any of them."""
        light, points, action, angle_deg = Attenuator(bench), [], "", None
        slot = max(light.slots, key=light.slots.__getitem__, default=None)
        for step in self.steps:
            action = step.name if step.before else action
            angle_deg = angle_deg if step.angle_deg is None else step.angle_deg
            volts = working_volts(self.bias_volts if step.bias_volts is None else step.bias_volts, bench)
            point = Point(step.name, count=step.shots, bias_volts=volts, angle_deg=angle_deg)
            point = replace(point, wait_s=step.wait_s, action=action)
            blank = bench.wheel.blank_slot if bench.wheel else None
            if step.slot and step.dark != (step.slot == blank):
                raise PlanError(
                    f"{step.name} is {'dark, and its slot is not blank' if step.dark else 'at the blank slot'}. "
                    "For a dark step give dark=True, and no slot."
                )
            slot = slot if step.dark else step.slot or slot
            points.append(light.dark(point) if step.dark else replace(point, slot=slot))
        if angle_deg is not None and (
            unset := [one for one in points if not one.dark and one.angle_deg is None]
        ):
            raise PlanError(f"{unset[0].name} has no angle, and later steps turn the rotator. Give it one.")
        return points

    def _actions(self) -> dict[str, Callable[[], object]]:
        if absent := [step for step in self.steps if isinstance(step.before, _Absent)]:
            raise PlanError(
                f"Before {absent[0].name} this run calls {_name_of(absent[0].before)}, which only its script has. "
                "Resume it there, and give the plan: bench.resume(run, plan=plan)."
            )
        return {step.name: partial(step.before, step) for step in self.steps if step.before}

    def to_dict(self) -> dict[str, Any]:
        """Its kind is that of its analysis. Of an action, the name is kept."""
        biases = {
            step.bias_volts or self.bias_volts
            for step in [one for one in self.steps if not one.dark] or self.steps
        }
        steps = [vars(step) | {"before": _name_of(step.before)} for step in self.steps]
        return super().to_dict() | {"kind": "bias" if len(biases) > 1 else "attenuation", "steps": steps}

    @classmethod
    def _from_fields(cls, values: dict[str, Any]) -> Self:
        steps = [
            Step(**one | {"before": one["before"] and _Absent(one["before"])}) for one in values["steps"]
        ]
        values["steps"] = steps
        return cls(**values)


def _name_of(action: Callable[..., object] | None) -> str | None:
    return None if action is None else getattr(action, "__name__", type(action).__name__)
