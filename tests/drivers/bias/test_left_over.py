"""A supply is as its last user left it, and takes the time that it takes."""

import numpy as np
import pytest

from drivers.errors import InstrumentError
from tests.rig import BRISK_S, Rig, distinct

SOURCEMETERS = {"keithley2400": b":SYST:RSEN 1\n", "keithley2450": b":SENS:CURR:RSEN 1;:SENS:VOLT:RSEN 1\n"}


def biased(supply, volts=69.45, limit_volts=72.0):
    supply.apply_limits(limit_volts, 1e-4, 1e4)
    supply.switch(True)
    supply.set_level(volts)
    return supply


def highest_volts(rig):
    return max(volts for _, _, volts in rig.emulator.history)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", distinct("bias"))
def test_nothing_that_was_left_changes_the_voltage_or_the_reading(name, seed):
    with Rig("bias", name, temperature_c=22.0) as rig:  # At 25 °C an A7585 corrects by nothing.
        rig.emulator.leave_used(np.random.default_rng(seed))
        supply = rig.connect()
        supply.switch(False)
        reading = biased(supply, 71.5).measure()
        assert highest_volts(rig) == rig.world.bias_volts == pytest.approx(71.5, abs=0.002)
        assert reading.volts == pytest.approx(71.5, abs=0.002)
        resolution = 2 * supply.current_step_amps + 4 * rig.emulator.noise_amps
        assert reading.amps == pytest.approx(rig.world.current_amps(), rel=0.005, abs=resolution)
        assert not reading.over_current


@pytest.mark.parametrize("name", SOURCEMETERS)
def test_four_wire_sense_is_off_unless_asked_for(name):
    with Rig("bias", name) as rig:
        rig.exchange(SOURCEMETERS[name])
        supply = biased(rig.connect())
        assert highest_volts(rig) == 69.45
        assert supply.settings()["four_wire"] is False
        supply.switch(False)
        rig.emulator.sense_leads = True
        assert biased(rig.connect(four_wire=True)).settings()["four_wire"] is rig.emulator.four_wire() is True


@pytest.mark.parametrize("name", SOURCEMETERS)
def test_the_jacks_are_those_of_the_bench_file(name):
    with Rig("bias", name) as rig:
        rig.exchange(b":ROUT:TERM REAR\n")
        assert rig.connect().settings()["terminals"] == "rear"
        biased(rig.connect(terminals="front"))
        assert rig.world.bias_volts == 69.45


@pytest.mark.parametrize("options", [{"four_wire": "no"}, {"terminals": "back"}])
def test_a_wrong_option_is_named(options):
    with Rig("bias", "keithley2400") as rig, pytest.raises(InstrumentError, match=next(iter(options))):
        rig.connect(**options)


@pytest.mark.parametrize("header", [":SYSTem:RSENse", "[:SENSe]:AVERage[:STATe]"])
def test_a_setting_that_is_silently_ignored_is_caught(header):
    with Rig("bias", "keithley2400") as rig:
        rig.exchange(b":SYST:RSEN 1;:SENS:AVER 1\n")
        rig.emulator.on(header, lambda _: None)
        with pytest.raises(InstrumentError, match="but reads back 1"):
            biased(rig.connect())
        assert highest_volts(rig) == 0


@pytest.mark.parametrize(
    ("name", "slow"),
    [
        ("keithley2400", b":SENS:AVER:COUN 100;STAT 1\n:SOUR:DEL 5\n:TRIG:DEL 5\n"),
        ("keithley2450", b":SENS:CURR:AVER:COUN 100;STAT 1\n:SOUR:VOLT:DEL 5\n"),
        ("keithley6487", b":SENS:AVER:COUN 100;STAT 1\n:TRIG:DEL 5\n"),
    ],
)
def test_a_filter_or_a_delay_left_on_does_not_make_it_silent(name, slow):
    with Rig("bias", name, timed=True) as rig:
        rig.emulator.baud_rate = None
        rig.exchange(slow)
        assert biased(rig.connect(timeout_s=2.0)).measure().volts == 69.45


@pytest.mark.parametrize("name", SOURCEMETERS)
def test_protection_that_acts_five_percent_early_does_not_hold_the_bias_down(name):
    with Rig("bias", name) as rig:
        rig.emulator.protection_share = 0.95
        biased(rig.connect(), 57.5, limit_volts=58.0)
        assert rig.world.bias_volts == 57.5


def test_a_sweep_left_armed_on_the_6487_locks_neither_the_level_nor_the_switch():
    with Rig("bias", "keithley6487") as rig:
        rig.exchange(b":SOUR:VOLT:RANG 50;LEV 30;SWE:INIT\n")
        rig.connect().switch(False)
        assert rig.world.bias_volts == 0
        rig.exchange(b":SOUR:VOLT:SWE:INIT\n")
        assert biased(rig.connect()).measure().volts == rig.world.bias_volts == 69.45


def test_a_command_that_was_cut_on_the_line_is_sent_again():
    with Rig("bias", "keithley2400") as rig:
        run, seen = rig.emulator.run_command, set()

        def cut_once(header, argument):
            first = argument and (header, argument) not in seen
            seen.add((header, argument))
            return run(header[:3] + header[5:] if first else header, argument)

        rig.exchange(b":SYST:RSEN 1\n")
        rig.emulator.run_command = cut_once
        biased(rig.connect())
        assert highest_volts(rig) == rig.world.bias_volts == 69.45


@pytest.mark.parametrize("name", distinct("bias"))
def test_a_supply_that_answers_nothing_still_gets_a_level_and_the_command_to_switch_off(name):
    with Rig("bias", name) as rig:
        supply = biased(rig.connect(timeout_s=BRISK_S))
        rig.emulator.unanswered.add(b"")
        supply.send_level(60.0)
        supply.send_off()
        rig.emulator.unanswered.clear()
        assert not supply.is_on()
        assert [volts for _, _, volts in rig.emulator.history[-2:]] == pytest.approx([60, 0], abs=0.002)


def test_an_a7585_on_its_way_past_the_limit_is_stopped_where_it_is():
    with Rig("bias", "a7585", realtime=True) as rig:
        rig.emulator.leave_on(40.0)
        rig.exchange(b"AT+MACHINE\nAT+SET,3,0.1\nAT+SET,2,85\n")
        supply = rig.connect()
        supply.apply_limits(72.0, 1e-4, 1e4)
        assert highest_volts(rig) < 42 > supply.level()


def test_a_c11204_that_would_come_up_past_the_limit_says_so(caplog):
    with Rig("bias", "c11204") as rig:
        rig.connect().apply_limits(55.0, 1e-2, 10.0)
    assert "comes up at 56.0 V" in caplog.text
