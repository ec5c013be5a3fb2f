"""What every supply's driver promises."""

import logging
import math

import pytest

from drivers.errors import InstrumentError, LinkError
from tests.rig import BRISK_S, FAULTS, Rig, distinct

LIMITS = (72.0, 100e-6, 1000.0)


@pytest.fixture(params=distinct("bias"))
def rig(request):
    with Rig("bias", request.param) as rig:
        yield rig


def biased(supply, volts=69.45):
    supply.apply_limits(math.copysign(LIMITS[0], volts), *LIMITS[1:])
    supply.switch(True)
    supply.set_level(volts)
    return supply


def volts_since(rig, start):
    return [volts for _, _, volts in rig.emulator.history[start:]]


@pytest.mark.parametrize("live", [False, True])
def test_looking_changes_no_output(rig, live):
    if live:
        rig.emulator.leave_on(69.45)
    before = list(rig.emulator.history)
    supply = rig.connect()
    assert supply.identity
    assert supply.settings()["output_on"] == supply.is_on() == before[-1][1]
    assert supply.measure().volts == pytest.approx(before[-1][2], abs=0.002)
    supply.close()
    supply.close()
    assert rig.emulator.history == before


def test_it_biases_the_sensor_and_reads_its_current(rig):
    supply = biased(rig.connect(), 71.5)
    reading = supply.measure()
    assert rig.world.bias_volts == pytest.approx(71.5, abs=0.001)
    assert supply.level() == pytest.approx(71.5, abs=0.001)
    assert reading.volts == pytest.approx(71.5, abs=0.002)
    assert reading.amps == pytest.approx(rig.world.current_amps(), rel=0.01, abs=supply.current_step_amps)
    assert reading.amps > 5e-6
    assert not reading.over_current


def test_it_works_on_a_serial_port(rig):
    supply = biased(rig.connect(rig.serial_address()))
    supply.close()
    assert supply.measure().volts == pytest.approx(69.45, abs=0.002)


def test_negative_bias_is_given_or_refused(rig):
    supply = rig.connect()
    if supply.min_volts < 0:
        reading = biased(supply, -70.0).measure()
        assert reading.volts == rig.world.bias_volts == -70.0
        assert reading.amps < 0
    else:
        with pytest.raises(InstrumentError, match="the limit is -72 V"):
            biased(supply, -70.0)


def test_measuring_leaves_the_output_off(rig):
    supply = biased(rig.connect())
    supply.switch(False)
    reading = supply.measure()
    assert (reading.volts, reading.amps, reading.over_current) == (0, 0, False)
    assert not supply.is_on()
    assert rig.world.bias_volts == 0


def test_an_old_set_point_never_reaches_the_sensor(rig):
    rig.emulator.leave_on(69.0)
    rig.connect().switch(False)
    start = len(rig.emulator.history)
    supply = rig.connect()
    supply.apply_limits(55.0, *LIMITS[1:])
    supply.switch(True)
    assert max(volts_since(rig, start)) == pytest.approx(max(supply.min_volts, 0), abs=0.002)


@pytest.mark.parametrize("limit_volts", [72.0, 30.0])
def test_a_live_output_keeps_its_level_even_above_the_limit(rig, limit_volts):
    rig.emulator.leave_on(69.45)
    start = len(rig.emulator.history) - 1
    supply = rig.connect()
    supply.apply_limits(limit_volts, *LIMITS[1:])
    supply.switch(True)
    assert supply.level() == pytest.approx(69.45, abs=0.002)
    supply.set_level(69.0)
    assert volts_since(rig, start) == pytest.approx([69.45, 69.0], abs=0.002)


def test_rounding_never_passes_the_limit(rig):
    supply = rig.connect()
    supply.apply_limits(69.45, *LIMITS[1:])
    supply.switch(True)
    supply.set_level(69.45)
    assert 69.448 < max(volts_since(rig, 0)) <= 69.45


def test_an_open_box_is_over_current(rig):
    supply = biased(rig.connect())
    rig.world.change(box_open=True)
    assert supply.measure().over_current
    supply.switch(False)
    assert rig.emulator.history[-1][1:] == (False, 0)


@pytest.mark.parametrize("limit_amps", [1e-6, 2.4e-5, 2e-4, 2e-3])
def test_the_current_limit_is_not_above_the_one_asked_unless_it_says_so(rig, caplog, limit_amps):
    supply = rig.connect()
    supply.apply_limits(72.0, limit_amps, 10.0)
    loose = supply.settings()["limit_amps"] > limit_amps * 1.001
    assert loose == ("cannot hold the current" in caplog.text)


@pytest.mark.parametrize("volts", [math.nan, math.inf, 7000.0, -7000.0])
def test_an_impossible_level_is_refused(rig, volts):
    supply = biased(rig.connect())
    with pytest.raises(InstrumentError, match="cannot give"):
        supply.set_level(volts)
    assert supply.level() == pytest.approx(69.45)


@pytest.mark.parametrize("limits", [(math.nan, 1e-4, 1), (72, math.nan, 1), (72, -1e-4, 1), (72, 1e-4, 0)])
def test_impossible_limits_are_refused(rig, limits):
    with pytest.raises(InstrumentError, match="are no limits"):
        rig.connect().apply_limits(*limits)


def test_it_rides_out_each_fault(rig):
    supply = biased(rig.connect(timeout_s=BRISK_S))
    for step, fault in enumerate(FAULTS):
        rig.emulator.faults.append(fault)
        supply.set_level(60.0 + step)
        assert not rig.emulator.faults
        assert supply.measure().volts == pytest.approx(60.0 + step, abs=0.002)


def test_it_can_be_switched_off_after_a_silence(rig):
    supply = biased(rig.connect(timeout_s=BRISK_S))
    rig.emulator.silent = True
    with pytest.raises(LinkError, match="silent"):
        supply.switch(False)
    rig.emulator.silent = False
    supply.switch(False)
    assert rig.world.bias_volts == 0


def test_old_replies_never_answer_new_questions(rig):
    supply = biased(rig.connect(rig.serial_address(), timeout_s=BRISK_S), 60.0)
    with rig.replies_held_back(), pytest.raises(LinkError):
        supply.level()
    rig.emulator.leave_on(40.0)
    assert supply.level() == pytest.approx(40.0, abs=0.002)
    assert supply.measure().volts == pytest.approx(40.0, abs=0.002)


def test_a_lost_digit_is_not_taken_for_the_level(rig):
    rig.emulator.leave_on(69.45)
    supply = rig.connect()
    cuts = iter([1])
    rig.rewrite_replies(lambda reply: reply.replace(b"9", b"", next(cuts, 0) if b"9" in reply else 0))
    assert supply.level() == pytest.approx(69.45, abs=0.002)
    assert not list(cuts)


def test_every_command_and_reply_is_logged(rig, caplog):
    supply = biased(rig.connect())
    replies = []
    rig.rewrite_replies(lambda reply: replies.append(reply) or reply)
    caplog.clear()
    with caplog.at_level(logging.DEBUG, "sipmlab.supply"):
        supply.set_level(55.0)
    log = [record.getMessage() for record in caplog.records if record.name == "sipmlab.supply"]
    sent = [line.partition(" <- ")[2] for line in log if " <- " in line]
    assert len(sent) == sum(" -> " in line for line in log) == len(replies)
    assert "55" in sent[0] or "HBV7691" in sent[0]
