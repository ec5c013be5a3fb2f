"""The sensor's promise, judged by the supply emulator's own record."""

import math
import signal
import subprocess
import sys
import threading

import pytest

import sipmlab
from daq.errors import PlanError, SafetyError
from daq.plans.spectra import AttenuationScan
from daq.plans.sweeps import IvScan
from daq.runs.events import Shots
from daq.settings.bench_file import describe_bench
from drivers.table import ROLES
from tests.benches import QUICK, assert_within_limits, changed, connect, emulate, is_off, opened, wait_for

SHORT = AttenuationScan(points=1, shots=100)
ENDLESS = AttenuationScan(points=2, shots=5_000_000)
LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 200.0}
SUPPLIES = [name for name in ROLES["bias"].models if name != "dt5485p"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")


def rest_volts(model):
    return 0.0 if model.startswith("keithley") else 20.0


def on_first_shots(action):
    done = []

    def on_event(event):
        if isinstance(event, Shots) and len(event.values) and not done:
            done.append(action())

    return on_event


@pytest.mark.parametrize("model", SUPPLIES)
def test_a_live_output_is_taken_over_from_its_level_and_ends_off(tmp_path, model):
    with opened({"bias": LIMITS}, bias=model) as (bench, emulated):
        supply = emulated.emulators["bias"]
        supply.leave_on(60.0)
        since = len(supply.history) - 1
        bench.run(SHORT, tmp_path / "run.h5")
        assert is_off(supply)
    levels = [volts for _, _, volts in supply.history[since:]]
    assert min(levels[: levels.index(max(levels))]) > 59.9
    assert_within_limits(supply, LIMITS, since, rest_volts(model))


def test_an_output_found_past_the_limit_is_ramped_down_to_it():
    with opened({"bias": LIMITS}) as (bench, emulated):
        supply = emulated.emulators["bias"]
        supply.leave_on(75.0)
        since = len(supply.history) - 1
        assert bench.set_bias(69.0).volts == pytest.approx(69.0, abs=0.01)
    assert_within_limits(supply, LIMITS | {"limit_volts": 75.0}, since)


def test_a_live_output_goes_off_when_the_run_fails_before_it_sets_the_bias(tmp_path):
    with opened() as (bench, emulated):
        emulated.emulators["bias"].leave_on(60.0)
        emulated.emulators["rotator"].stalls = 100
        with pytest.raises(sipmlab.InstrumentError):
            bench.run(AttenuationScan(angles_deg=[30], dark_shots=0), tmp_path / "run.h5")
        assert is_off(emulated.emulators["bias"])


def test_a_negative_bias(tmp_path):
    limits = LIMITS | {"volts": -69.45, "limit_volts": -71.0}
    with opened({"bias": limits}) as (bench, emulated):
        run = bench.run(AttenuationScan(points=2, shots=2000), tmp_path / "run.h5")
    assert max(volts for _, _, volts in emulated.emulators["bias"].history) == 0
    assert_within_limits(emulated.emulators["bias"], limits)
    assert sipmlab.analyze(run).recommended.gain.value == pytest.approx(75.5, rel=0.01)


@pytest.mark.parametrize("volts", [700, 71.001, -70, math.nan, math.inf, "70"])
def test_a_wrong_bias_never_reaches_the_supply(tmp_path, volts):
    with opened() as (bench, emulated):
        with pytest.raises(SafetyError):
            bench.set_bias(volts)
        with pytest.raises(PlanError):
            bench.run(IvScan(start_volts=60, stop_volts=volts), tmp_path / "run.h5")
    assert not any(on or level for _, on, level in emulated.emulators["bias"].history)
    assert emulated.world.slot == 1


def test_a_bias_that_the_supply_cannot_give_is_refused_before_anything_moves(tmp_path):
    with opened(bias="a7585") as (bench, emulated), pytest.raises(PlanError, match="20 to 85 V"):
        bench.run(AttenuationScan(bias_volts=10), tmp_path / "run.h5")
    assert emulated.world.slot == 1


def test_the_bias_is_kept_only_when_asked_and_only_after_a_normal_end(tmp_path):
    keep = AttenuationScan(points=1, shots=100, keep_bias=True)
    with emulate() as emulated:
        supply = emulated.emulators["bias"]
        with connect(emulated) as bench:
            bench.run(keep, tmp_path / "kept.h5")
        assert supply.history[-1][1:] == (True, pytest.approx(69.45))
        with pytest.raises(ZeroDivisionError), connect(emulated) as bench:
            bench.run(keep, tmp_path / "then-an-error.h5")
            raise ZeroDivisionError
        assert is_off(supply)


def test_an_error_in_the_users_callback_ends_the_run_safely(tmp_path):
    with opened() as (bench, emulated):
        with pytest.raises(ZeroDivisionError):
            bench.run(ENDLESS, tmp_path / "run.h5", on_first_shots(lambda: 1 / 0))
        assert is_off(emulated.emulators["bias"])
    assert sipmlab.open_run(tmp_path / "run.h5").point("dark").shots > 0


@pytest.mark.parametrize("model", SUPPLIES)
def test_an_opened_box_stops_the_run_and_the_bias(tmp_path, model):
    with opened(bias=model) as (bench, emulated):
        with pytest.raises(SafetyError, match=r"Over-current.*dark box"):
            bench.run(
                ENDLESS, tmp_path / "run.h5", on_first_shots(lambda: emulated.world.change(box_open=True))
            )
        assert is_off(emulated.emulators["bias"])
    assert "Over-current" in sipmlab.open_run(tmp_path / "run.h5").finish.reason


def test_a_point_that_the_opened_box_may_have_lit_is_kept_aside_and_taken_again(tmp_path):
    path, plan = tmp_path / "run.h5", AttenuationScan(points=2, shots=4000)
    with opened({"bias": LIMITS}, realtime=True, rate_hz=5000, wheel=None) as (bench, emulated):

        def open_the_box(event):
            if isinstance(event, Shots) and event.index == 2:
                emulated.world.change(box_open=True)

        with pytest.raises(SafetyError, match="Over-current"):
            bench.run(plan, path, open_the_box)
        result = sipmlab.analyze(path)
        assert [point.name for point in result.points] == ["point-01"]
        assert any("point-02 is left out" in warning for warning in result.warnings)
        emulated.world.change(box_open=False)
        run = bench.resume(path, force=True)
    assert [(one.status, one.shots) for one in run.points] == [("done", 4000)] * 3
    assert [(one.name, one.shots > 0) for one in run.set_aside] == [("point-02", True)]


def test_an_opened_box_stops_a_bias_that_no_run_uses():
    with opened() as (bench, emulated):
        bench.set_bias(69.45)
        emulated.world.change(box_open=True)
        wait_for(lambda: is_off(emulated.emulators["bias"]))
        with pytest.raises(SafetyError, match="Over-current"):
            bench.read_bias()


def test_a_supply_that_cannot_be_reached_is_said_to_be_live_and_is_tried_again_at_the_close(tmp_path):
    with opened({"bias": QUICK}) as (bench, emulated):
        supply = emulated.emulators["bias"]
        with pytest.raises(SafetyError, match="THE BIAS MAY STILL BE ON"):
            bench.run(ENDLESS, tmp_path / "run.h5", on_first_shots(lambda: setattr(supply, "silent", True)))
        assert "MAY STILL BE ON" in sipmlab.open_run(tmp_path / "run.h5").finish.reason
        supply.silent = False
    assert is_off(supply)


def test_bias_off_cuts_short_a_ramp_up():
    limits = LIMITS | {"ramp_volts_per_s": 20.0}
    with opened({"bias": limits}) as (bench, emulated):
        supply = emulated.emulators["bias"]
        ramp = threading.Thread(target=bench.set_bias, args=(69.0,))
        ramp.start()
        wait_for(lambda: supply.history[-1][2] > 2)
        bench.bias_off()
        ramp.join()
        assert is_off(supply)
    assert_within_limits(supply, limits | {"limit_volts": 60.0})


def test_every_command_to_the_supply_is_logged_with_its_time():
    with opened() as (bench, emulated):
        bench.set_bias(12.345)
    lines = [
        one
        for one in bench.supply_log.read_text().splitlines()
        if f"::{emulated.emulators['bias'].port}::" in one
    ]
    assert any("12.345" in line and line[:4].isdigit() for line in lines)
    assert any("OUTP 0" in line for line in lines)


SCRIPT = """
import time, sipmlab
bench = sipmlab.open_bench("bench.toml")
bench.set_bias(69.45)
time.sleep(100)
"""


@posix
@pytest.mark.parametrize(
    ("program", "name"), [("scan", "SIGINT"), ("scan", "SIGTERM"), ("scan", "SIGHUP"), ("script", "SIGTERM")]
)
def test_signals_ramp_the_bias_down_however_often_they_come(tmp_path, program, name):
    limits = LIMITS | {"ramp_volts_per_s": 100.0}
    with emulate() as emulated:
        supply = emulated.emulators["bias"]
        (tmp_path / "bench.toml").write_text(
            describe_bench(changed(emulated.tables, {"bias": limits})).to_toml()
        )
        scan = ["-m", "sipmlab", "scan", "--bench", "bench.toml", "--shots", "2000000", "-o", "run.h5"]
        command = [sys.executable, *(scan if program == "scan" else ["-c", SCRIPT])]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as child:
            wait_for(lambda: supply.history[-1][2] > 69.4, 60)
            for below_volts in (60, 40, 20):
                child.send_signal(getattr(signal, name))
                wait_for(lambda below=below_volts: supply.history[-1][2] < below)
            errors = child.communicate(timeout=60)[1]
        assert is_off(supply)
    assert_within_limits(supply, limits)
    if program == "scan":
        assert (child.returncode, "Traceback" in errors) == (130, False)
        assert sipmlab.open_run(tmp_path / "run.h5").outcome == "stopped"
