"""Results for other programs: CSV, JSON, LaTeX and ROOT, and spectra as hist objects."""

import json
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from analysis.message import Message, Option
from analysis.result import Cell, Result, Table, cell_text
from analysis.spectrum import Spectrum
from daq.errors import FileError, for_the_front
from daq.files.output import SIGNATURE, drafting, printable
from daq.readers.formats.root import import_uproot
from daq.readers.names import listed
from daq.reports.contents import monitored_run
from daq.reports.csv_rows import all_tables, one_table, split_errors
from daq.reports.latex import latex_tables
from daq.reports.subject import Subject, results_of, spectra_in, warnings_of
from daq.results.sources import FilePath
from daq.runs.as_hist import edges_of
from daq.runs.monitor_views import MONITORS, readings_table

EXPORT_SUFFIXES = (".csv", ".json", ".tex", ".root")


def export(
    subject: Subject,
    path: FilePath,
    *,
    table: int | str | None = None,
    inputs: FilePath | Iterable[FilePath] = (),
) -> Path:
    """Write results for other programs. A file is replaced only if sipmlab wrote it and it is unchanged.

    Parameters
    ----------
    subject
        A result, a list of results, or a run or files to analyse.
    path
        Its suffix picks the format: .csv, .json, .tex or .root.
    table
        For CSV and LaTeX, only this one of the result's `tables()`, by its number from 1, "spectra" for the
        counts, or "monitors" for a run's slow readings. By default CSV has every table, with one number on a line,
        and LaTeX has the summary.
    inputs
        The files behind a result, which are then never overwritten.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> path = sipmlab.export("scan.h5", "counts.csv", table="spectra")
    >>> path.read_text().splitlines()[0]
    'bin centre (ch),dark,point-01,...'
    """
    path = Path(path)
    results, sources = results_of(subject, inputs, path, EXPORT_SUFFIXES)
    suffix = path.suffix.lower()
    if table is not None and suffix in (".json", ".root"):
        text = "{path} holds the whole result. Leave out {table}, or write .csv or .tex."
        raise FileError(Message("table_of_no_use", text, path=path, table=Option("table")))
    documents = for_the_front([result.to_json() for result in results])
    several = isinstance(subject, list | tuple) and isinstance(subject[0], Result)
    document = json.dumps(documents if several else documents[0], indent=1, allow_nan=False) + "\n"
    warnings = warnings_of(results)
    if suffix == ".tex":
        tables = (
            [result.tables()[0] for result in results] if table is None else [_table(results, table, sources)]
        )
        content = latex_tables(for_the_front(tables), warnings).encode()
    elif suffix == ".csv":
        content = (
            all_tables(_tables(results), warnings)
            if table is None
            else one_table(_table(results, table, sources))
        )
    else:
        content = document.encode()
    with drafting(path) as draft:
        if suffix == ".root":
            _write_root(import_uproot(path), draft, results, document)
        else:
            draft.write_bytes(content)
    return path


def _tables(results: Sequence[Result]) -> list[Table]:
    return for_the_front([table for result in results for table in result.tables()])


def _table(results: Sequence[Result], wanted: int | str, inputs: Sequence[Path]) -> Table:
    if wanted == MONITORS:
        run = monitored_run(inputs)
        return readings_table(run.monitors, run.start.time)
    tables, spectra = _tables(results), [one for result in results for one in spectra_in(result)]
    if wanted == "spectra" and spectra:
        return _counts(spectra)
    if str(wanted) in map(str, range(1, len(tables) + 1)):
        return tables[int(wanted) - 1]
    choices = [f"{place} ({table.title})" for place, table in enumerate(tables, 1)] + ["spectra"] * bool(
        spectra
    )
    raise FileError(f"There is no table {wanted}. Choose from: {listed(choices)}.")


def _counts(spectra: list[Spectrum]) -> Table:
    """One column for each spectrum. A bin that it does not have stays empty."""
    columns = [
        {float(f"{x:.12g}"): n for x, n in zip(one.centres, one.counts.tolist(), strict=True)}
        for one in spectra
    ]
    rows = tuple((x, *(column.get(x) for column in columns)) for x in sorted(set().union(*columns)))
    return Table("Spectra", (f"bin centre ({spectra[0].unit})", *(one.name for one in spectra)), rows)


def _identifiers(names: Iterable[str]) -> list[str]:
    """Names that ROOT's prompt and formulas accept, each different from the others."""
    made: list[str] = []
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name.replace("χ²", "chi2").replace("ν", "nu")).strip("_")
        plain = plain if plain[:1].isalpha() else f"x_{plain}"
        made.append(
            next(one for n in range(len(made) + 1) if (one := plain + f"_{n + 1}" * bool(n)) not in made)
        )
    return made


def _write_root(uproot: Any, path: Path, results: Sequence[Result], document: str) -> None:
    spectra = [one for result in results for one in spectra_in(result)]
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file["sipmlab_version"] = version("sipmlab")
        file["written_by"] = SIGNATURE
        file["result_json"] = document
        for key, spectrum in zip(_identifiers(one.name for one in spectra), spectra, strict=True):
            file[f"spectra/{key}"] = _th1(uproot.writing.identify, spectrum)
        for place, table in enumerate(map(split_errors, _tables(results)), 1):
            if table.rows:
                columns = map(_branch, zip(*table.rows, strict=True))
                branches = dict(zip(_identifiers(table.header), columns, strict=True))
                types = {
                    key: "string" if isinstance(values, list) else "float64"
                    for key, values in branches.items()
                }
                file.mktree(f"table_{place}", types, title=printable(table.title)).extend(branches)


def _branch(cells: Sequence[Cell]) -> Any:
    try:
        return np.array([np.nan if cell is None else float(cell) for cell in cells])
    except ValueError:
        return ["" if cell is None else printable(cell_text(cell)) for cell in cells]


def _th1(identify: Any, spectrum: Spectrum) -> Any:
    counts, x = spectrum.counts.astype(np.float64), spectrum.centres
    return identify.to_TH1x(
        fName=None,
        fTitle=printable(spectrum.name),
        data=np.concatenate([[0], counts, [spectrum.overflows or 0]]),
        fEntries=spectrum.shots,
        fTsumw=counts.sum(),
        fTsumw2=counts.sum(),
        fTsumwx=counts @ x,
        fTsumwx2=counts @ x**2,
        fSumw2=None,
        fXaxis=identify.to_TAxis(
            "xaxis", f"signal ({printable(spectrum.unit)})", len(counts), *edges_of(spectrum)
        ),
    )
