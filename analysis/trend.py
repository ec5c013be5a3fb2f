"""How the results of several runs move with the time and the temperature."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from analysis.figure import Curve, Figure, Panel
from analysis.least_squares import fit_linear, widening
from analysis.message import Message, joined
from analysis.method import Refusal, as_labelled, label_of
from analysis.quantity import Quantity
from analysis.result import Cell, Result, Table, finite

LEAST_KELVIN = 0.2
"""A slope against the temperature needs this range, twice a usual thermometer's step."""
LEAST_SIGMAS = 3.0
"""A mean that is nearer to zero is no base for percentages."""
LEAST_SHARE = 0.9
"""Of the runs must give a quantity. A fit keeps some only when they come out large, which would bias their mean."""
_MULTIPLES = {"gain_electrons": "gain", "dark_counts": "dark_rate_hz"}
"""Tables and figures leave these out beside the quantity that says the same."""
_LABELS = {
    "breakdown": "breakdown (V)",
    "gain_per_volt": "gain per volt ({unit}/V)",
    "dark_rate": "dark rate (Hz)",
    "extinction_deg": "extinction (°)",
    "mean_height_mv": "mean height (mV)",
    "rise_time_ns": "rise time (ns)",
    "fall_time_ns": "fall time (ns)",
}


@dataclass(frozen=True, kw_only=True)
class TrendRow:
    """One run of a `TrendResult`.

    Attributes
    ----------
    path, time
        The run, and the Unix time in seconds of its start.
    values
        Its main quantities, by their names in its result.
    reason
        Why it has none.
    unit
        That of the gain and the pedestal.
    monitors, monitor_units
        Each monitor's mean during the run, and its unit.
    temperature_c
        The sensor's mean temperature in °C, if the bench has a thermometer.

    Examples
    --------
    >>> sipmlab.trend("scan.h5").rows[0].values["gain"]
    75... ± 0...
    """

    path: Path
    time: float
    values: Mapping[str, Quantity] = field(default_factory=dict)
    reason: str = ""
    unit: str = "ch"
    monitors: Mapping[str, Quantity] = field(default_factory=dict)
    monitor_units: Mapping[str, str] = field(default_factory=dict)
    temperature_c: float | None = None

    def line(self) -> Message:
        """Its numbers, or the reason why it has none."""
        parts = [
            f"{_label(name, self.unit)} {_bare(as_labelled(name, self.values[name]))}"
            for name in _shown(list(self.values))
        ]
        parts += [f"{name} {one.value:.4g} {self.monitor_units[name]}" for name, one in self.monitors.items()]
        return joined(f"{self.path.name}, {_clock(self.time):%H:%M:%S}:", self.reason, ", ".join(parts))

    def to_json(self) -> dict[str, object]:
        return {
            "path": str(self.path),
            "started": _clock(self.time).isoformat(timespec="seconds"),
            "time": self.time,
            "values": {name: one.to_json() for name, one in self.values.items()},
            "monitors": {
                name: one.to_json() | {"unit": self.monitor_units[name]}
                for name, one in self.monitors.items()
            },
            "temperature_c": self.temperature_c,
        } | ({"reason": str(self.reason)} if self.reason else {})


@dataclass(frozen=True)
class QuantityTrend:
    """One quantity over the runs. A number that cannot be had is a `Refusal`.

    Attributes
    ----------
    mean
        Weighted by the runs' errors.
    largest_departure_percent
        Of the run that lies furthest from the mean, with its sign and that run's error.
    chi2_ndf
        Against a constant. It is near 1 if the quantity is steady.
    per_hour, per_kelvin
        The slopes of two separate straight lines: against the runs' starts, and against their temperatures.

    Examples
    --------
    >>> gain = sipmlab.trend("scan.h5").quantities["gain"]
    >>> gain.mean, gain.per_hour.code
    (75... ± 0..., 'too_few_runs')
    """

    mean: Quantity | Refusal
    largest_departure_percent: Quantity | Refusal
    chi2_ndf: float | Refusal
    per_hour: Quantity | Refusal
    per_kelvin: Quantity | Refusal

    def to_json(self) -> dict[str, object]:
        return {name: one if isinstance(one, float) else one.to_json() for name, one in vars(self).items()}


