"""What is to be published: results, or the data to get them from."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from analysis.result import Result
from analysis.spectrum import Spectrum
from daq.analyze import analyze
from daq.errors import FileError
from daq.foreign import expand
from daq.publish.output import check_output

FilePath = str | os.PathLike[str]
Subject = Result | Sequence[Result] | FilePath | Sequence[FilePath]


def results_of(
    subject: Subject, inputs: Iterable[FilePath], output: Path, suffixes: Collection[str]
) -> tuple[list[Result], list[Path]]:
    """The results and their input files. The output's name is checked first, as the analysis takes time."""
    items = list(subject) if isinstance(subject, list | tuple) else [subject]
    results = [item for item in items if isinstance(item, Result)]
    paths = expand(item for item in items if isinstance(item, str | os.PathLike))
    if not items or (len(results) != len(items) and (results or not paths)):
        raise FileError(f"{output}: give results, a run or file names to publish, not {subject!r:.60}.")
    sources = paths + expand([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    check_output(output, suffixes, sources)
    if not results:
        results = [analyze(paths)]
    return results, list(dict.fromkeys(sources))


def spectra_in(result: object) -> list[Spectrum]:
    """Those that a result was made from, the dark run first."""
    holder = getattr(result, "scan", result)
    found = [getattr(holder, "dark", None), *getattr(holder, "spectra", ()), getattr(holder, "heights", None)]
    found += [
        one for point in getattr(holder, "points", ()) for one in spectra_in(getattr(point, "fit", None))
    ]
    return [one for one in found if isinstance(one, Spectrum)]
