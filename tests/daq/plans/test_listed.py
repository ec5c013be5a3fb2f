import threading
import time

import numpy as np
import pytest

import sipmlab
from sipmlab import CustomScan, Step
from tests.benches import is_off, opened, wait_for
from tests.sipmlab.command import sipmlab as command


def test_a_list_of_lights_is_analysed_and_replayed_as_an_attenuation_scan(tmp_path):
    steps = [Step(dark=True, shots=5000), *(Step(angle_deg=angle, shots=5000) for angle in (70, 55, 40))]
    steps += [Step(dark=np.True_, shots=np.int64(1000)), Step(dark=True, shots=500, bias_volts=69.6)]
    with opened() as (bench, _):
        run = bench.run(CustomScan(steps, light="coherent"), tmp_path / "run.h5")
    result = sipmlab.analyze(run)
    assert result.recommended.gain.value == pytest.approx(75.4, rel=0.01)
    assert sipmlab.replay(run).to_json() == result.to_json()
    assert [one.point.slot for one in run.points] == [6, 1, 1, 1, 6, 6]
    assert result.dark.shots == 6000
    assert command("report -o", tmp_path / "run.html", run.path).status == 0


def test_a_list_of_biases_gives_the_breakdown_voltage(tmp_path):
    steps = [Step(bias_volts=volts, angle_deg=70, shots=4000) for volts in (69.7, 69.45, 69.55)]
    with opened() as (bench, _):
        run = bench.run(CustomScan(steps), tmp_path / "run.h5")
    assert sipmlab.analyze(run).breakdown.value == pytest.approx(69.23, abs=0.01)


def test_the_action_comes_first_and_the_wait_last(tmp_path):
    called = []
    with opened() as (bench, emulated):
        first = Step(name="a", shots=100, angle_deg=10)
        second = Step(
            name="b",
            shots=100,
            angle_deg=50,
            wait_s=0.3,
            before=lambda step: called.append((step.name, emulated.world.angle_deg)),
        )
        run = bench.run(CustomScan([first, second, Step(shots=100)]), tmp_path / "run.h5")
    assert called == [("b", pytest.approx(10, abs=0.1))]
    assert run.point("b").started.time - run.point("a").end_time >= 0.3
    assert run.point("point-03").point.angle_deg == 50


def test_a_failing_action_leaves_the_sensor_safe_and_a_resume_repeats_the_action_that_holds(tmp_path):
    called, broken = [], {"c"}

    def set_led(step):
        called.append(step.name)
        if step.name in broken:
            raise OSError("the LED driver is off")

    named = {"a": set_led, "b": None, "c": set_led, "d": None}
    plan = CustomScan([Step(name=name, shots=1000, angle_deg=70, before=act) for name, act in named.items()])
    path = tmp_path / "run.h5"
    with opened() as (bench, emulated):
        with pytest.raises(sipmlab.PlanError, match=r"before c failed.*LED driver") as caught:
            bench.run(plan, path)
        assert isinstance(caught.value.__cause__, OSError) and is_off(emulated.emulators["bias"])
        broken.clear()
        with pytest.raises(sipmlab.PlanError, match="calls set_led, which only its script has"):
            bench.resume(path)
        with pytest.raises(sipmlab.PlanError, match="other steps"):
            bench.resume(path, plan=CustomScan(plan.steps[:2]))
        assert bench.resume(path, plan=plan).complete
    assert called == ["a", "c", "a", "c"]  # The second "a" is for the check of pedestal and gain.


def test_an_inherited_action_that_is_called_again_gets_its_wait_again(tmp_path):
    called = []
    first = Step(shots=100, before=lambda _: called.append(time.time()), wait_s=0.3)
    plan, path = CustomScan([first, Step(shots=10**9)]), tmp_path / "run.h5"
    with opened(pace_hz=2000) as (bench, _):
        for start in (lambda: bench.start(plan, path), lambda: bench.start_resume(path, True, plan=plan)):
            events = (acquisition := start()).events()
            began = next(one for one in events if isinstance(one, sipmlab.PointStarted) and one.index == 1)
            acquisition.stop()
            acquisition.wait()
    assert len(called) == 2 and began.time - called[1] >= 0.3


def test_a_plan_without_actions_is_resumed_from_its_file(tmp_path):
    with sipmlab.simulated_bench(seed=1) as bench:
        bench.start(CustomScan([Step(shots=300, wait_s=0.3)]), tmp_path / "run.h5")
    assert not sipmlab.open_run(tmp_path / "run.h5").complete
    assert sipmlab.resume(tmp_path / "run.h5").point("point-01").shots == 300


def test_a_stop_does_not_wait_for_an_action_that_hangs(tmp_path):
    began, never = threading.Event(), threading.Event()
    steps = [Step(shots=100), Step(before=lambda _: began.set() or never.wait(60))]
    with opened() as (bench, emulated):
        acquisition = bench.start(CustomScan(steps), tmp_path / "run.h5")
        wait_for(began.is_set)
        acquisition.stop()
        wait_for(lambda: acquisition.done)
        assert is_off(emulated.emulators["bias"])
    never.set()


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: [Step(), Step(bias_volts=75)], "past the limit"),
        (lambda: [Step(bias_volts=float("nan"))], "Give a number in V"),
        (lambda: [Step(), Step(angle_deg=10)], "point-01 has no angle"),
        (lambda: [Step(slot=9)], "no slot 9"),
        (lambda: [Step(slot=6)], "at the blank slot"),
        (lambda: [Step(name="a"), Step(name="a")], "Two steps are called a"),
        (lambda: [Step(before=3)], "Give a function"),
        (lambda: [Step(wait_s=-1)], "at least 0"),
        (lambda: [{"shots": 5}], "sipmlab.Step"),
        (lambda: [], "1 to 1000"),
    ],
)
def test_a_wrong_step_is_refused_before_anything_moves(tmp_path, make, said):
    with opened() as (bench, emulated), pytest.raises(sipmlab.PlanError, match=said):
        bench.run(CustomScan(make()), tmp_path / "run.h5")
    assert not any(on for _, on, _ in emulated.emulators["bias"].history)
