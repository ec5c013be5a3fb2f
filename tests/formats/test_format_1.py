"""Files, a script and command lines of format 1. They are never made anew: every release must take them, whole."""

import json
import runpy
import shutil
import tomllib
from pathlib import Path

import pytest

import sipmlab
from daq.settings.bench_file import read_bench
from tests.sipmlab.command import sipmlab as command

STORED = Path(__file__).with_name("1")


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "1"))


def events_of(run, kind):
    events = [event for event in run.events() if isinstance(event, kind)]
    assert (run.format_version, run.damage) == (1, [])
    return events


def test_a_scan_keeps_its_description_and_every_shot(folder):
    run = sipmlab.open_run(folder / "scan.h5")
    assert (run.complete, run.simulated, run.sensor_id, run.plan["notes"]) == (True, True, "A17", "Format 1")
    assert [(one.name, one.shots, one.discarded) for one in run.points] == [
        (name, 1500, 36) for name in ("dark", "point-01", "point-02")
    ]
    sums = [[278240, 283365], [620096, 629446], [979233, 961536]]
    assert [[run.shots(one, channel).sum() for channel in (0, 3)] for one in run.points] == sums
    spectrum = run.spectrum("point-02", 3)
    assert spectrum.counts @ spectrum.centres == sums[2][1]
    assert sum(len(event.values) for event in events_of(run, sipmlab.Shots)) == 4500
    assert sipmlab.analyze(run).recommended.gain.value == pytest.approx(75.5, abs=0.3)


def test_a_crashed_scan_opens_with_its_journal_and_resumes(folder):
    run = sipmlab.open_run(folder / "crashed.h5")
    assert (run.outcome, run.verify()) == ("unfinished", [])
    assert [run.shots(one).sum() for one in run.points] == [279312, 209919, 0]
    finished = sipmlab.resume(run)
    assert [one.shots for one in finished.points] == [1500] * 3
    assert finished.shots("point-01")[:512].sum() == 209919


def test_a_sweep_keeps_its_readings(folder):
    run = sipmlab.open_run(folder / "iv.h5")
    readings = events_of(run, sipmlab.Reading)
    assert (len(readings), readings[-1].volts, readings[-1].amps) == (150, 70.225, 7.084206e-07)
    assert sipmlab.analyze(run).breakdown.value == pytest.approx(69.23, abs=0.1)


def test_a_capture_keeps_its_records(folder):
    records = events_of(sipmlab.open_run(folder / "scope.h5"), sipmlab.Records)
    assert [one.volts.shape for one in records] == [(1, 1000), (2, 1000)]
    assert records[1].volts.min() == pytest.approx(-0.01770398)


def test_a_bench_file_keeps_every_key():
    written = tomllib.loads((STORED / "bench.toml").read_text("utf-8"))
    bench = read_bench(STORED / "bench.toml")
    assert bench.name == written.pop("name")
    del written["format_version"]
    for section, keys in written.items():
        assert {key: getattr(getattr(bench, section), key) for key in keys} == keys


def test_a_calibration_keeps_every_value():
    written = json.loads((STORED / "calibration.json").read_bytes())
    read = json.loads(json.dumps(sipmlab.read_calibration(STORED / "calibration.json").to_json()))
    assert {key: read[key] for key in written} == written


def test_a_script_runs_unchanged(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert runpy.run_path("script.py", run_name="__main__")["run"].complete


def keys_of(document):
    """With a dot between the levels. A list has those of all its items."""
    if isinstance(document, list):
        return set().union(*map(keys_of, document))
    items = document.items() if isinstance(document, dict) else ()
    return {key + end for key, value in items for end in ("", *(f".{one}" for one in keys_of(value)))}


def test_command_lines_keep_their_status_and_their_keys(folder, monkeypatch):
    monkeypatch.chdir(folder)
    for one in tomllib.loads((folder / "commands.toml").read_text("utf-8"))["command"]:
        outcome = command(one["line"])
        assert outcome.status == one["status"], (one["line"], outcome.err)
        if "keys" in one:
            assert set(one["keys"].split()) - keys_of(outcome.json) == set(), one["line"]
