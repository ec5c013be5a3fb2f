"""Whatever fails on the way down, the output ends off. The supply emulator's own record is the judge."""

import math
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace

import pytest

import sipmlab
from daq.errors import MAY_BE_LIVE, BenchError, FileError, PlanError, SafetyError
from daq.settings.bench_file import describe_bench
from drivers.roles import BiasReading
from tests.benches import QUICK, assert_within_limits, changed, connect, emulate, is_off, opened, wait_for
from tests.daq.hardware.fault_sequences import QUERIES
from tests.daq.hardware.test_bias_safety import ENDLESS, SHORT, on_first_shots, posix, rest_volts
from tests.daq.hardware.test_watchdog import OPEN

LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 1000.0}


def raising(error):
    def method(*_):
        raise error

    return method


@pytest.mark.parametrize(("model", "query"), [(model, one) for model in QUERIES for one in QUERIES[model]])
def test_a_supply_that_obeys_but_leaves_a_query_unanswered_is_ramped_down_and_off(model, query):
    with emulate(bias=model) as emulated:
        supply, bench = emulated.emulators["bias"], connect(emulated, {"bias": LIMITS | QUICK})
        since = len(supply.history) - 1
        bench.set_bias(rest_volts(model) + 5)
        supply.unanswered.add(query)
        try:
            bench.close()
        except SafetyError as error:
            assert MAY_BE_LIVE in str(error)
        wait_for(lambda: is_off(supply), 5)
    assert_within_limits(supply, LIMITS, since, rest_volts(model))
    assert supply.history[-2][2] == pytest.approx(rest_volts(model), abs=0.01)


@posix
def test_sigterm_ends_the_bias_though_the_level_cannot_be_read(tmp_path):
    with emulate() as emulated:
        supply = emulated.emulators["bias"]
        tables = changed(emulated.tables, {"bias": LIMITS | {"options": {"timeout_s": 0.3}}})
        (tmp_path / "bench.toml").write_text(describe_bench(tables).to_toml())
        script = f"{OPEN}bench.set_bias(20); print(flush=True); time.sleep(99)"
        with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            supply.unanswered.add(b":SOUR:VOLT:LEV?")
            child.terminate()
        assert is_off(supply)
    assert_within_limits(supply, LIMITS)


@pytest.mark.parametrize("method", ["is_on", "level", "set_level", "measure", "switch"])
@pytest.mark.parametrize("error", [ZeroDivisionError(), KeyboardInterrupt()], ids=["error", "interrupt"])
def test_no_exception_of_a_driver_skips_a_step(method, error):
    with opened({"bias": LIMITS}) as (bench, emulated):
        bench.set_bias(8.0)
        setattr(bench._instruments.bias.supply, method, raising(error))
        with pytest.raises(SafetyError, match=MAY_BE_LIVE) if method == "is_on" else nullcontext():
            bench.close()
        supply = emulated.emulators["bias"]
        assert is_off(supply) and supply.history[-2][1:] == (True, 0)
    assert_within_limits(supply, LIMITS)


def test_another_packages_driver_with_only_the_bare_methods_is_switched_off_though_it_takes_no_level(
    monkeypatch,
):
    with opened({"bias": LIMITS}) as (bench, emulated):
        bench.set_bias(8.0)
        monkeypatch.setattr("daq.hardware.ramp.LAG_S", 0.0)
        for name in ("send_level", "send_off"):
            monkeypatch.delattr(f"drivers.bias.keithley.Keithley.{name}")
        bench._instruments.bias.supply.set_level = raising(OSError())
        bench.bias_off()
        assert is_off(emulated.emulators["bias"])


@pytest.mark.parametrize(
    ("measure", "said"),
    [
        (raising(ZeroDivisionError("odd")), "watch on the current failed.*ZeroDivisionError"),
        (raising(SystemExit()), "watch on the current failed"),
        (lambda: None, "watch on the current failed"),
        (lambda: BiasReading(69.45, math.nan), "Over-current"),
    ],
)
def test_any_exception_in_the_watch_stops_the_run_and_the_bias(tmp_path, monkeypatch, measure, said):
    monkeypatch.setattr("daq.hardware.ramp.LAG_S", 0.0)
    with opened() as (bench, emulated):
        spoil = on_first_shots(lambda: setattr(bench._instruments.bias.supply, "measure", measure))
        with pytest.raises(SafetyError, match=said):
            bench.run(ENDLESS, tmp_path / "run.h5", spoil)
        assert is_off(emulated.emulators["bias"])
    assert sipmlab.open_run(tmp_path / "run.h5").outcome == "failed"


