"""Every gate is a shot, missed or discarded, and a corrupt event is never a shot."""

import contextlib
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InstrumentError, LinkError
from drivers.qdc.v792 import V792
from simulators.vme.v792 import Corruption
from tests.rig import BRISK_S, VmeRig

CORRUPTIONS = get_args(Corruption)


@pytest.fixture(params=["v792", "v792n"])
def rig(request):
    with VmeRig("socket", request.param) as rig:
        yield rig


def test_it_tells_the_two_boards_apart_by_their_rom(rig):
    qdc = V792(rig.connect(), rig.base)
    name = {32: "V792", 16: "V792N"}[rig.board.inputs]
    assert (qdc.inputs, qdc.identity) == (rig.board.inputs, f"CAEN {name}, serial 1234, firmware 9.04")


def test_another_board_or_none_is_named(rig):
    with pytest.raises(InstrumentError, match=r"no CAEN board answers.*rotary switches"):
        V792(rig.connect(), 0x12340000)
    rig.board.board_id = 775
    with pytest.raises(InstrumentError, match="the board there is a V775"):
        V792(rig.connect(), rig.base)


@pytest.mark.parametrize(
    ("base", "options"),
    [(0xEE00, {}), ("0xEE000000", {}), (-65536, {}), (0, {"iped": 59}), (0, {"sliding_scale": "no"})],
)
def test_impossible_settings_are_refused_before_any_cycle(base, options):
    with pytest.raises(InstrumentError, match=next(iter(options), "not a base address")):
        V792(None, base, **options)


def test_nothing_is_suppressed_whatever_the_thresholds_were_at_power_up(rig):
    thresholds = range(0x1080, 0x10C0, 64 // rig.board.inputs)
    assert any(rig.board.read(offset) & 0x100 for offset in thresholds)
    qdc = rig.set_up_qdc(iped=100)
    assert (rig.board.read(0x1032), rig.board.read(0x1060)) == (0x5898, 100)
    rig.board.fire(20)
    assert qdc.read().values.tolist() == rig.sound_shots()
    assert len(rig.sound_shots()) == 20


@pytest.mark.parametrize(("sliding_scale", "top"), [(True, 3840), (False, 4094)])
def test_the_sliding_scale_lowers_the_top(rig, sliding_scale, top):
    qdc = rig.set_up_qdc(sliding_scale=sliding_scale)
    assert (qdc.top_channel, bool(rig.board.read(0x1032) & 0x80)) == (top, sliding_scale)


@pytest.mark.parametrize("counter", [0, 2**16 - 40, 2**24 - 40, 2**24 - 10])
def test_gates_lost_to_a_full_buffer_are_counted_across_the_counters_wrap(rig, counter):
    rig.board.counter_after_reset = counter
    qdc = rig.set_up_qdc()
    counts = []
    for gates in (50, 5, 0, 100_000, 1):
        rig.board.fire(gates)
        readout = qdc.read()
        counts.append((len(readout.values), readout.missed, readout.corrupt_words))
    assert counts == [(32, 0, 0), (5, 18, 0), (0, 0, 0), (32, 0, 0), (1, 99_968, 0)]


def test_a_carry_between_the_halves_of_the_counter_does_no_harm(rig):
    rig.board.counter_after_reset = 0xFFFE
    qdc = rig.set_up_qdc()
    read, gates = rig.board.read, iter([3])
    rig.board.read = lambda offset: (offset == 0x1024 and rig.board.fire(next(gates, 0))) or read(offset)
    assert qdc.discard() == 3
    rig.board.fire(2)
    readout = qdc.read()
    assert (readout.values.tolist(), readout.missed, readout.corrupt_words) == (rig.sound_shots()[3:], 0, 0)


@pytest.mark.parametrize("how", CORRUPTIONS)
def test_a_corrupt_event_is_counted_and_its_neighbours_are_kept(rig, how):
    qdc = rig.set_up_qdc()
    rig.board.fire(2)
    rig.board.corruptions.append(how)
    rig.board.fire(3)
    readout = qdc.read()
    assert readout.values.tolist() == rig.sound_shots()
    assert (len(readout.values), readout.missed) == (4, 1)
    assert readout.corrupt_words == qdc.inputs + 2 + {"drop": -1, "repeat": 1}.get(how, 0)


def test_a_board_that_lost_power_is_noticed(rig):
    qdc = rig.set_up_qdc()
    rig.board.power_up()
    with pytest.raises(InstrumentError, match="reset by a power cut"):
        qdc.read()


def test_a_discard_that_was_cut_short_does_not_leave_the_board_in_reset(rig):
    qdc = rig.set_up_qdc(BRISK_S)
    write = rig.board.write
    rig.board.write = lambda *cycle: write(*cycle) or setattr(rig.emulator, "silent", True)
    with pytest.raises(LinkError):
        qdc.discard()
    rig.board.write, rig.emulator.silent = write, False
    qdc.read()
    rig.board.fire(2)
    assert len(qdc.read().values) == 2


STEPS = st.one_of(
    st.tuples(st.just("fire"), st.integers(0, 45)),
    st.tuples(st.just("read"), st.integers(1, 1200)),
    st.tuples(st.just("corrupt"), st.sampled_from(CORRUPTIONS)),
    st.tuples(st.just("discard"), st.none()),
)


@given(st.sampled_from(["v792", "v792n"]), st.integers(2**24 - 100, 2**24 - 1), st.lists(STEPS, max_size=25))
def test_every_gate_is_accounted_for_wherever_the_blocks_are_cut(name, counter, steps):
    with VmeRig("socket", name) as rig:
        rig.board.counter_after_reset = counter
        qdc = rig.set_up_qdc()
        read_block, shots, others = rig.bridge.read_block, [], 0
        for step, value in [*steps, ("read", 5000), ("discard", None)]:
            if step == "fire":
                rig.board.fire(value)
            elif step == "corrupt":
                rig.board.corruptions.append(value)
            elif step == "discard":
                others += qdc.discard()
            else:
                rig.bridge.read_block = lambda address, _, most=value: read_block(address, most)
                readout = qdc.read()
                shots += readout.values.tolist()
                others += readout.missed
        assert len(shots) + others == rig.board.gates
        # The board's record counts an event when its fillers are out, which a discard can forestall.
        assert [shot for shot in shots if shot in rig.sound_shots()] == rig.sound_shots()
        assert not [event for event in rig.board.given if event.corrupt and event.values.tolist() in shots]


@given(st.lists(st.binary(max_size=400), max_size=4))
def test_noise_from_the_bridge_gives_no_shot(blocks):
    with VmeRig() as rig:
        qdc = rig.set_up_qdc()
        for block in blocks:
            rig.bridge.read_block = lambda *_, block=block: np.frombuffer(block, "<u4", len(block) // 4)
            with contextlib.suppress(InstrumentError):
                assert not len(qdc.read().values)
