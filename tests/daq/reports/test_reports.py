"""Reports and figures: what they hold, and that users' text stays text in them."""

import base64
import hashlib
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import matplotlib.image
import numpy as np
import pytest
from nexusformat.nexus import nxload
from pypdf import PdfReader

import sipmlab
from analysis.figure import Curve, Figure, Panel
from analysis.result import Table
from daq.reports.contents import Contents, Heading, contents_of
from daq.reports.pdf_pages import write_pdf
from daq.reports.subject import warnings_of
from tests.daq.readers import test_curves_as_text as curves
from tests.daq.readers.samples import saved
from tests.daq.reports.texts import HOSTILE, Worded
from tests.sipmlab.command import sipmlab as command

needs_poppler = pytest.mark.skipif(not shutil.which("pdftotext"), reason="poppler is not installed")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def words_in(path):
    """Of a PDF, each with the right and lower edge of its box, in points."""
    boxes = subprocess.run(["pdftotext", "-bbox", path, "-"], capture_output=True, check=True).stdout
    words = ElementTree.fromstring(boxes).iterfind(".//{*}word")
    return [(word.text, float(word.get("xMax")), float(word.get("yMax"))) for word in words]


def test_the_html_report_of_a_run_is_whole_and_stands_alone(run, result, tmp_path):
    (path,) = sipmlab.report(result, tmp_path / "a.html", inputs=run, settings={"channel": 0})
    page = Page(path)
    digest = hashlib.sha256(run.path.read_bytes()).hexdigest()[:16]
    wanted = {"Results", "Warnings", "Figures", "Method", "Settings", "Versions", "Bench", "Instruments"}
    assert {*wanted, str(result.full_fit.gain), digest, f"Notes: {HOSTILE}"} <= set(page.texts)
    assert f"SiPM report: {HOSTILE}, channel 0" in page.texts
    assert any(text.startswith("SIMULATED") for text in page.texts)
    assert len(page.links) == 6
    for link in page.links:
        picture = base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(picture).tag.endswith("svg")
    assert "script" not in page.tags


def test_users_text_stays_text_in_html(tmp_path):
    plain, hostile = (
        Page(sipmlab.report(Worded(text), tmp_path / "a.html", title=text)[0]) for text in ("plain", HOSTILE)
    )
    assert hostile.tags == plain.tags
    assert hostile.texts.count(HOSTILE) == plain.texts.count("plain") >= 6


@needs_poppler
def test_a_pdf_loses_no_row_and_keeps_its_margins(tmp_path):
    (path,) = sipmlab.report([Worded(), Worded("x" * 150, rows=40, panels=0)], tmp_path / "a.pdf")
    words = words_in(path)
    assert {r"$\oops{_$", *(f"{-1.5 - row:.2f}" for row in range(40))} <= {text for text, _, _ in words}
    assert max(right for text, right, _ in words if "xxx" in text) < 595 - 40
    assert max(bottom for _, _, bottom in words) < 842 - 25


def test_a_pdf_can_be_searched_and_its_figures_are_vectors(tmp_path):
    (path,) = sipmlab.report(Worded("γ χ² ≤ Ж <b>&amp;"), tmp_path / "a.pdf", title=HOSTILE)
    pdf = PdfReader(path)
    (page,) = pdf.pages
    assert (pdf.metadata.title, list(page.images)) == (HOSTILE, [])
    assert "Figure 1. γ χ² ≤ Ж <b>&amp;" in page.extract_text()
    assert "_γ χ²" in page.extract_text()  # Only the figure's legend has this.


def test_long_wide_and_wordy_tables_go_on_over_pages(tmp_path):
    cells = tuple(f"cell{number:03}" for number in range(130))
    long = Table("Long", ("heading",), tuple((cell,) for cell in cells))
    wide = Table("Wide", tuple(f"name{number}" for number in range(30)), (cells[:30],))
    wordy = Table("Wordy", ("key", "value"), (("notes", "lengthy " * 2000),))
    write_pdf(Contents("Tables", "", (long, wide, wordy)), tmp_path / "a.pdf")
    pages = [page.extract_text().split() for page in PdfReader(tmp_path / "a.pdf").pages]
    words = [word for page in pages for word in page]
    assert all("heading" in page for page in pages[:3])
    assert [words.count(cell) for cell in cells[1:]] == [2] * 29 + [1] * 100
    assert words.count("lengthy") == 2000


