"""What is to be published: results, or the data to get them from."""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from analysis.figure import Figure
from analysis.message import message_of
from analysis.result import Result
from analysis.spectrum import Spectrum
from analysis.trend import TrendResult
from daq.errors import FileError, for_the_front
from daq.readers.folders import find_files
from daq.results.analyze import analyze
from daq.results.sources import FilePath
from daq.runs.output_name import check_output

Subject: TypeAlias = Result | Sequence[Result] | FilePath | Sequence[FilePath]


def results_of(
    subject: Subject, inputs: FilePath | Iterable[FilePath], output: Path, suffixes: Collection[str]
) -> tuple[list[Result], list[Path]]:
    """The results and their input files. The output's name is checked first, as the analysis takes time."""
    items = list(subject) if isinstance(subject, list | tuple) else [subject]
    results = [item for item in items if isinstance(item, Result)]
    paths = find_files(item for item in items if isinstance(item, str | os.PathLike))
    if not items or (len(results) != len(items) and (results or not paths)):
        raise FileError(f"{output}: give results, a run or file names to publish, not {subject!r:.60}.")
    sources = paths + find_files(inputs)
    sources += [row.path for one in results if isinstance(one, TrendResult) for row in one.rows]
    check_output(output, suffixes, sources)
    return for_the_front(results or [analyze(paths)]), list(dict.fromkeys(sources))


def warnings_of(results: Sequence[Result]) -> tuple[str, ...]:
    """Of several results, each says which one it is about."""
    texts = []
    for result in results:
        name = getattr(result, "name", "") if len(results) > 1 else ""
        texts += [message_of(warning).among_several(name) for warning in result.messages]
    return for_the_front(tuple(dict.fromkeys(texts)))


def figures_of(result: Result) -> dict[str, Figure]:
    """Those worth printing: none that is empty, and always one of the fitted spectra."""
    figures, spectra = result.figures(), spectra_in(result)
    if (fitted := getattr(result, "spectrum_figure", None)) and spectra and "spectrum" not in figures:
        if len(spectra) == 1 and "peaks" in figures:  # A trend needs several points.
            figures = {"spectrum": fitted(spectra[0].name), "peaks": figures["peaks"]}
        elif "spectra" not in figures:
            panels = (fitted(point.name).panels[0] for point in getattr(result, "points", ()))
            bare = (replace(p, curves=tuple(c for c in p.curves if c.style != "faint")) for p in panels)
            figures["spectra"] = Figure("Spectra", tuple(bare), 3, "Each lit spectrum with its fit.")
        if "spectrum" not in figures and (used := [p for p in getattr(result, "points", ()) if p.used]):
            # One is shown large, since only its residuals tell how good the fit is.
            figures |= {"spectrum": fitted(used[len(used) // 2].name)}
            figures["spectra"] = figures.pop("spectra")  # It fills a page, and goes last.
    return {name: one for name, one in figures.items() if any(p.curves or p.image for p in one.panels)}


def spectra_in(result: object) -> list[Spectrum]:
    """Those that a result was made from, the dark run first."""
    if scan := getattr(result, "scan", None):
        return spectra_in(scan)
    found = [getattr(result, name, None) for name in ("dark", "spectrum", "heights")]
    found += getattr(result, "spectra", ())
    found += [one for point in getattr(result, "points", ()) for one in spectra_in(point)]
    return [one for one in found if isinstance(one, Spectrum)]
