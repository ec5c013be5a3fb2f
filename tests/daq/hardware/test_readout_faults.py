"""`check` and a run name the true cause when the QDC gives few shots or none."""

import gc
import os
import re
import sys

import pytest

import sipmlab
from daq.plans.spectra import AttenuationScan
from daq.processes import urgency
from daq.runs.events import Notice, Shots
from drivers.errors import InstrumentError
from drivers.qdc.v792 import V792
from tests.benches import opened

CRATE_ONLY = {"bridge": "v1718", "bias": None, "rotator": None, "wheel": None}
PLAN = AttenuationScan(points=1, shots=1500, dark_shots=0)
SILENCES = [
    ("vetoed", True, "VETO"),
    ("block_reads_fail", True, "block reads give none"),
    ("corrupt_share", 1.0, r"\(100 %\) were corrupt"),
]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("daq.acquire.sampler.QUIET_S", 0.05)
    monkeypatch.setattr("daq.hardware.check.LISTEN_S", 0.1)


def at_read(number, board, action):
    read_block, reads = board.read_block, iter(range(1, sys.maxsize))
    board.read_block = lambda *cycle: (next(reads) == number and action() and None) or read_block(*cycle)


def notices(events):
    return [event.text for event in events if isinstance(event, Notice)]


@pytest.mark.parametrize("realtime", [False, True])
@pytest.mark.parametrize(("fault", "value", "cause"), SILENCES)
def test_check_names_why_no_shot_comes(fault, value, cause, realtime):
    with opened(**CRATE_ONLY, realtime=realtime) as (bench, emulated):
        setattr(emulated.emulators["qdc"], fault, value)
        found = bench.check()[1]
    assert (found.state, "laser" in found.text) == ("fault", False)
    assert re.search(cause, found.text)


@pytest.mark.parametrize(("share", "state"), [(0.9, "fault"), (0.02, "warning")])
def test_check_is_not_ok_with_corrupt_words(share, state):
    with opened(**CRATE_ONLY) as (bench, emulated):
        emulated.emulators["qdc"].corrupt_share = share
        found = bench.check()[1]
    assert (found.state, "corrupt" in found.text) == (state, True)


def test_check_names_a_channel_that_stays_killed():
    with opened(**CRATE_ONLY) as (bench, emulated):
        emulated.emulators["qdc"].stuck_bits[0x1080 + 2 * 5] = 0x100
        found = bench.check()[1]
    assert (found.state, "channel 5 stays killed" in found.text) == ("fault", True)


@pytest.mark.parametrize(
    ("taken", "vetoed", "cause"), [(10, 5, "VETO"), (200, 0, "faster than they are read")]
)
def test_check_tells_vetoed_gates_from_a_full_buffer(taken, vetoed, cause, monkeypatch):
    monkeypatch.setattr("daq.hardware.check.LISTEN_S", 30)
    with opened(**CRATE_ONLY) as (bench, emulated):
        emulated.world.change(laser_on=False)
        board = emulated.emulators["qdc"]
        read_block = board.read_block

        def gates_then_read(*cycle):
            for board.vetoed, gates in ((True, vetoed), (False, taken)):
                board.fire(gates)
            return read_block(*cycle)

        board.read_block = gates_then_read
        found = bench.check()[1]
    assert (found.state, cause in found.text) == ("warning", True)


@pytest.mark.parametrize(
    ("call_s", "state", "said"),
    [(320e-6, "ok", "320 µs.*34.4 kHz"), (1e-3, "warning", "1000 µs.*14 kHz.*25 kHz")],
)
def test_check_times_a_call_and_compares_the_rate_with_the_bench_files(call_s, state, said, monkeypatch):
    with opened(**CRATE_ONLY, rate_hz=25e3) as (bench, emulated), monkeypatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: emulated.emulators["bridge"].calls * call_s)
        found = bench.check()[1]
    assert found.state == state
    assert re.search(said, found.text)


@pytest.mark.parametrize(("fault", "value", "cause"), SILENCES)
def test_a_run_names_why_no_shot_comes(tmp_path, fault, value, cause):
    seen = []
    with opened({"trigger": {"timeout_s": 0.5}}, **CRATE_ONLY) as (bench, emulated):
        setattr(emulated.emulators["qdc"], fault, value)
        with pytest.raises(InstrumentError, match=cause) as raised:
            bench.run(PLAN, tmp_path / "run.h5", seen.append)
    assert all(re.search(cause, text) for text in notices(seen))
    assert "laser" not in " ".join([str(raised.value), *notices(seen)])


