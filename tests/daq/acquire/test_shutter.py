import pytest

import sipmlab
from tests.benches import opened

SCAN = sipmlab.AttenuationScan(points=1, shots=2000)


def test_a_dark_run_needs_no_person(tmp_path):
    with opened(hands=False, wheel=None, shutter="sc10") as (bench, _):
        assert {one.role: one.state for one in bench.check()}["shutter"] == "ok"
        run = bench.run(SCAN, tmp_path / "run.h5")
    assert not any(isinstance(event, sipmlab.Prompt) for event in run.events())
    assert run.start.instruments["shutter"]["driver"] == "sc10"
    assert run.shots("dark").std() < 40 < 100 < run.shots("point-01").std()


def test_a_shutter_that_was_left_closed_is_opened_for_a_run_with_no_dark_point(tmp_path):
    with opened(hands=False, shutter="sc10") as (bench, _):
        bench.run(sipmlab.IvScan(points=5), tmp_path / "dark.h5")
        run = bench.run(sipmlab.AttenuationScan(points=1, shots=2000, dark_shots=0), tmp_path / "run.h5")
    assert run.shots("point-01").std() > 100


def test_a_shutter_that_does_not_answer_is_named_before_the_bias_rises(tmp_path):
    with opened({"shutter": {"options": {"timeout_s": 0.05}}}, shutter="sc10") as (bench, emulated):
        emulated.emulators["shutter"].close()
        with pytest.raises(sipmlab.InstrumentError, match="SC10"):
            bench.run(SCAN, tmp_path / "run.h5")
        assert not any(on for _, on, _ in emulated.emulators["bias"].history)
    assert not list(tmp_path.glob("run*"))
