import h5py
import numpy as np
import pytest

import sipmlab
from daq.settings.bench_file import describe_bench
from drivers.monitor.readings import require_in_range
from tests.benches import changed, connect, emulate, is_off, opened, wait_for

ENDLESS = sipmlab.AttenuationScan(points=1, shots=10**9, dark_shots=0)
SHORT = sipmlab.AttenuationScan(points=1, shots=500, dark_shots=0)


def thermometer(**keys):
    return {"monitors": {"temperature": {"every_s": 0.01} | keys}}


def until(events, wanted):
    """`wanted` is a class of events, or the code of a notice."""
    if isinstance(wanted, str):
        return next(one for one in events if getattr(getattr(one, "text", ""), "code", "") == wanted)
    return next(one for one in events if isinstance(one, wanted))


def codes(run):
    return [one.code for one in sipmlab.analyze(run).messages]


@pytest.mark.parametrize("bias", ["a7585", "c11204"])
def test_readings_are_stored_with_their_times_and_units(tmp_path, bias):
    seen = []
    with opened(thermometer(), monitors="pm100,scpi,bias", bias=bias, temperature_c=21.5) as (bench, _):
        findings = {one.role: one for one in bench.check()}
        run = bench.run(sipmlab.AttenuationScan(points=2, shots=3000), tmp_path / "run.h5", seen.append)
    assert findings["monitors.power"].state == "ok"
    assert findings["monitors.temperature"].text.startswith("It reads 21.")
    assert {name: one.unit for name, one in run.monitors.items()} == {
        "power": "W",
        "temperature": "°C",
        "supply_temperature": "°C",
    }
    for name in ("temperature", "supply_temperature"):
        assert run.monitors[name].values == pytest.approx(21.5, abs=0.2)
    assert "PM100" in run.start.instruments["monitors.power"]["identity"]

    def rows(events):
        return [(type(one), one.time, getattr(one, "name", ""), getattr(one, "value", 0)) for one in events]

    assert rows(run.events()) == rows(seen)
    assert run.to_json()["monitors"]["temperature"]["readings"] > 3
    with h5py.File(run.path) as file:
        stored = file["entry/monitors/temperature"]
        assert (stored["value"].attrs["units"], file.attrs["format_version"]) == ("°C", 2)
        assert stored["time"][:].tolist() == run.monitors["temperature"].times.tolist()


def test_a_run_that_needs_nothing_new_stays_in_format_1(tmp_path):
    with opened(shutter="sc10") as (bench, _):
        run = bench.run(SHORT, tmp_path / "run.h5")
    assert run.format_version == 1
    with h5py.File(run.path) as file:
        assert b"wait_s" not in (messages := file["entry/events/messages"][:].tobytes())
    assert b"hold_overvoltage" not in messages


def test_a_limit_pauses_the_run_until_the_reading_is_back(tmp_path):
    with opened(thermometer(high=26.0, on_limit="pause"), monitors="scpi", pace_hz=5000) as (bench, emulated):
        events = (acquisition := bench.start(ENDLESS, tmp_path / "run.h5")).events()
        until(events, sipmlab.Shots)
        emulated.world.change(temperature_c=27.0)
        assert until(events, sipmlab.Paused).paused
        emulated.world.change(temperature_c=25.0)
        meanwhile = list(
            iter(lambda: until(events, (sipmlab.Shots, sipmlab.Paused)).__class__, sipmlab.Paused)
        )
        assert meanwhile == []
        until(events, sipmlab.Shots)
        emulated.world.change(temperature_c=27.0)
        until(events, sipmlab.Paused)
        acquisition.resume()  # The operator knows better.
        until(events, sipmlab.Shots)


