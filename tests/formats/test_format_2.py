"""Runs of format 2, and a bench file with monitors. They are never made anew: every release must open them."""

import shutil
from pathlib import Path

import pytest

import sipmlab
from daq.settings.bench_file import read_bench


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("2"), tmp_path / "2"))


def test_a_scripts_steps_keep_their_shots_monitors_and_notices(folder):
    run = sipmlab.open_run(folder / "steps.h5")
    assert (run.format_version, run.complete, run.verify()) == (2, True, [])
    assert [run.shots(one).sum() for one in run.points] == [283939, 465781]
    assert [(one.point.action, one.point.wait_s) for one in run.points] == [("dark-01", 0), ("dark-01", 0.2)]
    assert run.plan["steps"][0]["before"] == "lamp"
    readings = {name: (one.unit, len(one.rows), one.values[0]) for name, one in run.monitors.items()}
    assert readings == {"power": ("W", 1, 1.78602712e-06), "temperature": ("°C", 20, 22.984)}
    assert sum(isinstance(event, sipmlab.MonitorReading) for event in run.events()) == 21
    assert [(one.code, one.facts["value"]) for one in run.notices] == [("monitor_beyond_limit", 22.995)]


def test_a_crashed_run_that_held_its_overvoltage_resumes_so(folder):
    run = sipmlab.open_run(folder / "crashed.h5")
    assert (run.format_version, run.outcome, run.verify()) == (2, "unfinished", [])
    assert run.monitors["bias.correction"].values.tolist() == [-0.1123, -0.1116]
    finished = sipmlab.resume(run)
    assert finished.complete and finished.shots("point-01")[:512].sum() == 330156
    assert finished.monitors["bias.correction"].values[-1] == pytest.approx(-0.112, abs=0.003)


def test_a_bench_file_keeps_its_shutter_monitors_and_coefficient(folder):
    bench = read_bench(folder / "bench.toml")
    assert (bench.shutter.driver, bench.sensor.breakdown_per_kelvin) == ("sc10", 0.056)
    assert {name: (one.driver, one.high) for name, one in bench.monitors.items()} == {
        "temperature": ("scpi", 26.0),
        "power": ("pm100", None),
    }
