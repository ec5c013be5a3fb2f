import pytest

from drivers.bias.keithley2400 import Keithley2400
from drivers.errors import InstrumentError
from tests.rig import BRISK_S, Rig

KEITHLEYS = ["keithley2400", "keithley2410", "keithley2450", "keithley6487"]


def switched_on(rig, **options):
    supply = rig.connect(**options)
    supply.apply_limits(72.0, 1e-5 if "6487" not in supply.identity else 3e-5, 10.0)
    supply.switch(True)
    supply.set_level(69.45)
    return supply


@pytest.mark.parametrize("name", KEITHLEYS)
def test_limit_and_range_are_read_back_before_the_output_and_nothing_resets(name):
    with Rig("bias", name) as rig:
        switched_on(rig).measure()
        sent = list(rig.emulator.commands)
    before = sent[: next(at for at, line in enumerate(sent) if line in (":OUTP 1", ":SOUR:VOLT:STAT 1"))]
    for header in (":SOUR:VOLT:RANG", ":SENS:CURR:PROT" if name in KEITHLEYS[:2] else ":SOUR:VOLT:ILIM"):
        assert [line for line in before if line.split()[0] in (header, header + "?")][-1] == header + "?"
        assert any(line.startswith(header + " ") for line in before)
    assert not [line for line in sent if line.startswith(("*RST", ":MEAS", ":CONF"))]


@pytest.mark.parametrize("name", KEITHLEYS)
def test_a_level_above_the_range_is_reported(name):
    with Rig("bias", name) as rig, pytest.raises(InstrumentError, match="error -222"):
        rig.connect(timeout_s=BRISK_S).set_level(69.45)


@pytest.mark.parametrize("name", KEITHLEYS[1:])
def test_an_open_interlock_is_named(name):
    with Rig("bias", name) as rig:
        rig.emulator.interlock_open = True
        with pytest.raises(InstrumentError, match="interlock"):
            switched_on(rig, timeout_s=BRISK_S)
        assert rig.world.bias_volts == 0


def test_whatever_was_left_set_is_undone():
    with Rig("bias", "keithley2400") as rig:
        rig.exchange(
            b":SOUR:FUNC CURR;:SENS:CURR:PROT 1;RANG 1E-6;:SOUR:VOLT:PROT 20;MODE SWE;:TRIG:COUN 5\n"
            b":SOUR:CLE:AUTO 1;:FORM:ELEM TIME\n:NONSENSE\n"
        )
        supply = switched_on(rig)
        supply.set_level(71.0)
        reading = supply.measure()
        assert (reading.volts, reading.over_current, supply.is_on()) == (71.0, False, True)
        assert reading.amps > 2e-6


@pytest.mark.parametrize("name", KEITHLEYS)
def test_it_needs_only_the_commands_that_every_firmware_has(name):
    with Rig("bias", name) as rig:
        rig.forget("ARM", "TRIG:SOUR", "FORM:DATA", "SOUR:CLE", "SOUR:VOLT:MODE", "SOUR:VOLT:PROT")
        rig.forget("SENS:FUNC:", "SENS:COUN", "SOUR:VOLT:READ", "SOUR:VOLT:RANG:AUTO", 'READ? "')
        rig.rewrite_replies(lambda reply: {b"0\n": b"+0\n", b"1\n": b"+1\n"}.get(reply, reply))
        reading = switched_on(rig, timeout_s=BRISK_S).measure()
        assert (reading.volts, reading.over_current) == (69.45, False)
        assert reading.amps == pytest.approx(rig.world.current_amps(), rel=0.01)


def test_an_output_held_down_by_an_old_limit_does_not_jump():
    with Rig("bias", "keithley2400") as rig:
        rig.exchange(b":SOUR:VOLT:PROT 40;RANG 200;LEV 70;:OUTP 1\n")
        supply = rig.connect()
        supply.apply_limits(72.0, 1e-5, 10.0)
        assert supply.level() == max(volts for _, _, volts in rig.emulator.history) == 40.0


def test_a_live_current_source_is_left_alone():
    with Rig("bias", "keithley2400") as rig:
        rig.exchange(b":SOUR:FUNC CURR;:OUTP 1\n")
        with pytest.raises(InstrumentError, match="on as a current source"):
            switched_on(rig)
        assert rig.emulator.state["source"] == "CURR"


def test_a_limit_that_is_silently_ignored_is_caught():
    with Rig("bias", "keithley2400") as rig:
        rig.emulator.on(":SENSe:CURRent:PROTection", lambda _: None)
        with pytest.raises(InstrumentError, match=r"reads back 0\.000105 A"):
            switched_on(rig)


def test_it_does_not_switch_on_after_a_reset():
    with Rig("bias", "keithley2400") as rig:
        supply = switched_on(rig)
        rig.exchange(b"*RST\n")
        with pytest.raises(InstrumentError, match="limit has risen"):
            supply.switch(True)


def test_an_overflow_is_over_current_and_no_value():
    with Rig("bias", "keithley2400") as rig:
        supply = switched_on(rig)
        rig.emulator.on(":READ?", lambda _: "+6.945000E+01,+9.900000E+37")
        reading = supply.measure()
    assert (reading.volts, reading.amps, reading.over_current) == (69.45, 1e-5, True)


def test_a_reading_whose_form_was_changed_is_set_up_again():
    with Rig("bias", "keithley2400") as rig:
        supply = switched_on(rig, timeout_s=BRISK_S)
        rig.exchange(b":FORM:ELEM VOLT,CURR,TIME\n")
        assert supply.measure().volts == 69.45


@pytest.mark.parametrize("terminator", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_rs232_takes_any_terminator_of_the_panel(terminator):
    with Rig("bias", "keithley2400") as rig:
        rig.emulator.terminator = terminator
        assert switched_on(rig, address=rig.serial_address()).measure().volts == 69.45


@pytest.mark.parametrize(("asked", "held"), [(1e-5, 25e-6), (2e-4, 25e-6), (2.5e-4, 250e-6), (0.1, 2.5e-3)])
def test_the_6487_takes_the_step_below(asked, held):
    with Rig("bias", "keithley6487") as rig:
        rig.connect().apply_limits(72.0, asked, 10.0)
        assert rig.emulator.state["limit"] == held


def test_the_6487_reports_a_current_between_the_limit_and_its_step():
    with Rig("bias", "keithley6487") as rig:
        supply = switched_on(rig)
        supply.apply_limits(72.0, 1e-6, 10.0)
        supply.set_level(71.0)
        assert supply.measure().over_current
        assert not rig.emulator.in_compliance


def test_the_2450_in_another_language_says_how_to_change_it():
    with Rig("bias", "keithley2450") as rig:
        rig.emulator.language = "TSP"
        with pytest.raises(InstrumentError, match=r"is TSP\. Choose SCPI"):
            rig.connect()


@pytest.mark.parametrize(("model", "top"), [("2400", 210), ("2410", 1100), ("2401", 21), ("2400-LV", 21)])
def test_the_model_gives_the_reach(model, top):
    with Rig("bias", "keithley2400") as rig:
        rig.emulator.identity = rig.emulator.identity.replace("2400", model)
        assert rig.connect().max_volts == top


def test_the_wrong_model_is_named():
    with Rig("bias", "keithley2450") as rig, pytest.raises(InstrumentError, match=r"wrong model.*MODEL 2450"):
        Keithley2400(rig.emulator.address)
