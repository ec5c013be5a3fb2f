import errno
import os
import socket

import pytest
import pyvisa
import serial

from drivers.bias.a7585 import A7585
from drivers.bias.keithley2400 import Keithley2400
from drivers.errors import InstrumentError, LinkError
from drivers.table import find_driver
from drivers.visa_link import VisaLink
from simulators.scpi_syntax import block
from tests.rig import BRISK_S, PATIENT_S, Rig

DATA = bytes(range(256)) * 40


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


@pytest.fixture
def rig():
    with Rig("bias", "keithley2400") as rig:
        yield rig


def link_to(rig, address=None, timeout_s=PATIENT_S):
    link = VisaLink("Scope", address or rig.emulator.address, timeout_s)
    link.identify("KEITHLEY")
    rig.callback(link.close)
    return link


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(LinkError, match=r"no such port.*list_ports"):
        A7585(str(tmp_path / "ttyUSB0"))
    with pytest.raises(LinkError, match="no such port"):
        Keithley2400(f"ASRL{tmp_path / 'ttyUSB0'}::INSTR", visa_library="@py")


def test_a_port_in_use_is_named():
    with Rig("bias", "a7585") as rig:
        port = rig.serial_port()
        first = rig.connect(port)
        with pytest.raises(LinkError, match=r"in use\. Close the other program"):
            rig.connect(port)
        assert not first.is_on()


def test_a_port_without_permission_is_named(monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(errno.EACCES, f"could not open port: {os.strerror(errno.EACCES)}")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(LinkError, match=r"no permission.*dialout"):
        A7585("a-port")


def test_an_address_where_nothing_listens_is_named(closed_port):
    with pytest.raises(LinkError, match="nothing answers there"):
        A7585(f"socket://127.0.0.1:{closed_port}")
    with pytest.raises(LinkError, match="nothing answers there"):
        Keithley2400(f"TCPIP::127.0.0.1::{closed_port}::SOCKET")


@pytest.mark.parametrize(
    ("driver", "address", "options", "complaint"),
    [
        (Keithley2400, "my keithley", {"visa_library": "@py"}, "no VISA address"),
        (Keithley2400, "GPIB0::24::INSTR", {"visa_library": "@absent"}, "no VISA backend"),
        (Keithley2400, "", {}, "Give its address"),
        (A7585, "pigeon://loft", {}, "cannot be set up"),
        (A7585, "socket://127.0.0.1", {}, "socket://host:port"),
        (A7585, "a-port", {"timeout_s": 0}, "timeout_s is 0"),
    ],
)
def test_a_bad_address_or_option_is_named(driver, address, options, complaint):
    with pytest.raises(InstrumentError, match=complaint):
        driver(address, **options)


def test_a_missing_gpib_library_is_named(monkeypatch):
    def refuse(*_, **__):
        raise ValueError("Please install linux-gpib (Linux) or gpib-ctypes to use this resource type.\nMore")

    monkeypatch.setattr(pyvisa.ResourceManager, "open_resource", refuse)
    with pytest.raises(InstrumentError, match=r"no VISA backend.*linux-gpib.*pyvisa-info"):
        Keithley2400("GPIB0::24::INSTR", visa_library="@py")


@pytest.mark.parametrize(
    ("role", "name"), [("bias", "c11204"), ("rotator", "ell14"), ("rotator", "kdc101"), ("wheel", "fw102c")]
)
def test_another_instrument_on_the_port_is_refused_and_left_alone(role, name):
    with Rig("bias", "a7585") as rig:
        with pytest.raises(InstrumentError, match="baud rate"):
            find_driver(role, name)(rig.emulator.address, timeout_s=0.02)
        assert len(rig.emulator.history) == 1


def test_after_ctrl_c_the_unread_reply_answers_nothing(rig):
    link = link_to(rig, rig.serial_address())

    def interrupted():
        link.write(":SOUR:VOLT:RANG?")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        link.retry(interrupted)
    assert link.query_number(":SENS:CURR:PROT?") == 105e-6


@pytest.mark.parametrize("prefix", [b"", b":CURVE ", b"C1:WF ALL,"])
@pytest.mark.parametrize("end", [b"", b"\n", b"\n\n"])
def test_a_block_is_read_by_its_count(rig, prefix, end):
    rig.emulator.on(":CURVe?", lambda _: prefix + block(DATA, digits=9) + end)
    rig.rewrite_replies(lambda reply: reply[:-1] if b"#9" in reply else reply)
    link = link_to(rig)
    assert link.query_block("CURV?") == link.query_block("CURV?") == DATA
    assert link.query("*OPC?") == "1"


@pytest.mark.parametrize("reply", [b"#0abc", b"#3x12abc", b"no block", b"#3100short"])
def test_a_bad_block_is_an_error_that_leaves_the_link_usable(rig, reply):
    rig.emulator.on(":CURVe?", lambda _: reply)
    link = link_to(rig, timeout_s=BRISK_S)
    with pytest.raises(LinkError):
        link.retry(lambda: link.query_block("CURV?"), attempts=1)
    assert link.query("*OPC?") == "1"
