"""These bytes in, those bytes out."""

import pytest

from tests.rig import Rig

DIALOGUES = {
    "no reading with the output off": (
        "keithley2400",
        [(b":READ?\n", b""), (b":SYST:ERR?\n", b'803,"Not permitted with OUTPUT off"\n')],
    ),
    "a return to local ends autorange": (
        "keithley2400",
        [
            (b"*RST;:SOUR:VOLT 70;VOLT?;VOLT 1\n", b"7.000000E+01\n"),
            (b":SYST:LOC;:SOUR:VOLT 70\n:SOUR:VOLT?\n", b"1.000000E+00\n"),
        ],
    ),
    "compliance is bit 14, and a fixed range is a limit too": (
        "keithley2410",
        [
            (b":SOUR:VOLT:RANG 71;LEV 71;RANG?;:OUTP ON;:STAT:MEAS:COND?\r", b"1.000000E+03;0\n"),
            (b":SENS:CURR:RANG 1E-6;:STAT:MEAS:COND?\r", b"16384\n"),
        ],
    ),
    "the 2450 lacks the 2400's limit": (
        "keithley2450",
        [(b":SENS:CURR:PROT 1E-6\n:SYST:ERR?\n", b'-113,"Undefined header;0;0 0"\n')],
    ),
    "the 6487 snaps upwards, starts at 10 V and in zero check": (
        "keithley6487",
        [
            (b":SOUR:VOLT:ILIM 2E-4;ILIM?\n", b"2.500000E-04\n"),
            (b":SOUR:VOLT 11\n:SOUR:VOLT?\n", b"0.000000E+00\n"),
            (b":FORM:ELEM READ,UNIT,STAT;:READ?\n", b"+0.000000E+00A,+5.120000E+02\n"),
        ],
    ),
    "the C11204 checks frames": (
        "c11204",
        [
            (b"\x02HBV7691\x03BC\r", b"\x02hbv\x0345\r"),
            (b"\x02HBV7691\x03BD\r", b"\x02hxx0004\x0321\r"),
            (b"HOF\r", b"\x02hxx0003\x0320\r"),
        ],
    ),
    "the A7585 has modes": (
        "a7585",
        [
            (b"AT\r\nAT+GET,2\r\nAT+CGMI\r\n", b"ERROR\r\nERROR\r\nCAEN\r\n"),
            (b"AT+MACHINE\r\nAT+GET,2\r\nAT+GET,0\r\nAT+SET,2,19\r\n", b"OK=30.000\r\nOK=false\r\nERROR\r\n"),
            (b"AT+HUMAN\r\nAT+MACHINE\r\nAT+GET,2\r\n", b""),
        ],
    ),
}


@pytest.mark.parametrize("title", DIALOGUES)
def test_dialogue(title):
    name, dialogue = DIALOGUES[title]
    with Rig("bias", name) as rig:
        assert [(sent, rig.exchange(sent)) for sent, _ in dialogue] == dialogue


def test_a_reset_drops_a_live_output_and_the_history_shows_it():
    with Rig("bias", "keithley2400") as rig:
        rig.emulator.leave_on(-70)
        rig.exchange(b"*RST\n")
        assert [row[1:] for row in rig.emulator.history] == [(False, 0), (True, -70), (False, 0)]


def test_in_compliance_the_voltage_sags_until_the_limit_flows():
    with Rig("bias", "keithley2400", box_open=True) as rig:
        rig.emulator.leave_on(70)
        assert rig.world.current_amps() == pytest.approx(105e-6, rel=1e-4)
        assert 69.23 < rig.world.bias_volts < 69.5
