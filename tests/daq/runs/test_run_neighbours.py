"""Other people's files that bear the name of a run, or of its journal, are never changed."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sipmlab
from daq.errors import FileError
from daq.files import replacing
from daq.runs.events import Notice, RunFinished, RunStarted
from daq.runs.runfile.journal import journal_path
from daq.runs.runfile.recorder import Recorder, close_leftover, store
from tests.formats.test_format_1 import STORED

START = RunStarted("id", {"kind": "attenuation"}, {}, ())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "other",
    [b"Monday: the box was open.\n", (STORED / "crashed.h5.journal").read_bytes()],
    ids=["diary", "of another run"],
)
@pytest.mark.parametrize("go_on", [sipmlab.resume, Recorder])
def test_a_journal_that_is_not_the_runs_is_kept(tmp_path, other, go_on):
    path = Path(shutil.copy(STORED / "scan.h5", tmp_path))
    journal_path(path).write_bytes(other)
    before = contents(tmp_path)
    with pytest.raises(FileError, match="not this run's journal"):
        go_on(path)
    assert contents(tmp_path) == before
    assert sipmlab.open_run(path).complete


@pytest.mark.parametrize("left", [b"", bytes(5000), b"SPJ1\1\2"], ids=["empty", "claimed", "torn"])
def test_a_journal_with_no_whole_record_is_ours(tmp_path, left):
    store(path := tmp_path / "run.h5", [START, RunFinished()])
    journal_path(path).write_bytes(left)
    close_leftover(path)
    assert list(tmp_path.iterdir()) == [path]


def test_another_programs_journal_does_not_make_a_run_of_its_file(tmp_path):
    np.savetxt(path := tmp_path / "shots.txt", np.random.default_rng(0).normal(100, 5, 500))
    journal_path(path).write_text("Monday")
    assert sipmlab.read_spectra(path)[0].shots == 500


def test_a_file_that_takes_the_name_of_a_run_under_way_is_kept(tmp_path):
    recorder = Recorder(path := tmp_path / "run.h5", START)
    recorder.add(Notice("taken"))
    path.write_text("mine")
    assert "could not be closed" in recorder.close()
    with pytest.raises(FileError, match="Move it away"):
        Recorder(path)
    assert path.read_text() == "mine"
    path.unlink()
    close_leftover(path)
    assert (sipmlab.open_run(path).notices, list(tmp_path.iterdir())) == (["taken"], [path])


def test_drafts_and_damaged_journals_take_no_name_that_is_in_use(tmp_path):
    mine = {".run.h5.draft": b"mine", "run.h5.damaged-journal": b"an earlier one"}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    recorder = Recorder(path := tmp_path / "run.h5", START)
    for text in ("spoilt", "whole"):
        recorder.add(Notice(text))
    with journal_path(path).open("r+b") as journal:
        journal.seek(journal.read().index(b"spoilt"))
        journal.write(b"?")
    recorder.close()
    assert contents(tmp_path).items() >= mine.items()
    assert (tmp_path / "run.h5-2.damaged-journal").exists()


def test_a_file_that_windows_holds_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "Access is denied")] * 2, Path.replace

    def held(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    recorder = Recorder(path := tmp_path / "run.h5", START)
    monkeypatch.setattr(replacing, "HELD_S", 60)
    monkeypatch.setattr(Path, "replace", held)
    assert (recorder.close(), refusals, list(tmp_path.iterdir())) == ("", [], [path])
