import socket

import pytest

from simulators.scpi import ScpiEmulator
from simulators.scpi_syntax import block, choice, number
from simulators.world import World


@pytest.fixture
def emulator():
    emulator = ScpiEmulator(World())
    emulator.setting(":CHANnel<n>:SCALe", "scale", 1.0, number)
    emulator.setting("[:TRIGger]:SLOPe", "slope", "POS", choice("POSitive", "NEGative"))
    emulator.start()
    yield emulator
    emulator.close()


@pytest.fixture
def line(emulator):
    with (
        socket.create_connection(("127.0.0.1", emulator.port), timeout=10) as link,
        link.makefile("rwb", 0) as line,
    ):
        yield line


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (b"channel2:scale 5;SCAL?;*OPC?;:CHAN:SCAL?", b"5.000000E+00;1;1.000000E+00"),
        (b"SLOP negative;:TRIGGER:SLOPE?", b"NEG"),
        (b"CHAN1:SCAL 2;*RST;SCAL?", b"1.000000E+00"),
        (b"CHANN:SCAL 2;*OPC?\n:SYST:ERR?;ERR?", b'-113,"Undefined header";0,"No error"'),
        (b"CHAN:SCAL nan\n*RST;:SYST:ERR?", b'-104,"Data type error"'),
        (b"SLOP UP\n*CLS;:SYST:ERR?", b'0,"No error"'),
    ],
)
def test_grammar(line, sent, reply):
    line.write(sent + b"\n")
    assert line.readline() == reply + b"\n"


def test_the_error_queue_overflows(line):
    line.write(b"WHAT\n" * 12 + b":SYST:ERR?\n" * 11)
    assert [int(line.readline().split(b",")[0]) for _ in range(11)] == [-113] * 9 + [-350, 0]


def test_no_reply_overtakes_a_late_one(emulator, line):
    emulator.faults.append("late")
    line.write(b"SLOP?\n*OPC?\n")
    assert [line.readline(), line.readline()] == [b"POS\n", b"1\n"]


def test_closing_hangs_up(emulator, line):
    line.write(b"*OPC?\n")
    assert line.readline() == b"1\n"
    emulator.close()
    assert line.readline() == b""


def test_a_block_gives_its_length():
    assert block(b"0123456789ab") == b"#2120123456789ab"
    assert block(b"\n", digits=9) == b"#9000000001\n"
