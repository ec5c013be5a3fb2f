"""The application that the commands join, and how they print."""

import json
from collections.abc import Iterable
from typing import Annotated, Any

import typer

import sipmlab
from analysis.message import as_flag, joined, reworded
from daq.errors import tell as tell


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  sipmlab {line}" for line in lines)


app = typer.Typer(
    help="Run a SiPM bench, and measure gain, crosstalk, dark counts and photon statistics.",
    epilog=examples(
        "demo",
        "scan --simulate --light thermal --points 10 --shots 50000 -o thermal.h5",
        "init && sipmlab check --bench bench.toml",
        'analyze "led-*.txt" --dark dark.txt',
        "report thermal.h5 -o thermal.pdf",
    ),
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Plain help keeps the examples' lines, shows users' text as it is, and comes at once.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(sipmlab.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def print_json(document: object) -> None:
    print(json.dumps(reworded(document, as_flag), indent=1, allow_nan=False))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(joined("Warning:", warning))


def print_tables(tables: Iterable[object]) -> None:
    print(*(reworded(table, as_flag) for table in tables), sep="\n\n", flush=True)


def show(result: Any, as_json: bool, details: bool = False) -> None:
    """The result on standard output, and its warnings on standard error."""
    result = reworded(result, as_flag)
    if as_json:
        print_json(result.to_json())
    else:
        print_tables(result.tables()[: None if details else 1])
    warn(result.messages)