@pytest.mark.parametrize(
    ("text", "method"),
    [(curves.IV["V, I"], "d ln I / dV"), (curves.STAIRCASES["counts and time"], "plateau")],
)
def test_other_kinds_of_file_get_their_own_method_and_figure(tmp_path, text, method):
    path = tmp_path / "a.html"
    assert command("report", saved(tmp_path, text), "-o", path).status == 0
    page = Page(path)
    assert method in "".join(page.texts)
    assert "Model II" not in "".join(page.texts)
    assert ("Reference: M. Ramilli" in "".join(page.texts)) == (method == "plateau")
    assert len(page.links) == 1


def test_a_warning_among_several_names_its_result_also_where_its_words_hold_that_name():
    results = [SimpleNamespace(name=name, messages=("The light drifts.",)) for name in ("light", "dark")]
    assert warnings_of(results) == ("light: The light drifts.", "dark: The light drifts.")
    assert warnings_of(results[:1]) == ("The light drifts.",)


def test_a_figure_of_many_panels_goes_on_over_pages():
    blocks = contents_of([Worded("a", panels=40)], [], None, {}).blocks
    figures = [block for block in blocks if isinstance(block, Figure)]
    assert [len(figure.panels) for figure in figures] == [15, 15, 10]
    assert figures[1].title == "Figure 1, continued. a"
    assert Heading("Details") not in blocks


def test_a_drawn_figure_has_the_results_numbers(result):
    before = dict(matplotlib.rcParams.copy().items())
    fano, _ = sipmlab.draw(result, "moments").axes
    assert list(fano.lines[0].get_ydata()) == [point.fano.value for point in result.points]
    assert fano.get_ylabel() == "F (ch)"
    assert dict(matplotlib.rcParams.copy().items()) == before


def test_residuals_stand_under_their_bins(result):
    spectrum, residuals = sipmlab.draw(result, "point-02").axes
    assert spectrum.get_xlim() == residuals.get_xlim()
    assert (spectrum.get_yscale(), spectrum.get_xlabel(), residuals.get_xlabel()) == (
        "log",
        "",
        "charge (ch)",
    )


def test_a_stored_run_is_analysed_to_be_drawn():
    run = sipmlab.open_run(Path(__file__).parents[2] / "formats/1/iv.h5")
    assert "V" in sipmlab.draw(run).axes[-1].get_xlabel()


def test_an_unknown_figure_lists_the_known(result):
    with pytest.raises(sipmlab.FileError, match=r"Choose from: moments, .*or a point: dark, point-01"):
        sipmlab.draw(result, "nothing")


def test_each_figure_gets_a_file(tmp_path):
    paths = sipmlab.report([Worded("a"), Worded("b")], tmp_path / "s.png", figure="all")
    assert [path.name for path in paths] == ["s-only-1.png", "s-only-2.png"]
    assert matplotlib.image.imread(paths[0]).shape[1] == 7 * 300


def test_empty_bins_and_lost_numbers_are_drawn(tmp_path):
    x, y = np.arange(4.0), np.array([0, np.nan, np.inf, 0])
    drawn = tuple(Curve(x, y, style, errors=y) for style in ("steps", "bars", "points"))
    panels = (Panel("x", "y", drawn, log_y=True), Panel("x", "y", hint="No peaks."))
    (path,) = sipmlab.report(Figure("Odd", panels, 2), tmp_path / "a.svg")
    assert re.search("No peaks", path.read_text("utf-8"))


def test_a_nexus_viewer_finds_the_brightest_spectrum(run):
    plot = nxload(run.path).plottable_data
    assert np.array_equal(plot.nxsignal.nxdata, run.spectrum("point-03").counts)
    assert np.array_equal(plot.nxaxes[0].nxdata, run.spectrum("point-03").centres)
