"""The emulated scopes' dialects and traps, byte for byte."""

import socket

import pytest

from tests.benches import wait_for
from tests.rig import Rig

DIALOGUES = {
    "tektronix": [
        ("HOR:RECO 1000;RECO?", "1250"),
        ("TRIG:MAIN:MODE?", ""),
        ("*CLS;horizontal:mode manual;recordlength 1000;:WFMOutpre:NR_Pt?", "250"),
        ("DAT:STOP 1000;:wfmo:nr_p?", "1000"),
        ("CH1:COUPL AC;COUPLING?", "AC"),
        ("HEADER ON;:CH1:SCALE?", ":CH1:SCALE 1.000000E+00"),
        ("HEAD 0;:DATA:SOURCE CH3;:WFMO:YMULT?", ""),
        ("*ESR?;*ESR?", "16;0"),
    ],
    "keysight": [
        (":MEAS:COUN? CHAN1", ""),
        (":MEASure:CLEar;:TRIG:SOUR CHANnel2;LEV 0.5;:MEASure:COUNter? CHANnel2", "+5.00000E+02"),
        (":ACQ:MODE SEGM;SEGM:COUN 3;:SING;:OPER:COND?;:WAV:SEGM:COUN?", "+4112;+3"),
        (":ACQ:SEGM:IND 3;:WAV:SEGM:TTAG?", "4.000000E-03"),
        (":WAV:POIN 600;POIN?;FORM WORD;YREF?", "+500;+32768"),
    ],
    "lecroy": [
        ("*IDN?", "*IDN LECROY,WR8104,LCRY4201N12345,9.2.0"),
        ("C2:VOLT_DIV 20MV;VDIV?", "C2:VDIV 2.000000E-02"),
        ("COMM_HEADER OFF;C1:OFFSET 0.1V;TIME_DIV 20 NS;TDIV?", "2.000000E-08"),
        ("MEMORY_SIZE 10K;MSIZ?", "10000"),
        ("VBS 'app.Acquisition.Horizontal.SampleMode = \"Sequence\"'", ""),
        ("VBS 'app.Acquisition.Horizontal.NumSegments = 5';SEQUENCE?", "ON,5,1.0E+04"),
        ("TRIG_MODE SINGLE;WAIT;*OPC?;INR?;INR?", "1;8193;0"),
    ],
    "rigol": [
        (":WAV:MODE RAW;DATA?", "#9000000000"),
        (":TRIG:EDGE:SOUR CHAN3;LEV 1;:SING;:TRIG:STAT?;STAT?", "STOP;WAIT"),
        (":TFORce;:TRIG:STAT?", "STOP"),
        (":WAV:POIN?;:ACQ:SRAT?", "1200;2.500000E+08"),
        (":ACQ:MDEP 3000;MDEP?", ""),
    ],
}


@pytest.mark.parametrize("name", DIALOGUES)
def test_dialogue(name):
    with Rig("scope", name) as rig:
        for sent, expected in DIALOGUES[name]:
            assert (sent, rig.exchange(sent.encode() + b"\n").decode().strip()) == (sent, expected)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("tektronix", "TRIG:A:MODE NORM;EDGE:SOU CH2;:TRIG:A:LEV:CH2 0.5;:ACQ:STOPAFTER SEQ;STATE ON;*OPC?"),
        ("keysight", ":TRIG:SWE NORM;SOUR CHAN2;LEV 0.5;:DIG CHAN1\n*OPC?"),
        ("lecroy", "CHDR OFF;TRSE EDGE,SR,C2;C2:TRLV 0.2;TRMD SINGLE;WAIT;*OPC?"),
    ],
)
def test_a_blocking_command_is_answered_when_the_trigger_comes(name, line):
    with (
        Rig("scope", name, laser_on=False) as rig,
        socket.create_connection(("127.0.0.1", rig.emulator.port)) as link,
    ):
        link.sendall(line.encode() + b"\n")
        wait_for(lambda: not rig.emulator.running)
        link.settimeout(0.02)
        with pytest.raises(TimeoutError):
            link.recv(10)
        rig.world.change(laser_on=True)
        link.settimeout(30)
        assert link.recv(10) == b"1\n"


def test_auto_trigger_ends_an_acquisition_with_an_empty_record():
    with Rig("scope", "tektronix", laser_on=False) as rig:
        assert rig.exchange(b"TRIG:A:EDGE:SOU CH3;:ACQ:STOPA SEQ;STATE ON;STATE?\n") == b"1\n"
        wait_for(lambda: rig.exchange(b"ACQ:STATE?\n") == b"0\n")
