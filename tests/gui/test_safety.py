"""The window's promises to the sensor, judged by the supply emulator's own record."""

import signal
import subprocess
import sys

import pytest
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication, QMessageBox

import sipmlab
from daq.errors import MAY_BE_LIVE
from tests.benches import assert_within_limits, connect, is_off, wait_for

ENDLESS = 5_000_000
LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 200.0}


def test_bias_off_works_before_connecting_by_hand_and_during_a_run(operator, emulated_bench):
    emulated, bench_file = emulated_bench({"bias": LIMITS})
    supply = emulated.emulators["bias"]
    supply.leave_on(60.0)
    since = len(supply.history) - 1
    operator.drop(bench_file)
    operator.click("Bias off")
    operator.read("Bias is off")
    operator.read("The bench is ready")
    assert is_off(supply)

    volts = operator.window.bench.by_hand.volts
    operator.enter(volts, "75")
    operator.click("Ramp")
    operator.read("75 V")
    operator.enter(volts, "50")
    operator.click("Ramp")
    operator.read("50.00 V")

    operator.start(Shots=ENDLESS)
    operator.click("Add to queue")
    operator.wait_for_shots("dark")
    operator.press("F12")
    operator.read("The queue waits")
    assert is_off(supply) and not operator.station.running
    assert_within_limits(supply, LIMITS, since)


def test_closing_during_a_run_asks_first_and_the_next_window_offers_the_run(emulated_bench, open_window):
    emulated, bench_file = emulated_bench({"bias": LIMITS})
    operator = open_window()
    operator.connect(bench_file)
    operator.start(Shots=ENDLESS)
    operator.wait_for_shots("dark")
    operator.window.close()
    operator.click("Keep running")
    operator.wait_for_shots("dark", operator.station.tally.point("dark").shots)
    operator.press("Ctrl+Q")
    operator.click("End the run and close")
    operator.wait(operator.window.isHidden)
    assert is_off(emulated.emulators["bias"])
    assert_within_limits(emulated.emulators["bias"], LIMITS)
    run = sipmlab.open_run(operator.station.path)
    assert run.outcome == "stopped" and run.point("dark").shots > 0

    operator = open_window()
    operator.click("Open it")
    operator.click("Resume the run")
    operator.wait_for_shots("dark", run.point("dark").shots)
    assert operator.station.path == run.path


def test_a_fault_mid_run_gives_its_remedy_and_the_spoilt_point_is_taken_again(operator, emulated_bench):
    emulated, bench_file = emulated_bench(realtime=True, pace_hz=None, changes={"bias": LIMITS})
    operator.connect(bench_file)
    operator.click("Measure")
    operator.click("More settings")
    operator.start(Points=1, Shots=ENDLESS, Dark_shots=0)
    operator.wait_for_shots("point-01")
    emulated.world.change(box_open=True)
    operator.read("Check that the dark box is closed")
    operator.read("Failed. Saved as")
    assert is_off(emulated.emulators["bias"])

    operator.read("taken again on resuming: point-01")
    view = operator.window.measure.view
    operator.wait(lambda: view.points.currentText() == "point-01 (spoilt)")
    spectrum, residuals = operator.wait(lambda: view.overview.spectrum.figure).panels
    assert [curve.style for curve in spectrum.curves] == ["steps"] and "bias failed" in residuals.hint

    emulated.world.change(box_open=False)
    operator.click("Resume the run")
    operator.wait(lambda: operator.station.tally and operator.station.tally.set_aside)
    operator.wait(lambda: view.points.findText("point-01") > 0)


def test_the_window_stays_open_to_say_that_a_silent_supply_may_be_live(operator, emulated_bench):
    emulated, bench_file = emulated_bench({"bias": {"options": {"timeout_s": 0.4}}})
    supply = emulated.emulators["bias"]
    operator.connect(bench_file)
    operator.click("Ramp")
    operator.read("69.45 V,")
    supply.silent = True
    operator.window.close()
    operator.wait(lambda: not operator.station.attached)
    operator.read(MAY_BE_LIVE)
    assert operator.window.isVisible()

    supply.silent = False
    operator.click("Try again to turn it off")
    operator.wait(lambda: not operator.sees(MAY_BE_LIVE))
    assert is_off(supply)


