from dataclasses import replace
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sipmlab
from daq.hardware.compensation import Belief, Coefficient, Compensation
from tests.benches import assert_within_limits, connect, emulate, opened, wait_for
from tests.daq.acquire.test_monitors import thermometer, until

HOLDING = sipmlab.AttenuationScan(points=1, shots=10**9, dark_shots=0, bias_volts=70.0, hold_overvoltage=True)
SHORT = replace(HOLDING, shots=300)


def level(emulated):
    return emulated.emulators["bias"].history[-1][2]


def highest(emulated):
    return max(volts for _, _, volts in emulated.emulators["bias"].history)


def warm_to(celsius, emulated, events):
    """In steps that a real sensor can make."""
    while abs(gap := celsius - emulated.world.temperature_c) > 1e-9:
        emulated.world.change(temperature_c=(now := emulated.world.temperature_c + max(-1.0, min(gap, 1.0))))
        while abs(until(events, sipmlab.MonitorReading).value - now) > 0.1:
            pass


@pytest.mark.parametrize(
    ("bias", "monitor"), [("keithley2400", "scpi"), ("c11204", "bias"), ("a7585", "bias")]
)
def test_the_bias_follows_the_temperature_both_ways(tmp_path, bias, monitor):
    name = "temperature" if monitor == "scpi" else "supply_temperature"
    changes = {"monitors": {name: {"every_s": 0.01}}, "bias": {"ramp_volts_per_s": 200.0}}
    with opened(changes, monitors=monitor, bias=bias, pace_hz=2000) as (bench, emulated):
        events = bench.start(HOLDING, tmp_path / "run.h5").events()
        until(events, sipmlab.Shots)
        for celsius in (26.2, 24.7):
            warm_to(celsius, emulated, events)
            wait_for(lambda: level(emulated) == pytest.approx(70 + 0.056 * (celsius - 25), abs=0.006))  # noqa: B023
        supply = emulated.emulators["bias"]
        assert_within_limits(
            supply, bench.description.bias.model_dump(), rest_volts=20.0 * (monitor == "bias")
        )
    run = sipmlab.open_run(tmp_path / "run.h5")
    assert run.monitors["bias.correction"].values.max() == pytest.approx(0.067, abs=0.006)
    assert run.plan["reference_c"] == 25


def test_it_never_passes_the_limit_and_says_so(tmp_path):
    changes = thermometer() | {"bias": {"limit_volts": 70.05}}
    with opened(changes, monitors="scpi", pace_hz=2000) as (bench, emulated):
        events = bench.start(HOLDING, tmp_path / "run.h5").events()
        until(events, sipmlab.Shots)
        warm_to(26.8, emulated, events)
        for _ in range(5):
            until(events, sipmlab.Shots)
    assert 70.04 < highest(emulated) <= 70.05
    found = {one.code for one in sipmlab.open_run(tmp_path / "run.h5").caveats}
    assert {"bias_at_limit", "temperature_drift"} <= found


@pytest.mark.parametrize("absurd", [850.0, 85.0, 31.0, -242.0, None])
def test_a_lost_or_absurd_temperature_leaves_the_bias_also_in_the_next_run(tmp_path, monkeypatch, absurd):
    def read(_):
        if absurd is None:
            raise sipmlab.LinkError("meter", "no reply", "Check its cable.")
        return absurd

    with opened(thermometer(), monitors="scpi", pace_hz=2000, temperature_c=22.0) as (bench, emulated):
        events = (acquisition := bench.start(HOLDING, tmp_path / "run.h5")).events()
        until(events, sipmlab.Shots)
        monkeypatch.setattr("drivers.monitor.scpi.ScpiMeter.read", read)
        until(events, "temperature_not_followed" if absurd else "monitor_lost")
        for _ in range(5):
            until(events, sipmlab.Shots)
        assert level(emulated) == pytest.approx(69.832, abs=0.006)
        acquisition.stop()
        acquisition.wait()
        assert bench.run(SHORT, tmp_path / "next.h5").complete
    assert highest(emulated) < 69.84


@pytest.mark.parametrize(
    ("changes", "settings", "said"),
    [
        ({}, {"temperature_c": 40.0}, "°C is too far from the reference"),
        ({"monitors": {"temperature": {"options": {"offset": -267.0}}}}, {}, "-242 °C is too far"),
        ({"sensor": {"breakdown_per_kelvin": None}}, {}, "breakdown_per_kelvin"),
        ({"monitors": {"temperature": {"options": {"unit": "V"}}}}, {}, "in °C or K"),
        ({}, {"monitors": "scpi,bias"}, "supply_temperature or temperature"),
        ({}, {"bias": "manual"}, "a supply that the program drives"),
    ],
)
def test_a_bench_that_cannot_hold_the_overvoltage_is_refused_before_the_bias_rises(
    tmp_path, changes, settings, said
):
    with opened(changes, **{"monitors": "scpi"} | settings) as (bench, emulated):
        with pytest.raises(sipmlab.PlanError, match=said):
            bench.run(SHORT, tmp_path / "run.h5")
        assert "bias" not in emulated.emulators or highest(emulated) == 0


