import pytest

import sipmlab
from daq.settings.bench_file import read_bench


def test_a_monitor_is_added_in_the_form_and_pauses_a_run_that_holds_its_overvoltage(
    operator, emulated_bench, tmp_path, monkeypatch
):
    monkeypatch.setattr("gui.monitor_strip.STALE_S", 0.5)
    emulated, path = emulated_bench(
        {"monitors": {"temperature": None}}, monitors="pm100,scpi", shutter="sc10"
    )
    operator.drop(path)
    operator.click("Edit…")
    form = operator.window.bench.form
    operator.click("Add a monitor")
    operator.read("Still to fill in: Monitor monitor1 › Model")
    card, address = form.monitors[-1], emulated.tables["monitors"]["temperature"]["address"]
    operator.fill(card, Name="power")
    operator.read("a name of its own")
    operator.click("Remove", form.monitors[0])
    operator.fill(card, Name="probe", Model="scpi", Address=address, Every=0.05)
    operator.fill(card, Low_limit=24.7, Beyond_a_limit="pause")
    operator.fill(card, Options='query = "MEAS:TEMP?", unit = "C"')
    assert card.minimumSizeHint().width() < operator.window.width() <= 1366
    operator.click("Save")
    assert list(read_bench(path).monitors) == ["probe"]

    operator.click("Connect")
    operator.read("The bench is ready")
    assert operator.sees("Monitor probe") and operator.sees("It reads 2") and operator.sees("SC10")
    operator.click("Measure")
    operator.click("More settings")
    operator.click("Hold the overvoltage")
    operator.start(Points=1, Shots=10**7)
    operator.read("bias correction: ")
    emulated.world.change(temperature_c=24.6)
    operator.read("below 24.7 C")
    operator.read("so the run waits")
    operator.read("Paused: ")
    operator.click("Go on anyway")
    operator.wait(lambda: not operator.sees("Paused: ") and not operator.sees("so the run waits"))
    operator.read("bias correction: -2")

    view = operator.window.measure.view
    operator.tab("Monitors")
    panels = operator.wait(lambda: view.figure.figure).panels
    assert [panel.title for panel in panels] == ["probe", "bias correction"]
    emulated.emulators["temperature"].silent = True
    operator.read("stale for")
    operator.click("Stop", operator.window.run_bar)
    operator.wait(lambda: not operator.station.running and not operator.sees("stale for"))
    operator.choose_in_menu(view.save, "The monitors' readings")
    operator.name_file(tmp_path / "readings.csv")
    operator.read("readings.csv")
    stored = sum(len(one.rows) for one in sipmlab.open_run(operator.station.path).monitors.values())
    assert len((tmp_path / "readings.csv").read_text().splitlines()) == 1 + stored


def test_the_simulator_gets_monitors_which_a_preview_draws(operator):
    for extra in ("Shutter", "Monitors"):
        operator.click(extra)
    operator.fill(Drift=60)
    operator.click("Connect")
    operator.read("The bench is ready")
    assert operator.station.description.simulation["drift_kelvin_per_hour"] == 60
    assert operator.sees("SC10") and "monitors=pm100,scpi" in operator.window.bench.arguments
    operator.click("Preview")
    operator.click("Start preview")
    operator.read("µW")
    view = operator.window.preview.monitors
    operator.wait(lambda: view.isVisible() and view.figure and all(one.curves for one in view.figure.panels))


@pytest.mark.parametrize("action", [None, print])
def test_a_scripts_own_run_replays_and_resumes_unless_it_has_actions(operator, tmp_path, action):
    steps = [
        sipmlab.Step(dark=True, shots=150),
        sipmlab.Step(angle_deg=60, shots=500, wait_s=0.5, before=action),
    ]
    with sipmlab.simulated_bench(seed=1, scope=None, monitors="scpi") as bench:
        acquisition = bench.start(sipmlab.CustomScan(steps), tmp_path / "own.h5")
        for event in acquisition.events():
            if isinstance(event, sipmlab.PointFinished):
                acquisition.stop()
    operator.drop(tmp_path / "own.h5")
    operator.tab("Monitors")
    replay = operator.window.replay
    operator.wait(lambda: replay.view.figure.figure and replay.view.figure.figure.panels[0].curves)
    replay.bar.scrubber.setValue(0)
    operator.wait(lambda: replay.view.figure.figure.panels[0].hint)
    operator.click("Resume the run")
    if action:
        operator.read("calls print, which only its script has")
        assert not operator.station.attached
    else:
        operator.read("✓ Complete")
        assert sipmlab.open_run(tmp_path / "own.h5").point("point-02").shots == 500
