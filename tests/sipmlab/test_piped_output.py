"""A pipe on Windows has a code page with no Greek letters."""

import io

import pytest

from sipmlab.cli import main
from tests.formats.test_format_1 import STORED


@pytest.mark.parametrize(
    ("chosen", "wanted"),
    [("", ["χ²/ndf", " ± "]), ("cp1252", ["chi²/ndf", " ± "]), ("ascii", ["chi^2/ndf", " +- "])],
)
def test_no_letter_becomes_a_question_mark(monkeypatch, chosen, wanted):
    pipe = io.TextIOWrapper(io.BytesIO(), chosen or "cp1252")
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    monkeypatch.setattr("sys.stdout", pipe)
    monkeypatch.setattr("sys.stderr", io.StringIO())
    monkeypatch.setattr("sys.argv", ["sipmlab", "analyze", str(STORED / "scan.h5")])
    with pytest.raises(SystemExit, match="0"):
        main()
    text = pipe.buffer.getvalue().decode(chosen or "utf-8")
    assert [part for part in (*wanted, "?") if part in text] == wanted
