"""The data's promise: the file, the journal, and what is left after a fault."""

import errno
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nexusformat.nexus import nxload

import sipmlab
from daq.errors import BenchError, FileError
from daq.plans.spectra import AttenuationScan
from daq.plans.sweeps import IvScan, ScopeCapture, StaircaseScan
from daq.runs.events import Notice, PointFinished, PointStarted, RunStarted, Shots
from daq.runs.point import Point
from daq.runs.runfile.codec import encode
from daq.runs.runfile.disk import ForgivingFile
from daq.runs.runfile.journal import JournalWriter, journal_path, read_journal
from daq.runs.runfile.recorder import store
from simulators.mppc import Mppc
from tests.benches import connect, emulate, is_off, opened, wait_for

PLAN = AttenuationScan(points=3, shots=4000, light="coherent", notes="a \0 note ±")
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX's rules for files")


@pytest.fixture(scope="module")
def taken(tmp_path_factory):
    """A finished run, and the events that the engine gave."""
    events = []
    with opened(channels=(0, 4)) as (bench, _):
        return bench.run(PLAN, tmp_path_factory.mktemp("run") / "run.h5", events.append), events


def shots_in(events, index):
    return np.concatenate([e.values[:, 0] for e in events if isinstance(e, Shots) and e.index == index])


def crashed(path, events):
    """The files that a kill would leave after these events."""
    store(path, events[:1])
    journal = JournalWriter(journal_path(path), events[0].run_id)
    for event in events:
        journal.append(event)
    journal.reserve()
    journal.close()
    return journal.end


def until_point(events, index):
    return events[
        : next(i for i, e in enumerate(events) if isinstance(e, PointFinished) and e.index == index)
    ]


def test_a_stored_run_gives_the_same_events_and_the_same_result(taken):
    run, events = taken
    assert [encode(event) for event in run.events()] == [encode(event) for event in events]
    assert sipmlab.replay(run).to_json() == sipmlab.analyze(run).to_json()


@pytest.mark.parametrize("plan", [IvScan(points=9), ScopeCapture(records=150), StaircaseScan(points=5)])
def test_the_other_plans_are_stored_alike(tmp_path, plan):
    events = []
    with opened(scope="keysight") as (bench, _):
        run = bench.run(plan, tmp_path / "run.h5", events.append)
    assert run.complete
    assert [encode(event) for event in run.events()] == [encode(event) for event in events]
    assert nxload(run.path).get_default().nxsignal.size > 0


def test_plain_h5py_and_nexus_readers_open_it(taken):
    run, events = taken
    with h5py.File(run.path) as file:
        assert (file.attrs["format_version"], file.attrs["simulated"]) == (1, True)
        assert json.loads(file["entry/plan"][()])["shots"] == 4000
        assert "KEITHLEY" in file["entry/instrument/bias"].attrs["identity"]
        point = file["entry/points/p003_point_03"]
        assert point.attrs["angle_read_deg"] == pytest.approx(point.attrs["angle_deg"], abs=0.05)
        assert point["readings/volts"][0] == pytest.approx(69.45, abs=0.01)
        shots = point["channel_00/shots"][:]
        assert np.array_equal(shots, shots_in(events, 3))
        assert np.array_equal(point["channel_00/counts"][:], np.bincount(shots, minlength=3841))
        assert point["channel_04/charge"].attrs["units"] == "ch"
    plot = nxload(run.path).get_default()
    assert (plot.nxsignal.nxdata.sum(), plot.nxaxes[0].size) == (4000, 3841)


def test_reading_never_changes_a_run(taken, tmp_path):
    run, events = taken
    crashed(tmp_path / "run.h5", until_point(events, 2))
    files = [run.path, *tmp_path.iterdir()]
    before = [path.read_bytes() for path in files]
    for path in (run.path, tmp_path / "run.h5"):
        sipmlab.analyze(path), sipmlab.replay(path), sipmlab.open_run(path).verify()
    assert [path.read_bytes() for path in files] == before


def test_a_crashed_run_opens_as_it_is_and_resumes(taken, tmp_path):
    _, events = taken
    end = crashed(path := tmp_path / "run.h5", until_point(events, 2))
    with journal_path(path).open("r+b") as journal:
        journal.truncate(end - 100)
    left = sipmlab.open_run(path)
    before = left.shots("point-02")
    assert (left.outcome, left.damage, left.point("point-01").shots) == ("unfinished", [], 4000)
    assert "not complete" in sipmlab.analyze(path).warnings[0]
    run = sipmlab.resume(path)
    assert run.complete
    assert [one.shots for one in run.points] == [4000] * 4
    assert np.array_equal(run.shots("point-01"), shots_in(events, 1))
    assert np.array_equal(run.shots("point-02")[: len(before)], before)
    assert "agree" in run.notices[0]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("what", ["gain", "pedestal"])
