"""What is special to the C11204 and the A7585."""

import logging

import pytest

from drivers.errors import InstrumentError, LinkError
from tests.rig import BRISK_S, Rig


def test_the_c11204_sends_the_known_frame(caplog):
    with Rig("bias", "c11204") as rig, caplog.at_level(logging.DEBUG, "sipmlab.supply"):
        rig.connect().set_level(55.0)
    assert repr(bytes.fromhex("02 48 42 56 37 36 39 31 03 42 43 0D")) in caplog.text


def test_a_c11204_learns_a_higher_floor_when_it_comes_on():
    with Rig("bias", "c11204") as rig:
        rig.emulator.floor_volts = 40.0
        supply = rig.connect(timeout_s=BRISK_S)
        supply.switch(False)
        supply.switch(True)
        assert supply.min_volts == supply.level() == pytest.approx(40, abs=0.002)


def test_a_c11204_that_meets_its_floor_on_the_way_down_says_so_once():
    with Rig("bias", "c11204") as rig:
        rig.emulator.floor_volts = 50.0
        supply = rig.connect(timeout_s=BRISK_S)
        with pytest.raises(InstrumentError, match=r"cannot give 49 V\. Ask for (50|49\.99\d*) to 90"):
            supply.set_level(49.0)
        supply.set_level(supply.min_volts)
        assert rig.world.bias_volts == pytest.approx(50, abs=0.002)


def test_a_c11204_that_ignores_a_level_below_its_floor_does_not_come_on_at_the_old_one():
    with Rig("bias", "c11204") as rig:
        rig.emulator.leave_on(85.0)
        obey = rig.emulator._carry_out
        rig.emulator._carry_out = lambda letters, words: words[:1] == [11038] or obey(letters, words)  # 20 V
        supply = rig.connect(timeout_s=BRISK_S)
        supply.switch(False)
        supply.apply_limits(56.0, 1e-2, 10.0)
        supply.switch(True)
        assert rig.emulator.history[-1][2] == pytest.approx(50, abs=0.002)
        assert not rig.emulator.history[-2][1]


def test_a_c11204_is_not_switched_on_under_a_limit_that_its_floor_may_pass():
    with Rig("bias", "c11204") as rig:
        supply = rig.connect()
        supply.switch(False)
        supply.apply_limits(30.0, 1e-2, 10.0)
        with pytest.raises(InstrumentError, match=r"no less than 50 V.*min_volts"):
            supply.switch(True)
        assert rig.world.bias_volts == 0
        supply = rig.connect(min_volts=20)
        supply.apply_limits(30.0, 1e-2, 10.0)
        supply.switch(True)
        assert rig.world.bias_volts == pytest.approx(20, abs=0.002)


def test_a_c11204_that_lost_power_is_found_at_its_stored_level():
    with Rig("bias", "c11204") as rig:
        supply = rig.connect()
        supply.set_level(69.45)
        rig.emulator.power_up()
        assert supply.level() == supply.settings()["power_up_volts"] == pytest.approx(56, abs=0.002)


def test_a_tripped_c11204_says_so_and_stays_off():
    with Rig("bias", "c11204", box_open=True) as rig:
        supply = rig.connect(timeout_s=BRISK_S)
        supply.set_level(71.0)
        assert supply.measure().over_current
        with pytest.raises(InstrumentError, match="tripped"):
            supply.switch(True)


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [(b"\x02hxx0004\x0321\r", "a bad checksum"), (b"\x02hof\x0343\r", "makes no sense")],
)
def test_the_c11204_believes_no_error_frame_and_no_wrong_checksum(reply, complaint):
    with Rig("bias", "c11204") as rig:
        supply = rig.connect()
        rig.rewrite_replies(lambda true: reply if b"hof" in true else true)
        with pytest.raises(LinkError, match=complaint):
            supply.switch(False)


def test_the_a7585_has_finished_its_own_ramp_when_it_is_read():
    with Rig("bias", "a7585", realtime=True) as rig:
        supply = rig.connect()
        supply.apply_limits(72.0, 1e-4, 200.0)
        supply.switch(True)
        assert supply.measure().volts == 20.0
        supply.set_level(60.0)
        assert supply.measure().volts == pytest.approx(60.0, abs=0.02)
        assert any(20 < volts < 60 for _, _, volts in rig.emulator.history)


def test_the_a7585_lowers_its_cap_once_a_live_output_is_under_the_limit():
    with Rig("bias", "a7585") as rig:
        rig.emulator.leave_on(69.0)
        supply = rig.connect()
        supply.apply_limits(60.0, 1e-4, 10.0)
        supply.set_level(59.0)
        assert supply.settings()["limit_volts"] == 60.0


@pytest.mark.parametrize(
    ("left", "volts"), [(b"AT+SET,28,-50\nAT+SET,1,2\n", 59.85), (b"AT+SET,4,40\n", 40.0)]
)
def test_the_a7585_is_taken_over_from_its_output_not_its_set_point(left, volts):
    with Rig("bias", "a7585", temperature_c=22.0) as rig:
        rig.emulator.leave_on(60.0)
        rig.exchange(b"AT+MACHINE\n" + left)
        supply = rig.connect()
        supply.apply_limits(72.0, 1e-4, 10.0)
        assert supply.level() == rig.world.bias_volts == volts


def test_an_a7585_that_lost_power_does_not_come_on_without_limits():
    with Rig("bias", "a7585") as rig:
        supply = rig.connect()
        supply.apply_limits(72.0, 1e-4, 10.0)
        rig.emulator.power_up()
        assert not supply.is_on()
        with pytest.raises(InstrumentError, match="lost its limits"):
            supply.switch(True)
