"""Each format is read back by another program's reader."""

import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

import sipmlab
from analysis.result import Table
from daq.reports.csv_rows import one_table
from daq.reports.latex import escaped
from tests.daq.reports.texts import HOSTILE, Worded
from tests.sipmlab.command import sipmlab as command


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_has_every_digit(result, tmp_path):
    rows = rows_of(sipmlab.export(result, tmp_path / "a.csv"))
    (gain,) = (row for row in rows if (row["row"], row["column"]) == ("gain (ch)", "Full fit"))
    assert (float(gain["value"]), float(gain["error"])) == (
        result.full_fit.gain.value,
        result.full_fit.gain.error,
    )
    assert {row["table"] for row in rows} >= {table.title for table in result.tables() if table.rows}


def test_one_table_keeps_its_shape(result, tmp_path):
    rows = rows_of(sipmlab.export(result, tmp_path / "a.csv", table=2))
    assert [float(row["F (ch) error"]) for row in rows] == [point.fano.error for point in result.points]


def test_exported_spectra_are_read_again(result, tmp_path):
    path = sipmlab.export(result, tmp_path / "a.csv", table="spectra")
    again = sipmlab.read_spectra(path, column="all")
    for old, new in zip((result.dark, *result.spectra), again, strict=True):
        assert np.array_equal(old.counts, new.counts)
        assert np.array_equal(old.centres, new.centres)


def test_the_command_writes_the_json_of_analyze(run, result, tmp_path):
    path = tmp_path / "new folder" / "a.json"
    assert command("export --json", run.path, "-o", path).json == {"written": [str(path)]}
    assert json.loads(path.read_text()) == json.loads(json.dumps(result.to_json()))


def test_several_results_are_a_list(tmp_path):
    path = sipmlab.export([Worded("a"), Worded("b")], tmp_path / "a.json")
    assert [one["name"] for one in json.loads(path.read_text())] == ["a", "b"]


def test_root(result, tmp_path):
    with uproot.open(sipmlab.export(result, tmp_path / "a.root")) as file:
        counts, edges = file["spectra/point_03"].to_numpy()
        assert np.array_equal(counts, result.spectra[2].counts)
        assert np.array_equal(edges[:-1] + 0.5, result.spectra[2].centres)
        assert file["table_2/F_ch"].array().tolist() == [point.fano.value for point in result.points]
        assert json.loads(file["result_json"])["recommended"] == json.loads(
            json.dumps(result.recommended.to_json())
        )


@pytest.mark.parametrize("overflows", [None, 7])
def test_a_hist_object_gives_the_spectrum_back(overflows):
    counts = np.array([0, 9, 30, 9, 5, 3, 1, 0])
    histogram = sipmlab.to_hist(sipmlab.Spectrum(counts, -0.5, 0.25, "a", "pC", overflows=overflows))
    (again,) = sipmlab.read_spectra(histogram)
    assert (again.first, again.width, again.unit, again.overflows) == (-0.5, 0.25, "pC", overflows)
    assert np.array_equal(again.counts, counts)


def test_a_run_gives_hist_objects(run):
    assert np.array_equal(run.hist("point-02").values(), run.spectrum("point-02").counts)


def test_latex_rounds_to_the_errors(result, tmp_path):
    text = sipmlab.export(result, tmp_path / "a.tex").read_text("ascii")
    assert "$" + str(result.full_fit.gain).replace("±", r"\pm") + "$" in text


@given(st.text(r"\{}$&#%_^~<>[*`-aµ²" + "\n", max_size=30))
def test_latex_gets_no_command_from_a_user(text):
    ours = r"\\[{}$&#%_]|\\text(backslash|asciitilde|asciicircum|asciigrave)\{\}|\{[\[*]?\}"
    assert not re.search(
        r"[\\{}$&#%_^~\n]", re.sub(r"\$(\\mu|\^2|[<>])+\$", "", re.sub(ours, "", escaped(text)))
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles_with_no_package(result, tmp_path):
    sipmlab.export([result, Worded(HOSTILE + " 暗 µ²² Ж ą ñ Š ð « ° … “a”")], tmp_path / "a.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{a}\end{document}")
    words = ["pdflatex", "-halt-on-error", "-draftmode", "paper"]
    done = subprocess.run(words, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True)
    assert done.returncode == 0, done.stdout[-600:]


@pytest.mark.parametrize("text", [HOSTILE, "+a", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_a_spreadsheet_runs_no_formula(text, tmp_path):
    rows = rows_of(sipmlab.export(Worded(text), tmp_path / "a.csv"))
    assert rows[0]["table"] == rows[0]["row"] == rows[-1]["note"] == "'" + re.sub("[\t\r]", " ", text)
    assert rows[0]["value"] == "-1.5"


def test_a_negative_number_as_text_stays_a_number():
    assert one_table(Table("", ("bias",), (("-69.5",), ("-1e-3",)))).split() == [b"bias", b"-69.5", b"-1e-3"]


@pytest.mark.parametrize(
    ("name", "table", "cause"),
    [
        ("a.xlsx", None, "Give one of: .csv"),
        ("a.json", 1, "Leave out `table=`"),
        ("a.csv", 9, "Choose from: 1"),
    ],
)
def test_a_wrong_request_writes_nothing(result, tmp_path, name, table, cause):
    with pytest.raises(sipmlab.FileError, match=cause):
        sipmlab.export(result, tmp_path / name, table=table)
    assert not list(tmp_path.iterdir())
