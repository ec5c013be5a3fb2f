"""Plans through the real drivers, judged by the emulators' own records."""

import io

import numpy as np
import pytest

import sipmlab
from daq.errors import BenchError, FileError, PlanError
from daq.plans.spectra import AttenuationScan, Preview
from daq.runs.events import Notice, Paused, PointFinished, PointStarted, Prompt, Shots
from drivers.errors import InstrumentError
from drivers.table import ROLES
from tests.benches import QUICK, connect, emulate, is_off, opened

SMALL = AttenuationScan(points=3, shots=1500, light="coherent")


def until(events, kind, name=None):
    return next(e for e in events if isinstance(e, kind) and (name is None or e.point.name == name))


def assert_light_rises(run):
    assert run.complete
    assert [one.shots for one in run.points] == [one.point.count for one in run.points]
    spectra = [run.spectrum(one) for one in run.points]
    means = [spectrum.centres @ spectrum.counts / spectrum.shots for spectrum in spectra]
    assert np.all(np.diff(means) > 30), means


@pytest.mark.parametrize(
    ("role", "model"),
    [(role, model) for role in ("bridge", "qdc", "bias", "rotator", "wheel") for model in ROLES[role].models]
    + [(role, "manual") for role in ("bias", "rotator", "wheel")]
    + [(role, None) for role in ("bias", "rotator", "wheel")],
)
def test_a_scan_through_every_instrument_and_without_each(tmp_path, role, model):
    with opened(**{role: model}) as (bench, emulated):
        run = bench.run(SMALL, tmp_path / "run.h5")
        assert "bias" not in emulated.emulators or is_off(emulated.emulators["bias"])
    assert_light_rises(run)
    assert sipmlab.analyze(run).recommended.gain.value == pytest.approx(75.5, rel=0.02)


@pytest.mark.parametrize("model", ROLES["scope"].models)
def test_a_scan_through_every_scope_in_place_of_the_qdc(tmp_path, model):
    with opened(qdc=None, scope=model) as (bench, _):
        run = bench.run(AttenuationScan(points=2, shots=400, brightest=0.5), tmp_path / "run.h5")
    assert_light_rises(run)
    assert sipmlab.analyze(run).recommended.gain.value == pytest.approx(75.5, rel=0.03)


def test_the_same_seed_gives_the_same_shots(tmp_path):
    shots = []
    for number, seed in enumerate((5, 5, 6)):
        with sipmlab.simulated_bench(seed=seed) as bench:
            run = bench.run(SMALL, tmp_path / f"{number}.h5")
        shots.append(np.concatenate([run.shots(one) for one in run.points]))
    assert np.array_equal(shots[0], shots[1])
    assert not np.array_equal(shots[0], shots[2])


def test_any_set_of_channels_is_recorded(tmp_path):
    with opened(channels=(3, 17)) as (bench, _):
        run = bench.run(AttenuationScan(points=1, shots=500, channels=[17, 5, 3]), tmp_path / "run.h5")
        with pytest.raises(PlanError, match="no channel 32"):
            bench.run(AttenuationScan(channels=[32]), tmp_path / "other.h5")
    assert [run.shots("point-01", channel).std() > 50 for channel in (17, 5, 3)] == [True, False, True]
    assert not (tmp_path / "other.h5").exists()


def test_in_real_time_every_gate_is_stored_missed_or_discarded(tmp_path):
    with opened({"bias": {"ramp_volts_per_s": 500}}, realtime=True, rate_hz=4000, wheel=None) as (
        bench,
        emulated,
    ):
        board, world = emulated.emulators["qdc"], emulated.world
        board.record, board.counter_after_reset = True, 2**24 - 1000

        # Gates come only within the run, so that the board has counted no others.
        world.laser_on = False
        world.before_change(lambda: setattr(world, "laser_on", world.bias_volts > 30))
        run = bench.run(AttenuationScan(points=2, shots=600), tmp_path / "run.h5")
    assert sum(one.shots + one.missed + one.discarded for one in run.points) == board.gates
    assert all(one.discarded > 0 for one in run.points)
    for entry in run.points[1:]:
        there = (one for one in board.given if abs(one.angle_deg - entry.started.angle_deg) < 1e-3)
        assert bytes(run.shots(entry)) in bytes(np.array([one.values[0] for one in there], np.uint16))


