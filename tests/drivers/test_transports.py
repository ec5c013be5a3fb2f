"""The drivers over RS-232, VXI-11 and USBTMC, through pyserial's, pyvisa-py's and pyusb's own code."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
import pyvisa
import serial

from drivers.bias.keithley2400 import Keithley2400
from drivers.errors import InstrumentError, LinkError
from drivers.serial_link import SerialLink
from drivers.visa_link import VisaLink
from simulators.scpi_syntax import block
from tests.benches import wait_for
from tests.drivers.scope.test_contract import ON_SYNC, assert_shows_the_laser
from tests.rig import BRISK_S, PATIENT_S, TRANSPORTS, Rig, distinct

BUSES = ("vxi11", "usb")
SUPPLIES = [
    *((name, "serial") for name in distinct("bias") if name != "keithley2450"),
    *((name, "vxi11") for name in distinct("bias") if "keithley" in name),  # Or through a gateway to GPIB.
    ("keithley2450", "usb"),
]
SCOPES = [("tektronix", "serial"), *((name, bus) for name in distinct("scope") for bus in BUSES)]


def own_visa(rig):
    """A system's VISA cannot see the emulated USB."""
    return {"visa_library": "@py"} if rig.emulator.address.startswith("TCPIP") else {}


def link_to(rig, address, timeout_s=PATIENT_S):
    link = VisaLink("Supply", address, timeout_s, visa_library="@py")
    rig.callback(link.close)
    link.identify("KEITHLEY")
    return link


@pytest.fixture
def rig():
    with Rig("bias", "keithley2400") as rig:
        yield rig


@pytest.mark.parametrize(("name", "transport"), SUPPLIES)
def test_a_supply_rides_out_a_lost_reply_a_silence_and_a_closed_link(name, transport):
    with Rig("bias", name) as rig:
        supply = rig.connect(rig.plug(transport).address, BRISK_S, **own_visa(rig))
        supply.apply_limits(72.0, 1e-4, 1000.0)
        supply.switch(True)
        for volts, fault in enumerate(("lose-reply", "late", "garble"), start=60):
            rig.emulator.faults.append(fault)
            supply.set_level(volts)
            assert supply.measure().volts == pytest.approx(volts, abs=0.002)
        supply.close()
        assert supply.level() == pytest.approx(62, abs=0.002)
        rig.emulator.silent = True
        with pytest.raises(LinkError, match="silent"):
            supply.level()
        rig.emulator.silent = False
        supply.switch(False)
        assert rig.world.bias_volts == 0


@pytest.mark.parametrize(("name", "transport"), SCOPES)
def test_a_scope_gives_long_blocks_after_a_lost_reply_and_a_closed_link(name, transport):
    with Rig("scope", name, used=transport) as rig:
        scope = rig.connect(rig.plug(transport).address, 2 * BRISK_S, **own_visa(rig))
        scope.set_up(ON_SYNC)
        rig.emulator.faults.append("lose-reply")
        scope.close()
        records = 25 if transport == "serial" else 160
        assert_shows_the_laser(rig.world, scope.capture(records, 6 * PATIENT_S), records)
        assert scope.settings()["most_segments"] > 1


@pytest.mark.parametrize("bus", BUSES)
@pytest.mark.parametrize("length", [0, 488, 65524, 65525, 65536, 131061, 300_000])
def test_a_block_of_any_length_comes_whole(rig, bus, length):
    data = (bytes(range(256)) * 1200)[:length]
    rig.emulator.on(":CURVe?", lambda _: block(data, digits=9))
    link = link_to(rig, rig.plug(bus).address, 5 * BRISK_S)
    assert link.retry(lambda: link.query_block("CURV?"), attempts=1) == data
    assert link.retry(lambda: link.query("*OPC?"), attempts=1) == "1"


@pytest.mark.parametrize("bus", BUSES)
@pytest.mark.parametrize("reply", [b"#0abc", b"#3x12abc", b"no block", b"#3100short"])
def test_on_a_bus_a_bad_block_leaves_the_link_usable(rig, bus, reply):
    rig.emulator.on(":CURVe?", lambda _: reply)
    link = link_to(rig, rig.plug(bus).address, BRISK_S)
    with pytest.raises(LinkError):
        link.retry(lambda: link.query_block("CURV?"), attempts=1)
    assert link.query("*OPC?") == "1"


