import json
import shutil

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QLabel

import sipmlab
from gui.analysis_view import TABS
from tests.gui.operating import LEFT


@pytest.fixture
def scan(stored_scan, tmp_path):
    return shutil.copy(stored_scan, tmp_path / "scan.h5")


def shots_drawn(page):
    figure = page.view.overview.spectrum.figure
    curves = figure.panels[0].curves if figure else ()
    return (figure.title, curves[0].y.sum()) if curves else None


def test_a_run_is_scrubbed_played_and_overlaid(operator, scan):
    page = operator.window.replay
    operator.drop(scan)
    operator.read("Sensor: <b>A&B</b>")
    assert {one.textFormat() for one in operator.shown(QLabel)} == {Qt.TextFormat.PlainText}
    whole = operator.result(page)
    assert operator.sees("SIMULATED RUN")

    scrubber = page.bar.scrubber
    for share, name, number in ((0.55, "point-02", 3), (0.27, "point-01", 2)):
        QTest.mouseClick(scrubber, LEFT, pos=QPoint(round(share * scrubber.width()), scrubber.height() // 2))
        operator.read(f"{name} ({number} of 4)")
        taken = pytest.approx(page.player.tally.point(name).shots, rel=0.01)
        operator.wait(lambda drawn=(name, taken): shots_drawn(page) == drawn)
        assert operator.result(page).numbers["gain"].error > whole.numbers["gain"].error

    operator.enter(page.bar.speed, "100×")
    operator.click("Play")
    operator.read("The whole run")
    assert operator.result(page).numbers["gain"].value == pytest.approx(whole.numbers["gain"].value)

    operator.click("Overlay…")
    operator.name_file(shutil.copy(scan, scan.with_name("other.h5")))
    for view in (page.view.overview.spectrum, page.view.overview.main):
        operator.wait(lambda view=view: view.figure.panels[0].curves[-1].label == "other.h5")


def test_the_fit_is_steered_and_the_choices_come_back(operator, scan):
    page = operator.window.replay
    operator.drop(scan)
    operator.result(page)
    operator.tab("Fit")
    operator.click_item(page.fit.points, "point-02")
    operator.fill(Crosstalk="0.05")
    operator.read("2 of 3 points")
    choices = {"fixed": {"crosstalk": 0.05}, "leave_out": ["point-02"]}
    by_script = sipmlab.analyze(scan, fixed=choices["fixed"], leave_out=("point-02",)).recommended
    numbers = operator.result(page).numbers
    assert (numbers["crosstalk"].value, numbers["gain"].value) == pytest.approx((0.05, by_script.gain.value))
    assert json.loads(scan.with_suffix(".results.json").read_text("utf-8"))["choices"] == choices

    operator.tab("Files")
    operator.click_item(page.recent, "scan.h5")
    operator.tab("Fit")
    operator.wait(lambda: page.view.live.source and operator.field("Crosstalk").text() == "0.05")
    operator.click("Reset")
    operator.read("Coherent light, 3 points")


def test_points_and_channels_are_clicked_and_plots_and_tables_go_out(operator, scan, tmp_path):
    page = operator.window.replay
    view = page.view
    operator.drop(scan)
    result = operator.result(page)
    operator.tab("F and S")
    operator.wait(lambda: view.figure.figure and view.figure.drawn)
    measured = result.figures["moments"].panels[0].curves[0]
    operator.click_in_plot(view.figure, 0, measured.x[0], measured.y[0])
    operator.wait(lambda: shots_drawn(page) == ("point-01", pytest.approx(3000, rel=0.01)))

    assert view.overview.spectrum.panels[0].left.logarithmic
    operator.press("Ctrl+L")
    operator.wait(lambda: not view.overview.spectrum.panels[0].left.logarithmic)
    operator.press("Ctrl+S")
    operator.name_file(tmp_path / "plot.svg")
    operator.read("Saved")
    assert "<svg" in (tmp_path / "plot.svg").read_text("utf-8")

    operator.click("Copy")
    gain = next(line for line in QApplication.clipboard().text().splitlines() if line.startswith("gain"))
    assert result.numbers["gain"].value in [
        pytest.approx(float(cell)) for cell in gain.split("\t")[1:] if cell
    ]

    for name in result.figures:
        operator.tab(TABS.get(name, result.figures[name].title))
        operator.wait(lambda name=name: view.figure.figure.title == result.figures[name].title)
    operator.tab("Channels")
    operator.wait(lambda: view.figure.figure.panels[-1].title == "channel 5" and view.figure.drawn)
    operator.click_in_plot(view.figure, 1, 300, 1)
    operator.wait(lambda: view.channels.currentText() == "ch 5" and view.tab == "overview")
    by_script = sipmlab.analyze(scan, channel=5).recommended.gain.value
    assert operator.result(page).numbers["gain"].value == pytest.approx(by_script)


def test_other_programs_spectra_open_and_a_bad_file_says_why(operator, stored_scan, tmp_path):
    page, run = operator.window.replay, sipmlab.open_run(stored_scan)
    (tmp_path / "letter.txt").write_text("Dear colleague,\nthe spectra follow.\n")
    operator.drop(tmp_path / "letter.txt")
    operator.wait(
        lambda: "letter.txt" in (hint := page.view.overview.main.panels[0].hint) and "Reading" not in hint
    )

    (tmp_path / "list.csv").write_text("channel,energy\n" + "0,5\n1,7\n0,9\n1,2\n" * 30)
    operator.drop(tmp_path / "list.csv")
    operator.wait(lambda: page.view.hint.endswith("Choose one with “Channel”."))
    assert page.reading.editors["channel"].isVisible()

    for one in run.points:
        counts = run.spectrum(one).counts
        np.savetxt(tmp_path / f"{one.name}.dat", np.column_stack([np.arange(len(counts)), counts]), "%d")
    operator.drop(*tmp_path.glob("*.dat"))
    gain = operator.result(page).numbers["gain"]
    assert page.dark.currentText() == "Dark run: dark.dat"
    assert gain.value == pytest.approx(75.5, abs=5 * gain.error)
    operator.read("3 points")
