"""Only an earlier report or export is ever replaced, and only by a whole one."""

import shutil
from pathlib import Path

import pytest

import sipmlab
from daq.publish.exporting import EXPORT_SUFFIXES
from daq.publish.reporting import REPORT_SUFFIXES
from tests.daq.publish.texts import Worded
from tests.sipmlab.command import sipmlab as command

SUFFIXES = (*EXPORT_SUFFIXES, *(suffix for suffix in REPORT_SUFFIXES if suffix != ".htm"))


def write(text, path, **options):
    (sipmlab.export if path.suffix in EXPORT_SUFFIXES else sipmlab.report)(
        Worded(text, panels=int(path.suffix in (".png", ".svg"))), path, **options
    )
    return path.read_bytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_our_own_file_is_replaced(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    assert write("first", path) != write("second", path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_that_is_not_ours_is_kept(tmp_path, suffix):
    path, content = tmp_path / f"a{suffix}", "file,counts\nWe thank sipmlab.\n"
    path.write_text(content)
    with pytest.raises(sipmlab.FileError, match="choose another name"):
        write("new", path)
    assert path.read_text() == content


def test_a_lone_table_replaces_itself(result, tmp_path):
    for _ in range(2):
        sipmlab.export(result, tmp_path / "a.csv", table=2)
    with pytest.raises(sipmlab.FileError, match="does not look like"):
        sipmlab.export(result, tmp_path / "a.csv", table=1)


def test_a_calibration_is_kept(run, tmp_path):
    path = tmp_path / "a.json"
    sipmlab.calibrate(run, path)
    with pytest.raises(sipmlab.FileError, match="does not look like"):
        write("new", path)


def test_a_run_is_kept_whatever_its_name(run, tmp_path):
    path = Path(shutil.copy(run.path, tmp_path / "a.pdf"))
    outcome = command("report", run.path, "-o", path)
    assert (outcome.status, "is a run" in outcome.err) == (1, True)
    assert path.read_bytes() == run.path.read_bytes()


def test_an_input_is_kept_even_if_we_wrote_it(tmp_path):
    before = write("old", tmp_path / "a.csv")
    with pytest.raises(sipmlab.FileError, match="is an input"):
        write("new", tmp_path / "a.csv", inputs=[tmp_path / "*.csv"])
    assert (tmp_path / "a.csv").read_bytes() == before


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    before = write("old", path)

    def half_written(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(sipmlab.FileError, match=r"a\.csv: No space left"):
        write("new", path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
