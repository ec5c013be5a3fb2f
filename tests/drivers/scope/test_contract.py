"""What every oscilloscope's driver promises, on every model, and however its last user left it."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from drivers.errors import InstrumentError, LinkError
from drivers.roles import ScopeSetup
from drivers.table import find_driver
from simulators.scope import tektronix
from simulators.scope.keysight import KeysightEmulator
from simulators.scope.rigol import RigolEmulator
from tests.rig import BRISK_S, FAULTS, PATIENT_S, Rig, distinct

ON_SYNC = ScopeSetup(trigger_channel=2, trigger_volts=0.5)
LESSER_MODELS = {
    "tds200": ("tektronix", tektronix.Tds200Emulator),
    "tds2000": ("tektronix", tektronix.Tds2000Emulator),
    "tds3000": ("tektronix", tektronix.Tds3000Emulator),
    "dpo2000": ("tektronix", tektronix.Dpo2000Emulator),
    "mdo3000": ("tektronix", tektronix.Mdo3000Emulator),
    "dpo7000": ("tektronix", tektronix.Dpo7000Emulator),
    "keysight-unsegmented": ("keysight", partial(KeysightEmulator, segmented=False)),
    "keysight-one-segment-a-read": ("keysight", partial(KeysightEmulator, all_segments=False)),
    "rigol-without-recorder": ("rigol", partial(RigolEmulator, recorder=False)),
}


@pytest.fixture(params=distinct("scope"))
def rig(request):
    with Rig("scope", request.param, used=request.node.name) as rig:
        yield rig


@pytest.fixture(params=[*distinct("scope"), *LESSER_MODELS])
def any_model(request):
    with Rig("scope", *LESSER_MODELS.get(request.param, [request.param]), used=request.node.name) as rig:
        yield rig


def times_ns(capture):
    return capture.start_ns + capture.interval_ns * np.arange(capture.volts.shape[1])


def one_cell_volts(world):
    """Roughly: the rise takes a little off the peak."""
    return -0.9 * world.cell_pc * 0.05 / world.sensor.fall_ns


def assert_shows_the_laser(world, capture, records):
    """The light arrives at time zero, and its charge is the sensor's."""
    assert len(capture.volts) == len(capture.clipped) == len(np.unique(capture.volts, axis=0)) == records
    time_ns, mean = times_ns(capture), capture.volts.mean(axis=0)
    assert 0 <= time_ns[mean.argmin()] <= 4 + capture.interval_ns
    assert np.median(capture.volts[:, time_ns < -10]) == pytest.approx(0, abs=0.003)
    true = world.charges_pc(world.generator("truth"), 5000)
    charge_pc = -mean[(time_ns >= -20) & (time_ns < 180)].sum() * capture.interval_ns * 20
    assert charge_pc == pytest.approx(true.mean(), abs=4 * true.std() / records**0.5)


def test_records_hold_the_sensors_pulses_in_volts_and_nanoseconds(any_model):
    scope = any_model.connect()
    actual = scope.set_up(ON_SYNC)
    assert actual.low_volts <= -0.345 < 0.045 <= actual.high_volts
    assert actual.start_ns <= -98 < 398 <= actual.start_ns + actual.length_ns
    assert actual.trigger_volts == pytest.approx(0.5, abs=0.01)
    assert scope.settings()["samples"] == actual.samples
    capture = scope.capture(60, PATIENT_S * 6)
    assert capture.volts.dtype == np.float32
    assert capture.volts.shape[1] == actual.samples
    assert (capture.start_ns, capture.interval_ns) == pytest.approx(
        (actual.start_ns, actual.length_ns / actual.samples)
    )
    assert_shows_the_laser(any_model.world, capture, 60)


def test_it_takes_segments_where_it_has_them(rig):
    scope = rig.connect()
    scope.set_up(ON_SYNC)
    assert len(scope.capture(200, PATIENT_S * 6).volts) == 200
    assert scope.settings()["most_segments"] >= 200
    assert rig.emulator.acquisition.completed < 12


def test_it_triggers_on_the_sensor_itself(rig):
    rig.world.change(laser_on=False)
    scope, level = rig.connect(), one_cell_volts(rig.world) / 2
    scope.set_up(ScopeSetup(1, -0.07, 0.01, trigger_channel=1, trigger_volts=level, trigger_slope="falling"))
    capture = scope.capture(40, PATIENT_S * 6)
    peaks = capture.volts[:, np.abs(times_ns(capture) - 2) < 4].min(axis=1)
    assert np.median(peaks) == pytest.approx(one_cell_volts(rig.world), rel=0.15)