@pytest.mark.parametrize("found", [False, True])
def test_a_fault_while_the_operator_is_asked_ends_the_run_and_the_bias_stays_off(tmp_path, found):
    with opened(hands=False, wheel=None) as (bench, emulated):
        (emulated.emulators["bias"].leave_on if found else bench.set_bias)(69.45)
        acquisition = bench.start(SHORT, tmp_path / "run.h5")
        assert (
            "bias is on" in next(one for one in acquisition.events() if isinstance(one, sipmlab.Prompt)).text
        )
        emulated.world.change(box_open=True)
        acquisition.wait(30)
        assert "Over-current" in str(acquisition.error)
        assert is_off(emulated.emulators["bias"])


@pytest.mark.parametrize(
    ("model", "left"), [("keithley2400", ":SYST:RSEN 1"), ("keithley2450", ":CURR:RSEN 1")]
)
def test_an_output_found_live_in_four_wire_sense_is_ramped_down_before_that_is_changed(tmp_path, model, left):
    with opened({"bias": LIMITS}, bias=model) as (bench, emulated):
        supply = emulated.emulators["bias"]
        supply.receive(bytearray(f"{left}\n".encode()))
        supply.sense_leads = True
        supply.leave_on(60.0)
        since = len(supply.history) - 1
        run = bench.run(SHORT, tmp_path / "run.h5")
    assert run.complete and not supply.four_wire() and "ramped down first" in run.notices[0]
    assert [volts for _, on, volts in supply.history[since:] if on][60] == 0
    assert_within_limits(supply, LIMITS, since)


def test_an_open_interlock_of_the_2450_is_named_before_anything_moves(tmp_path):
    with opened(bias="keithley2450") as (bench, emulated):
        emulated.emulators["bias"].interlock_open = True
        assert "interlock is open" in next(one.text for one in bench.check() if one.role == "bias")
        with pytest.raises(sipmlab.InstrumentError, match="no more than 37 V"):
            bench.run(SHORT, tmp_path / "run.h5")
        assert not any(on for _, on, _ in emulated.emulators["bias"].history)
        assert bench.set_bias(30.0).volts == 30.0


def test_a_ramp_at_9600_baud_spends_its_time_on_the_ramp():
    limits = {"limit_volts": 71.0, "ramp_volts_per_s": 5.0}
    with opened({"bias": limits}) as (bench, emulated):
        supply = emulated.emulators["bias"]
        bench.set_bias(8.0)
        emulated.world.timed = True
        since, before = len(supply.history) - 1, len(supply.commands)
        bench.bias_off()
        steps = len(supply.history) - since - 2
        sent = [one for one in list(supply.commands)[before:] if "LEV" in one or "ERR" in one]
    assert steps <= 9 and len(sent) <= 2 * steps + 4
    assert_within_limits(supply, limits)


def test_each_refusal_that_leaves_the_output_live_says_so(tmp_path):
    with emulate() as emulated:
        supply, path = emulated.emulators["bias"], tmp_path / "run.h5"
        with connect(emulated) as bench:
            acquisition = bench.start(ENDLESS, path)
            acquisition.stop()
        with connect(emulated) as bench, pytest.raises(FileError) as refusal:
            bench.run(SHORT, path)
        assert "bias" not in str(refusal.value)
        supply.leave_on(60.0)
        refusals = {
            BenchError: lambda bench: bench.resume(path),
            FileError: lambda bench: bench.run(SHORT, path),
            PlanError: lambda bench: bench.start(sipmlab.AttenuationScan(slots=[9])),
            SafetyError: lambda bench: bench.set_bias(700),
        }
        for kind, refused in refusals.items():
            with (
                pytest.raises(kind, match=r"still ON, at 60\.00 V"),
                connect(emulated, {"trigger": {"gate_ns": 100.0}}) as bench,
            ):
                refused(bench)
        assert supply.history[-1][1:] == (True, 60.0)


