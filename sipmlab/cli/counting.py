"""The commands that count photons with a calibrated sensor."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import sipmlab
from analysis.message import as_flag, reworded
from daq.results.options import CalibrateKeywords
from sipmlab.cli.analyse import Details, Inputs
from sipmlab.cli.app import Json, app, examples, print_json, print_tables, show, tell, warn
from sipmlab.cli.flags import READ_FLAGS, Flag, flags_of, numbers, with_flags

POINTS = Flag("points", list[str], "Only this point. May be repeated.", None, tuple, ("--point",), "NAME")
Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="FILE", help="Also write a report, a figure or a table, by suffix."
    ),
]


@app.command(
    epilog=examples(
        "calibrate scan.h5 -o sensor.json",
        'calibrate "led-*.txt" --dark dark.txt --cells 100 -o sensor.json',
    )
)
@with_flags(*flags_of(CalibrateKeywords, "model2_fixed", "profile", "electrons_per_unit"))
def calibrate(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The calibration (.json).")],
    as_json: Json = False,
    **options: Any,
) -> None:
    """Save what a scan teaches of a sensor, for counting photons."""
    calibration = sipmlab.calibrate(inputs, output, **options)
    tell(f"Saved {output}")
    show(calibration, as_json)


@app.command(
    epilog=examples(
        "count light.h5 --calibration sensor.json",
        "count spectrum.txt -c sensor.json --efficiency 0.15 --details",
        "count light.h5 -c scan.h5 --point point-03 -o photons.pdf",
    )
)
@with_flags(POINTS, *READ_FLAGS)
def count(
    inputs: Inputs,
    calibration: Annotated[
        Path, typer.Option("-c", "--calibration", metavar="FILE", help="From `calibrate`, or a scan's run.")
    ],
    efficiency: Annotated[
        float | None, typer.Option(help="The detection efficiency, from 0 to 1, to give incident photons.")
    ] = None,
    efficiency_error: Annotated[float | None, typer.Option(help="Its error, on the same scale.")] = None,
    output: Output = None,
    as_json: Json = False,
    details: Details = False,
    **options: Any,
) -> None:
    """Give the photon statistics of unknown light: mean, Fano factor, g² and distribution."""
    from analysis.counting.result import TITLES

    if efficiency is None and efficiency_error is not None:
        raise typer.BadParameter("it needs --efficiency.", param_hint="--efficiency-error")
    if efficiency_error is not None and not 0 <= efficiency_error < math.inf:
        raise typer.BadParameter("give a number from 0 up.", param_hint="--efficiency-error")
    known = None if efficiency is None else sipmlab.Quantity(efficiency, efficiency_error or 0.0)
    _check(output, [*inputs, calibration])
    results = reworded(sipmlab.count_photons(inputs, calibration, efficiency=known, **options), as_flag)
    _show("Photons", TITLES, results, as_json, details)
    _write(results, output, [*inputs, calibration])


@app.command(
    epilog=examples(
        "correlate twins.h5 -c channel-0.json -c channel-1.json",
        "correlate twins.h5 -c scan.h5 --channels 2,3 --json",
    )
)
@with_flags(
    Flag(
        "channels",
        str,
        "The QDC inputs a and b. By default the calibrations', or the run's only two.",
        None,
        lambda typed: numbers(typed, int),
        metavar="A,B",
    ),
    POINTS,
)
def correlate(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run of two channels or more.")],
    calibrations: Annotated[
        list[Path],
        typer.Option("-c", "--calibration", metavar="FILE", help="One for each channel, or a scan's run."),
    ],
    output: Output = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Give the photon-number correlation and the noise-reduction factor of two channels."""
    from analysis.counting.correlation import TITLES

    _check(output, [run, *calibrations])
    results = reworded(sipmlab.correlate(run, calibrations, **options), as_flag)
    _show("Two channels", TITLES, results, as_json, details=False)
    _write(results, output, [run, *calibrations])


def _show(title: str, titles: Mapping[str, str], results: list[Any], as_json: bool, details: bool) -> None:
    from analysis.counting.result import overview

    if as_json:
        print_json([result.to_json() for result in results])
    elif details or len(results) == 1:
        print_tables(table for one in results for table in one.tables()[: None if details else 1])
    else:
        print(overview(title, titles, results))
    warn(dict.fromkeys(warning for result in results for warning in result.messages))


def _check(output: Path | None, inputs: list[Any]) -> None:
    """Before the work, which a wrong name would waste."""
    if output is None:
        return
    from daq.reports.exporting import EXPORT_SUFFIXES
    from daq.reports.reporting import REPORT_SUFFIXES
    from daq.runs.output_name import check_output

    check_output(output, (*REPORT_SUFFIXES, *EXPORT_SUFFIXES), inputs)


def _write(results: list[Any], output: Path | None, inputs: list[Any]) -> None:
    if output is None:
        return
    from daq.reports.exporting import EXPORT_SUFFIXES

    suffix = output.suffix.lower()
    if suffix in EXPORT_SUFFIXES:
        written = [sipmlab.export(results, output, inputs=inputs)]
    else:
        several = suffix in (".png", ".svg") and len(results) > 1
        written = sipmlab.report(results, output, figure="all" if several else None, inputs=inputs)
    for path in written:
        tell(f"Wrote {path}")
