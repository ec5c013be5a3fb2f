import signal
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

import sipmlab
from daq.acquire import launch, repeating
from tests.benches import is_off, opened, wait_for
from tests.daq.acquire.test_monitors import thermometer

SHORT = sipmlab.AttenuationScan(points=1, shots=200, dark_shots=0)
KEEPING = replace(SHORT, keep_bias=True)
HOUR_S = 3600


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def before_run(number, action):
    return lambda event: isinstance(event, sipmlab.RepeatDue) and event.number == number and action()


def times_switched_on(emulated):
    states = [on for _, on, _ in emulated.emulators["bias"].history]
    return sum(now and not before for before, now in zip([False, *states], states, strict=False))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_starts_keep_to_their_grid_also_after_a_run_that_overran(monkeypatch):
    clock, starts, lengths = SimpleNamespace(now=0.0), [], iter([3, 3, 27, 2, 3])

    def pass_time(seconds):
        clock.now += seconds + 1e-4

    def on_event(event):
        if isinstance(event, sipmlab.RunStarted):
            starts.append(clock.now)
            pass_time(next(lengths))

    monkeypatch.setattr(
        repeating, "time", SimpleNamespace(monotonic=lambda: clock.now, time=time.time, sleep=pass_time)
    )
    with opened() as (bench, emulated):
        paths = bench.repeat(SHORT, 5, 10, "night.h5", on_event)
        assert is_off(emulated.emulators["bias"]) and times_switched_on(emulated) == 5
    assert starts == pytest.approx([0, 10, 20, 47, 50], abs=1e-3)
    assert [path.name for path in paths] == [f"night-00{number}.h5" for number in range(1, 6)]
    remarks = [[one.code for one in sipmlab.open_run(path).notices] for path in paths]
    assert remarks == [[], [], [], ["repeat_overran"], []]


@pytest.mark.parametrize(
    ("there", "schedule"), [("night-003.h5", {"repeat": 3}), ("night-1200.h5.journal", {"every_s": 60})]
)
def test_a_clash_is_found_before_the_night_begins(tmp_path, there, schedule):
    (tmp_path / there).write_text("mine")
    with opened() as (bench, emulated):
        with pytest.raises(sipmlab.FileError, match=there):
            bench.repeat(SHORT, path="night.h5", **schedule)
        assert (times_switched_on(emulated), names_in(tmp_path)) == (0, [there])
        assert len(bench.repeat(SHORT, 2, path="night.h5")) == 2


def test_what_cannot_be_repeated_is_refused(tmp_path):
    ends_dark = sipmlab.CustomScan([sipmlab.Step(shots=200), sipmlab.Step(dark=True, shots=200)])
    with opened(wheel=None) as (bench, _):
        for plan, schedule, said in [
            (SHORT, {}, "or both"),
            (SHORT, {"repeat": 0}, "at least 1"),
            (SHORT, {"every_s": float("nan")}, "a number"),
            (sipmlab.Preview(), {"repeat": 2}, "no end"),
            (ends_dark, {"repeat": 2}, "begin in the dark"),
        ]:
            with pytest.raises(sipmlab.PlanError, match=said):
                bench.repeat(plan, **schedule)
    assert not names_in(tmp_path)


def test_the_survey_is_made_once_and_the_first_temperature_stays_the_reference(tmp_path):
    changes = thermometer() | {"sensor": {"reference_c": None}, "rotator": {"extinction_deg": None}}
    with opened(changes, monitors="scpi", temperature_c=20.0) as (bench, emulated):
        warm = before_run(2, lambda: emulated.world.change(temperature_c=21.0))
        paths = bench.repeat(replace(SHORT, hold_overvoltage=True), 2, path="night.h5", on_event=warm)
    assert names_in(tmp_path) == ["night-001.h5", "night-002.h5", "night-survey.h5"]
    first, second = map(sipmlab.open_run, paths)
    assert first.plan == second.plan
    assert (first.plan["reference_c"], first.plan["extinction_deg"]) == pytest.approx((20, 90), abs=0.5)
    assert second.monitors["bias.correction"].values[0] == pytest.approx(0.056, abs=0.004)
    assert [row.path for row in sipmlab.trend("night*").rows] == paths