def test_with_no_reference_the_first_temperature_is_it_and_a_resume_keeps_it(tmp_path):
    changes = thermometer() | {"sensor": {"reference_c": None}}
    with opened(changes, monitors="scpi", pace_hz=2000, temperature_c=20.0) as (bench, emulated):
        acquisition = bench.start(HOLDING, tmp_path / "run.h5")
        until(acquisition.events(), sipmlab.Shots)
        assert level(emulated) == pytest.approx(70, abs=0.006)
        acquisition.stop()
        acquisition.wait()
        emulated.world.change(temperature_c=23.0)
        until(bench.start_resume(tmp_path / "run.h5", force=True).events(), sipmlab.Shots)
        assert level(emulated) == pytest.approx(70.168, abs=0.006)


def test_a_drift_that_is_not_followed_gets_a_warning(tmp_path):
    with opened(thermometer(), monitors="scpi", pace_hz=2000) as (bench, emulated):
        events = bench.start(replace(HOLDING, hold_overvoltage=False), tmp_path / "run.h5").events()
        for celsius in (25.0, 28.0):
            emulated.world.change(temperature_c=celsius)
            until(events, sipmlab.Shots)
            readings = (one for one in events if abs(getattr(one, "value", 0) - celsius) < 0.1)
            list(islice(readings, 3))
    (warning,) = (
        one for one in sipmlab.analyze(tmp_path / "run.h5").messages if one.code == "temperature_drift"
    )
    assert warning.facts["millivolts"] == pytest.approx(168, abs=5)
    assert warning.options[0].name == "hold_overvoltage"


def test_a_jump_between_two_runs_or_before_a_resume_does_not_raise_the_bias(tmp_path):
    with emulate(monitors="scpi", pace_hz=2000) as emulated:
        with connect(emulated, thermometer()) as bench:
            until((acquisition := bench.start(HOLDING, tmp_path / "first.h5")).events(), sipmlab.PointStarted)
            acquisition.stop()
            acquisition.wait()
            emulated.world.change(temperature_c=34.0)
            events = bench.start(HOLDING, tmp_path / "run.h5").events()
            until(events, "temperature_not_followed")
            until(events, sipmlab.PointStarted)
        with connect(emulated, thermometer()) as bench:
            until(bench.start_resume(tmp_path / "run.h5").events(), sipmlab.PointStarted)
    assert 69.99 < highest(emulated) < 70.01


@pytest.mark.parametrize("during", ["wait", "pause"])
def test_the_bias_follows_a_cooling_sensor_while_no_shots_are_taken(tmp_path, during):
    plan = sipmlab.CustomScan([sipmlab.Step(bias_volts=70, wait_s=3600)], hold_overvoltage=True)
    with opened(thermometer(), monitors="scpi", pace_hz=2000) as (bench, emulated):
        events = (
            acquisition := bench.start(plan if during == "wait" else HOLDING, tmp_path / "a.h5")
        ).events()
        wait_for(lambda: level(emulated) > 69.99)
        if during == "pause":
            acquisition.pause()
            until(events, sipmlab.Paused)
        warm_to(24.1, emulated, events)
        wait_for(lambda: level(emulated) == pytest.approx(69.95, abs=0.006))


def test_a_slow_change_between_runs_is_believed(tmp_path):
    with opened(thermometer(), monitors="scpi") as (bench, emulated):
        bench.run(SHORT, tmp_path / "warm.h5")
        for celsius in (23.0, 21.0, 19.0):
            emulated.world.change(temperature_c=celsius)
            wait_for(lambda: abs(bench._instruments.temperature.celsius - celsius) < 0.1)  # noqa: B023
        run = bench.run(SHORT, tmp_path / "cold.h5")
    assert run.monitors["bias.correction"].values == pytest.approx(-0.336, abs=0.004)


def test_a_kept_bias_follows_while_the_next_run_is_paused_at_its_start(tmp_path):
    changes = thermometer(low=24.5, on_limit="pause")
    with opened(changes, monitors="scpi") as (bench, emulated):
        bench.run(replace(SHORT, keep_bias=True), tmp_path / "first.h5")
        emulated.world.change(temperature_c=24.0)
        events = bench.start(HOLDING, tmp_path / "run.h5").events()
        until(events, sipmlab.Paused)
        warm_to(22.0, emulated, events)
        wait_for(lambda: level(emulated) < 70 - 0.1)


def test_a_negative_bias_grows_away_from_zero():
    assert Compensation("t", Coefficient(0.05, 25.0), Belief(27.0, 27.0)).bias_for(-54.0) == -54.1


@given(st.lists(st.floats(allow_nan=True, allow_infinity=True) | st.floats(20, 40), max_size=60))
def test_whatever_the_thermometer_says_the_bias_moves_in_small_steps_and_stays_bounded(readings):
    compensation = Compensation("t", Coefficient(0.05, 25.0), Belief(25.0, 25.0))
    for celsius in readings:
        before = compensation.bias_for(54.0)
        doubt = compensation.follow(celsius)
        assert (
            abs(compensation.bias_for(54.0) - before) <= (0 if doubt else 0.3)
            or compensation.bias_for(54.0) < before
        )
        assert compensation.bias_for(54.0) <= 54.5
