"""The commands that open the window, or stand in for it where there is no display."""

from typing import Annotated, Any, Literal

import typer

import sipmlab
from daq.results.options import ChannelKeyword
from sipmlab.cli.app import Json, app, examples, show, tell
from sipmlab.cli.flags import flags_of, with_flags
from sipmlab.cli.measure import BenchFile, Output, take
from sipmlab.cli.runs import RunFile

Headless = Annotated[bool, typer.Option("--headless", help="Stay in the terminal.")]


def _has_window(what: str) -> bool:
    """If not, it says why."""
    from sipmlab._window import why_no_window

    if reason := why_no_window():
        tell(f"{reason} So the {what} stays in the terminal.")
    return reason is None


@app.command(epilog=examples("demo", "demo --light thermal --headless"))
def demo(
    light: Annotated[
        Literal["coherent", "thermal"], typer.Option(help="Which of the paper's scans.")
    ] = "coherent",
    headless: Headless = False,
    output: Output = None,
) -> None:
    """Watch a simulated scan: in the window, or without a display in the terminal."""
    points, shots = (15, 20_000) if light == "coherent" else (10, 50_000)
    plan = sipmlab.AttenuationScan(points=points, shots=shots, light=light)
    if headless or not _has_window("demo"):
        take(plan, sipmlab.simulated_bench(light=light), output, as_json=False)
    else:
        sipmlab.show_window(demo=plan, output=output)


@app.command(epilog=examples("gui", "gui --bench bench.toml", "gui run.h5"))
def gui(
    inputs: Annotated[
        list[str] | None, typer.Argument(metavar="[RUN]", help="A run, or other files.")
    ] = None,
    bench: BenchFile = None,
) -> None:
    """Open the operator's window."""
    sipmlab.show_window(inputs or (), bench=bench)


@app.command(epilog=examples("replay run.h5 --speed 10", "replay run.h5 --headless --json"))
@with_flags(*flags_of(ChannelKeyword))
def replay(
    run: RunFile,
    headless: Headless = False,
    speed: Annotated[
        float | None,
        typer.Option(help="Against the time that the run took. By default, headless does not wait."),
    ] = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Show a stored run again, through the events that it gave."""
    opened = sipmlab.open_run(run)
    if not (headless or as_json) and _has_window("replay"):
        sipmlab.show_window([run], speed=1.0 if speed is None else speed)
        return
    from sipmlab.cli.progress import progress_bars

    with progress_bars() as on_event:
        result = sipmlab.replay(opened, on_event, speed, **options)
    show(result, as_json)
