"""A row in the table of measurements is all that the rest of the program needs to know of one."""

from dataclasses import dataclass

import numpy as np
import pytest

import sipmlab
from analysis.figure import Curve, Figure, Panel
from analysis.result import Table
from daq.live.jobs import Request, analyse
from daq.plans.plan import Plan, working_volts
from daq.results import measurements
from daq.results.measurements import MEASUREMENTS, Measurement, plan_from_dict
from daq.runs.dataset import dataset_of
from daq.runs.point import Point
from daq.settings.fields import setting
from sipmlab.cli.app import app
from sipmlab.cli.measure import add_command
from tests.sipmlab.command import sipmlab as command


@dataclass(frozen=True, kw_only=True)
class Stability(Plan):
    """The mean charge, again and again."""

    kind, command, title = "stability", "stability", "Stability"

    rounds: int = setting(5, "Spectra to take", 2)

    def lay_out(self, bench):
        return [
            Point(f"round-{one}", count=300, bias_volts=working_volts(None, bench))
            for one in range(self.rounds)
        ]


@dataclass(frozen=True, repr=False)
class StabilityResult(sipmlab.Result):
    means: tuple
    warnings: tuple = ()

    def tables(self):
        return (Table("Stability", ("round", "mean"), tuple(enumerate(self.means))),)

    def figures(self):
        curve = Curve(np.arange(len(self.means)), np.array(self.means), "points")
        return {"means": Figure("Means", (Panel("round", "mean", curves=(curve,)),))}

    def to_json(self):
        return {"means": list(self.means), "warnings": list(self.warnings)}


def stability(data, options, previous):
    return StabilityResult(tuple(float(np.average(one.centres, weights=one.counts)) for one in data.spectra))


@pytest.fixture
def toy(monkeypatch, tmp_path):
    row = Measurement(Stability, stability, reads="spectrum", figure="means", paragraph="Each mean is plain.")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(MEASUREMENTS, "stability", row)
    monkeypatch.setattr(app, "registered_commands", list(app.registered_commands))
    add_command(row)


def test_a_new_row_gets_its_command_analysis_replay_live_view_and_report(toy, tmp_path):
    assert "Spectra to take" in command("stability --help").out
    taken = command("stability --simulate --rounds 3 -o toy.h5 --json").json
    assert len(taken["means"]) == 3
    assert command("analyze toy.h5 --json").json == command("replay toy.h5 --json").json == taken
    run = sipmlab.open_run("toy.h5")
    assert plan_from_dict(run.plan) == Stability(rounds=3)
    assert list(analyse(Request(0, dataset_of(run), {}, "round-1", None)).figures) == ["means"]
    assert command("report toy.h5 -o toy.html").status == 0
    assert "Each mean is plain." in (tmp_path / "toy.html").read_text("utf-8")


def test_a_new_row_is_a_choice_for_other_programs_files(toy):
    assert sipmlab.analyze(sipmlab.Spectrum(np.array([1, 0, 1])), kind="stability").means == (1.0,)
    with pytest.raises(sipmlab.FileError, match="survey, stability"):
        sipmlab.analyze("any.h5", kind="stabilty")


def test_a_run_of_a_later_kind_says_to_upgrade(toy):
    command("stability --simulate --rounds 2 -o toy.h5")
    del MEASUREMENTS["stability"]
    with pytest.raises(sipmlab.FileError, match="Upgrade"):
        sipmlab.analyze("toy.h5")


def test_each_plan_and_result_of_the_table_is_public():
    for row in MEASUREMENTS.values():
        assert getattr(sipmlab, row.plan.__name__) is row.plan
        assert issubclass(getattr(sipmlab, row.analyse.__annotations__["return"]), sipmlab.Result)
    assert set(measurements.__all__) <= set(sipmlab.__all__)


def test_the_live_view_draws_a_spectrum_of_a_bias_scan(tmp_path):
    plan = sipmlab.BiasScan(
        start_volts=69.6, stop_volts=70, points=2, shots=1000, dark=False, light="coherent"
    )
    with sipmlab.simulated_bench(seed=1) as bench:
        run = bench.run(plan, tmp_path / "bias.h5")
    shown = analyse(Request(0, dataset_of(run), {}, "70V", None))
    assert (shown.spectrum.title, shown.spectrum_shots) == ("70V", 1000)


def test_a_scripts_subclass_with_a_kind_of_its_own_is_analysed_by_what_it_holds(tmp_path):
    class Ours(sipmlab.IvScan):
        kind = "ours"

    with sipmlab.simulated_bench(seed=1) as bench:
        run = bench.run(Ours(points=40), tmp_path / "run.h5")
    assert run.kind == "ours" and isinstance(sipmlab.analyze(run), sipmlab.IvResult)
    assert sipmlab.replay(run).to_json() == sipmlab.analyze(run).to_json()