def test_resume_refuses_a_bench_that_has_changed(taken, tmp_path, what):
    crashed(path := tmp_path / "run.h5", until_point(taken[1], 2))
    with emulate(seed=2, channels=(0, 4)) as emulated:
        if what == "gain":
            emulated.world.change(mppc=Mppc(breakdown_volts=69.225))
        else:
            charges = emulated.world.charges_pc
            emulated.world.charges_pc = lambda rng, shots: charges(rng, shots) + 1.0  # An amplifier's offset.
        with connect(emulated) as bench:
            with pytest.raises(BenchError, match=f"the {what} was"):
                bench.resume(path)
            assert is_off(emulated.emulators["bias"])
            assert sipmlab.open_run(path).point("point-03").shots == 0
            assert bench.resume(path, force=True).complete


def test_a_journal_that_outlives_its_run_adds_nothing(taken, tmp_path):
    run, events = taken
    crashed(path := tmp_path / "run.h5", events)
    shutil.copy(run.path, path)
    assert [one.shots for one in sipmlab.open_run(path).points] == [4000] * 4
    sipmlab.resume(path)
    assert list(tmp_path.iterdir()) == [path]


def test_the_journal_alone_is_enough(taken, tmp_path):
    crashed(path := tmp_path / "run.h5", taken[1])
    path.write_bytes(b"")
    assert np.array_equal(sipmlab.open_run(path).shots("point-03"), shots_in(taken[1], 3))


@pytest.fixture(scope="module")
def journal_bytes(tmp_path_factory):
    writer = JournalWriter(path := tmp_path_factory.mktemp("journal") / "j", "id")
    for number in range(20):
        writer.append(Shots(number, np.full((5, 2), number, np.uint16)))
    writer.close()
    return path.read_bytes()


@given(
    st.lists(
        st.tuples(st.integers(0, 4000), st.integers(0, 300), st.binary(max_size=40) | st.just(b"SPJ1")),
        max_size=3,
    )
)
def test_the_journal_reader_gives_only_true_records_and_all_that_are_whole(journal_bytes, edits):
    spoilt, ends = bytearray(journal_bytes), [entry.end for entry in read_journal(io.BytesIO(journal_bytes))]
    for start, length, junk in edits:
        spoilt[start : start + length] = junk
    entries = list(read_journal(io.BytesIO(spoilt)))
    whole = [
        n for n, (a, b) in enumerate(zip([0, *ends], ends, strict=False)) if journal_bytes[a:b] in spoilt
    ]
    assert [entry.number for entry in entries] == whole
    assert all((entry.event.values == entry.number).all() for entry in entries)


def test_a_cut_file_still_gives_its_histograms_and_says_what_is_lost(taken, tmp_path):
    run, _ = taken
    (path := tmp_path / "cut.h5").write_bytes(run.path.read_bytes()[:-20_000])
    cut = sipmlab.open_run(path)
    assert "cut" in cut.damage[0]
    assert sipmlab.analyze(cut).recommended.gain == sipmlab.analyze(run).recommended.gain
    assert np.array_equal(cut.shots("dark"), run.shots("dark"))
    assert any("point-03" in loss for loss in cut.verify())