def test_free_records_come_with_no_trigger_at_all(any_model):
    any_model.world.change(laser_on=False)
    scope = any_model.connect()
    actual = scope.set_up(ScopeSetup(start_ns=0, length_ns=20_000, samples=2500))
    assert scope.capture(3, PATIENT_S).volts.shape == (3, actual.samples)


def test_with_no_trigger_it_gives_no_record_and_no_old_one(any_model):
    scope = any_model.connect()
    scope.set_up(ON_SYNC)
    scope.capture(6, PATIENT_S)
    any_model.world.change(laser_on=False)
    assert not len(scope.capture(6, 0.15).volts)
    any_model.world.change(laser_on=True)
    assert len(scope.capture(6, PATIENT_S).volts) == 6


def test_a_pulse_past_the_range_is_marked(rig):
    scope = rig.connect()
    actual = scope.set_up(replace(ON_SYNC, low_volts=-0.07, high_volts=0.01))
    capture = scope.capture(60, PATIENT_S * 6)
    at_edge = capture.volts.min(axis=1) <= actual.low_volts + 1e-6
    assert np.array_equal(capture.clipped, at_edge)
    assert 0 < at_edge.sum() < 60


def test_the_counter_gives_the_dark_rate_or_says_that_there_is_none(any_model):
    world, scope = any_model.world, any_model.connect()
    world.change(laser_on=False)
    scope.set_up(ScopeSetup(1, -0.14, 0.02))
    assert scope.has_counter != bool(re.search("LECROY|TDS 220|TDS 3|DPO7", scope.identity))
    if not scope.has_counter:
        with pytest.raises(InstrumentError, match="no counter"):
            scope.count_rate(-0.01)
        return
    rate_hz, seconds = scope.count_rate(one_cell_volts(world) / 2)
    assert rate_hz == pytest.approx(world.sensor.dark_rate_hz, rel=0.04)
    assert seconds > 0
    assert scope.count_rate(-0.13)[0] == 0
    with pytest.raises(InstrumentError, match="outside its range"):
        scope.count_rate(-1.0)
    assert len(scope.capture(2, PATIENT_S).volts) == 2


def test_it_works_in_real_time(rig):
    rig.world.change(realtime=True)
    scope = rig.connect()
    scope.set_up(ON_SYNC)
    assert_shows_the_laser(rig.world, scope.capture(30, PATIENT_S * 6), 30)


@pytest.mark.parametrize(
    "change",
    [{"channel": 0}, {"low_volts": 1.0}, {"samples": 0}, {"length_ns": np.nan}, {"trigger_channel": 1}],
)
def test_an_impossible_set_up_is_refused_before_it_is_sent(rig, change):
    scope = rig.connect()
    sent = len(rig.emulator.commands)
    with pytest.raises(InstrumentError, match="cannot be set up so"):
        scope.set_up(replace(ON_SYNC, **change))
    with pytest.raises(InstrumentError, match="not set up"):
        scope.capture(1, 1.0)
    assert len(rig.emulator.commands) <= sent + 1  # The last of connecting may have been on its way.


def test_a_range_out_of_reach_is_refused_with_the_one_that_it_gave(rig):
    with pytest.raises(InstrumentError, match=r"cannot record 40 to 40\.4 V.*it gave"):
        rig.connect().set_up(replace(ON_SYNC, low_volts=40.0, high_volts=40.4))


def test_it_rides_out_each_fault(rig):
    scope = rig.connect(timeout_s=BRISK_S)
    for fault in FAULTS[::3]:
        rig.emulator.faults.append(fault)
        scope.set_up(ON_SYNC)
    for fault in FAULTS:
        rig.emulator.faults.append(fault)
        assert len(scope.capture(3, PATIENT_S).volts) == 3
        assert not rig.emulator.faults


def test_every_reply_may_come_in_pieces(rig):
    scope = rig.connect()
    scope.set_up(ON_SYNC)
    rig.emulator.faults.extend(["pieces"] * 1000)
    assert_shows_the_laser(rig.world, scope.capture(21, PATIENT_S * 6), 21)


def test_a_pulled_cable_is_reported_and_then_forgotten(rig):
    scope = rig.connect(timeout_s=BRISK_S)
    scope.set_up(ON_SYNC)
    rig.emulator.silent = True
    with pytest.raises(LinkError, match="silent"):
        scope.capture(1, PATIENT_S)
    rig.emulator.silent = False
    assert len(scope.capture(5, PATIENT_S).volts) == 5


def test_another_makers_driver_names_the_model(rig):
    for name in distinct("scope"):
        if (driver := find_driver("scope", name)) is not rig.driver_class:
            with pytest.raises(InstrumentError, match=f"wrong model.*{rig.emulator.identity[:5]}"):
                driver(rig.emulator.address)