def test_a_limit_stops_the_run_with_the_bias_off_and_it_can_be_resumed(tmp_path):
    plan = sipmlab.AttenuationScan(points=1, shots=4000, dark_shots=0)
    with opened(thermometer(low=20.0), monitors="scpi", pace_hz=4000) as (bench, emulated):

        def cool(event):
            if isinstance(event, sipmlab.Shots):
                emulated.world.change(temperature_c=19.0)

        with pytest.raises(sipmlab.SafetyError, match=r"temperature read 1[89].* °C, below its limit of 20"):
            bench.run(plan, tmp_path / "run.h5", cool)
        assert is_off(emulated.emulators["bias"])
        before = len(emulated.emulators["bias"].history)
        with pytest.raises(sipmlab.SafetyError):
            bench.resume(tmp_path / "run.h5", force=True)
        assert not any(on for _, on, _ in emulated.emulators["bias"].history[before:])
        emulated.world.change(temperature_c=25.0)
        assert bench.resume(tmp_path / "run.h5", force=True).complete


def test_an_overload_is_above_the_limit_but_an_open_thermometer_is_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "drivers.monitor.scpi.ScpiMeter.read", lambda self: require_in_range(self._link, 9.9e37)
    )
    with opened(thermometer(high=30.0), monitors="scpi") as (bench, _):
        assert bench.run(SHORT, tmp_path / "celsius.h5").complete
    with opened(thermometer(high=30.0, options={"unit": "W"}), monitors="scpi") as (bench, _):  # noqa: SIM117
        with pytest.raises(sipmlab.SafetyError, match="was overloaded, above its limit"):
            bench.run(SHORT, tmp_path / "watts.h5")


def test_a_resume_keeps_a_new_monitor_and_refuses_a_missing_one_or_another_unit(tmp_path):
    path = tmp_path / "run.h5"
    with emulate(monitors="scpi,pm100", pace_hz=2000) as emulated:
        for name, changes in (("bare.h5", {"monitors": None}), ("run.h5", {})):
            with connect(emulated, changes) as bench:
                until(bench.start(ENDLESS, tmp_path / name).events(), sipmlab.PointStarted)
        with connect(emulated) as bench:
            until(bench.start_resume(tmp_path / "bare.h5").events(), sipmlab.PointStarted)
        for changes, said in (
            ({"monitors": {"power": None}}, r"\[monitors.power\] driver was 'pm100'"),
            (thermometer(options={"unit": "K"}), "read °C, and now K"),
        ):
            with connect(emulated, changes) as bench, pytest.raises(sipmlab.BenchError, match=said):
                bench.resume(path)
    run = sipmlab.open_run(tmp_path / "bare.h5")
    assert (run.format_version, sorted(run.monitors)) == (2, ["power", "temperature"])


def test_the_bias_does_not_rise_while_a_limit_pauses_the_run(tmp_path):
    with opened(thermometer(high=26.0, on_limit="pause"), monitors="scpi") as (bench, emulated):

        def heat(_):
            emulated.world.change(temperature_c=27.0)
            wait_for(lambda: bench._acquisition.control.held_by)

        steps = [sipmlab.Step(shots=100, bias_volts=69.5), sipmlab.Step(bias_volts=70.5, before=heat)]
        until(bench.start(sipmlab.CustomScan(steps), tmp_path / "run.h5").events(), sipmlab.Paused)
    assert max(volts for _, _, volts in emulated.emulators["bias"].history) == 69.5


def test_one_wrong_reading_stops_nothing(tmp_path, monkeypatch):
    values = iter([25.0, 25.0, 25.0, 99.0])
    monkeypatch.setattr("drivers.monitor.scpi.ScpiMeter.read", lambda _: next(values, 25.0))
    with opened(thermometer(high=30.0), monitors="scpi", pace_hz=2000) as (bench, _):
        run = bench.run(SHORT, tmp_path / "run.h5")
    assert run.complete and 99.0 in run.monitors["temperature"].values
    assert "temperature_drift" not in codes(run)


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_monitor_that_fails_does_not_end_the_run(tmp_path, from_the_start):
    with emulate(monitors="scpi", pace_hz=2000) as emulated:
        changes = thermometer(high=30.0, options={"timeout_s": 0.05})
        with connect(emulated, changes) as bench:
            if from_the_start:
                emulated.emulators["temperature"].close()
            events = (acquisition := bench.start(ENDLESS, tmp_path / "run.h5")).events()
            if not from_the_start:
                until(events, sipmlab.Shots)
                emulated.emulators["temperature"].close()
            assert "without it and its limits" in until(events, "monitor_lost").text
            until(events, sipmlab.Shots)
            acquisition.skip()
            assert until(events, sipmlab.RunFinished).outcome == "complete"
    (warning,) = sipmlab.open_run(tmp_path / "run.h5").caveats
    assert (warning.code, warning.facts["monitor"]) == ("monitor_lost", "temperature")


