"""A run's monitors as a figure and as tables, for the window and the reports alike."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from analysis.figure import Curve, Figure, Panel
from analysis.result import Cell, Table
from daq.runs.events import RunStarted
from daq.runs.monitors import CORRECTION, MonitorReadings

MONITORS = "monitors"
"""The name by which the figure, or the table of all readings, is asked for."""
STRETCHES = 500
"""A long record is cut into so many, and each is drawn by its lowest and its highest reading."""
LATE_FACTOR, LATE_S = 1.5, 0.5
"""A reading that comes so much later than usual follows one that was lost."""
PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
PREFIXED_UNITS = {"W", "V", "A", "J", "Hz", "s", "Pa", "Ω", "Ohm", "F", "T"}
LIMIT_COLOUR = 4
_LIMITS = (("low", "≥"), ("high", "≤"))

Array = NDArray[np.float64]


class Monitored(Protocol):
    """A run's tally, or a preview."""

    start: RunStarted
    monitors: dict[str, MonitorReadings]
    resumed_at: list[float]


def sections_of(run: Monitored) -> dict[str, Mapping[str, Any]]:
    """Each monitor's table in the bench file, whether it answered or not, and last the bias's correction."""
    sections: dict[str, Mapping[str, Any]] = {name: {} for name in run.monitors} | run.start.bench.get(
        "monitors", {}
    )
    return dict(sorted(sections.items(), key=lambda pair: (pair[0] == CORRECTION, pair[0])))


def title_of(name: str) -> str:
    return "bias correction" if name == CORRECTION else name


def prefixed(name: str, unit: str, size: float) -> tuple[float, str]:
    """A factor and a unit that make 0.3 to 300 of `size`, so that a reading near 1 mW keeps its prefix."""
    if name == CORRECTION:
        return 1e3, "mV"
    if unit not in PREFIXED_UNITS or not size:
        return 1.0, unit
    power = min(max(3 * math.floor((math.log10(abs(size)) + 0.5) / 3), min(PREFIXES)), max(PREFIXES))
    return 10.0**-power, PREFIXES[power] + unit


def monitors_figure(run: Monitored) -> Figure:
    """A panel for each monitor, all on one axis of time."""
    columns = {name: one.columns() for name, one in run.monitors.items()}
    heard = np.concatenate([[run.start.time], *(times for times, _ in columns.values())])
    seconds = max(heard.max() - run.start.time, 1.0)
    step_s, step = (1, "s") if seconds < 300 else (60, "min") if seconds < 3 * 3600 else (3600, "h")
    x_label, end = f"time since the start ({step})", seconds / step_s
    panels = []
    for name, section in sections_of(run).items():
        if name not in columns:
            panels.append(Panel(x_label, "", title=name, hint="It has given no reading."))
            continue
        times, values = columns[name]
        factor, unit = _scale_of(name, run.monitors[name].unit, values)
        if name == CORRECTION:
            times, values, gaps = _held(times, values, heard, run.resumed_at)
        else:
            gaps = _gaps(times, section.get("every_s", 0.0), run.resumed_at)
        curves = _curves((times - run.start.time) / step_s, factor * values, gaps)
        for key in (key for key, _ in _LIMITS if key in section):
            level = np.full(2, factor * section[key])
            curves.append(Curve(np.array([0, end]), level, "dashed", f"{key} limit", LIMIT_COLOUR))
        panels.append(Panel(x_label, unit, tuple(curves), title_of(name), x_range=(-0.01 * end, 1.01 * end)))
    caption = (
        f"The start was on {datetime.fromtimestamp(run.start.time).astimezone():%Y-%m-%d at %H:%M:%S %Z}. "
        "A line breaks where its monitor was lost, or the run lay stopped."
    )
    return Figure("Monitors", tuple(panels), min(math.ceil(len(panels) / 3), 3), caption)


def _scale_of(name: str, unit: str, values: Array) -> tuple[float, str]:
    return prefixed(name, unit, float(np.abs(values).mean()))


