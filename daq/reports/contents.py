"""What a report says, and in which order. The HTML page and the PDF only set it."""

import dataclasses
import hashlib
import itertools
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from analysis.figure import Figure
from analysis.message import has_code
from analysis.result import Cell, Result, Table, cell_text
from analysis.trend import TrendResult
from daq.errors import FileError
from daq.readers.names import listed
from daq.reports.methods import method_paragraphs
from daq.reports.subject import figures_of, warnings_of
from daq.runs.monitor_views import monitors_figure, summary_table
from daq.runs.run import Run, is_run

_LONG_TABLE_ROWS = 40
_NARROW_LETTERS = 30
_PAGE_PANELS = 18
_STEP_COLUMNS = {
    "name": "step",
    "before": "action before it",
    "dark": "dark",
    "bias_volts": "bias (V)",
    "angle_deg": "angle (°)",
    "slot": "slot",
    "wait_s": "wait (s)",
    "shots": "shots",
}


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Warnings:
    texts: tuple[str, ...]


@dataclass(frozen=True)
class Summary:
    """A result's first table. Its notes hold the conclusion, and are set as text."""

    table: Table


Block = Heading | Warnings | Summary | Table | Figure | str


@dataclass(frozen=True)
class Contents:
    title: str
    subtitle: str
    blocks: tuple[Block, ...]


def contents_of(
    results: Sequence[Result], inputs: Sequence[Path], title: str | None, settings: Mapping[str, object]
) -> Contents:
    # A trend's first run stands for all. Its warnings say if they differ.
    described = [results[0].rows[0].path] if isinstance(results[0], TrendResult) else inputs
    runs = [Run(path) for path in described if is_run(path)]
    tables = [result.tables() for result in results]
    details = [table for group in tables for table in group[1:]]
    figures = [(name, figure) for result in results for name, figure in figures_of(result).items()]
    warnings = warnings_of(results)
    sections: dict[str, list[Block]] = {
        "Results": [*(Summary(group[0]) for group in tables), *_held_overvoltage(runs)],
        "Warnings": [Warnings(warnings) if warnings else "None."],
        "Figures": [part for number, (_, one) in enumerate(figures, 1) for part in _paged(one, number)],
        "Monitors": _monitors(runs, len(figures) + 1),
        "Details": [_folded(table) for table in details if len(table.rows) <= _LONG_TABLE_ROWS],
        "Method": [
            *method_paragraphs([result.to_json() for result in results], {name for name, _ in figures})
        ],
        "Settings": [*_settings(results[0], inputs, runs, settings)],
        "Versions": [_versions()],
        "Appendix": [_folded(table) for table in details if len(table.rows) > _LONG_TABLE_ROWS],
    }
    sensors = ", ".join(dict.fromkeys(run.sensor_id for run in runs if run.sensor_id))
    names = {path.name if len(inputs) == 1 else path.absolute().parent.name for path in inputs}
    subject = sensors or (names.pop() if len(names) == 1 else "")
    channel = settings.get("channel")
    subject += "" if channel is None or not subject else f", channel {channel}"
    simulated = "SIMULATED data. " if any(run.simulated for run in runs) else ""
    return Contents(
        title or "SiPM report" + (f": {subject}" if subject else ""),
        f"{simulated}Made by sipmlab {version('sipmlab')} on "
        f"{datetime.now().astimezone():%Y-%m-%d at %H:%M %Z}.",
        tuple(block for name, blocks in sections.items() if blocks for block in (Heading(name), *blocks)),
    )


def _held_overvoltage(runs: Sequence[Run]) -> list[str]:
    """One paragraph for all runs that held it alike."""
    names: dict[tuple[float, float], list[str]] = {}
    for run in runs:
        if run.plan.get("hold_overvoltage"):
            held = run.plan["reference_c"], 1e3 * run.bench["sensor"]["breakdown_per_kelvin"]
            names.setdefault(held, []).append(run.path.name)
    return [
        f"In {listed(held)} the bias followed the temperature, to hold the overvoltage. Biases and breakdown "
        f"voltages in this report are those at the reference temperature of {celsius:g} °C. The supply gave "
        f"{millivolts:g} mV more for each kelvin above it, and as much less for each below, unless a warning says "
        "otherwise: see the bias correction under Monitors. The dark rate is not corrected."
        for (celsius, millivolts), held in names.items()
    ]


def _monitors(runs: Sequence[Run], first_number: int) -> list[Block]:
    blocks: list[Block] = []
    for number, run in enumerate((run for run in runs if run.bench.get("monitors")), first_number):
        table, figure = summary_table(run), monitors_figure(run)
        whose = f" of {run.path.name}"
        blocks.append(dataclasses.replace(table, title=table.title + whose))
        blocks += _paged(dataclasses.replace(figure, title=figure.title + whose), number)
    return blocks


def monitored_runs(inputs: Sequence[Path]) -> list[Run]:
    return [run for run in map(Run, filter(is_run, inputs)) if run.bench.get("monitors")]