def test_pause_skip_and_retake_keep_every_shot(tmp_path):
    with opened(realtime=True, rate_hz=5000, bias=None, wheel=None, rotator="manual") as (bench, _):
        acquisition = bench.start(AttenuationScan(points=3, shots=4000), tmp_path / "run.h5")
        events = acquisition.events()
        until(events, Shots)
        acquisition.pause()
        assert until(events, Paused).paused
        acquisition.resume()
        until(events, PointStarted, "point-01")
        until(events, Shots)
        acquisition.skip()
        assert until(events, PointFinished).outcome == "skipped"
        acquisition.retake("dark")
        acquisition.wait()
    run = sipmlab.open_run(tmp_path / "run.h5")
    assert [(one.name, one.status) for one in run.points] == [
        ("dark", "done"),
        ("point-01", "skipped"),
        ("point-02", "done"),
        ("point-03", "done"),
    ]
    (earlier,) = run.set_aside
    assert (earlier.name, len(run.shots(earlier)), run.point("dark").shots) == ("dark", 4000, 4000)
    assert [point.name for point in sipmlab.analyze(run).points] == ["point-02", "point-03"]


def test_without_a_blank_slot_the_operator_is_asked_to_block_the_light(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    with opened(hands=False, wheel=None) as (bench, emulated):

        def operator(event):
            if isinstance(event, Prompt):
                emulated.operate(event.action, event.value)

        assert_light_rises(bench.run(SMALL, tmp_path / "run.h5", operator))
        blocking, unblocking = capsys.readouterr().err.split("Then press Enter.")[:2]
        assert "Block the light" in blocking
        assert ("bias is on" in blocking, "bias is on" in unblocking) == (False, True)
        with pytest.raises(PlanError, match="Nobody is there"):
            bench.run(SMALL, tmp_path / "unattended.h5")


def test_a_scan_plans_itself_when_the_extinction_is_unknown_and_the_laser_too_bright(tmp_path):
    with opened({"rotator": {"extinction_deg": None}}, extinction_deg=141.0, brightness=12, cells=10_000) as (
        bench,
        _,
    ):
        run = bench.run(AttenuationScan(points=4, shots=3000), tmp_path / "run.h5")
    assert run.plan["extinction_deg"] == pytest.approx(141, abs=0.5)
    assert sipmlab.open_run(tmp_path / "run-survey.h5").kind == "survey"
    brightest = run.spectrum("point-04")
    assert brightest.overflows <= 1
    assert np.flatnonzero(brightest.counts)[-1] > 2400


def test_a_manual_bias_is_not_forgotten_between_runs(tmp_path):
    with opened(bias="manual") as (bench, emulated):
        raised = bench.run(AttenuationScan(points=1, shots=100, bias_volts=70.0), tmp_path / "a.h5")
        assert emulated.world.bias_volts == 70.0
        usual = bench.run(AttenuationScan(points=1, shots=100), tmp_path / "b.h5")
        assert emulated.world.bias_volts == 69.45
    assert ("back to 69.45 V" in raised.notices[-1], usual.notices) == (True, [])


def test_an_input_that_is_named_twice_is_one_sensor(tmp_path):
    def shots(channels, name):
        with sipmlab.simulated_bench(seed=1, channels=channels) as bench:
            plan = AttenuationScan(points=1, shots=200, channels=channels)
            return bench.run(plan, tmp_path / name).shots("point-01")

    assert np.array_equal(shots((0, 0), "twice.h5"), shots((0,), "once.h5"))


def test_a_scan_goes_on_until_it_has_the_precision(tmp_path):
    with opened() as (bench, _):
        run = bench.run(AttenuationScan(points=4, shots=1000, crosstalk_error=0.003), tmp_path / "run.h5")
        capped = bench.run(
            AttenuationScan(points=4, shots=1000, gain_error=1e-4, max_shots=2000), tmp_path / "capped.h5"
        )
    assert 0.0015 < sipmlab.analyze(run).recommended.crosstalk.error <= 0.003
    assert len(run.shots("point-01")) == run.point("dark").shots > 1000
    assert capped.point("point-04").shots == 2000
    assert "NOT reached" in capped.notices[-1]


def test_no_gates_ends_the_run_and_names_the_laser(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.acquire.sampler.QUIET_S", 0.05)
    with opened({"trigger": {"timeout_s": 0.4}}) as (bench, emulated):
        emulated.world.change(laser_on=False)
        seen = []
        with pytest.raises(InstrumentError, match="the laser or the gate is off"):
            bench.run(SMALL, tmp_path / "run.h5", seen.append)
        assert is_off(emulated.emulators["bias"])
    assert "No gates" in until(seen, Notice).text
    assert sipmlab.open_run(tmp_path / "run.h5").outcome == "failed"


@pytest.mark.parametrize("role", ["bridge", "bias", "rotator", "wheel"])
@pytest.mark.parametrize("fault", ["silent", "missing"])
def test_an_instrument_that_does_not_answer_stops_the_plan_before_anything_moves(tmp_path, role, fault):
    with opened({role: QUICK}) as (bench, emulated):
        emulator = emulated.emulators[role]
        emulator.close() if fault == "missing" else setattr(emulator, "silent", True)
        with pytest.raises(InstrumentError, match=str(emulator.port)):
            bench.run(SMALL, tmp_path / "run.h5")
        assert not any(on for _, on, _ in emulated.emulators["bias"].history)
        assert [one.role for one in bench.check() if one.state == "fault"][:1] == [role]
    assert not list(tmp_path.iterdir())


def test_an_existing_run_is_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = AttenuationScan(points=1, shots=10)
    with opened() as (bench, _):
        first, second = bench.run(plan), bench.run(plan)
        before = first.path.read_bytes()
        with pytest.raises(FileError, match="never overwritten"):
            bench.run(plan, first.path)
    assert first.path != second.path
    assert first.path.read_bytes() == before


def test_a_second_program_is_refused_and_told_who_holds_the_bench():
    with emulate() as emulated:
        with connect(emulated), pytest.raises(BenchError, match=r"in use by process \d+ of"):
            connect(emulated)
        connect(emulated).close()


def test_a_preview_stores_nothing_and_lets_the_stage_move(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with opened() as (bench, emulated):
        preview = bench.start(Preview())
        assert len(until(preview.events(), Shots).values)
        bench.move(angle_deg=30, slot=2)
        assert bench.position() == (pytest.approx(30, abs=0.05), 2)
        preview.stop()
        preview.wait()
        assert bench.read_bias().volts == pytest.approx(69.45, abs=0.01)
    assert is_off(emulated.emulators["bias"])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "spoil", "role", "message"),
    [
        ({"qdc": {"base_address": 0x12340000}}, {}, "qdc", "base"),
        ({}, {"laser_on": False}, "qdc", "No gates"),
        ({"qdc": {"channels": [1], "options": {"iped": 255}}}, {"gate_ns": 5000.0}, "qdc", "pedestal"),
        ({"bias": {"driver": "keithley6487"}}, {}, "bias", "2400"),
        ({"bias": {"driver": "nonesuch"}}, {}, "bias", "keithley2450"),
        ({"wheel": {"options": {"colour": 1}}}, {}, "wheel", "It takes"),
        ({"wheel": {"densities": [0.0] * 12}}, {}, "wheel", "6 slots"),
    ],
)
def test_check_names_the_fault_and_changes_no_output(changes, spoil, role, message):
    with opened(changes) as (bench, emulated):
        emulated.emulators["bias"].leave_on(60.0)
        emulated.world.change(**spoil)
        before = (emulated.world.angle_deg, emulated.world.slot, list(emulated.emulators["bias"].history))
        (fault,) = (one for one in bench.check() if one.state == "fault")
    assert (fault.role, message in fault.text) == (role, True), fault
    assert before == (emulated.world.angle_deg, emulated.world.slot, emulated.emulators["bias"].history)