def test_a_script_that_only_looks_is_told_of_a_live_output(capsys):
    with opened() as (bench, emulated):
        emulated.emulators["bias"].leave_on(60.0)
        bench.read_bias()
    assert "still ON, at 60.00 V" in capsys.readouterr().err


def test_a_supply_that_cannot_be_reached_at_all_may_be_live(tmp_path):
    with opened({"bias": QUICK}) as (bench, emulated):
        emulated.emulators["bias"].silent = True
        for command in (bench.bias_off, lambda: bench.run(SHORT, tmp_path / "run.h5")):
            with pytest.raises(sipmlab.InstrumentError, match=f"silent.*{MAY_BE_LIVE}"):
                command()


def test_a_bias_that_was_set_is_that_of_every_plan_that_names_none(tmp_path):
    def biases(plan):
        return [
            one.point.bias_volts for one in bench.run(plan, tmp_path / f"{len(supply.history)}.h5").points
        ]

    with opened() as (bench, emulated):
        supply = emulated.emulators["bias"]
        bench.set_bias(69.6)
        assert biases(SHORT) == biases(SHORT) == [69.6, 69.6]
        assert max(volts for _, _, volts in supply.history) == 69.6
        assert biases(sipmlab.AttenuationScan(points=1, shots=100, bias_volts=69.5)) == [69.5, 69.5]
        assert biases(sipmlab.BiasScan(points=2, shots=100, dark=False)) == [69.6, 70.3]
        bench.set_bias(0)
        assert biases(SHORT) == [69.45, 69.45]


def test_a_module_whose_own_ramp_trails_the_steps_is_switched_off_only_at_its_floor():
    with opened({"bias": LIMITS | QUICK}, bias="a7585", realtime=True) as (bench, emulated):
        supply = emulated.emulators["bias"]
        supply.leave_on(26.0)
        supply.unanswered.add(b"SET,2,")
        bench.bias_off()
    assert is_off(supply) and supply.history[-2][2] == pytest.approx(20.0, abs=0.01)


def test_the_way_down_does_not_raise_an_output_that_was_turned_down_at_the_panel():
    with opened({"bias": LIMITS | QUICK}) as (bench, emulated):
        supply = emulated.emulators["bias"]
        bench.set_bias(69.45)
        supply.unanswered.add(b"LEV?")
        supply.leave_on(5.0)
        since = len(supply.history) - 1
        bench.bias_off()
    assert is_off(supply) and max(volts for _, _, volts in supply.history[since:]) == 5.0


@pytest.mark.parametrize("level", [raising(OSError()), lambda: math.nan], ids=["no level", "not a number"])
def test_nor_does_one_wrong_reading_of_an_output_that_was_found_live(level):
    with opened({"bias": LIMITS}) as (bench, emulated):
        supply, driver = emulated.emulators["bias"], bench._instruments.bias.supply
        supply.leave_on(5.0)
        wrong, measure = [BiasReading(150.0, 0.0)], driver.measure
        driver.level, driver.measure = level, lambda: wrong.pop() if wrong else measure()
        bench.bias_off()
    assert [volts for _, _, volts in supply.history[1:]] == [5, 4, 3, 2, 1, 0, 0]


def test_a_run_that_was_to_keep_the_bias_and_failed_unread_is_not_taken_for_a_normal_end(tmp_path):
    with opened({"bias": QUICK | {"volts": 5.0, "limit_volts": 6.0}}) as (bench, emulated):
        supply = emulated.emulators["bias"]
        acquisition = bench.start(replace(ENDLESS, keep_bias=True), tmp_path / "run.h5")
        wait_for(lambda: supply.history[-1][2] == 5.0)
        supply.silent = True
        acquisition.wait()
        supply.silent = False
    assert is_off(supply)


@posix
def test_a_supply_is_connected_again_though_the_working_folder_has_vanished(tmp_path, monkeypatch):
    with opened(bias="a7585") as (bench, emulated):
        bench.set_bias(30.0)
        monkeypatch.chdir(tmp_path)
        tmp_path.rmdir()
        emulated.emulators["bias"].faults.append("disconnect")
    assert is_off(emulated.emulators["bias"])