def _gaps(times: Array, every_s: float, resumed_at: list[float]) -> NDArray[np.bool_]:
    """Between each two readings."""
    waits = np.diff(times)
    usual_s = max(every_s, np.partition(waits, len(waits) // 2)[len(waits) // 2] if len(waits) > 2 else 0)
    return (waits > LATE_FACTOR * usual_s + LATE_S) | (np.diff(np.searchsorted(resumed_at, times)) > 0)


def _held(
    times: Array, values: Array, heard: Array, resumed_at: list[float]
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """As steps. Each lasts until the next, or until the last sign of life before the run stopped."""
    stops = np.array([heard[heard <= time].max(initial=0) for time in (*resumed_at, math.inf)])
    ends = np.minimum(np.append(times[1:], math.inf), stops[np.searchsorted(resumed_at, times)])
    corners = np.column_stack([times, ends]).ravel()
    return corners, np.repeat(values, 2), _gaps(corners, math.inf, resumed_at)


def _curves(x: Array, y: Array, gaps: NDArray[np.bool_]) -> list[Curve]:
    """A line that breaks at the gaps, and a marker for each reading that stands alone."""
    if len(x) > 2 * STRETCHES:
        width = np.ptp(x) / STRETCHES or 1.0
        if gaps.sum() > STRETCHES:  # Of so many, those that are too short to be seen are left out.
            gaps = gaps & (np.diff(x) > width)
        firsts = np.flatnonzero(np.append(True, gaps | (np.diff(np.floor(x / width)) != 0)))
        lasts = np.append(firsts[1:], len(x)) - 1
        ends = np.column_stack([np.minimum.reduceat(y, firsts), np.maximum.reduceat(y, firsts)])
        y = np.where((y[firsts] > y[lasts])[:, None], ends[:, ::-1], ends).ravel()
        x = np.column_stack([x[firsts], x[lasts]]).ravel()
        gaps = np.column_stack([np.zeros(len(lasts), bool), np.append(gaps, False)[lasts]]).ravel()[:-1]
    breaks = np.flatnonzero(gaps) + 1
    firsts = np.append(0, breaks)
    alone = firsts[x[firsts] == x[np.append(breaks, len(x)) - 1]]
    line = Curve(np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan))
    return [line, Curve(x[alone], y[alone], "points")] if len(alone) else [line]


def summary_table(run: Monitored) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for name, section in sections_of(run).items():
        readings = run.monitors.get(name, MonitorReadings(""))
        numbers: list[Cell] = [None] * 4
        values, factor, unit = readings.values, 1.0, ""
        if len(values):
            factor, unit = _scale_of(name, readings.unit, values)
            values = factor * values
            # The correction is stored only when it moves, so its mean would not be one over time.
            spread = [None, None] if name == CORRECTION else [f"{values.mean():.5g}", f"{values.std():.2g}"]
            numbers = [*spread, f"{values.min():.5g}", f"{values.max():.5g}"]
        limits = [f"{sign} {factor * section[key]:g}" for key, sign in _LIMITS if key in section]
        limits += [f"else {section.get('on_limit')}"] if limits else []
        rows.append((title_of(name), unit, len(values), *numbers, ", ".join(limits) or None))
    header = ("monitor", "unit", "readings", "mean", "std. dev.", "lowest", "highest", "limits")
    return Table("Readings", header, tuple(rows))


def readings_table(monitors: Mapping[str, MonitorReadings], start_time: float) -> Table:
    """Every reading as it was stored, in the order of time."""
    readings = sorted(
        (time, name, value, one.unit) for name, one in monitors.items() for time, value in one.rows
    )
    rows = tuple(
        (
            datetime.fromtimestamp(at, UTC).isoformat("T", "milliseconds"),
            round(at - start_time, 3),
            name,
            value,
            unit,
        )
        for at, name, value, unit in readings
    )
    return Table("Monitors", ("time", "since the start (s)", "monitor", "value", "unit"), rows)
