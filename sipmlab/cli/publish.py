"""The commands that take other programs' files in, and give reports and tables back."""

from pathlib import Path
from typing import Annotated, Any

import typer

import sipmlab
from analysis.message import Option, as_flag, has_code
from daq.errors import FileError
from sipmlab.cli.analyse import Details, Inputs, opened
from sipmlab.cli.app import Json, app, examples, print_json, print_tables, show, tell, warn
from sipmlab.cli.flags import (
    ANALYZE_FLAGS,
    FIT_FLAGS,
    READ_FLAGS,
    SCAN_FLAGS,
    Flag,
    numbers,
    pairs_of,
    span,
    with_flags,
)
from sipmlab.cli.runs import TREND_FLAGS

Output = Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Its suffix picks the format.")]
Each = Annotated[bool, typer.Option("--each", help="Fit each spectrum on its own, as `fit` does.")]
Trend = Annotated[bool, typer.Option("--trend", help="Give the runs against time, as `trend` does.")]


def _analysed(
    inputs: list[str],
    each: bool,
    trend: bool,
    options: dict[str, Any],
    output: Path,
    suffixes: tuple[str, ...],
) -> tuple[Any, list[str]]:
    """The result or results, and every file behind them."""
    from daq.reports.subject import warnings_of
    from daq.runs.output_name import check_output

    if each and (clash := {flag.name for flag in SCAN_FLAGS} & set(options)):
        raise typer.BadParameter(f"it does not go with --{min(clash)}.", param_hint="--each")
    if trend and (clash := {*options, *["each"] * each} - {flag.name for flag in TREND_FLAGS}):
        raise typer.BadParameter(f"it does not go with {as_flag(Option(min(clash)))}.", param_hint="--trend")
    check_output(output, suffixes)
    analyse: Any = sipmlab.trend if trend else sipmlab.fit if each else sipmlab.analyze
    result = analyse(inputs if trend else opened(inputs, options), **options)
    warn(warnings_of(result if each else [result]))
    return result, [*inputs, *(options[name] for name in ("dark", "staircase") if name in options)]


def _say_written(paths: list[Path], as_json: bool) -> None:
    if as_json:
        print_json({"written": list(map(str, paths))})
    else:
        print("\n".join(f"Wrote {path}" for path in paths))


@app.command(
    epilog=examples(
        "report run.h5 -o run.pdf",
        'report "led-*.txt" --dark dark.txt -o led.html',
        "report run.h5 --figure moments -o moments.svg",
        "report run.h5 --figure all -o figures/run.png",
        'report "night-*.h5" --trend -o night.pdf',
    )
)
@with_flags(*ANALYZE_FLAGS)
def report(
    inputs: Inputs,
    output: Output,
    figure: Annotated[
        str | None, typer.Option(help="Only this figure or point; `all` gives a file for each.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The report's heading.")] = None,
    each: Each = False,
    trend: Trend = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Write a report (.html, .pdf), or single figures (.png, .svg, .pdf)."""
    from daq.reports.reporting import REPORT_SUFFIXES

    result, files = _analysed(inputs, each, trend, options, output, REPORT_SUFFIXES)
    written = sipmlab.report(result, output, figure=figure, title=title, inputs=files, settings=options)
    _say_written(written, as_json)


@app.command(
    epilog=examples(
        "export run.h5 -o results.csv",
        "export run.h5 -o table.tex",
        "export run.h5 --table spectra -o counts.csv",
    )
)
@with_flags(*ANALYZE_FLAGS)
def export(
    inputs: Inputs,
    output: Output,
    table: Annotated[
        str | None, typer.Option(help="Only this table: its number from 1, `spectra` or `monitors`.")
    ] = None,
    each: Each = False,
    trend: Trend = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Write the results as .csv, .json, .root or .tex."""
    from daq.reports.exporting import EXPORT_SUFFIXES

    result, files = _analysed(inputs, each, trend, options, output, EXPORT_SUFFIXES)
    _say_written([sipmlab.export(result, output, table=table, inputs=files)], as_json)


@app.command(
    "import",
    epilog=examples('import "led-*.txt" --dark dark.txt -o led.h5', 'import "*V.csv" --kind bias -o bias.h5'),
)
@with_flags(
    *SCAN_FLAGS,
    *(flag for flag in FIT_FLAGS if flag.name in ("light", "cells", "gate_ns")),
    Flag("sensor_id", str, "The sensor's name."),
    Flag("notes", str, "Stored with the run."),
    *READ_FLAGS,
)
def import_files(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="RUN", help="The new run.")],
    as_json: Json = False,
    **options: Any,
) -> None:
    """Turn other programs' files into a run."""
    run = sipmlab.import_files(inputs, output, **options)
    if as_json:
        print_json(run.to_json())
    else:
        print_tables([run.table()])


def _channels(typed: str) -> Any:
    return typed if typed == "all" else numbers(typed, int)


@app.command(
    epilog=examples(
        "batch runs/ -o sensors.csv --limit gain=70:80 --limit crosstalk=:0.05",
        "batch array.h5 --channels 0-15 -o array.html",
        'batch "iv/*.csv" -o breakdown.csv --dask tcp://127.0.0.1:8786',
    )
)
@with_flags(
    Flag(
        "channels",
        str,
        "The QDC inputs. By default all that were recorded.",
        None,
        _channels,
        metavar="N,N-N,...",
    ),
    Flag(
        "limits",
        list[str],
        "The range in which a quantity passes. May be repeated.",
        None,
        pairs_of(span),
        ("--limit",),
        "NAME=LOW:HIGH",
    ),
    Flag(
        "workers",
        int,
        "The number of local processes. By default one for each core.",
        spellings=("--workers", "-j"),
    ),
    Flag("executor", str, "Use this Dask scheduler instead.", spellings=("--dask",), metavar="ADDRESS"),
    *ANALYZE_FLAGS,
)
def batch(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help="Folders of runs, or files.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="The table. A second call skips what is in it."),
    ] = None,
    as_json: Json = False,
    details: Details = False,
    **options: Any,
) -> None:
    """Analyse many runs, and every channel of each, into one table."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("files", total=None)

        def advance(done: float, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if bar.disable and done and (done == total or not done % max(total // 10, 1)):
                tell(f"{done:.0f} of {total} files done")

        result = sipmlab.analyze_batch(inputs, output, on_progress=advance, **options)
    if result.skipped:
        tell(f"{result.skipped} files were done before, and skipped.")
    show(result, as_json, details)
    if not (as_json or details) and any(has_code(one, "rows_have_warnings") for one in result.messages):
        tell("--details prints them.")
    if all(row.verdict == "error" for row in result.rows):
        raise FileError("No input could be analysed. The warnings above say why.")
