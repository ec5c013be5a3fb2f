"""The table of a batch, and the verdicts of its limits."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from analysis.figure import Curve, Figure, Panel, Style
from analysis.quantity import Quantity
from analysis.result import Result, Table, finite

Limits = Mapping[str, tuple[float, float]]

QUANTITIES = (
    *("gain", "crosstalk", "dark_counts", "afterpulse", "modes", "pedestal"),
    *("gain_electrons", "dark_rate_hz", "breakdown", "dark_rate"),
)
"""The columns, in their order."""


def _label(name: str) -> str:
    units = {"breakdown": "breakdown (V)", "dark_rate": "dark rate (Hz)", "dark_rate_hz": "dark rate (Hz)"}
    return units.get(name, name.replace("_", " "))


@dataclass(frozen=True, kw_only=True)
class BatchRow:
    file: str
    channel: int | None = None
    curve: str = ""
    """Its name, in a file of several staircases."""
    sensor_id: str = ""
    simulated: bool = False
    verdict: Literal["pass", "fail", "done", "error"] = "done"
    """`done` where no limit was given, and `error` where the file could not be analysed."""
    reason: str = ""
    values: Mapping[str, Quantity] = field(default_factory=dict)
    """Of the recommended method."""
    method: str = ""
    chi2_ndf: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return (
            self.file
            + ("" if self.channel is None else f", channel {self.channel}")
            + f", {self.curve}" * bool(self.curve)
        )

    def judged(self, limits: Limits) -> "BatchRow":
        if self.verdict == "error" or not limits:
            return self if self.values else replace(self, verdict="error")
        faults = []
        for name, (low, high) in limits.items():
            value = self.chi2_ndf if name == "chi2_ndf" else self.values.get(name)
            if value is None:
                faults.append(f"{name} was not measured")
            elif not low <= float(value) <= high:
                side = f"below {low:g}" if float(value) < low else f"above {high:g}"
                faults.append(f"{name} {float(value):.4g} is {side}")
        reason = "; ".join(filter(None, [*faults, self.reason]))
        return replace(self, verdict="fail" if faults else "pass", reason=reason)

    def to_json(self) -> dict[str, object]:
        about = {name: value for name, value in vars(self).items() if name != "values"}
        return finite(about | {name: value.to_json() for name, value in self.values.items()})


@dataclass(frozen=True, repr=False)
class BatchResult(Result):
    rows: tuple[BatchRow, ...]
    limits: Limits
    skipped: int = 0
    """The files whose rows an earlier call had found."""
    warnings: tuple[str, ...] = ()

    def _names(self) -> list[str]:
        measured = {name for row in self.rows for name in row.values}
        return [name for name in QUANTITIES if name in measured]

    def _main_names(self) -> list[str]:
        return [
            name
            for name in self._names()
            if name in (*QUANTITIES[:3], "breakdown", "dark_rate", *self.limits)
        ]

    def _counts(self) -> str:
        verdicts = Counter(row.verdict for row in self.rows)
        counts = ", ".join(
            f"{verdicts[name]} {name}" for name in ("pass", "fail", "done", "error") if verdicts[name]
        )
        return counts + (" (SIMULATED)" if any(row.simulated for row in self.rows) else "")

    def tables(self) -> tuple[Table, ...]:
        """A short one for reading, and the whole one that a CSV file gets."""
        names = self._names()
        main = self._main_names()
        short = Table(
            f"Batch: {self._counts()}",
            ("input", "verdict", *map(_label, main)),
            tuple((row.name, row.verdict, *map(row.values.get, main)) for row in self.rows),
            (
                *(f"Limit: {name} from {low:g} to {high:g}." for name, (low, high) in self.limits.items()),
                *(f"{row.name}: {row.reason}" for row in self.rows if row.verdict == "fail"),
            ),
        )
        return short, self._whole(names)

    def _whole(self, names: list[str]) -> Table:
        header = (
            "file",
            "channel",
            "sensor",
            "verdict",
            *names,
            "method",
            "chi2_ndf",
            "simulated",
            "reason",
            "warnings",
        )
        rows = tuple(
            (
                *(row.file + f":{row.curve}" * bool(row.curve), row.channel, row.sensor_id, row.verdict),
                *map(row.values.get, names),
                *(
                    row.method,
                    row.chi2_ndf,
                    "yes" if row.simulated else "no",
                    row.reason,
                    " ".join(row.warnings),
                ),
            )
            for row in self.rows
        )
        return Table("All columns", header, rows)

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
        return Panel("row", _label(name), tuple(curves))

    def to_json(self) -> dict[str, object]:
        rows = [row.to_json() for row in self.rows]
        return finite(
            {"rows": rows, "limits": self.limits, "skipped": self.skipped, "warnings": self.warnings}
        )
