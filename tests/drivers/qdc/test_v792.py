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
from tests.rig import BRISK_S, VmeRig, distinct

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
    assert (readout.values.tolist(), readout.missed, readout.corrupt_words) == (rig.sound_shots(), 0, 0)
    assert len(readout.values) == 2


@pytest.mark.parametrize("counter", [0xFFFE, 2**24 - 2])
def test_gates_at_the_end_of_a_discard_are_counted_once_and_are_no_shots(rig, counter):
    rig.board.counter_after_reset = counter
    qdc = rig.set_up_qdc()
    write = rig.board.write
    rig.board.write = lambda offset, value: write(offset, value) or rig.board.fire(3)
    assert qdc.discard() == 6
    rig.board.fire(2)
    readout = qdc.read()
    assert (readout.values.tolist(), readout.missed, readout.corrupt_words) == (rig.sound_shots()[3:], 0, 0)


def test_a_read_is_one_call_also_after_missed_gates(monkeypatch):
    monkeypatch.setattr("drivers.qdc.v792.LOOK_S", 1e3, raising=False)
    with VmeRig("v1718") as rig:
        qdc = rig.set_up_qdc()
        before, missed = rig.emulator.calls, []
        for gates in (5, 0, 50, 50, 1, 40, 0, 9):
            rig.board.fire(gates)
            missed.append(qdc.read().missed)
        assert (rig.emulator.calls - before, missed) == (8, [0, 0, 0, 18, 18, 0, 0, 8])


def test_no_gate_is_missed_after_a_discard_with_15_gates_to_a_call(monkeypatch):
    monkeypatch.setattr("drivers.qdc.v792.LOW_HALF_S", 1e3, raising=False)
    with VmeRig("v1718") as rig:
        qdc = rig.set_up_qdc()
        rig.emulator.finish_call = lambda *_: rig.board.fire(15)
        discarded = qdc.discard()
        readouts = [qdc.read() for _ in range(4)]
        assert [(len(one.values), one.missed, one.corrupt_words) for one in readouts] == [(15, 0, 0)] * 4
        assert discarded + 4 * 15 == rig.board.gates - 15


@pytest.mark.parametrize("start", [0, 2**23 + 5])
@pytest.mark.parametrize(("waiting", "after"), [(0, 1), (0, 30), (4, 10)])
def test_a_counter_that_another_program_resets_is_no_missed_gate(rig, start, waiting, after):
    rig.board.counter_after_reset = start
    qdc = rig.set_up_qdc()
    rig.board.counter_after_reset = 0
    rig.board.fire(20)
    qdc.read()
    rig.board.fire(waiting)
    rig.board.write(0x1040, 0)
    for gates, shots, said in ((after, waiting + after, True), (3, 3, False)):
        rig.board.fire(gates)
        readout = qdc.read()
        assert (len(readout.values), readout.missed, readout.corrupt_words) == (shots, 0, 0)
        assert ("counter was reset" in readout.remark) == said


def test_a_counter_reset_between_points_is_not_millions_of_discarded_gates(rig):
    qdc = rig.set_up_qdc()
    rig.board.fire(20)
    qdc.read()
    rig.board.write(0x1040, 0)
    assert qdc.discard() == 0
    assert "counter was reset" in qdc.read().remark


def test_a_reset_of_the_board_among_gates_gives_no_shot(rig):
    qdc = rig.set_up_qdc(iped=100)
    rig.board.fire(5)
    qdc.read()
    rig.board.write(0x1016, 0)
    rig.board.fire(20)
    with pytest.raises(InstrumentError, match="reset by a power cut or another program"):
        qdc.read()


def test_a_pedestal_current_that_another_program_changes_is_noticed_at_the_next_point(rig):
    qdc = rig.set_up_qdc()
    rig.board.write(0x1060, 100)
    with pytest.raises(InstrumentError, match="IPED is 0x64 and not 0xb4"):
        qdc.discard()


@pytest.mark.parametrize("lost", [4, 8, 12])
def test_writes_that_a_slow_reset_swallows_are_made_again(rig, lost, monkeypatch):
    monkeypatch.setattr("drivers.qdc.v792.RESET_S", 0.0)
    rig.board.writes_lost_after_reset = lost
    qdc = rig.set_up_qdc()
    rig.board.fire(3)
    assert (len(qdc.read().values), rig.board.read(0x1010)) == (3, 0x60)


@pytest.mark.parametrize(
    ("offset", "bits", "named"),
    [(0x1080, 0x100, "channel 0 stays killed"), (0x1010, 0x04, "CONTROL_1"), (0x106A, 1, "SLIDE_CONSTANT")],
)
def test_a_setting_that_does_not_read_back_is_named(rig, offset, bits, named, monkeypatch):
    monkeypatch.setattr("drivers.qdc.v792.RESET_S", 0.0)
    rig.board.stuck_bits[offset] = bits
    with pytest.raises(InstrumentError, match=named):
        rig.set_up_qdc()


@pytest.mark.parametrize("bridge", distinct("bridge"))
def test_the_shots_do_not_depend_on_what_the_last_user_left(bridge):
    def shots(used):
        with VmeRig(bridge, used=used) as rig:
            qdc = rig.set_up_qdc(sliding_scale=False)
            rig.world.change(photons=30.0, laser_on=True)
            readout = qdc.read()
            return rig.bridge.identity[-8:], readout.values.tobytes(), readout.missed, readout.corrupt_words

    assert {shots(used) for used in range(15)} == {shots(None)}


def test_a_v862_is_taken_for_what_it_is():
    with VmeRig() as rig:
        rig.board.board_id = 862
        assert rig.set_up_qdc().identity == "CAEN V862, serial 1234, firmware 9.04"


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
