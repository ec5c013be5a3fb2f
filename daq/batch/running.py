"""A batch from start to end: which files, which of them are done, and the table."""

import contextlib
import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal, Unpack

from analysis.errors import AnalysisError
from analysis.message import Message, Names, Option, message_of, wrong_option
from analysis.quantity import Quantity
from daq.batch.job import Job, Record
from daq.batch.ledger import Ledger, ledger_path
from daq.batch.result import QUANTITIES, BatchResult, BatchRow, Limits
from daq.batch.workers import finished, workers_for
from daq.errors import FileError, for_the_front
from daq.files.output import check_ours, drafting
from daq.readers.folders import files_in
from daq.readers.names import expand
from daq.reports.csv_rows import one_table
from daq.reports.exporting import EXPORT_SUFFIXES, export
from daq.reports.reporting import report
from daq.results.options import AnalyzeKeywords, FitAndReadKeywords, documented, split_options
from daq.results.sources import FilePath
from daq.runs.output_name import check_output
from daq.runs.stored_message import restored

_JOBS_PER_WORKER = 8
"""At the least, where the files have channels enough, so that the workers end together."""
_ANALYZE_ARGUMENTS = AnalyzeKeywords.__annotations__.keys() - FitAndReadKeywords.__annotations__.keys()


@documented
def analyze_batch(
    inputs: FilePath | Iterable[FilePath],
    output: FilePath | None = None,
    *,
    channels: Sequence[int] | Literal["all"] = "all",
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    executor: Executor | str | None = None,
    workers: int | None = None,
    on_progress: Callable[[float, int], None] | None = None,
    **options: Unpack[AnalyzeKeywords],
) -> BatchResult:
    """Analyse each file on its own, and each recorded channel of a run, into one table.

    Parameters
    ----------
    inputs
        Folders of runs, files or wildcards. The options of `analyze` below hold for each of them.
    output
        The table's file: .csv, .json, .tex, .root, .html or .pdf. With it, a second call skips the files
        that are done and have not changed.
    channels
        The QDC inputs. By default all that a run has recorded.
    limits
        The low and high end within which a quantity passes, with None for an open end. The names are gain,
        crosstalk, dark_counts, afterpulse, modes, pedestal, gain_electrons, dark_rate (Hz), breakdown (V)
        and chi2_ndf.
    executor
        Any `concurrent.futures` executor, or the address of a Dask scheduler. By default local processes.
    workers
        The number of local processes. By default one for each core.
    on_progress
        Is called with the number of files done, which may have a fraction, and the number of all files.

    Examples
    --------
    >>> batch = sipmlab.analyze_batch("*.h5", "sensors.csv", limits={"crosstalk": (None, 0.1)}, workers=1)
    >>> [(row.file, row.verdict) for row in batch.rows]
    [('scan.h5', 'pass')]
    """
    bounds, settings = _checked(limits or {}), _portable(options)
    if workers is not None and workers < 1:
        raise AnalysisError(wrong_option("workers", workers, "Give 1 or more."))
    channels = [settings.pop("channel")] if "channel" in settings else channels
    chosen = None if isinstance(channels, str) else tuple(dict.fromkeys(channels))
    if (chosen is None and channels != "all") or chosen == ():
        raise AnalysisError(wrong_option("channels", channels, "Give numbers, or all."))
    target = None if output is None else Path(output)
    paths = _files(inputs, target)
    if target:
        check_output(target, (*EXPORT_SUFFIXES, ".html", ".pdf"), paths)
        # With a ledger no work is wasted, and the table may turn out to be the very one that is there.
        if not ledger_path(target).exists():
            check_ours(target)
    ledger = Ledger(target and ledger_path(target), settings | {"channels": chosen})
    keys = {path: ledger.key(path) for path in paths}
    records = {path: known for path in paths if (known := ledger.get(keys[path])) is not None}
    skipped = len(records)
    report_progress = on_progress or (lambda done, total: None)
    report_progress(skipped, len(paths))
    if todo := [path for path in paths if path not in records]:
        with workers_for(executor, workers) as pool:
            parts = min(math.ceil(_JOBS_PER_WORKER * pool.count / len(todo)), len(chosen or range(32)))
            jobs = (
                Job(path, chosen, settings, part, parts, keys[path]) for path in todo for part in range(parts)
            )
            pieces: dict[Path, list[list[Record]]] = defaultdict(list)
            with contextlib.closing(finished(jobs, pool)) as results:
                for job, found in results:
                    pieces[job.path].append(found)
                    if len(pieces[job.path]) == parts:
                        whole = [record for piece in pieces.pop(job.path) for record in piece]
                        records[job.path] = sorted(whole, key=lambda record: record.get("channel") or 0)
                        ledger.add(keys[job.path], records[job.path])
                    report_progress(len(records) + sum(map(len, pieces.values())) / parts, len(paths))
    names = _short_names(paths)
    rows = tuple(_row(names[path], record).judged(bounds) for path in paths for record in records[path])
    result = BatchResult(rows, bounds, skipped, tuple(_warnings(rows)))
    if target:
        _write(result, target, settings)
    return result