def test_damage_anywhere_never_becomes_wrong_data(taken, tmp_path):
    run, _ = taken
    whole, path, rng = run.path.read_bytes(), tmp_path / "damaged.h5", np.random.default_rng(0)
    truth = {one.name: (run.spectrum(one).counts, run.shots(one)) for one in run.points}
    opened_files = 0
    for trial, start in enumerate(range(0, len(whole), len(whole) // 45)):
        spoilt = whole[:start] + [b"", bytes(700), rng.bytes(3)][trial % 3]
        path.write_bytes(spoilt + (whole[len(spoilt) :] if trial % 3 else b""))
        try:
            damaged = sipmlab.open_run(path)
        except FileError as error:
            assert "damaged.h5" in str(error)
            continue
        opened_files += 1
        damaged.verify()
        for name, (counts, shots) in truth.items():
            for found, true in ((damaged.spectrum(name).counts, counts), (damaged.shots(name), shots)):
                assert np.array_equal(found, true) or (not found.any() and damaged.damage), (start, name)
    assert opened_files > 35


def test_a_newer_format_and_other_files_say_what_they_are(taken, tmp_path):
    shutil.copy(taken[0].path, path := tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    for read in (sipmlab.open_run, sipmlab.analyze):
        with pytest.raises(FileError, match="newer run format 99"):
            read(path)
    h5py.File(path, "w").close()
    with pytest.raises(FileError, match="not a sipmlab run"):
        sipmlab.open_run(path)
    with pytest.raises(FileError, match="no file"):
        sipmlab.open_run(tmp_path / "absent.h5")


def test_long_points_keep_their_stretches_of_time(tmp_path):
    point = Point("p", count=100)
    values = np.repeat(np.arange(4, dtype=np.uint16), 100)[:, None]
    start = RunStarted("id", {"kind": "attenuation"}, {}, (point,), top_channel=2)
    store(tmp_path / "run.h5", [start, PointStarted(0, point), Shots(0, values[:70]), Shots(0, values[70:])])
    spectrum = sipmlab.open_run(tmp_path / "run.h5").spectrum("p")
    assert (spectrum.parts.tolist(), spectrum.overflows) == (
        [[100, 0, 0], [0, 100, 0], [0, 0, 100], [0, 0, 0]],
        100,
    )


def test_space_is_checked_before_anything_moves(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: shutil._ntuple_diskusage(0, 0, 1_000_000))
    with opened() as (bench, emulated), pytest.raises(FileError, match=r"1\.0 MB free"):
        bench.run(AttenuationScan(), tmp_path / "run.h5")
    assert (emulated.world.slot, list(tmp_path.iterdir())) == (1, [])


def assert_rescued(error, events):
    rescued = sipmlab.open_run(str(error).partition("saved as ")[2].removesuffix("."))
    assert np.array_equal(rescued.shots("dark"), shots_in(events, 0))
    return rescued


@posix
def test_a_vanished_folder_ends_the_run_and_saves_it_elsewhere(tmp_path):
    events = []

    def on_event(event):
        events.append(event)
        if isinstance(event, Shots):
            shutil.rmtree(tmp_path / "gone", ignore_errors=True)

    with opened() as (bench, emulated):
        with pytest.raises(FileError, match="saved as") as failure:
            bench.run(AttenuationScan(points=1, shots=5_000_000), tmp_path / "gone" / "run.h5", on_event)
        assert is_off(emulated.emulators["bias"])
    assert assert_rescued(failure.value, events).outcome == "failed"


def test_a_disk_that_fails_at_once_loses_nothing(tmp_path, monkeypatch):
    append, write, events = JournalWriter.append, ForgivingFile.check, []

    def failing(self, event):
        if self.number > 4:
            raise OSError(errno.EIO, "Input/output error")
        append(self, event)

    def check(self):
        if events and Path(self.name).parent == tmp_path:
            raise OSError(errno.EIO, "Input/output error")
        write(self)

    monkeypatch.setattr(JournalWriter, "append", failing)
    monkeypatch.setattr(ForgivingFile, "check", check)
    with opened() as (bench, _), pytest.raises(FileError, match="Input/output error") as failure:
        bench.run(AttenuationScan(points=1, shots=5_000_000), tmp_path / "run.h5", events.append)
    assert_rescued(failure.value, events)


FULL_DISK = """
import resource, sys, sipmlab
resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, 900_000))
taken = []
with sipmlab.simulated_bench(seed=1) as bench:
    try:
        plan = sipmlab.AttenuationScan(points=9, shots=4000, channels=range(32))
        bench.run(plan, "run.h5", lambda event: taken.append(len(getattr(event, "values", ()))))
    except sipmlab.FileError as error:
        print(sum(taken), error)
"""


@posix
def test_a_file_that_cannot_grow_ends_the_run_with_all_that_was_taken(tmp_path):
    child = subprocess.run([sys.executable, "-c", FULL_DISK], cwd=tmp_path, capture_output=True, text=True)
    assert (child.returncode, child.stderr) == (0, "")
    assert "cannot grow" in child.stdout
    run = sipmlab.open_run(tmp_path / "run.h5")
    assert (run.progress[0], run.outcome) == (int(child.stdout.split()[0]), "failed")
    assert sipmlab.resume(run).complete


def test_a_viewer_and_a_second_reader_do_not_stop_a_run(tmp_path):
    path = tmp_path / "run.h5"
    with opened(realtime=True, bias=None, rotator=None, wheel=None) as (bench, _):
        acquisition = bench.start(AttenuationScan(points=1, shots=100_000), path)
        wait_for(lambda: sipmlab.open_run(path).progress[0] > 0)
        with h5py.File(path):
            info = subprocess.run(
                [sys.executable, "-m", "sipmlab", "info", path, "--json"], capture_output=True
            )
            with pytest.raises(BenchError, match="in use by"):
                sipmlab.resume(path)
            acquisition.stop()
            notices = [event for event in acquisition.events() if isinstance(event, Notice)]
    seen = json.loads(info.stdout)
    assert (seen["outcome"], acquisition.error) == ("running", None)
    assert 0 < seen["points"][0]["shots"] <= sipmlab.open_run(path).point("dark").shots
    assert sys.platform == "win32" or not notices
