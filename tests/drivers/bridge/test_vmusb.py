"""Real pyusb calls, over a backend that stands in for libusb."""

import struct

import pytest
import usb.backend.libusb0
import usb.backend.libusb1
import usb.backend.openusb

from drivers.bridge.vmusb import VmUsb
from drivers.errors import InstrumentError
from simulators.vme.vmusb import Backend
from tests.rig import VmeRig


@pytest.fixture
def rig():
    with VmeRig("vmusb") as rig:
        yield rig


def test_it_stops_list_mode_and_sends_the_manuals_packets(rig):
    sent, take = [], rig.emulator.take
    rig.emulator.take = lambda packet: sent.append(packet) or take(packet)
    bridge = rig.connect()
    bridge.read16(0xEE001000)
    bridge.write16(0xEE001006, 0x80)
    bridge.read_block(0xEE001000 & 0xFFFF0000, 1000)
    assert [
        " ".join(f"{word:04X}" for (word,) in struct.iter_unpack("<H", packet)) for packet in sent[:5]
    ] == [
        "0005 000A 0000",
        "000C 0005 0000 1100 0000 0000 0000",
        "000C 0005 0000 0109 0000 1001 EE00",
        "000C 0007 0000 0009 0000 1007 EE00 0080 0000",
        "000C 0007 0000 050B FF00 03E8 0000 0000 EE00",
    ]


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("marks", [0, 1, 2])
def test_any_number_of_marks_may_end_a_block(rig, marks, padded):
    rig.emulator.bus_error_marks, rig.emulator.pads_to_32_bits = marks, padded
    qdc = rig.set_up_qdc()
    for events in (0, 1, 32):
        rig.board.fire(events)
        readout = qdc.read()
        assert (len(readout.values), readout.missed, readout.corrupt_words) == (events, 0, 0)


@pytest.mark.parametrize("reply", [b"\xff" * 2, b"\xff" * 4, b"\0\0", b"", None])
def test_a_wrong_base_address_is_named_whatever_a_failed_read_gives(rig, reply):
    rig.emulator.unanswered_read = reply
    with pytest.raises(InstrumentError, match="no CAEN board answers at this base address"):
        rig.qdc_class(rig.connect(), 0x12340000)


def test_one_of_two_is_picked_by_its_serial_number(rig):
    assert rig.emulator.address in rig.connect("usb").identity
    with VmeRig("vmusb") as second:
        with pytest.raises(InstrumentError, match=f"{rig.emulator.address} or {second.emulator.address}"):
            second.connect("usb")
        second.connect().write16(second.base + 0x1060, 77)
        assert (rig.board.read(0x1060), second.board.read(0x1060)) == (180, 77)


def test_the_only_one_needs_no_serial_number(rig, monkeypatch):
    monkeypatch.delattr(Backend, "ctrl_transfer")
    assert rig.connect("usb").read16(rig.base + 0x1000) == 0x0904


@pytest.mark.parametrize("address", [None, "usb"])
def test_one_in_use_or_forbidden_names_the_remedy(rig, address):
    rig.connect()
    with pytest.raises(InstrumentError, match="in use"):
        rig.connect(address)
    rig.emulator.permitted = False
    with pytest.raises(InstrumentError, match="udev rule for USB id 16dc:000b"):
        rig.connect(address)


def test_it_works_under_libusb_win32_whose_errors_have_no_errno(rig):
    rig.emulator.windows_driver = "libusb-win32"
    rig.emulator.unanswered_read = None
    qdc = rig.set_up_qdc()
    rig.board.fire(3)
    assert len(qdc.read().values) == 3
    with pytest.raises(InstrumentError, match="no board answers"):
        rig.bridge.read16(0x12340000)
    with pytest.raises(InstrumentError, match="in use"):
        rig.connect()
    rig.emulator.faults.extend(["garble"] * 10)
    with pytest.raises(InstrumentError, match=r"failed \(libusb0-dll:err Input/Output Error\)"):
        rig.bridge.read16(rig.base + 0x1000)


@pytest.mark.parametrize("address", [None, "usb"])
def test_with_no_windows_driver_it_says_which_to_install(rig, address):
    rig.emulator.windows_driver = None
    with pytest.raises(InstrumentError, match=r"no driver.*WinUSB"):
        rig.connect(address)


@pytest.mark.parametrize("drain_s", [0.25, 2.0])
def test_a_late_last_buffer_of_list_mode_is_not_taken_for_a_reply(rig, drain_s):
    rig.emulator.drain_s = drain_s
    assert rig.connect(timeout_s=1.0).identity.endswith("firmware 26000a00")


def test_without_libusb_it_says_what_to_install(monkeypatch):
    for backend in (usb.backend.libusb1, usb.backend.libusb0, usb.backend.openusb):
        monkeypatch.setattr(backend, "get_backend", lambda: None)
    with pytest.raises(InstrumentError, match="libusb is not installed"):
        VmUsb()