def _trend_of(name: str, rows: Sequence[TrendRow]) -> QuantityTrend:
    having, analysed = (sum(name in row.values for row in rows), sum(bool(row.values) for row in rows))
    if having < LEAST_SHARE * analysed:
        text = "Only {having} of {runs} runs give the {quantity}, and those need not be like the rest."
        rare = Refusal.of(
            "few_runs_give_it", text, having=having, runs=analysed, quantity=name.replace("_", " ")
        )
        return QuantityTrend(rare, rare, rare, rare, rare)
    rows = [row for row in rows if name in row.values and row.values[name].error]
    if not rows:
        none = Refusal.of("no_errors", "A quantity that is fixed, or has no error, has no trend.")
        return QuantityTrend(none, none, none, none, none)
    if len(rows) == 1:
        few = Refusal.of("too_few_runs", "A trend needs two runs that give the quantity.")
        return QuantityTrend(rows[0].values[name], few, few, few, few)
    values, errors = np.array([(row.values[name].value, row.values[name].error) for row in rows]).T
    constant, ndf = fit_linear(np.ones((len(rows), 1)), values, errors), len(rows) - 1
    mean = Quantity(constant.values[0], constant.errors[0] * widening(constant.chi2, ndf))
    far = np.argmax(np.abs(values - mean.value))
    departure = (
        Quantity(values[far] - mean.value, errors[far]).scaled(100 / abs(mean.value))
        if abs(mean.value) > LEAST_SIGMAS * constant.errors[0]
        else Refusal.of("mean_near_zero", "A mean that agrees with zero gives no percentage.")
    )

    def slope(x: Sequence[float | None], least: float) -> Quantity | None:
        along = np.array(x, float)
        known = np.isfinite(along)
        if not known.any() or np.ptp(along := along[known]) <= least:
            return None
        line = fit_linear(np.vander(along - along.mean(), 2), values[known], errors[known])
        return Quantity(line.values[0], line.errors[0] * widening(line.chi2, len(along) - 2))

    text = "A slope per kelvin needs a thermometer that moved by more than {least_kelvin:g} K."
    return QuantityTrend(
        mean,
        departure,
        constant.chi2 / ndf,
        slope([row.time / 3600 for row in rows], 0) or Refusal.of("one_time", "The runs began at one time."),
        slope([row.temperature_c for row in rows], LEAST_KELVIN)
        or Refusal.of("no_temperature_range", text, least_kelvin=LEAST_KELVIN),
    )