def monitored_run(inputs: Sequence[Path]) -> Run:
    """The one among the inputs whose monitors are asked for."""
    if len(runs := monitored_runs(inputs)) != 1:
        found = f"{len(runs)} inputs are runs" if runs else "No input is a run"
        raise FileError(f"{found} with monitors. Give one such run.")
    return runs[0]


def _paged(figure: Figure, number: int) -> list[Figure]:
    """Numbered, and in parts that each fit a page."""
    size = math.ceil(len(figure.panels) / math.ceil(len(figure.panels) / _PAGE_PANELS) / 3) * 3
    return [
        dataclasses.replace(
            figure,
            title=f"Figure {number}{', continued' * bool(start)}. {figure.title}",
            panels=figure.panels[start : start + size],
        )
        for start in range(0, len(figure.panels), size)
    ]


def _folded(table: Table) -> Table:
    """A long and narrow table, in several strips side by side."""
    strips = min(6 // len(table.header), len(table.rows) // 8)
    if strips < 2 or any(len(cell_text(cell)) > _NARROW_LETTERS for row in table.rows for cell in row):
        return table
    length = math.ceil(len(table.rows) / strips)
    parts = (table.rows[start : start + length] for start in range(0, strips * length, length))
    rows = itertools.zip_longest(*parts, fillvalue=("",) * len(table.header))
    return Table(table.title, table.header * strips, tuple(sum(row, ()) for row in rows), table.notes)


def _settings(
    result: Result, inputs: Sequence[Path], runs: list[Run], more: Mapping[str, object]
) -> list[Table]:
    tables = []
    if files := tuple(_file_row(path) for path in inputs if path.is_file()):
        tables.append(Table("Input files", ("file", "bytes", "SHA-256, first 16 digits"), files))
    options = getattr(result, "options", None)
    rows = _flattened({**more, **(vars(options) if options else {})})
    tables.append(Table("Analysis", ("option", "value"), rows, ("What is not listed was left to the data.",)))
    for run in runs:
        tables += [_points(run), _steps(run)]
        bench = {key: value for key, value in run.bench.items() if key != "monitors"}
        bench |= {f"monitors.{name}": one for name, one in run.bench.get("monitors", {}).items()}
        for title, settings in (
            ("Plan", {key: value for key, value in run.plan.items() if key not in ("as_read", "steps")}),
            ("Bench", bench),
            ("Instruments", run.start.instruments),
        ):
            # One row for each section keeps a bench's many settings to a few lines.
            tables.append(Table(title, ("setting", "value"), _flattened(settings)))
    return [table for table in tables if table.rows]


def _points(run: Run) -> Table:
    """Without the columns that this kind of run leaves empty, and the instruments, which have their own table."""
    table = run.table()
    kept = [place for place in range(len(table.header)) if any(row[place] for row in table.rows)]
    units = {"angle_deg": "angle (°)", "bias_volts": "bias (V)"}
    if "shots" in (table.header[place] for place in kept):  # That none was missed is worth saying.
        kept = [p for p in range(len(table.header)) if any(row[p] is not None for row in table.rows)]
    return Table(
        table.title.replace(str(run.path), run.path.name),
        tuple(units.get(table.header[place], table.header[place]) for place in kept),
        tuple(tuple(row[place] for place in kept) for row in table.rows),
        tuple(note for note in table.notes if not has_code(note, "instrument")),
    )


def _steps(run: Run) -> Table:
    """Of a script's own plan, without the columns that no step uses."""
    steps = [
        dict(_flattened(step | {"dark": "yes" * step["dark"], "wait_s": step["wait_s"] or None}))
        for step in run.plan.get("steps", ())
    ]
    used = [key for key in _STEP_COLUMNS if any(key in step for step in steps)]
    rows = (tuple(step.get(key, "") for key in used) for step in steps)
    note = "An empty cell leaves the setting to the plan or to an earlier step. Of an action, only the name is kept."
    return Table("The script's steps", tuple(_STEP_COLUMNS[key] for key in used), tuple(rows), (note,))


def _file_row(path: Path) -> tuple[Cell, ...]:
    with path.open("rb") as file:
        return str(path), path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _flattened(settings: Mapping[str, object]) -> tuple[tuple[str, str], ...]:
    def shown(value: object) -> str:
        if isinstance(value, Mapping):
            return "; ".join(f"{key} = {text}" for key, text in _flattened(value))
        if isinstance(value, list | tuple):
            return ", ".join(map(shown, value))
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)

    pairs = (
        (str(key), hex(value) if key == "base_address" and isinstance(value, int) else shown(value))
        for key, value in settings.items()
    )
    return tuple((key, text) for key, text in pairs if text)


def _versions() -> str:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("sipmlab", "numpy", "scipy", "h5py", "matplotlib")
    )
    return f"{libraries}; Python {platform.python_version()} on {platform.system()}."