@pytest.mark.parametrize("victim", ["bench", "fits"])
def test_whichever_process_dies_the_bias_goes_off_and_the_run_resumes(operator, emulated_bench, victim):
    emulated, bench_file = emulated_bench({"bias": LIMITS})
    supply = emulated.emulators["bias"]
    operator.connect(bench_file)
    operator.start(Shots=ENDLESS)
    operator.wait_for_shots("dark")
    path, worker = operator.station.path, operator.window.desk.worker
    worker.submit(int)  # A dark run alone gives it no work.
    (operator.station if victim == "bench" else worker)._process.process.kill()
    operator.read("has died")
    operator.wait(lambda: is_off(supply) and not operator.station.running)
    shots = sipmlab.open_run(path).point("dark").shots
    if victim == "bench":
        operator.click("Try again to turn it off")
        operator.wait(lambda: not operator.sees(MAY_BE_LIVE))
        operator.station.resume_run(path)
    else:
        operator.click("Resume the run")
    operator.wait_for_shots("dark", shots)
    assert_within_limits(supply, LIMITS)


def test_a_bias_set_by_hand_is_shown_in_the_plan_and_the_run_takes_it(operator, emulated_bench):
    emulated, bench_file = emulated_bench()
    operator.connect(bench_file)
    operator.click("Measure")
    operator.read("Runs at 69.45 V, by the bench file")
    operator.click("Bench")
    operator.enter(operator.window.bench.by_hand.volts, "69.6")
    operator.click("Ramp")
    operator.click("Measure")
    operator.read("Runs at 69.6 V, as set by hand")
    assert "--bias-volts 69.6" in operator.window.measure.plans.command.text()
    operator.start(Points=1, Shots=500)
    operator.wait(lambda: operator.station.tally and operator.station.tally.complete)
    assert {one.point.bias_volts for one in operator.station.tally.points} == {69.6}
    assert {volts for _, _, volts in emulated.emulators["bias"].history if volts > 69.2} == {69.6}


def test_a_resume_on_another_bench_names_the_difference_and_can_be_forced(operator, emulated_bench, tmp_path):
    emulated, bench_file = emulated_bench()
    with connect(emulated, {"trigger": {"gate_ns": 100.0}}) as bench:
        bench.start(sipmlab.AttenuationScan(shots=ENDLESS), tmp_path / "run.h5")
    operator.connect(bench_file)
    operator.station.resume_run(tmp_path / "run.h5")
    operator.read("gate_ns was 100, and is 200")
    operator.click("Resume anyway")
    operator.wait_for_shots("dark")


def test_a_file_dialogs_own_question_blocks_nothing(operator, tmp_path):
    (path := tmp_path / "plot.png").touch()
    blocking, look = [], QTimer()

    def answer():
        for question in operator.shown(QMessageBox):
            blocking.append(QApplication.activeModalWidget())
            question.reject()

    look.timeout.connect(answer)
    look.start(10)
    operator.window.desk.ask_name("Save", "PNG (*.png)", "plot", pytest.fail)
    operator.name_file(path)
    assert blocking == [None]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_however_the_window_ends_the_bias_is_ramped_down(emulated_bench, tmp_path, name, status):
    emulated, _ = emulated_bench({"bias": LIMITS})
    supply = emulated.emulators["bias"]
    program = f"""
from pathlib import Path
import sipmlab
from gui.application import run_window
from gui.desk import Benches

def begin(window):
    window.bench.choose(Path("bench.toml"))
    window.bench.connect_chosen()
    window.station.start(sipmlab.AttenuationScan(shots={ENDLESS}), Path("run.h5"))

try:
    run_window(Benches(None, None), begin)
except KeyboardInterrupt:
    raise SystemExit(130)
"""
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, stderr=subprocess.PIPE) as child:
        wait_for(lambda: supply.history[-1][2] > 69.4, 100)
        child.send_signal(getattr(signal, name))
        errors = child.communicate(timeout=100)[1]
    assert is_off(supply)
    assert_within_limits(supply, LIMITS)
    assert (child.returncode, b"Traceback" in errors) == (status, False), errors.decode()
    assert sipmlab.open_run(tmp_path / "run.h5").outcome == "stopped"
