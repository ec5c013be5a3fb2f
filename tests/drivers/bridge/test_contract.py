"""What every VME bridge's driver promises."""

import numpy as np
import pytest

from drivers.errors import InstrumentError, LinkError
from tests.rig import BRISK_S, FAULTS, VmeRig, distinct

FIRMWARE, BIT_CLEAR_1, IPED = 0x1000, 0x1008, 0x1060
EVENT_WORDS = 34


@pytest.fixture(params=distinct("bridge"))
def rig(request):
    with VmeRig(request.param, used=request.node.name) as rig:
        yield rig


def test_it_identifies_itself_and_touches_no_board(rig):
    rig.board.read = rig.board.write = rig.board.read_block = None
    bridge = rig.connect()
    assert bridge.identity
    assert bridge.settings()["address"] == rig.emulator.address
    bridge.close()
    bridge.close()


@pytest.mark.parametrize("name", distinct("bridge"))
def test_in_a_timed_world_a_call_takes_its_time_and_a_block_longer(name, monkeypatch):
    with VmeRig(name) as rig:
        rig.set_up_qdc()
        rig.board.fire(32)
        slept = []
        monkeypatch.setattr("time.perf_counter", lambda: 0.0)
        monkeypatch.setattr("time.sleep", slept.append)
        rig.world.timed = True
        rig.bridge.read16(rig.base + FIRMWARE)
        single_s = sum(slept)
        rig.bridge.read_block(rig.base, 900)
    assert single_s == pytest.approx(320e-6, rel=0.01)
    assert sum(slept) - single_s == pytest.approx(320e-6 + 240e-6, rel=0.01)


def test_registers_are_written_and_read(rig):
    bridge = rig.connect()
    bridge.write16(rig.base + BIT_CLEAR_1, 0x80)
    bridge.write16(rig.base + IPED, 0x64)
    assert rig.board.read(IPED) == bridge.read16(rig.base + IPED) == 0x64
    assert bridge.read16(rig.base + FIRMWARE) == 0x0904


def test_a_call_after_closing_connects_again(rig):
    bridge = rig.connect()
    bridge.close()
    assert bridge.read16(rig.base + FIRMWARE) == 0x0904


def test_a_write_to_no_board_names_the_address(rig):
    bridge = rig.connect()
    with pytest.raises(InstrumentError, match=r"no board answers at VME address 0x12341060.*base_address"):
        bridge.write16(0x12340000 + IPED, 1)
    assert bridge.read16(rig.base + FIRMWARE) == 0x0904


@pytest.mark.parametrize("events", [0, 1, 32])
def test_a_block_keeps_the_words_before_its_bus_error(rig, events):
    rig.set_up_qdc()
    rig.board.fire(events)
    words = rig.bridge.read_block(rig.base, 5000)
    assert words.dtype == np.uint32
    assert len(words) == events * EVENT_WORDS
    assert words[::EVENT_WORDS].tolist() == [0xFA002000] * events
    assert words[EVENT_WORDS - 1 :: EVENT_WORDS].tolist() == [0xFC000000 + count for count in range(events)]


def test_a_block_is_no_longer_than_asked_and_the_rest_follows(rig):
    rig.set_up_qdc()
    rig.board.fire(32)
    blocks = [rig.bridge.read_block(rig.base, size) for size in (5, 1050, 100, 100)]
    assert [len(block) for block in blocks] == [5, 1050, 33, 0]
    assert blocks[2][-1] == 0xFC00001F


def test_single_cycles_ride_out_each_fault(rig):
    bridge = rig.connect(timeout_s=BRISK_S)
    bridge.write16(rig.base + BIT_CLEAR_1, 0x80)
    for value, fault in enumerate(FAULTS, start=100):
        rig.emulator.faults.append(fault)
        bridge.write16(rig.base + IPED, value)
        assert not rig.emulator.faults
        assert bridge.read16(rig.base + IPED) == value


def test_a_fault_in_a_block_costs_shots_at_most_and_they_are_counted(rig):
    qdc = rig.set_up_qdc(BRISK_S)
    readouts = []
    for fault in (*FAULTS, None):
        rig.board.fire(3)
        rig.emulator.faults.extend(filter(None, [fault]))
        readouts.append(qdc.read())
    shots = np.concatenate([readout.values for readout in readouts]).tolist()
    assert len(shots) + sum(readout.missed for readout in readouts) == rig.board.gates
    assert shots == [shot for shot in rig.sound_shots() if shot in shots]


@pytest.mark.parametrize("name", ["v1718", "vmusb"])
def test_a_link_that_fails_in_a_block_read_says_so(name):
    with VmeRig(name) as rig:
        qdc = rig.set_up_qdc(BRISK_S)
        rig.emulator.faults.extend(["disconnect"] * 10)
        with pytest.raises(LinkError, match="in a block read"):
            qdc.read()


def test_a_pulled_cable_is_reported_and_then_forgotten(rig):
    bridge = rig.connect(timeout_s=BRISK_S)
    rig.emulator.silent = True
    with pytest.raises(LinkError, match="Check"):
        bridge.read16(rig.base + FIRMWARE)
    rig.emulator.silent = False
    assert bridge.read16(rig.base + FIRMWARE) == 0x0904


def test_an_absent_bridge_is_reported(rig):
    rig.emulator.silent = True
    with pytest.raises(LinkError, match="Check"):
        rig.connect(timeout_s=0.02)


@pytest.mark.parametrize(("address", "timeout_s"), [("COM3", 1.0), (None, 0), (None, "1 s")])
def test_a_wrong_address_or_timeout_is_refused(rig, address, timeout_s):
    with pytest.raises(InstrumentError, match="address" if address else "timeout_s"):
        rig.connect(address, timeout_s)