def test_on_a_serial_line_a_block_may_take_longer_than_the_timeout(rig):
    data = bytes(range(256)) * 5
    rig.emulator.on(":CURVe?", lambda _: block(data))
    link = link_to(rig, rig.serial_address(), 3 * BRISK_S)
    rig.world.timed = True
    assert link.query_block("CURV?") == data


@pytest.mark.parametrize("bus", BUSES)
def test_a_dropped_connection_is_made_again(rig, bus):
    link = link_to(rig, rig.plug(bus).address, BRISK_S)
    rig.emulator.faults.append("disconnect")
    assert link.query("*OPC?") == "1"


@pytest.mark.parametrize(("bus", "complaint"), [("usb", "no such USB instrument"), ("vxi11", "silent")])
def test_a_pulled_cable_is_named_and_then_forgotten(rig, bus, complaint):
    port = rig.plug(bus)
    link = link_to(rig, port.address, BRISK_S)
    port.unplugged = True
    with pytest.raises(LinkError, match=complaint):
        link.retry(lambda: link.query("*OPC?"), attempts=1 + (bus == "usb"))
    port.unplugged = False
    assert link.query("*OPC?") == "1"


def test_a_usb_instrument_without_permission_or_in_use_is_named(rig):
    port = rig.plug("usb")
    port.permitted = False
    with pytest.raises(LinkError, match=r"USB instrument.*udev"):
        link_to(rig, port.address)
    port.permitted = True
    first = link_to(rig, port.address)
    with pytest.raises(LinkError, match="in use"):
        link_to(rig, port.address)
    assert first.query("*OPC?") == "1"


def test_a_vxi11_address_where_nothing_listens_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="nothing answers there"):
            Keithley2400(f"TCPIP::127.0.0.1,{unheard.getsockname()[1]}::INSTR", visa_library="@py")


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_commands_get_through_one_way_to_an_instrument_that_does_not_answer(rig, transport):
    link = link_to(rig, rig.plug(transport).address, BRISK_S)
    rig.emulator.unanswered.add(b"")
    with pytest.raises(LinkError, match="silent"):
        link.retry(lambda: link.query("*OPC?"), attempts=1)
    commands = [f":SOUR:VOLT:LEV {volts}" for volts in (3, 2, 1)]
    for command in commands:
        link.one_way(lambda command=command: link.write(command), afresh=command.endswith("1"))
    link.close()
    wait_for(lambda: list(rig.emulator.commands)[-3:] == commands)
    rig.emulator.unanswered.clear()
    assert link.query_number(":SOUR:VOLT:LEV?") == 1


class UsbAdapter(serial.Serial):
    """As FTDI's do, it loses the bytes on their way out when it is set up again or closed."""

    _on_its_way = None

    def write(self, data):
        if self._on_its_way:
            self._on_its_way[0].join()
        timer = threading.Timer(len(data) * 10 / self.baudrate, super().write, [data])
        self._on_its_way = timer, time.monotonic() + timer.interval
        timer.start()
        return len(data)

    def _cut(self):
        if self._on_its_way:
            timer, gone = self._on_its_way
            if time.monotonic() < gone:
                timer.cancel()
            timer.join()

    def _reconfigure_port(self, *arguments, **keywords):
        self._cut()
        super()._reconfigure_port(*arguments, **keywords)

    def close(self):
        self._cut()
        super().close()


@pytest.fixture
def adapter(rig, monkeypatch):
    """Every serial port is the emulator's. The list has the names that were opened."""
    path, opened = rig.serial_port(), []

    def port_at(name, do_not_open=False, **how):
        opened.append(name)
        port = UsbAdapter(None if do_not_open else path, **how)
        if do_not_open:
            port.port = path
        return port

    monkeypatch.setattr(serial, "serial_for_url", port_at)
    return opened


