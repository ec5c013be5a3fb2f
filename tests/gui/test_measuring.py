import json
import shlex

import pytest
from PyQt6.QtWidgets import QApplication

import sipmlab
from tests.benches import is_off
from tests.sipmlab.command import sipmlab as command

ENDLESS = 5_000_000


def test_a_first_scan(operator, tmp_path):
    operator.click("Connect")
    operator.click("Go on to measure")
    assert operator.sees("SIMULATED")
    operator.fill(Points=3, Shots="many")
    operator.read("Give a whole number")
    operator.wait(lambda: not operator.button("Start").isEnabled())
    operator.fill(Shots=3000, Light="coherent", Sensor="S1", Notes="first try")
    operator.click("Start")
    operator.read("Complete. Saved as")
    operator.read("Bias is off")

    (path,) = tmp_path.glob("*-S1-scan.h5")
    run, page = sipmlab.open_run(path), operator.window.measure
    assert (run.complete, run.plan["notes"], [one.shots for one in run.points]) == (
        True,
        "first try",
        [3000] * 4,
    )
    gain, by_script = operator.result(page).numbers["gain"], sipmlab.analyze(run).recommended.gain
    assert gain.value == pytest.approx(by_script.value, abs=0.01 * gain.error)
    operator.read(f"{gain} ch")
    saved = json.loads(path.with_suffix(".results.json").read_text("utf-8"))
    assert saved["channels"]["0"]["recommended"]["gain"]["value"] == gain.value

    operator.click("Command line")
    program, *words = shlex.split(QApplication.clipboard().text())
    assert (program, command("", *words, "-o", "again.h5").status) == ("sipmlab", 0)
    assert sipmlab.open_run("again.h5").plan == run.plan


def test_pause_resume_skip_retake_and_stop(operator, emulated_bench):
    emulated, bench_file = emulated_bench()
    operator.connect(bench_file)
    operator.start(Points=2, Shots=ENDLESS)
    operator.wait_for_shots("dark")
    operator.click("Pause")
    operator.read("Paused: dark")
    at_pause = operator.station.tally.point("dark").shots
    operator.read("69.45 V")
    operator.click("Resume")
    operator.wait_for_shots("dark", at_pause)

    operator.press("F7")
    operator.read("point-01 (2 of 3)")
    operator.enter(operator.window.measure.view.points, "dark (skipped)")
    operator.choose_in_menu(operator.window.run_bar.retake, "dark")
    operator.read("Then again: dark")
    operator.click("Skip point")
    operator.read("dark (1 of 3)")
    operator.wait_for_shots("dark")
    operator.click("Stop")
    operator.read("The run has ended early")

    assert is_off(emulated.emulators["bias"])
    run = sipmlab.open_run(operator.station.path)
    assert run.outcome == "stopped"
    assert [(one.name, one.status, one.shots > at_pause) for one in run.set_aside] == [
        ("dark", "skipped", True)
    ]
    assert run.point("dark").shots == operator.station.tally.point("dark").shots


def test_a_queue_runs_in_its_order_and_asks_for_the_light_to_be_blocked(operator, emulated_bench, tmp_path):
    emulated, bench_file = emulated_bench(wheel=None)
    operator.connect(bench_file)
    operator.click("Measure")
    plans = operator.window.measure.plans
    operator.click("More settings")
    for name in ("unwanted", "second", "first"):
        operator.fill(Points=1, Shots=300, Sensor=name, Dark_shots=300 * (name == "first"))
        operator.click("Add to queue")
    operator.wait(lambda: plans.queue.count() == 3)
    operator.click_item(plans.queue, "Attenuation scan")
    operator.click("Remove")
    operator.wait(lambda: plans.queue.count() == 2)
    plans.queue.setCurrentRow(1)
    operator.click("Up")
    operator.click("Start the queue")
    for text, action in (("Block the light", "block"), ("Let the light reach", "unblock")):
        operator.read(text)
        assert QApplication.activeModalWidget() is None
        emulated.operate(action, 0)
        operator.click("Done, go on")
    operator.wait(lambda: not operator.station.running)

    runs = sorted(map(sipmlab.open_run, tmp_path.glob("*.h5")), key=lambda run: run.start.time)
    assert [(run.sensor_id, run.complete, len(run.points)) for run in runs] == [
        ("first", True, 2),
        ("second", True, 1),
    ]


def test_the_preview_follows_the_stage_and_stores_nothing(operator, emulated_bench, tmp_path):
    emulated, bench_file = emulated_bench(scope="keysight")
    operator.connect(bench_file)
    operator.click("Preview")
    page = operator.window.preview
    operator.enter(page.by_hand.angle, "60")
    operator.click("Turn")
    operator.read("at 60.0")
    operator.press("F5")
    tiles = {tile.name.text(): tile.number for tile in page.tiles}
    operator.wait(lambda: "±" in tiles["Gain"].text())
    assert float(tiles["Gain"].text().split()[0]) == pytest.approx(75.5, rel=0.05)
    assert float(tiles["Pedestal"].text().split()[0]) == pytest.approx(180, abs=5)

    operator.enter(page.source, "Scope: persistence")
    operator.wait(lambda: page.figure.figure.panels[0].image)
    operator.wait(lambda: page.tiles[-1].number.text().endswith(" ns"))
    operator.click("Bias off")
    operator.read("Bias is off")
    operator.wait(lambda: operator.button("Start preview"))
    assert is_off(emulated.emulators["bias"])
    assert not list(tmp_path.glob("*.h5*"))


def test_a_repeated_plan_gives_its_trend_and_ends_in_a_wait(operator, emulated_bench, tmp_path):
    emulated, bench_file = emulated_bench(pace_hz=None)
    operator.connect(bench_file)
    operator.start(Points=1, Shots=1000, Runs=2)
    operator.read("-002.h5")
    operator.tab("Trend")
    operator.read("Trend of 2 runs")

    operator.window.measure.plans.show_plan(sipmlab.AttenuationScan(points=1, shots=500, keep_bias=True))
    operator.fill(Runs=3, Every=3600)
    operator.click("Command line")
    assert "--repeat 3 --every 3600 " in QApplication.clipboard().text()
    for ending in ("F8", "F12"):
        operator.fill(Sensor=ending)
        operator.click("Start")
        operator.read("Run 2 of 3 begins at")
        assert not is_off(emulated.emulators["bias"])
        operator.press(ending)
        operator.wait(lambda: not operator.station.running and is_off(emulated.emulators["bias"]))
        operator.read("The repeats have ended early")
        assert len(list(tmp_path.glob(f"*-{ending}-*.h5"))) == 1
