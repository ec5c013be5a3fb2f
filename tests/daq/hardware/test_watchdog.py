"""Programs that die with the bias on, and those that come after them."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

import sipmlab
from daq.errors import BenchError, SafetyError
from daq.files.locks import key_of
from daq.hardware.watchdog import Watchdog
from daq.settings.bench_file import describe_bench
from tests.benches import (
    assert_within_limits,
    changed,
    connect,
    emulate,
    is_off,
    opened,
    wait_for,
    watchdog_of,
)
from tests.daq.hardware.test_bias_safety import ENDLESS, on_first_shots, posix, rest_volts

LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 200.0}
SLOW = {"limit_volts": 71.0, "ramp_volts_per_s": 40.0}
OPEN = "import os, time, sipmlab\nbench = sipmlab.open_bench('bench.toml')\n"
HOLD = "bench.set_bias(69.45)\nprint(flush=True)\ntime.sleep(100)"
SCAN = "bench.run(sipmlab.AttenuationScan(points=1, shots=1500), 'run.h5')"


@contextmanager
def program(folder, emulated, script, bias=LIMITS, **options):
    (folder / "bench.toml").write_text(describe_bench(changed(emulated.tables, {"bias": bias})).to_toml())
    command = [sys.executable, "-c", OPEN + script]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, **options) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.mark.parametrize("model", ["keithley2400", "c11204", "a7585"])
def test_after_a_kill_the_bias_ramps_down_and_goes_off(tmp_path, model):
    with emulate(bias=model) as emulated, program(tmp_path, emulated, HOLD) as child:
        supply = emulated.emulators["bias"]
        child.stdout.readline()
        child.kill()
        wait_for(lambda: is_off(supply))
    assert_within_limits(supply, LIMITS, rest_volts=rest_volts(model))


@posix
@pytest.mark.parametrize(
    "death",
    [
        "import ctypes; ctypes.string_at(0)",
        "os.killpg(0, 9)",
        "import psutil; [one.kill() for one in psutil.Process().children(True)]; os._exit(1)",
        "os.fork() or (time.sleep(60), os._exit(0)); os.kill(os.getpid(), 9)",
    ],
    ids=["crash", "whole group", "whole tree", "a forked worker lives on"],
)
def test_so_it_does_however_the_program_dies(tmp_path, death):
    script = f"bench.set_bias(69.45)\n{death}"
    with emulate() as emulated, program(tmp_path, emulated, script, start_new_session=True) as child:
        supply = emulated.emulators["bias"]
        assert child.wait() != 0
        wait_for(lambda: is_off(supply))
        connect(emulated).close()
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
    assert max(volts for _, _, volts in supply.history) == 69.45
    assert_within_limits(supply, LIMITS)


def test_the_watchdog_ramps_from_the_last_level_sent_if_the_supply_does_not_say_it(tmp_path):
    bias = LIMITS | {"options": {"timeout_s": 0.3}}
    with emulate() as emulated, program(tmp_path, emulated, HOLD.replace("69.45", "20"), bias) as child:
        supply = emulated.emulators["bias"]
        child.stdout.readline()
        supply.unanswered |= {b"LEV?", b"RANG?"}
        child.kill()
        wait_for(lambda: is_off(supply))
    assert supply.history[-2][1:] == (True, 0)
    assert_within_limits(supply, LIMITS)


@pytest.mark.parametrize(("end", "volts"), [("", 69.45), ("1 / 0", 0), ("raise KeyboardInterrupt", 0)])
def test_a_bias_that_was_to_be_kept_outlives_only_a_normal_end(tmp_path, end, volts):
    script = f"bench.run(sipmlab.AttenuationScan(points=1, shots=100, keep_bias=True))\n{end}"
    with emulate() as emulated, program(tmp_path, emulated, script, stderr=subprocess.DEVNULL) as child:
        assert bool(child.wait()) == bool(end)
        with connect(emulated) as bench:  # It would wait for a watchdog at work.
            assert bench.read_bias().volts == volts


@pytest.mark.parametrize("then", ["resume", "refused resume", "check", "mistyped", "interrupted"])
def test_the_next_program_is_never_fought(tmp_path, monkeypatch, then):
    with emulate(realtime=True, wheel="fw102c", rate_hz=2000) as emulated:
        supply, path = emulated.emulators["bias"], tmp_path / "run.h5"
        supply.leave_on(69.0)
        since = len(supply.history) - 1
        with program(tmp_path, emulated, SCAN, SLOW):
            wait_for(lambda: supply.history[-1][2] == 69.45)
        wait_for(lambda: supply.history[-1][2] < 68)
        changes = {
            "refused resume": {"sensor": {"id": "other"}},
            "mistyped": {"bias": {"options": {"other": 1}}},
        }
        with connect(emulated, changed({"bias": SLOW}, changes.get(then, {}))) as bench:
            if then == "resume":
                assert bench.resume(path).complete
                levels = [volts for _, _, volts in supply.history[since:]]
                assert levels.count(69.45) == 2 and levels.count(0) == 2, "down only once, at the end"
            elif then == "check":
                assert [one.text for one in bench.check() if one.role == "bias"] == ["The output is off."]
            elif then == "interrupted":
                start = Watchdog._started
                monkeypatch.setattr(
                    Watchdog, "_started", lambda *given: (signal.raise_signal(2), start(*given))[1]
                )
                with pytest.raises(KeyboardInterrupt):
                    bench.start_resume(path)
            else:
                with pytest.raises(BenchError, match="other"):
                    bench.resume(path)
            assert is_off(supply)
    assert_within_limits(supply, SLOW, since)


def test_the_death_of_the_watchdog_stops_the_run_and_the_bias(tmp_path):
    with opened() as (bench, emulated):
        kill = on_first_shots(lambda: psutil.Process(watchdog_of(emulated.tables)).kill())
        with pytest.raises(SafetyError, match="has been killed"):
            bench.run(ENDLESS, tmp_path / "run.h5", kill)
        assert is_off(emulated.emulators["bias"])


def test_a_watchdog_that_cannot_start_is_said_to_be_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "LabVIEW.exe"))
    with opened() as (bench, _), pytest.warns(RuntimeWarning, match="the bias stays on"):
        run = bench.run(sipmlab.AttenuationScan(points=1, shots=100), tmp_path / "run.h5")
    assert run.complete and "watchdog did not start" in run.notices[0]


def test_the_lock_holds_between_programs_with_different_temporary_folders(tmp_path):
    elsewhere = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path))
    with emulate() as emulated, program(tmp_path, emulated, HOLD, env=elsewhere) as child:
        child.stdout.readline()
        with pytest.raises(BenchError, match="in use by process"):
            connect(emulated)
        child.kill()
        wait_for(lambda: is_off(emulated.emulators["bias"]))


@pytest.mark.parametrize(
    "spellings",
    [
        ("COM3", "com3", "ASRL3::INSTR", "ASRLCOM3::INSTR"),
        ("GPIB0::24::INSTR", "GPIB::24"),
        ("TCPIP::localhost::INSTR", "TCPIP0::127.0.0.1::inst0::INSTR"),
    ],
)
def test_one_instrument_has_one_lock_however_its_address_is_spelt(spellings):
    assert len(set(map(key_of, spellings))) == 1
    assert key_of(spellings[0]) not in map(key_of, ("COM4", "GPIB1::24::INSTR", "TCPIP::scope::INSTR"))


@posix
def test_so_has_a_port_with_a_link_to_it(tmp_path):
    (tmp_path / "by-id").symlink_to("/dev/ttyUSB0")
    assert key_of(f"ASRL{tmp_path}/by-id::INSTR") == key_of("/dev/ttyUSB0")
