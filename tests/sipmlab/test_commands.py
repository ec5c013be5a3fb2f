"""The commands, their JSON and their exit statuses."""

import errno
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import typer

from daq.results.measurements import MEASUREMENTS
from sipmlab import simulated_bench
from sipmlab.cli import main
from sipmlab.cli.app import app
from tests.benches import wait_for
from tests.daq.readers.samples import CHANNELS, COUNTS, rows, saved
from tests.sipmlab.command import sipmlab

METHODS = ("model1", "model1_corrected", "model2", "full_fit", "recommended")
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "run.h5"
    return path, sipmlab("scan --simulate --light coherent --points 6 --shots 10000 --seed 3 --json -o", path)


def test_a_scan_prints_the_designed_json_with_the_simulated_truth(scanned):
    result = scanned[1].json
    assert result["recommended"]["method"] == "full_fit"
    for method in METHODS[1:]:
        crosstalk = result[method]["crosstalk"]
        assert abs(crosstalk["value"] - 0.039) < 4 * crosstalk["error"]
    assert all(result[method]["gain"]["value"] == pytest.approx(75.5, rel=0.1) for method in METHODS)
    assert isinstance(result["full_fit"]["chi2_ndf"], float)
    assert [(point["shots"], point["used"]) for point in result["points"]] == [(10_000, True)] * 6
    for key in ("mean", "fano", "symmetry", "mean_photons"):
        assert set(result["points"][0][key]) == {"value", "error"}
    assert "SIMULATED" in scanned[1].err


@pytest.mark.parametrize("line", ["analyze --json", "replay --headless --json", "resume --json"])
def test_a_stored_run_gives_the_scans_own_result(scanned, line):
    assert sipmlab(line, scanned[0]).json == scanned[1].json


def test_an_imported_run_replays_with_its_shots_and_the_readers_warnings(tmp_path):
    saved(tmp_path, rows("{},{}", -CHANNELS, COUNTS), "negative.csv")
    assert sipmlab("import negative.csv -o old.h5").status == 0
    replayed = sipmlab("replay old.h5 --json")
    assert replayed.json == sipmlab("analyze old.h5 --json").json
    assert "sign was turned" in replayed.json["warnings"][0]
    assert f"{COUNTS.sum()} taken" in replayed.err


def test_a_survey_by_hand_is_short_and_finds_the_extinction_angle():
    line = (
        "scan --simulate --points 1 --shots 300 --auto --seed 1 --sim rotator=manual --sim extinction_deg=37"
    )
    assert sipmlab(line, "-o", "run.h5").status == 0
    survey = sipmlab("analyze run-survey.h5 --json").json
    assert survey["extinction_deg"]["value"] == pytest.approx(37, abs=1)
    assert len(sipmlab("info run-survey.h5 --json").json["points"]) == 8


def test_check_says_that_a_manual_bias_is_not_asked_for():
    with simulated_bench(bias="manual") as bench:
        assert any("69.45 V before a run" in finding.text for finding in bench.check())


def test_info(scanned):
    about = sipmlab("info --json --verify", scanned[0]).json
    assert (about["format_version"], about["simulated"], about["complete"]) == (1, True, True)
    assert [(point["shots"], point["missed"]) for point in about["points"]] == [(10_000, 0)] * 7
    assert "SIMULATED attenuation run, complete" in sipmlab("info", scanned[0]).out


def test_fit_gives_one_result_for_each_spectrum(scanned):
    results = sipmlab("fit --json", scanned[0]).json
    assert [one["name"] for one in results] == [f"point-0{number}" for number in range(1, 7)]
    assert all({"model2", "full_fit", "recommended", "warnings"} <= set(one) for one in results)


def test_fit_skips_the_spectra_that_are_left_out(scanned):
    results = sipmlab("fit --json", scanned[0], *(f"--leave-out=point-0{n}" for n in (1, 3, 4, 5, 6))).json
    assert [one["name"] for one in results] == ["point-02"]
    assert not any("leave out" in warning for warning in results[0]["warnings"])
    assert "no point-2 to leave out" in sipmlab("fit --leave-out point-2", scanned[0]).err


def test_resuming_a_complete_run_says_so(scanned):
    assert sipmlab("resume", scanned[0]).err.startswith(f"{scanned[0]} was complete already")


def test_a_flag_for_other_files_is_not_ignored_in_silence_on_a_run(scanned):
    assert (
        "--bin-width is for other" in sipmlab("analyze --json --bin-width 4", scanned[0]).json["warnings"][0]
    )


def test_shots_may_have_an_exponent_and_the_analysed_channel_is_named():
    taken = sipmlab("scan --simulate --points 1 --shots 5e2 --channels 3,1 --seed 1 --json -o two.h5")
    assert taken.json["points"][0]["shots"] == 500
    for outcome in (taken, sipmlab("analyze two.h5"), sipmlab("export two.h5 -o two.csv")):
        assert "2 channels, and this is channel 3" in outcome.err
    assert "channels" not in sipmlab("fit two.h5 --channel 1").err


def test_the_fit_can_be_steered(scanned):
    result = sipmlab("analyze --json --fix crosstalk=0.05 --leave-out point-02", scanned[0]).json
    assert result["full_fit"]["crosstalk"]["value"] == 0.05
    assert [point["used"] for point in result["points"]].count(False) == 1


