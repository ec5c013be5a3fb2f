"""Only what sipmlab wrote, and nobody has changed, is ever replaced, and only by a whole file."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

import sipmlab
from daq.files.output import drafting
from daq.reports.exporting import EXPORT_SUFFIXES
from daq.reports.reporting import REPORT_SUFFIXES
from daq.results.saved_results import save_results, saved_choices
from daq.settings.bench_editing import write_tables
from tests.daq.reports.texts import Worded
from tests.formats.test_format_1 import STORED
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


def changed(content):
    """As by a user who adds a remark, and leaves every mark of ours where it is."""
    middle = len(content) // 2
    return content[:middle] + b" checked " + content[middle:]


def assert_kept(path, content, action):
    path.write_bytes(content)
    before = sorted(path.parent.iterdir())
    with pytest.raises(sipmlab.FileError, match=re.escape(path.name)):
        action()
    assert (path.read_bytes(), sorted(path.parent.iterdir())) == (content, before)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_the_user_made_from_our_file_is_kept(tmp_path, suffix):
    path, copy = tmp_path / f"a{suffix}", tmp_path / f"final{suffix}"
    ours = write("old", path)
    assert_kept(copy, ours, lambda: write("new", copy))
    assert_kept(path, changed(ours), lambda: write("new", path))
    assert_kept(path, ours[:-1], lambda: write("new", path))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("mine.json", b'{\n "name": "mine",\n "warnings": []\n}\n'),
        ("mine.csv", b"table,row,column,value,error,note\r\n1,2,3,4,5,mine\r\n"),
        ("mine.csv", b"file,channel,sensor,verdict,remark\r\n"),
        ("mine.tex", b"% Written by sipmlab's users\n"),
        ("paper.pdf", b"%PDF-1.5\n/PTEX.InfoDict << /Creator (sipmlab) >>"),
        ("poster.svg", b"<svg><svg><dc:title>sipmlab</dc:title></svg></svg>"),
    ],
)
def test_likeness_is_not_enough(tmp_path, name, content):
    assert_kept(tmp_path / name, content, lambda: write("new", tmp_path / name))


@pytest.mark.parametrize("suffix", [".json", ".tex", ".html"])
def test_the_proof_travels_with_the_file(tmp_path, monkeypatch, suffix):
    before = write("old", tmp_path / f"a{suffix}")
    (tmp_path / "moved").mkdir()
    path = (tmp_path / f"a{suffix}").rename(tmp_path / "moved" / f"a{suffix}")
    monkeypatch.setattr("platformdirs.user_state_path", lambda name: tmp_path / "another user")
    assert write("new", path) != before


def test_a_table_is_replaced_though_the_home_folder_is_closed(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setattr("platformdirs.user_state_path", lambda name: tmp_path / "home")
    monkeypatch.setattr("tempfile.gettempdir", lambda: tmp_path)
    assert write("old", tmp_path / "a.csv") != write("new", tmp_path / "a.csv")


def test_a_lone_table_is_replaced(result, tmp_path):
    assert len({sipmlab.export(result, tmp_path / "a.csv", table=n).read_bytes() for n in (2, 2, 1)}) == 2


def test_a_file_without_proof_is_replaced_only_by_its_equal(tmp_path):
    path = tmp_path / "a.json"
    path.write_bytes(write("same", path).rstrip() + b"\n")
    assert_kept(path, path.read_bytes(), lambda: write("new", path))
    assert json.loads(write("same", path))["name"] == "same"


def test_a_file_of_the_first_release_is_kept_under_another_name(run, tmp_path):
    old = b"% Written by sipmlab, which replaces it at the next export.\nperhaps edited"
    (tmp_path / "a.old.tex").write_text("mine")
    (tmp_path / "a.tex").write_bytes(old)
    assert old not in (write("new", tmp_path / "a.tex"), write("newer", tmp_path / "a.tex"))
    kept = {path.name: path.read_bytes() for path in tmp_path.glob("a.old*")}
    assert kept == {"a.old.tex": b"mine", "a.old-2.tex": old}
    shutil.copy(STORED / "calibration.json", tmp_path / "c.json")
    sipmlab.calibrate(run, tmp_path / "c.json")
    assert (tmp_path / "c.old.json").read_bytes() == (STORED / "calibration.json").read_bytes()


def test_a_calibration_and_an_export_do_not_replace_each_other(result, tmp_path):
    path = tmp_path / "a.json"
    for _ in range(2):
        sipmlab.calibrate(result, path)
    calibration = path.read_bytes()
    assert_kept(path, calibration, lambda: write("new", path))
    for other in (
        changed(calibration),
        b'{"note": "see the sipmlab calibration"}',
        write("export", tmp_path / "b.json"),
    ):
        assert_kept(path, other, lambda: sipmlab.calibrate(result, path))


def test_the_results_beside_a_run_replace_only_our_own(tmp_path):
    run, path = tmp_path / "a.h5", tmp_path / "a.results.json"
    for run_id, cells in (("first", 1), ("first", 2), ("taken again", 3)):
        save_results(run, run_id, 0, {"cells": cells}, Worded())
        assert saved_choices(run, run_id) == {"cells": cells}
    for other in (changed(path.read_bytes()), b'{"gain": 75}'):
        assert_kept(path, other, lambda: save_results(run, "taken again", 0, {}, Worded()))


def test_the_bench_form_replaces_only_the_file_that_it_edits_or_wrote(tmp_path):
    mine, new = tmp_path / "mine.toml", tmp_path / "new.toml"
    for name in ("a", "b"):
        write_tables(new, {"name": name})
    for like in (None, new):
        assert_kept(
            mine, b'name = "mine"  # good\n', lambda like=like: write_tables(mine, {"name": "c"}, like)
        )
    write_tables(mine, {"name": "c"}, like=mine)
    assert 'name = "c"  # good' in mine.read_text()


def test_a_batch_leaves_another_file_with_the_name_of_its_notes(run, tmp_path):
    notes = tmp_path / "a.done.jsonl"
    assert_kept(notes, b'["a", "b", []]\n', lambda: sipmlab.analyze_batch(run.path, tmp_path / "a.csv"))


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    path = tmp_path / "a.csv"
    with pytest.raises(sipmlab.FileError, match="exists"), drafting(path) as draft:
        draft.write_text("ours")
        path.write_text("mine")
    assert path.read_text() == "mine"


@pytest.mark.skipif(sys.platform == "win32", reason="a link needs an administrator's rights")
def test_a_link_stays_a_link(tmp_path):
    (link := tmp_path / "link.csv").symlink_to(tmp_path / "a.csv")
    write("old", link)
    assert (write("new", link), link.is_symlink()) == ((tmp_path / "a.csv").read_bytes(), True)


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
