import json
from dataclasses import replace

import pytest

import sipmlab
from daq.results.trend import digest_of, trend_of
from tests.sipmlab.command import sipmlab as command

PLAN = sipmlab.AttenuationScan(points=1, shots=2000, light="coherent", brightest=0.4)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Their names are not in the order of their times."""
    folder = tmp_path_factory.mktemp("runs")
    plans = {
        "b": PLAN,
        "a": replace(PLAN, notes="no difference"),
        "other": replace(PLAN, shots=2001, bias_volts=69.5, sensor_id="another"),
        "iv": sipmlab.IvScan(points=8),
    }
    with sipmlab.simulated_bench(seed=1, monitors="scpi", scope=None) as bench:
        return {name: bench.run(plan, folder / f"{name}.h5").path for name, plan in plans.items()}


def test_a_row_holds_what_the_run_gives_on_its_own_and_a_warning_comes_once(runs):
    trend = sipmlab.trend([runs["a"], sipmlab.open_run(runs["b"])], leave_out="nope")
    assert [row.path.stem for row in trend.rows] == ["b", "a"]
    assert trend.rows[1].values["gain"] == sipmlab.analyze(runs["a"]).recommended.gain
    assert trend.rows[0].monitors["temperature"].value == pytest.approx(25, abs=0.1)
    (warning,) = trend.messages
    assert (warning.code, warning.facts["runs_with_it"], len(warning.options)) == ("unknown_point", 2, 1)


def test_runs_that_differ_get_a_warning_and_two_kinds_are_refused(runs):
    warnings = sipmlab.trend([runs["a"], runs["other"]]).messages
    assert {one.facts["what"] for one in warnings if one.code == "runs_differ"} == {"plan", "bias", "sensor"}
    with pytest.raises(sipmlab.FileError, match="one kind"):
        sipmlab.trend([runs["a"], runs["iv"]])
    with pytest.raises(TypeError, match="cels"):
        sipmlab.trend(runs["a"], cels=100)


def test_a_temperature_that_the_runs_around_it_belie_decides_no_slope(runs):
    digest = digest_of(runs["a"])
    rows = [
        replace(digest.row, time=hour, temperature_c=c) for hour, c in enumerate([20.0, 21.0, 82.0, 23.0])
    ]
    trend = trend_of([digest._replace(row=row) for row in rows])
    assert [row.temperature_c for row in trend.rows] == [20, 21, None, 23]
    assert "temperature_spike" in [one.code for one in trend.messages]


def test_a_failed_analysis_or_a_stray_file_costs_only_its_row(runs, tmp_path, monkeypatch):
    def analyze(run):
        return 1 / 0 if run.path == runs["b"] else sipmlab.analyze(run)

    monkeypatch.setattr("daq.results.trend.analyze", analyze)
    (tmp_path / "notes.h5").write_text("no run")
    trend = sipmlab.trend([runs["a"], runs["b"], tmp_path / "notes.h5"])
    assert [one.code for one in trend.messages] == ["run_left_out", "no_result"]
    assert "ZeroDivisionError" in trend.rows[0].line() and "gain" in trend.rows[1].line()
    assert len(trend.figures()["trend"].panels[0].curves[0].x) == 1
    assert command("trend", tmp_path / "notes.h5").status == 1


def test_the_commands_give_the_same_trend_and_a_report_lists_every_run(runs, tmp_path):
    both = runs["a"], runs["b"]
    printed = command("trend --json", *both).json
    assert command("export --trend -o", tmp_path / "t.json", *both).status == 0
    assert json.loads((tmp_path / "t.json").read_text("utf-8")) == printed
    sipmlab.report(sipmlab.trend(both), tmp_path / "t.html")
    page = (tmp_path / "t.html").read_text("utf-8")
    assert all(text in page for text in ("Trend of 2 runs", "SIMULATED", "a.h5", "b.h5", "weighted mean"))
    assert page.count("limit_volts") == 1
    assert command("report --trend --each -o", tmp_path / "t.pdf", *both).status == 2
