import numpy as np
import pytest

from daq.runs.events import MonitorReading, RunResumed, RunStarted
from daq.runs.monitor_views import STRETCHES, monitors_figure, prefixed, summary_table
from daq.runs.monitors import CORRECTION
from daq.runs.tally import Tally

START = 1.8e9


def tally_of(sections, readings, resumed_at=()):
    """`readings` holds each monitor's unit, its seconds since the start, and its values."""
    tally = Tally(RunStarted("id", {"kind": "attenuation"}, {"monitors": sections}, (), time=START))
    for seconds in resumed_at:
        tally.add(RunResumed({}, time=START + seconds))
    for name, (unit, times, values) in readings.items():
        for seconds, value in zip(times, values, strict=True):
            tally.add(MonitorReading(name, value, unit, time=START + seconds))
    return tally


def pieces(curve):
    """From where to where each unbroken part of a line goes."""
    parts = np.split(np.column_stack([curve.x, curve.y]), np.flatnonzero(np.isnan(curve.y)))
    return [(x[0], x[-1]) for x in (part[np.isfinite(part[:, 1]), 0] for part in parts)]


def test_a_line_breaks_where_a_reading_was_lost_and_where_the_run_lay_stopped():
    readings = {
        "t": ("°C", [0, 2, 4, 8, 12, 14, 16, 18], [25] * 8),
        CORRECTION: ("V", [1, 5, 17], [0.002, 0.004, 0.007]),
    }
    silent, warmth, correction = monitors_figure(
        tally_of({"t": {"every_s": 2.0}, "mute": {"every_s": 2.0}}, readings, resumed_at=[15])
    ).panels
    assert silent.title == "mute" and silent.hint and not silent.curves
    line, alone = warmth.curves
    assert pieces(line) == [(0, 4), (8, 8), (12, 14), (16, 18)] and alone.x.tolist() == [8]
    (steps,) = correction.curves
    assert correction.y_label == "mV" and pieces(steps) == [(1, 14), (17, 18)]
    assert (steps.x[:4].tolist(), steps.y[:4].tolist()) == ([1, 5, 5, 14], [2, 2, 4, 4])
    assert warmth.x_range == correction.x_range and warmth.x_label.endswith("(s)")


def test_a_night_is_thinned_without_losing_a_spike_or_a_gap():
    times = np.delete(np.arange(100_000) / 2, slice(40_000, 40_020))
    values = np.full(len(times), 1.2e-3)
    values[[777, 60_001]] = 2e-3, 0.1e-3
    tally = tally_of({"p": {"every_s": 0.5, "low": 0.9e-3, "on_limit": "pause"}}, {"p": ("W", times, values)})
    (panel,) = monitors_figure(tally).panels
    line, limit = panel.curves
    assert (panel.y_label, panel.x_label[-3:], limit.label) == ("mW", "(h)", "low limit")
    assert len(line.x) < 2.1 * STRETCHES and limit.y == pytest.approx(0.9)
    assert (np.nanmin(line.y), np.nanmax(line.y)) == pytest.approx((0.1, 2))
    assert 3600 * np.array(pieces(line)) == pytest.approx(np.array([(0, 19_999.5), (20_010, 49_999.5)]))
    (row,) = summary_table(tally).rows
    assert row[:4] + row[5:] == ("p", "mW", 99_980, "1.2", "0.1", "2", "≥ 0.9, else pause")

    tally.add(MonitorReading("p", 3e-3, "W", time=START + 50_000))
    assert np.nanmax(monitors_figure(tally).panels[0].curves[0].y) == pytest.approx(3)


@pytest.mark.parametrize(
    ("unit", "size", "shown"),
    [("W", 0.99e-3, "mW"), ("W", 1.01e-3, "mW"), ("A", -2e-8, "nA"), ("W", 0, "W"), ("°C", 0.002, "°C")],
)
def test_only_units_that_take_a_prefix_get_one(unit, size, shown):
    assert prefixed("any", unit, size)[1] == shown
