"""One command for each row in the table of measurements. Its flags are the plan's fields."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sipmlab
from analysis.message import Option, as_flag, worded
from daq.errors import PlanError
from daq.plans.plan import Plan, purpose_of
from daq.plans.schedule import Schedule
from daq.results.measurements import MEASUREMENTS, Measurement
from daq.settings.fields import settings_of
from sipmlab.cli.analyse import opened
from sipmlab.cli.app import Json, app, examples, show, tell
from sipmlab.cli.flags import SIMULATION_FLAGS, flag_of, with_flags

if TYPE_CHECKING:
    from daq.acquire.bench import Bench
    from daq.runs.run import Run

BenchFile = Annotated[Path | None, typer.Option("--bench", help="The bench file.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use the simulated bench.")]
Realtime = Annotated[
    bool, typer.Option("--realtime", help="Simulate at the laser's rate, not as fast as possible.")
]
SCHEDULE_FLAGS = [
    replace(flag_of(one), spellings=(as_flag(Option(one.name)),), metavar="SECONDS" if one.unit else "N")
    for one in settings_of(Schedule)
]
LEFT_ON = "The bias is left ON, as asked. `sipmlab bias-off` ramps it down."
RESULT_SUFFIXES = (".csv", ".txt", ".json", ".tex", ".root", ".html", ".pdf", ".png", ".svg")


def _run_name(path: Path | None) -> Path | None:
    if path and path.suffix.lower() in RESULT_SUFFIXES:
        raise typer.BadParameter(
            "a run is an HDF5 file. End its name in .h5; `export` and `report` then give other formats."
        )
    return path


Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", callback=_run_name, help="The run file. By default a new name."),
]


def simulation_settings(values: dict[str, Any]) -> dict[str, Any]:
    """Takes the simulation's flags out of a command's."""
    settings: dict[str, Any] = {name: values.pop(name) for name in ("seed", "modes") if name in values}
    settings |= values.pop("sim", {})
    if "modes" in settings and settings.get("light", values.get("light")) == "coherent":
        raise typer.BadParameter("only thermal light has modes.", param_hint="--modes")
    return settings


def chosen_bench(path: Path | None, simulate: bool, settings: dict[str, Any], **implied: Any) -> "Bench":
    """`implied` are settings that the plan gives a simulated bench."""
    if simulate == (path is not None):
        raise typer.BadParameter("give one of them.", param_hint="--bench FILE or --simulate")
    if path is None:
        return sipmlab.simulated_bench(**{name: value for name, value in implied.items() if value} | settings)
    if settings:
        flag = min({"seed", "modes"} & set(settings), default="sim")
        raise typer.BadParameter("it works only with --simulate.", param_hint=f"--{flag}")
    return sipmlab.open_bench(path)


def show_run(run: "Run", as_json: bool) -> None:
    tell(f"Saved {run.path}")
    if run.plan.get("keep_bias") and "bias" in run.bench:
        tell(LEFT_ON)
    show(sipmlab.analyze(opened([run], {})), as_json)


def take(plan: Plan, bench: "Bench", output: Path | None, as_json: bool) -> None:
    from sipmlab.cli.progress import progress_bars

    with bench, progress_bars() as on_event:
        run = bench.run(plan, output, on_event)
    show_run(run, as_json)


def take_series(plan: Plan, schedule: Schedule, bench: "Bench", output: Path | None, as_json: bool) -> None:
    """However it ends, the sensor is made safe first, and then the finished runs give their trend."""
    from sipmlab.cli.progress import progress_bars
    from sipmlab.cli.series import trend_at_the_end

    with trend_at_the_end(as_json) as note:
        with bench, progress_bars(also=note) as on_event:
            bench.repeat(plan, schedule.repeat, schedule.every_s, output, on_event)
        if plan.keep_bias and bench.description.bias:
            tell(LEFT_ON)


def add_command(measurement: Measurement) -> None:
    plan_type = measurement.plan

    @with_flags(*map(flag_of, settings_of(plan_type)), *SCHEDULE_FLAGS, *SIMULATION_FLAGS)
    def command(
        bench: BenchFile = None,
        simulate: Simulate = False,
        realtime: Realtime = False,
        output: Output = None,
        as_json: Json = False,
        **values: Any,
    ) -> None:
        settings = simulation_settings(values)
        try:
            schedule = Schedule(**{flag.name: values.pop(flag.name, None) for flag in SCHEDULE_FLAGS})
            plan = plan_type(**values)
        except PlanError as error:
            raise typer.BadParameter(worded(error, as_flag)) from None
        light = values.get("light") or ("thermal" if "modes" in settings else None)
        implied = {"realtime": realtime, "light": light, "channels": values.get("channels")}
        chosen = chosen_bench(bench, simulate, settings, **implied)
        if schedule:
            take_series(plan, schedule, chosen, output, as_json)
        else:
            take(plan, chosen, output, as_json)

    name = plan_type.command
    flags = ((as_flag(Option(*pair)) for pair in example.items()) for example in measurement.examples)
    lines = (" ".join([name, "--simulate", *words]) for words in flags)
    epilog = examples(
        *lines,
        f"{name} --bench bench.toml -o run.h5",
        f"{name} --bench bench.toml --repeat 24 --every 1800 -o night.h5",
    )
    app.command(name, help=purpose_of(plan_type), epilog=epilog)(command)


for _measurement in MEASUREMENTS.values():
    add_command(_measurement)