def _write(result: BatchResult, path: Path, options: Mapping[str, object]) -> None:
    if path.suffix.lower() == ".csv":
        with drafting(path) as draft:
            draft.write_bytes(one_table(for_the_front(result.whole_table())))
    elif path.suffix.lower() in EXPORT_SUFFIXES:
        export(result, path)
    else:
        report(result, path, settings=options)


def _checked(limits: Mapping[str, tuple[float | None, float | None]]) -> Limits:
    bounds = {}
    for name, limit in limits.items():
        if not isinstance(limit, tuple | list) or len(limit) != 2:
            raise AnalysisError(f"The limit of {name} is {limit!r}. Give (low, high), with None for no end.")
        low, high = limit
        if name not in (*QUANTITIES, "chi2_ndf"):
            raise AnalysisError(
                f"There is no quantity {name!r} to limit. Use {', '.join(QUANTITIES)} or chi2_ndf."
            )
        bounds[name] = (-math.inf if low is None else float(low), math.inf if high is None else float(high))
        if not bounds[name][0] <= bounds[name][1]:
            raise AnalysisError(f"No {name} lies between {low} and {high}. Give the lower limit first.")
    return bounds


def _portable(given: Mapping[str, Any]) -> dict[str, Any]:
    """Checked once, and with whole paths, since a worker may stand in another folder."""
    options = {name: value for name, value in given.items() if value is not None}
    split_options({name: value for name, value in options.items() if name not in _ANALYZE_ARGUMENTS})
    for name in ("dark", "staircase"):
        if name in options:
            if not isinstance(options[name], str | os.PathLike) or not Path(options[name]).exists():
                text = "{option} {path!s:.200}: there is no such file. Give a file's name."
                raise FileError(Message("no_such_file", text, option=Option(name), path=options[name]))
            options[name] = Path(options[name]).absolute()
    return options


def _files(inputs: FilePath | Iterable[FilePath], output: Path | None) -> list[Path]:
    paths = [one for path in expand(inputs) for one in (files_in(path) if path.is_dir() else [path])]
    if not paths:
        raise FileError("There is nothing to analyse. Give a folder of runs, or some files.")
    # A run and its journal are one input, and a wildcard may have caught what an earlier call wrote.
    whole = (_absolute(path.with_suffix("") if path.suffix == ".journal" else path) for path in paths)
    ledger = output and ledger_path(output)
    ours = {_absolute(ledger), _absolute(output)} if output and ledger and ledger.exists() else set()
    return [path for path in dict.fromkeys(whole) if path not in ours]


def _absolute(path: Path) -> Path:
    """A link keeps its own name, which is the one that the user knows."""
    return Path(os.path.normpath(path.absolute()))


def _short_names(paths: list[Path]) -> dict[Path, str]:
    """Without the folders that all share."""
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = len(list(itertools.takewhile(lambda names: len(set(names)) == 1, levels)))
    return {path: Path(*path.parts[shared:]).as_posix() for path in paths}


def _row(file: str, record: Record) -> BatchRow:
    fields = {name: record[name] for name in record.keys() - {"error", "refused", "values", "warnings"}}
    return BatchRow(
        file=file,
        verdict="error" if "error" in record else "done",
        reason=restored(record.get("error") or record["refused"]),
        values={
            name: Quantity(entry["value"], entry["error"], entry.get("note", ""))
            for name, entry in record.get("values", {}).items()
        },
        warnings=tuple(map(restored, record.get("warnings", ()))),
        **fields,
    )


def _warnings(rows: tuple[BatchRow, ...]) -> Iterator[Message]:
    for row in rows:
        if row.verdict == "error":
            yield message_of(row.reason).within("{batch_row}: {}", batch_row=row.name)
    if len(units := sorted({row.unit for row in rows if "gain" in row.values})) > 1:
        text = "The gains are in different units, {units}, which a limit does not tell apart."
        yield Message("mixed_units", text, units=Names(units))
    if warned := sum(bool(row.warnings) for row in rows):
        text = "{warned} of {rows} rows have warnings of their own, which the output file lists."
        yield Message("rows_have_warnings", text, warned=warned, rows=len(rows))