def test_a_driver_that_raises_anything_and_recovers_is_told_once(tmp_path, monkeypatch):
    script = iter([25.0, 25.0, ZeroDivisionError(), 25.0, float("nan"), ZeroDivisionError()])

    def read(_):
        if isinstance(value := next(script, 25.0), Exception):
            raise value
        return value

    monkeypatch.setattr("drivers.monitor.scpi.ScpiMeter.read", read)
    with opened(thermometer(), monitors="scpi", pace_hz=2000) as (bench, _):
        until(bench.start(ENDLESS, tmp_path / "run.h5").events(), "monitor_back")
    run = sipmlab.open_run(tmp_path / "run.h5")
    assert [one.code for one in run.notices] == ["monitor_lost", "monitor_back"]
    assert np.isfinite(run.monitors["temperature"].values).all()


def test_two_monitors_share_one_meter(tmp_path):
    with emulate(monitors="scpi") as emulated:
        meter = emulated.tables["monitors"]["temperature"]
        kelvin = changed(meter, {"options": {"offset": 273.15, "unit": "K"}})
        with connect(emulated, {"monitors": {"kelvin": kelvin}}) as bench:
            run = bench.run(SHORT, tmp_path / "run.h5")
    assert run.monitors["kelvin"].values[0] - run.monitors["temperature"].values[0] == pytest.approx(
        273.15, abs=0.1
    )


def test_a_crashed_runs_journal_holds_the_readings(tmp_path):
    with opened(thermometer(), monitors="scpi", pace_hz=2000) as (bench, _):
        bench.start(ENDLESS, tmp_path / "run.h5")
        wait_for(lambda: "temperature" in sipmlab.open_run(tmp_path / "run.h5").monitors)
        assert sipmlab.open_run(tmp_path / "run.h5").format_version == 2


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"monitors": {"a b": {"driver": "scpi", "address": "COM9"}}}, "no monitor can be called 'a b'"),
        ({"monitors": {"driver": "scpi"}}, r"as in \[monitors.temperature\]"),
        ({"monitors": {"room": {"driver": "scpi"}}}, r"\[monitors.room\] has no address"),
        (thermometer(low=30.0, high=20.0), "Give a low below the high"),
        (thermometer(evry_s=1.0), r"\[monitors.temperature\] evry_s is unknown. Did you mean every_s"),
        (thermometer(on_limit="halt"), "on_limit is 'halt'"),
        ({"bias": None, "monitors": {"probe": {"driver": "bias"}}}, r"Add a \[bias\]"),
        ({"bias": {"address": "COM9"}} | thermometer(address="ASRL9::INSTR"), r"address of the \[bias\]"),
        ({"sensor": {"thermometer": "room"}}, "thermometer is 'room'"),
        ({"sensor": {"breakdown_per_kelvin": 56.0}}, "54 mV/K is 0.054"),
    ],
)
def test_a_wrong_bench_file_is_explained(changes, said):
    with emulate(monitors="scpi") as emulated, pytest.raises(sipmlab.BenchError, match=said):
        describe_bench(changed(emulated.tables, changes))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (thermometer(driver="skpi"), "no driver called 'skpi'"),
        (thermometer(options={"qery": "T?"}), "options do not suit"),
        (thermometer(options={"unit": None}), "its option unit"),
        (thermometer(options={"unit": "V"}) | {"sensor": {"thermometer": "temperature"}}, "which reads V"),
        ({"monitors": {"probe": {"driver": "bias"}}}, "measures no temperature"),
    ],
)
def test_a_monitor_that_can_never_work_is_refused_before_the_run(tmp_path, changes, said):
    with opened(changes, monitors="scpi") as (bench, _), pytest.raises(sipmlab.ERRORS, match=said):
        bench.run(SHORT, tmp_path / "run.h5")
    assert not list(tmp_path.glob("run*"))