def test_a_scripts_own_steps_repeat_with_their_actions_and_a_kept_bias_stays_on():
    acted = []
    plan = sipmlab.CustomScan([sipmlab.Step(shots=200, before=acted.append)], keep_bias=True)
    with opened() as (bench, emulated):
        bench.repeat(plan, 3)
        bench.close()
        assert (len(acted), times_switched_on(emulated), is_off(emulated.emulators["bias"])) == (3, 1, False)


@pytest.mark.parametrize("how", ["bias_off", "close", "Ctrl-C"])
def test_a_wait_ends_at_once_with_the_bias_off(tmp_path, how):
    with opened() as (bench, emulated):
        if how == "Ctrl-C":
            with pytest.raises(KeyboardInterrupt):
                bench.repeat(KEEPING, None, HOUR_S, "a.h5", before_run(2, lambda: signal.raise_signal(2)))
        else:
            other = threading.Timer(0.05, getattr(bench, how))
            assert len(bench.repeat(KEEPING, None, HOUR_S, "a.h5", before_run(2, other.start))) == 1
            other.join()
        assert is_off(emulated.emulators["bias"]) and names_in(tmp_path) == ["a-001.h5"]


@pytest.mark.parametrize("when", ["in the wait", "as the next run is set up"])
def test_after_a_fault_between_runs_the_bias_never_rises_again(monkeypatch, when):
    with opened() as (bench, emulated):

        def open_box_for_a_moment(*_):
            emulated.world.change(box_open=True)
            wait_for(lambda: is_off(emulated.emulators["bias"]))
            emulated.world.change(box_open=False)
            bench.read_bias()  # As the window does. It must not use the fault up.

        def on_second_set_up():
            monkeypatch.setattr(launch, "refuse_existing", open_box_for_a_moment)

        action, every_s = (open_box_for_a_moment, HOUR_S) if when == "in the wait" else (on_second_set_up, 0)
        with pytest.raises(sipmlab.SafetyError, match="Over-current"):
            bench.repeat(KEEPING, 3, every_s, "night.h5", before_run(2, action))
        assert is_off(emulated.emulators["bias"]) and times_switched_on(emulated) == 1


@pytest.mark.parametrize("hold", [True, False])
def test_a_night_that_warms_by_three_kelvin(hold):
    plan = replace(SHORT, shots=3000, bias_volts=70.0, brightest=0.1, light="coherent", hold_overvoltage=hold)
    with opened(monitors="scpi") as (bench, emulated):

        def warm(event):
            if isinstance(event, sipmlab.RepeatDue):
                emulated.world.change(temperature_c=25 + 1.5 * (event.number - 1))

        trend = sipmlab.trend(bench.repeat(plan, 3, on_event=warm))
        emulated.world.change(temperature_c=25.0, bias_volts=70.0)
        truth = emulated.world.cell_pc / sipmlab.open_run(trend.rows[0].path).start.picocoulombs_per_channel
    lost_per_kelvin = 0 if hold else 0.056 / (70 - emulated.world.mppc.breakdown_volts)
    expected = [truth * (1 - lost_per_kelvin * kelvin) for kelvin in (0, 1.5, 3)]
    assert [row.values["gain"].value for row in trend.rows] == pytest.approx(expected, rel=0.01)
    assert trend.quantities["gain"].per_kelvin.value / truth == pytest.approx(-lost_per_kelvin, abs=0.004)
    assert ("temperature_drift" in [one.code for one in trend.messages]) != hold


@pytest.mark.parametrize("how", ["bias_off", "close"])
def test_a_single_run_that_is_being_set_up_does_not_outlive_bias_off(monkeypatch, how):
    with opened(monitors="scpi") as (bench, emulated):

        def slow_set_up(_):
            (other := threading.Thread(target=getattr(bench, how))).start()
            other.join()

        monkeypatch.setattr("daq.hardware.instruments.Instruments.try_monitors", slow_set_up)
        assert bench.run(replace(KEEPING, shots=10**8), "run.h5").outcome == "stopped"
        assert is_off(emulated.emulators["bias"])


def test_a_resumed_survey_does_not_keep_the_bias():
    with opened({"rotator": {"extinction_deg": None}}) as (bench, emulated):
        with pytest.raises(ZeroDivisionError):
            bench.run(SHORT, "run.h5", lambda event: 1 / (not isinstance(event, sipmlab.PointStarted)))
        assert bench.resume("run-survey.h5", force=True).complete
        assert is_off(emulated.emulators["bias"])
