"""The emulated V792 as CAEN's own package sees it."""

import re
from importlib import import_module

import numpy as np
import pytest

from tests.rig import VmeRig


@pytest.fixture
def rig():
    with VmeRig("v1718", "v792n") as rig:
        caen = import_module("caen_libs.caenvme")
        rig.modifiers, rig.widths, rig.error = caen.AddressModifiers, caen.DataWidth, caen.Error
        rig.device = rig.enter_context(caen.Device.open(caen.BoardType.V1718, rig.emulator.number))
        cycle = (rig.modifiers.A32_U_DATA, rig.widths.D16)
        rig.read = lambda offset: rig.device.read_cycle(rig.base + offset, *cycle)
        rig.write = lambda offset, value: rig.device.write_cycle(rig.base + offset, value, *cycle)
        yield rig


def block(rig, words=2000, call="fifo_blt_read_cycle"):
    result = getattr(rig.device, call)(rig.base, 4 * words, rig.modifiers.A32_U_BLT, rig.widths.D32)
    return np.frombuffer(result.data, "<u4"), result.bus_error


def set_thresholds(rig, value):
    for channel in range(16):
        rig.write(0x1080 + 4 * channel, value)


def test_it_answers_a_real_boards_log_as_that_board_did(rig, data):
    log = (data / "v792/V792nQDC_log.txt").read_text()
    for verb, offset, value in re.findall(r"(\w+) register at address CC11(\w{4}); data=(\w{4})", log):
        if verb == "Writing":
            rig.write(int(offset, 16), int(value, 16))
        elif not offset.startswith("8F"):  # But for the serial number.
            assert rig.read(int(offset, 16)) & 0xFF == int(value, 16) & 0xFF
    real = np.array([int(word, 16) for word in re.findall(r"(?m)^ *\d+: (\w{8})", log)], np.uint32)
    for expected in real.reshape(57, 20):
        rig.board.fire(1)
        result = rig.device.fifo_mblt_read_cycle(rig.base, 4096, rig.modifiers.A32_U_MBLT)
        values = np.array([0, *[0xFFF] * 16, 0, 0, 0], np.uint32)
        assert result.bus_error
        assert np.array_equal(np.frombuffer(result.data, "<u4") | values, expected | values)


def test_by_default_a_gate_under_threshold_leaves_nothing_but_its_count(rig):
    set_thresholds(rig, 0xFF)
    rig.board.fire(3)
    words, bus_error = block(rig, 4)
    assert ((words >> 24 & 7).tolist(), bus_error, rig.read(0x1024)) == ([6] * 4, False, 3)
    assert rig.read(0x1032) == 0x4880


def test_an_event_of_odd_length_gets_a_filler_and_blkend_stops_after_it(rig):
    set_thresholds(rig, 0x100)
    rig.write(0x1084, 0)
    rig.write(0x1010, 0x64)
    rig.write(0x1068, 0)
    rig.write(0x1068, 0)
    words, bus_error = block(rig)
    assert ((words >> 24 & 7).tolist(), bus_error) == ([2, 0, 4, 6], True)
    assert (words[0] >> 8 & 0x3F, words[1] >> 17 & 15, words[1] >> 14 & 1) == (1, 1, 1)


def test_a_full_buffer_is_busy_and_is_larger_than_its_window(rig):
    set_thresholds(rig, 0)
    rig.write(0x1010, 0x20)
    rig.board.fire(40)
    assert (rig.read(0x100E) & 5, rig.read(0x1024)) == (5, 40)
    assert [len(block(rig, call="blt_read_cycle")[0]), len(block(rig)[0])] == [512, 32 * 18 - 512]


def test_a_data_reset_keeps_the_counter_and_a_software_reset_the_thresholds(rig):
    set_thresholds(rig, 2)
    rig.write(0x1060, 100)
    rig.board.fire(5)
    rig.write(0x1032, 4)
    rig.write(0x1034, 4)
    assert (rig.read(0x100E) & 1, rig.read(0x1024)) == (0, 5)
    rig.write(0x1016, 0)
    assert [rig.read(offset) for offset in (0x1024, 0x1060, 0x10BC)] == [0, 180, 2]


def test_a24_uses_the_lower_switches_and_a_hole_gives_a_bus_error(rig):
    assert rig.device.read_cycle(0x1000, rig.modifiers.A24_U_DATA, rig.widths.D16) == 0x0904
    with pytest.raises(rig.error, match="BUS_ERROR"):
        rig.read(0x1082)