def test_gates_missed_just_before_the_laser_goes_off_are_no_veto(tmp_path):
    with opened({"trigger": {"timeout_s": 0.4}}, **CRATE_ONLY) as (bench, emulated):
        board, seen = emulated.emulators["qdc"], []
        at_read(2, board, lambda: board.fire(100) or emulated.world.change(laser_on=False))
        with pytest.raises(InstrumentError, match="the laser or the gate is off"):
            bench.run(PLAN, tmp_path / "run.h5", seen.append)
    assert "VETO" not in " ".join(notices(seen))


def test_a_channel_that_is_killed_in_a_run_ends_it_by_name(tmp_path):
    with opened({"trigger": {"timeout_s": 5}}, **CRATE_ONLY) as (bench, emulated):
        board = emulated.emulators["qdc"]
        at_read(2, board, lambda: board.write(0x1080 + 2 * 5, 0x100))
        with pytest.raises(InstrumentError, match="channel 5 is killed"):
            bench.run(PLAN, tmp_path / "run.h5")
    assert sipmlab.open_run(tmp_path / "run.h5").points[0].shots == 512


@pytest.mark.parametrize(("share", "said"), [(0.9, 1), (0.005, 0)])
def test_a_run_with_mostly_corrupt_words_says_so_while_it_runs(tmp_path, share, said):
    seen = []
    with opened(**CRATE_ONLY) as (bench, emulated):
        emulated.emulators["qdc"].corrupt_share = share
        assert bench.run(PLAN, tmp_path / "run.h5", seen.append).complete
    last_shots = max(k for k, event in enumerate(seen) if isinstance(event, Shots) and len(event.values))
    assert ["corrupt" in text for text in notices(seen[:last_shots])] == [True] * said


def test_a_run_keeps_word_of_a_reset_counter_and_a_lost_block(tmp_path):
    with opened(**CRATE_ONLY) as (bench, emulated):
        board = emulated.emulators["qdc"]
        at_read(2, board, lambda: board.write(0x1040, 0))
        at_read(3, board, lambda: emulated.emulators["bridge"].faults.append("lose-command"))
        run = bench.run(AttenuationScan(points=1, shots=3000, dark_shots=0), tmp_path / "run.h5")
    assert (run.complete, run.points[0].missed) == (True, 0)
    assert re.search("counter was reset.*a block read failed", " ".join(run.notices))


def test_a_qdc_with_only_the_roles_methods_is_still_checked_and_run(tmp_path, monkeypatch):
    for extra in ("why_no_shots", "measure_speed", "buffer_events"):
        monkeypatch.delattr(V792, extra)
    with opened({"trigger": {"timeout_s": 0.2}}, **CRATE_ONLY) as (bench, emulated):
        assert bench.check()[1].state == "ok"
        emulated.world.change(laser_on=False)
        assert "No gates came" in bench.check()[1].text
        with pytest.raises(InstrumentError, match="the laser or the gate is off"):
            bench.run(PLAN, tmp_path / "run.h5")


def urgency_now():
    policy = os.sched_getscheduler(0) if sys.platform == "linux" else None
    return sys.getswitchinterval(), gc.get_freeze_count() > 0, policy


@pytest.mark.parametrize("rate_hz", [500, 25e3])
def test_only_at_a_high_rate_the_readout_goes_first_and_only_while_it_takes_shots(tmp_path, rate_hz):
    usual, seen = urgency_now(), []
    with urgency.urgently(rate_hz):
        expected = urgency_now()
    with opened(**CRATE_ONLY, rate_hz=rate_hz) as (bench, emulated):
        at_read(1, emulated.emulators["qdc"], lambda: seen.append(urgency_now()))
        bench.run(PLAN, tmp_path / "run.h5")
    assert (seen, urgency_now()) == ([expected], usual)
    assert expected == usual if rate_hz == 500 else expected[:2] == (pytest.approx(40e-6, abs=2e-6), True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux refuses the priority")
def test_a_refused_priority_stops_no_run_and_check_mentions_it(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    with opened(**CRATE_ONLY, rate_hz=5000) as (bench, _):
        assert "rtprio" in bench.check()[1].text
        assert bench.run(PLAN, tmp_path / "run.h5").complete
