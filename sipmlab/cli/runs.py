"""The commands that go on with a stored run, describe it, or follow several through time."""

from pathlib import Path
from typing import Annotated, Any

import typer

import sipmlab
from daq.results.options import ReplayKeywords
from sipmlab.cli.app import Json, app, examples, print_json, print_tables, show, tell
from sipmlab.cli.flags import flags_of, with_flags
from sipmlab.cli.measure import show_run

RunFile = Annotated[Path, typer.Argument(metavar="RUN", help="The run's HDF5 file.")]
TREND_FLAGS = flags_of(ReplayKeywords, "model2_fixed")


@app.command(epilog=examples("resume run.h5", "resume run.h5 --bench bench.toml"))
def resume(
    run: RunFile,
    bench: Annotated[
        Path | None, typer.Option(help="The bench file, if not the one stored in the run.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Go on though the bench, its pedestal or its gain has changed.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Finish a run that was stopped, or left by a crash."""
    from sipmlab.cli.progress import progress_bars

    before = sipmlab.open_run(run)
    with progress_bars(before) as on_event:
        finished = sipmlab.resume(run, bench, on_event, force)
    if before.complete:
        tell(f"{run} was complete already.")
        show(sipmlab.analyze(finished), as_json)
    else:
        show_run(finished, as_json)


@app.command(epilog=examples("info run.h5", "info run.h5 --verify --json"))
def info(
    run: RunFile,
    verify: Annotated[bool, typer.Option("--verify", help="Read every shot against its checksum.")] = False,
    as_json: Json = False,
) -> None:
    """Describe a run: finished, under way, or damaged."""
    opened = sipmlab.open_run(run)
    if verify:
        opened.verify()
    if as_json:
        print_json(opened.to_json())
    else:
        print_tables([opened.table()])


@app.command(epilog=examples('trend "night-*.h5"', "trend runs/ --channel 3 --json"))
@with_flags(*TREND_FLAGS)
def trend(
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="Runs or a folder; wildcards work.")],
    as_json: Json = False,
    **options: Any,
) -> None:
    """Give the results of several runs against time and temperature."""
    show(sipmlab.trend(runs, **options), as_json, details=True)
