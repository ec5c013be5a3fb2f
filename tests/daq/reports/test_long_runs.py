import csv

import pytest

import sipmlab
from analysis.figure import Figure
from analysis.result import Table
from daq.reports.contents import contents_of


def warm_up(step):
    pass


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    steps = [sipmlab.Step(dark=True, shots=500, before=warm_up), sipmlab.Step(angle_deg=0, shots=500)]
    with sipmlab.simulated_bench(seed=1, scope=None, monitors="pm100,scpi", temperature_c=22) as bench:
        plan = sipmlab.CustomScan(steps, hold_overvoltage=True)
        return bench.run(plan, tmp_path_factory.mktemp("held") / "held.h5")


def test_a_report_has_the_monitors_the_reference_and_the_steps(held, result):
    blocks = contents_of([result], [held.path], None, {}).blocks
    tables = {one.title: one for one in blocks if isinstance(one, Table)}
    (figure,) = (one for one in blocks if isinstance(one, Figure) and "Monitors" in one.title)
    assert [panel.y_label for panel in figure.panels] == ["µW", "°C", "mV"]
    _, temperature, correction = tables["Readings of held.h5"].rows
    assert float(temperature[3]) == pytest.approx(22, abs=0.1)
    assert float(correction[5]) == pytest.approx(-3 * 56, abs=3)
    assert any("reference temperature of 25 °C" in one for one in blocks if isinstance(one, str))
    steps = tables["The script's steps"]
    assert steps.header == ("step", "action before it", "dark", "angle (°)", "shots")
    assert steps.rows == (("dark-01", "warm_up", "yes", "", "500"), ("point-02", "", "", "0", "500"))
    assert "steps" not in dict(tables["Plan"].rows)


def test_the_figure_and_the_readings_are_had_by_name(held, run, result, tmp_path):
    assert len(sipmlab.draw(held, "monitors").axes) == 3
    (picture,) = sipmlab.report(result, tmp_path / "m.svg", figure="monitors", inputs=held)
    assert "bias correction" in picture.read_text("utf-8")
    path = sipmlab.export(result, tmp_path / "m.csv", table="monitors", inputs=held)
    rows = [row for row in csv.DictReader(path.read_text("utf-8-sig").splitlines()) if row["unit"] == "W"]
    assert [float(row["value"]) for row in rows] == held.monitors["power"].values.tolist()
    with pytest.raises(sipmlab.FileError, match="No input is a run with monitors"):
        sipmlab.draw(run, "monitors")
