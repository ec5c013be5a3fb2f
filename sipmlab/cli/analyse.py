"""The commands that analyse runs and other programs' files."""

from typing import Annotated, Any

import typer

import sipmlab
from analysis.message import as_flag, joined, reworded
from sipmlab.cli.app import Json, app, examples, print_json, show, tell
from sipmlab.cli.flags import ANALYZE_FLAGS, FIT_FLAGS, READ_FLAGS, with_flags

Inputs = Annotated[list[str], typer.Argument(metavar="INPUT...", help="Runs or other files; wildcards work.")]
Details = Annotated[bool, typer.Option("--details", help="Print every table, not only the summary.")]


def opened(inputs: list[Any], options: dict[str, Any]) -> list[Any]:
    """The inputs. Of a run with several channels, it says which one is taken."""
    from daq.results.sources import sources_of

    sources = sources_of(inputs)
    for run in sources:
        if isinstance(run, sipmlab.Run) and len(run.channels) > 1 and "channel" not in options:
            tell(
                f"{run.path.name} has {len(run.channels)} channels, and this is channel {run.channels[0]}. "
                "`analyze --channel` picks another, and `batch` analyses all."
            )
    return sources


@app.command(
    epilog=examples(
        "analyze run.h5",
        'analyze "led-*.txt" --dark dark.txt --cells 100',
        'analyze "*V.csv" --kind bias',
        "analyze run.h5 --fix modes=1 --leave-out point-10 --json",
    )
)
@with_flags(*ANALYZE_FLAGS)
def analyze(inputs: Inputs, as_json: Json = False, details: Details = False, **options: Any) -> None:
    """Analyse a run, or other programs' files as one scan."""
    show(sipmlab.analyze(opened(inputs, options), **options), as_json, details)


@app.command(epilog=examples("fit spectrum.csv", 'fit "*.txt" --light coherent --json'))
@with_flags(*FIT_FLAGS, *READ_FLAGS)
def fit(inputs: Inputs, as_json: Json = False, details: Details = False, **options: Any) -> None:
    """Fit each spectrum on its own."""
    results = reworded(sipmlab.fit(opened(inputs, options), **options), as_flag)
    if as_json:
        print_json([result.to_json() for result in results])
    for result in results:
        if as_json:
            for warning in result.messages:
                tell(joined("Warning:", warning.among_several(result.name)))
        else:
            show(result, as_json, details)
            print()