def test_no_change_of_timeout_cuts_a_command_on_a_serial_line(rig, adapter):
    link = link_to(rig, "ASRL/dev/ttyUSB0::INSTR", 5 * BRISK_S)
    link.write(":SOUR:VOLT:LEV 5")
    with link.waiting(PATIENT_S):
        assert link.query_number(":SOUR:VOLT:LEV?") == 5
    assert link.query_if_known(":NOTHING?", str, wait_s=0.05) is None
    assert link.query_number(":SOUR:VOLT:LEV?") == 5


@pytest.mark.parametrize("kind", [VisaLink, SerialLink])
def test_what_was_sent_one_way_has_left_the_port_before_it_closes(rig, adapter, kind):
    options = {"visa_library": "@py"} if kind is VisaLink else {"baudrate": 9600}
    link = kind("Supply", "ASRL3::INSTR" if kind is VisaLink else "COM3", PATIENT_S, **options)
    commands = [f":SOUR:VOLT:LEV {volts}" for volts in (3, 2, 1)]
    for command in commands:
        sent = command if kind is VisaLink else command.encode() + b"\r"
        link.one_way(lambda sent=sent: link.write(sent), afresh=True)
    link.close()
    wait_for(lambda: list(rig.emulator.commands) == commands)
    assert len(adapter) == 3


@pytest.mark.parametrize(
    ("address", "port"), [("COM3", "3"), ("com12", "12"), ("/dev/ttyUSB0", "/dev/ttyUSB0")]
)
def test_the_plain_name_of_a_serial_port_will_do(rig, adapter, address, port):
    assert rig.connect(address, 5 * BRISK_S).level() == 0
    assert [name.removeprefix("COM") for name in adapter] == [port]


def test_a_visa_alias_of_a_serial_port_gets_its_line_end(rig, monkeypatch):
    address, open_resource = rig.serial_address(), pyvisa.ResourceManager.open_resource
    monkeypatch.setattr(
        pyvisa.ResourceManager,
        "open_resource",
        lambda manager, _, **how: open_resource(manager, address, **how),
    )
    assert rig.connect("SourceMeter", 5 * BRISK_S, visa_library="@py").level() == 0


@pytest.mark.parametrize(
    ("role", "name"), [("bias", "keithley2400"), ("scope", "tektronix"), ("wheel", "fw102c")]
)
def test_a_wrong_baud_rate_is_suspected_and_the_option_mends_it(role, name):
    with Rig(role, name) as rig:
        port = rig.plug("serial")
        port.checks_baud_rate, rig.emulator.baud_rate = True, 19200
        with pytest.raises(InstrumentError, match="baud rate"):
            rig.connect(port.address, 0.02, **own_visa(rig))
        assert rig.connect(port.address, baud_rate=19200, **own_visa(rig)).identity


FORKING_SCRIPT = """
import os, sys
from drivers.table import find_driver

supply = find_driver("bias", sys.argv[1])(sys.argv[2], timeout_s=10)
if not os.fork():
    sys.exit()  # With the libraries' tidying at exit.
os.wait()
ready, tell = os.pipe()
if not (child := os.fork()):
    os.write(tell, b"!")
    sys.stdin.read()
    os._exit(0)
os.read(ready, 1)
print(child, supply._link.retry(supply.is_on, attempts=1), flush=True)
sys.stdin.read()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork")
@pytest.mark.parametrize(
    ("name", "transport"), [("a7585", "serial"), ("keithley2400", "serial"), ("keithley2450", "vxi11")]
)
def test_a_forked_child_leaves_the_parents_line_alone_and_does_not_keep_it(name, transport):
    import psutil

    with Rig("bias", name) as rig:
        port = rig.plug(transport)
        command = [sys.executable, "-c", FORKING_SCRIPT, name, port.address]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as script:
            child, is_on = script.stdout.readline().split()
            assert is_on == "False"
            script.send_signal(signal.SIGKILL)
            script.wait()
            assert not rig.connect(port.address).is_on()
            assert not psutil.Process(int(child)).net_connections()
            if transport == "serial":
                with contextlib.suppress(FileNotFoundError), os.scandir(f"/proc/{child}/fd") as descriptors:
                    assert port.path not in [os.path.realpath(entry) for entry in descriptors]
