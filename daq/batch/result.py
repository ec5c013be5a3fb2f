"""The table of a batch, and the verdicts of its limits."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from analysis.figure import Curve, Figure, Panel, Style
from analysis.message import Message, joined
from analysis.method import METHOD_TITLES
from analysis.quantity import Quantity
from analysis.result import Cell, Result, Table, finite

Limits = Mapping[str, tuple[float, float]]

QUANTITIES = (
    *("gain", "crosstalk", "dark_counts", "afterpulse", "modes", "pedestal"),
    *("gain_electrons", "dark_rate", "breakdown"),
)
"""The columns, in their order."""


_LABELS = {
    "gain_electrons": "gain (electrons)",
    "dark_rate": "dark rate (Hz)",
    "breakdown": "breakdown (V)",
    "chi2_ndf": "χ²/ndf",
}


def _range(low: float, high: float) -> str:
    if math.isinf(low):
        return f"at most {high:g}"
    return f"at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"


@dataclass(frozen=True, kw_only=True)
class BatchRow:
    """One row of a `BatchResult`: a file, or one channel or curve of it.

    Attributes
    ----------
    file, channel, curve
        What was analysed. `curve` is a staircase's name, in a file that holds several.
    sensor_id, simulated
        As the run says.
    verdict
        "pass" or "fail" by the limits, "done" without any, and "error" if nothing could be analysed.
    reason
        Why it failed, or gave an error.
    values
        The quantities of the recommended method, by name. `dark_rate` is in Hz, and `breakdown` in V.
    unit
        That of the gain and the pedestal.
    method, chi2_ndf, warnings
        The recommended method, its χ² per degree of freedom, and the analysis's warnings.

    Examples
    --------
    >>> (row,) = sipmlab.analyze_batch("led.txt", workers=1).rows
    >>> row.verdict, row.values["gain"]
    ('done', 75... ± 0...)
    """

    file: str
    channel: int | None = None
    curve: str = ""
    sensor_id: str = ""
    simulated: bool = False
    verdict: Literal["pass", "fail", "done", "error"] = "done"
    reason: str = ""
    values: Mapping[str, Quantity] = field(default_factory=dict)
    unit: str = ""
    method: str = ""
    chi2_ndf: float | None = None
    warnings: tuple[Message, ...] = ()

    @property
    def name(self) -> str:
        """The file, with its channel and curve."""
        channel = "" if self.channel is None else f"channel {self.channel}"
        return ", ".join(filter(None, (self.file, channel, self.curve)))

    def judged(self, limits: Limits) -> "BatchRow":
        """The same row, with the verdict and the reason that these limits give."""
        if self.verdict == "error" or not limits:
            return self if self.values else replace(self, verdict="error")
        faults = []
        for name, (low, high) in limits.items():
            value = self.chi2_ndf if name == "chi2_ndf" else self.values.get(name)
            if value is None:
                faults.append(f"{name} was not measured")
            elif not low <= float(value) <= high:
                side = f"below {low:g}" if float(value) < low else f"above {high:g}"
                faults.append(f"{name} {float(value):.6g} is {side}")
        reason = joined(*faults, self.reason, between="; ")
        return replace(self, verdict="fail" if faults else "pass", reason=reason)

    def to_json(self) -> dict[str, object]:
        """Plain Python values, with each quantity under its name."""
        about = {name: value for name, value in vars(self).items() if name != "values"}
        return finite({**about, **self.values})


@dataclass(frozen=True, repr=False)
class BatchResult(Result):
    """The table that `analyze_batch` gives. It prints itself, and `report` and `export` take it.

    Attributes
    ----------
    rows
        A `BatchRow` for each file and channel, in the order of the inputs.
    limits
        The low and high end for each limited quantity. An open end is infinite.
    skipped
        The number of files whose rows an earlier call had found.
    warnings
        Those about the whole batch, such as files that gave an error. Each row has its own too.

    Examples
    --------
    >>> batch = sipmlab.analyze_batch("led.txt", limits={"gain": (80, None)}, workers=1)
    >>> [(row.file, row.reason) for row in batch.rows if row.verdict == "fail"]
    [('led.txt', 'gain 75... is below 80')]
    """

    rows: tuple[BatchRow, ...]
    limits: Limits
    skipped: int = 0
    warnings: tuple[str, ...] = ()

    def _units(self) -> list[str]:
        return list(dict.fromkeys(row.unit for row in self.rows if "gain" in row.values))

    def _label(self, name: str) -> str:
        units = self._units() if name in ("gain", "pedestal") else ()
        return f"{name} ({' or '.join(units)})" if units else _LABELS.get(name, name.replace("_", " "))

    def _names(self) -> list[str]:
        measured = {name for row in self.rows for name in row.values}
        # Pulses and surveys have quantities of their own.
        others = (name for row in self.rows if not row.values.keys() & set(QUANTITIES) for name in row.values)
        return [*(name for name in QUANTITIES if name in measured), *dict.fromkeys(others)]

    def _main_names(self) -> list[str]:
        names = self._names()
        as_rate = all("dark_rate" in row.values for row in self.rows if "dark_counts" in row.values)
        main = ("gain", "crosstalk", "dark_rate" if as_rate else "dark_counts", "breakdown", *self.limits)
        return [name for name in names if name in main] or names[:3]

    def _counts(self) -> str:
        verdicts = Counter(row.verdict for row in self.rows)
        counts = ", ".join(
            f"{verdicts[name]} {name}" for name in ("pass", "fail", "done", "error") if verdicts[name]
        )
        return counts + (" (SIMULATED)" if any(row.simulated for row in self.rows) else "")

    def _about(self, title: str, columns: Mapping[str, Sequence[Cell]], notes: Iterable[str] = ()) -> Table:
        """A table of the columns that hold anything."""
        filled = {name: cells for name, cells in columns.items() if any(cells)}
        names = (f"{number}. {row.name}" for number, row in enumerate(self.rows, 1))
        return Table(
            title, ("input", *filled), tuple(zip(names, *filled.values(), strict=True)), tuple(notes)
        )

    def _columns(self, names: Iterable[str]) -> dict[str, Sequence[Cell]]:
        return {self._label(name): [row.values.get(name) for row in self.rows] for name in names}

    def tables(self) -> tuple[Table, ...]:
        main, rows = self._main_names(), self.rows
        verdicts: dict[str, Sequence[Cell]] = {
            "sensor": [row.sensor_id for row in rows],
            "verdict": [row.verdict for row in rows],
        }
        methods: dict[str, Sequence[Cell]] = {
            "method": [METHOD_TITLES.get(row.method, row.method) for row in rows],
            "χ²/ndf": [row.chi2_ndf and round(row.chi2_ndf, 2) for row in rows],
        }
        notes = (
            *(f"Limit: {self._label(name)} {_range(*bounds)}." for name, bounds in self.limits.items()),
            *(joined(f"{row.name}:", row.reason) for row in rows if row.verdict == "fail"),
        )
        warnings = tuple((row.name, text) for row in rows for text in row.warnings)
        details = (
            self._about("Other values", self._columns(n for n in self._names() if n not in main) | methods),
            Table("Warnings by row", ("input", "warning"), warnings),
        )
        return (
            self._about(f"Batch: {self._counts()}", verdicts | self._columns(main), notes),
            *(table for table in details if table.rows and len(table.header) > 1),
        )

    def whole_table(self) -> Table:
        """All in one, as a CSV file gets it."""
        names = self._names()
        header = ("file", "channel", "sensor", "verdict", *names)
        rows = (
            (
                *(row.file + f":{row.curve}" * bool(row.curve), row.channel, row.sensor_id, row.verdict),
                *map(row.values.get, names),
                *(row.unit, row.method, row.chi2_ndf, "yes" if row.simulated else "no"),
                *(row.reason, joined(*row.warnings)),
            )
            for row in self.rows
        )
        more = ("unit", "method", "chi2_ndf", "simulated", "reason", "warnings")
        return Table("Batch", (*header, *more), tuple(rows))

    def figures(self) -> dict[str, Figure]:
        panels = tuple(map(self._panel, self._main_names())) or (
            Panel("row", "", hint="Nothing could be measured."),
        )
        return {
            "batch": Figure("The batch", panels, 2, "Each quantity by row of the table, with its limits.")
        }

    def _panel(self, name: str) -> Panel:
        curves = []
        styles: dict[str, Style] = {"done": "points", "pass": "points", "fail": "open-points"}
        for verdict, style in styles.items():
            rows = {
                n: row for n, row in enumerate(self.rows, 1) if row.verdict == verdict and name in row.values
            }
            if rows:
                values, errors = np.array(
                    [(row.values[name].value, row.values[name].error or 0) for row in rows.values()]
                ).T
                label, colour = verdict * bool(self.limits), 4 * (verdict == "fail")
                curves.append(Curve(np.array(list(rows), dtype=float), values, style, label, colour, errors))
        for bound in filter(math.isfinite, self.limits.get(name, ())):
            curves.append(
                Curve(np.array([0.5, len(self.rows) + 0.5]), np.full(2, bound), "dashed", "limit", 2)
            )
        return Panel("row", self._label(name), tuple(curves))

    def to_json(self) -> dict[str, object]:
        return self._document("rows", "limits", "skipped")