def test_the_demo_without_a_display_leaves_a_run_and_prints_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr("sipmlab._window.why_no_window", lambda: "There is no display.")
    status, out, _ = sipmlab("demo")
    assert (status, len(list(tmp_path.glob("*.h5")))) == (0, 1)
    assert "Model II" in out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("scan", 2, "--bench FILE or --simulate"),
        ("scan --simulate --points 0", 2, "at least 1"),
        ("scan --simulate --shots many", 2, "--shots"),
        ("scan --simulate --bias nan", 2, "Give a number"),
        ("scan --simulate --bias 700", 1, "past the limit of 71 V"),
        ("scan --simulate --bias -69", 1, "wrong sign"),
        ("scan --simulate --sim bias=nonesuch", 1, "keithley2400"),
        ("scan --simulate -o old.h5", 1, "never overwritten"),
        ("scan --simulate -o old.h5/run.h5", 1, "Cannot write"),
        ("scan --bench absent.toml", 1, "absent.toml"),
        ("scan --bench old.h5", 1, "old.h5 is not valid TOML"),
        ("scan --bench old.h5 --seed 1", 2, "only with --simulate"),
        ("scan --bench old.h5 --sim cells=400", 2, "--sim: it works only with --simulate"),
        ("scan --simulate --shots 10.5", 2, "whole number"),
        ("scan --simulate --light coherent --modes 3", 2, "only thermal light"),
        ("scan --simulate -o results.csv", 2, "a run is an HDF5 file"),
        ("analyze old.h5 --gate-ns 200e-9", 1, "length in ns"),
        ("analyze old.h5 --gate-ns -200", 1, "length in ns"),
        ("analyze old.h5 --electrons-per-unit nan", 1, "positive"),
        ("analyze absent.txt", 1, "absent.txt"),
        ("analyze old.h5", 1, "old.h5"),
        ("fit .", 1, "."),
        ("info old.h5", 1, "not a sipmlab run"),
        ("info .", 1, "Cannot read"),
        ("resume absent.h5", 1, "absent.h5"),
        ("replay old.h5 --headless", 1, "old.h5"),
        ("init old.h5", 1, "Cannot write"),
        ("simulate -o old.h5", 1, "exists"),
    ],
)
def test_bad_input_gets_a_short_message_and_changes_nothing(tmp_path, line, status, message):
    (tmp_path / "old.h5").write_text("precious")
    outcome = sipmlab(line)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err
    assert len(outcome.err) < 500
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.h5", "precious")]


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device", "out.csv"), "out.csv: No space left"),
        (MemoryError(), "memory ran out"),
        (KeyError("gain"), "A fault in sipmlab: KeyError"),
    ],
)
def test_an_unforeseen_failure_gets_a_message_too(monkeypatch, capsys, error, message):
    monkeypatch.setattr("sipmlab.open_run", mock.Mock(side_effect=error))
    monkeypatch.setattr("sys.argv", ["sipmlab", "info", "run.h5"])
    with pytest.raises(SystemExit, match="1"):
        main()
    said = capsys.readouterr().err
    assert (message in said, "Traceback" in said) == (True, False)
    if isinstance(error, KeyError):
        assert "Traceback" in Path(said.split("the file ")[1].rstrip(".\n")).read_text()


def test_a_new_bench_file_is_refused_until_it_has_the_sensors_voltages(tmp_path):
    assert sipmlab("init").status == 0
    outcome = sipmlab("check")
    assert (outcome.status, "volts" in outcome.err) == (1, True)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one child")
def test_a_served_bench_takes_a_check_and_a_scan_from_another_program(tmp_path):
    command = [sys.executable, "-m", "sipmlab", "simulate", "-o", "sim.toml", "--sim", "bias=manual"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as server:
        try:
            wait_for((tmp_path / "sim.toml").exists, 60)
            assert sipmlab("check --bench sim.toml --json").json["ok"]
            assert sipmlab("scan --bench sim.toml --points 1 --shots 300 -o run.h5").status == 0
        finally:
            server.send_signal(signal.SIGINT)
    assert server.returncode == 0
    about = sipmlab("info run.h5 --json").json
    assert (about["simulated"], about["complete"]) == (True, True)
    gone = sipmlab("scan --bench sim.toml")
    assert (gone.status, "127.0.0.1" in gone.err) == (1, True)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_examples_that_it_accepts(name):
    command = COMMANDS[name]
    lines = [
        line for line in sipmlab(f"{name} --help").out.splitlines() if line.strip().startswith("sipmlab ")
    ]
    assert lines
    for words in map(shlex.split, lines):
        if words[1] == name and "&&" not in words:
            assert command.make_context(name, words[2:])


@pytest.mark.parametrize("plan", [one.plan for one in MEASUREMENTS.values()])
def test_a_plans_command_line_asks_for_that_plan(plan, monkeypatch):
    asked, wanted = [], plan(notes="two words", keep_bias=True)
    monkeypatch.setattr(
        "sipmlab.cli.measure.take", lambda plan, bench, *_: (asked.append(plan), bench.close())
    )
    assert sipmlab(shlex.join([*wanted.arguments(), "--simulate"])).status == 0
    assert asked == [wanted]


def test_the_shell_can_complete_a_command():
    asking = {"_SIPMLAB_COMPLETE": "complete_bash", "COMP_WORDS": "sipmlab stai", "COMP_CWORD": "1"}
    child = subprocess.run([sys.executable, "-m", "sipmlab"], env=os.environ | asking, capture_output=True)
    assert child.stdout.split() == [b"staircase"]