@dataclass(frozen=True, eq=False, repr=False)
class TrendResult(Result):
    """The results of several runs against time, from `trend`.

    Attributes
    ----------
    rows
        A `TrendRow` for each run, in the order of their starts.
    warnings
        One that the runs have themselves comes once, and in `messages` has the fact `runs_with_it`.

    Examples
    --------
    >>> result = sipmlab.trend("scan.h5")
    >>> len(result.rows), result.quantities["gain"].mean
    (1, 75... ± 0...)
    """

    rows: tuple[TrendRow, ...]
    warnings: tuple[str, ...] = ()

    @cached_property
    def quantities(self) -> dict[str, QuantityTrend]:
        """By their names. The error of a mean or a slope is widened by √(χ²/ndf) if its fit is poor."""
        names = dict.fromkeys(name for row in self.rows for name in row.values)
        return {name: _trend_of(name, self.rows) for name in names}

    @property
    def _labels(self) -> dict[str, str]:
        unit = next((row.unit for row in self.rows if row.values), "")
        return {name: _label(name, unit) for name in _shown(list(self.quantities))}

    @property
    def _monitor_units(self) -> dict[str, str]:
        return {name: unit for row in self.rows for name, unit in row.monitor_units.items()}

    def tables(self) -> tuple[Table, ...]:
        labels, lines, reasons = self._labels, list[tuple[Cell, ...]](), list[str]()
        for name, label in labels.items():
            one = self.quantities[name]
            mean, per_hour, per_kelvin = (
                _bare(as_labelled(name, number or None))
                for number in (one.mean, one.per_hour, one.per_kelvin)
            )
            chi2_ndf = round(one.chi2_ndf, 2) if isinstance(one.chi2_ndf, float) else None
            lines.append((label, mean, one.largest_departure_percent or None, chi2_ndf, per_hour, per_kelvin))
            reasons += [part.message for part in vars(one).values() if isinstance(part, Refusal)]
        first, last, count = _clock(self.rows[0].time), _clock(self.rows[-1].time), len(self.rows)
        title = f"Trend of {count} run{'s' * (count > 1)}, {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
        header = ("quantity", "mean", "largest departure (%)", "χ²/ndf", "per hour", "per kelvin")
        runs = tuple(
            (row.path.stem, *(_bare(as_labelled(name, row.values.get(name))) for name in labels))
            for row in self.rows
        )
        monitors = {name: _with_unit(name, unit) for name, unit in self._monitor_units.items()}
        times = tuple(
            (
                row.path.stem,
                f"{_clock(row.time):%Y-%m-%d %H:%M:%S}",
                *(_bare(row.monitors.get(name)) for name in monitors),
            )
            for row in self.rows
        )
        return (
            Table(title, header, tuple(lines), tuple(dict.fromkeys(reasons))),
            Table("Each run", ("run", *labels.values()), runs),
            Table(
                "Starts" + ", and the monitors' means" * bool(monitors),
                ("run", "started", *monitors.values()),
                times,
            ),
        )

    def figures(self) -> dict[str, Figure]:
        """The quantities against time as "trend", and the monitors as "monitor-means"."""
        panels = [
            self._panel(
                label,
                [as_labelled(name, row.values.get(name)) for row in self.rows],
                as_labelled(name, self.quantities[name].mean or None),
            )
            for name, label in self._labels.items()
        ]
        monitors = [self._monitor_panel(name, unit) for name, unit in self._monitor_units.items()]
        caption = "Each run's result at its start. The dashed line is the weighted mean."
        empty = Panel("", "", hint="No run gave a result.")
        figures = {"trend": Figure("Trend", tuple(panels or [empty]), 2 if panels[1:] else 1, caption)}
        if monitors:
            caption = "Each monitor's mean during each run."
            figures["monitor-means"] = Figure("Monitors", tuple(monitors), min(len(monitors), 2), caption)
        return figures

    def _monitor_panel(self, name: str, unit: str) -> Panel:
        """Small numbers, such as watts, are given in a power of ten that leaves the axis room."""
        means = [row.monitors.get(name) for row in self.rows]
        largest = max(abs(one.value) for one in means if one)
        power = 3 * math.floor(math.log10(largest) / 3) if 0 < largest < 0.01 else 0
        label = _with_unit(name, f"1e{power} {unit}".strip() if power else unit)
        return self._panel(label, [one and one.scaled(10.0**-power) for one in means])

    def _panel(self, label: str, numbers: list[Quantity | None], mean: Quantity | None = None) -> Panel:
        start, span_s = self.rows[0].time, self.rows[-1].time - self.rows[0].time
        unit, unit_s = ("h", 3600) if span_s > 7200 else ("min", 60) if span_s > 120 else ("s", 1)
        pairs = zip(self.rows, numbers, strict=True)
        x, y, errors = np.array(
            [(row.time - start, one.value, one.error or 0) for row, one in pairs if one]
        ).T
        curves = [Curve(x / unit_s, y, "points", errors=errors)]
        if mean:
            curves.append(Curve(np.array([0, span_s / unit_s]), np.full(2, mean.value), "dashed", colour=1))
        return Panel(f"time since {_clock(start):%H:%M} ({unit})", label, tuple(curves))

    def to_json(self) -> dict[str, object]:
        return finite(
            {
                "quantities": {name: one.to_json() for name, one in self.quantities.items()},
                "runs": [row.to_json() for row in self.rows],
                "warnings": self.messages,
            }
        )


def _shown(names: list[str]) -> list[str]:
    return [name for name in names if _MULTIPLES.get(name) not in names]


def _label(name: str, unit: str) -> str:
    return _LABELS[name].format(unit=unit) if name in _LABELS else label_of(name, unit)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _bare(number: Quantity | None) -> Quantity | None:
    """Without its note, which the JSON keeps."""
    return number and Quantity(number.value, number.error)


def _clock(unix_s: float) -> datetime:
    return datetime.fromtimestamp(unix_s).astimezone()
