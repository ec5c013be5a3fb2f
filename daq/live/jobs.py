"""What the worker does for the window. Each job is a few lines over what a script can call."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analysis.figure import Figure
from analysis.main_numbers import headline_numbers
from analysis.message import Message
from analysis.method import METHOD_TITLES
from analysis.quantity import Quantity
from analysis.result import Table
from daq.errors import FileError
from daq.results.saved_results import save_results
from daq.runs.dataset import Dataset
from daq.runs.run import Run

_last: dict[int, tuple[str, Any]] = {}
"""For each view, the kind and the result of its last analysis. It lives in the worker."""


@dataclass(frozen=True)
class Request:
    view: int
    dataset: Dataset | None
    """With None, the last result is drawn again for another point."""
    choices: dict[str, Any]
    point: str | None
    method: str | None
    warm: bool = False
    """Start from the view's last result."""
    save_as: tuple[Path, str, int] | None = None
    """The run, its id and the channel."""


@dataclass(frozen=True)
class Analysis:
    """A result as plain data, so that the window need not load the code that made it."""

    tables: tuple[Table, ...]
    figures: dict[str, Figure]
    warnings: tuple[str, ...]
    numbers: dict[str, Quantity]
    """The main ones, by their names in the result."""
    method: str
    """The title of the method that gave them, where there is a choice."""
    unit: str
    left_out: Mapping[str, str]
    """The reasons, by point."""
    spectrum: Figure | None
    """Of the point that was asked for. Its title is the point's name."""
    spectrum_shots: int


def analyse(request: Request) -> Analysis:
    from analysis.scan import ScanResult
    from daq.results.analyze import evaluate

    kind, result = _last.pop(request.view, ("", None))
    if request.dataset:
        previous = result if request.warm and kind == request.dataset.kind else None
        kind, result = request.dataset.kind, evaluate(request.dataset, request.choices, previous)
    _last[request.view] = kind, result
    warnings = tuple(result.messages)
    if request.save_as:
        try:
            save_results(*request.save_as, request.choices, result)
        except FileError as error:
            warnings += (Message("results_not_saved", "The results are not saved. {reason}", reason=error),)
    points = [point for point in getattr(result, "points", ()) if hasattr(point, "used")]
    holders = (result, *(getattr(point, "scan", None) for point in points))
    scans: list[Any] = [one for one in holders if isinstance(one, ScanResult)]
    spectra = {one.name: (one, scan) for scan in scans for one in (*scan.spectra, scan.dark) if one}
    spectrum, scan = spectra.get(request.point, (None, None))
    best = getattr(result, "recommended", None)
    return Analysis(
        result.tables(),
        result.figures(),
        warnings,
        headline_numbers(result),
        METHOD_TITLES[best.method] if best else "",
        next((one.unit for one, _ in spectra.values()), "ch"),
        {point.name: point.reason for point in points if not point.used},
        scan.spectrum_figure(request.point, request.method) if scan else None,
        spectrum.shots if spectrum else 0,
    )


def prepare() -> None:
    """Load the fits before the first shots come."""
    import analysis.scan  # noqa: F401
    import daq.results.analyze  # noqa: F401


def read(paths: list[Path], options: dict[str, Any]) -> Run | Dataset:
    """One run, or anything else that `analyze` takes. `options` are its `dark`, `kind`, `biases` and readers'."""
    from daq.readers.options import ReadOptions
    from daq.results.inputs import load
    from daq.results.sources import sources_of

    sources, reading = sources_of(paths), dict(options)
    if len(sources) == 1 and isinstance(sources[0], Run):
        return sources[0]
    dark, kind, biases = (reading.pop(name, None) for name in ("dark", "kind", "biases"))
    return load(sources, dark, kind, biases, ReadOptions(**reading))


def summary(run: Path) -> str:
    """The result of a run, as text."""
    from daq.results.analyze import analyze

    return str(analyze(run))


def publish(dataset: Dataset, choices: dict[str, Any], inputs: list[Path], path: Path) -> Path:
    from daq.results.analyze import evaluate

    return write(evaluate(dataset, choices), inputs, path)


def write(result: Any, inputs: list[Path], path: Path) -> Path:
    """A report or an export, as the suffix says."""
    from daq.reports.exporting import EXPORT_SUFFIXES, export
    from daq.reports.reporting import report

    (export if path.suffix.lower() in EXPORT_SUFFIXES else report)(result, path, inputs=inputs)
    return path


def save_figure(figure: Figure, path: Path) -> Path:
    from daq.reports.reporting import report

    report(figure, path)
    return path
