"""Makes window.png, the README's picture. With --views it pictures every view instead, in both themes."""

import argparse
import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import sipmlab  # isort: skip  (claims the names of our packages)
from PIL import ImageQt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from daq.results.measurements import MEASUREMENTS
from gui import theme
from gui.analysis_view import AnalysisView
from gui.desk import Benches
from gui.plot.view import FigureView
from gui.window import Window
from sipmlab._simulation import bench_of

PICTURE = Path(__file__).resolve().with_name("window.png")
PATIENCE_S = 300
TOUR = {
    "attenuation": {"points": 8, "shots": 10_000},
    "bias": {"points": 4, "shots": 4000},
    "survey": {"points": 12},
    "scope": {"records": 500},
    "staircase": {"points": 40},
    "iv": {"points": 80},
}


def wait(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while True:
        QTest.qWait(60)
        if condition():
            return
        if time.monotonic() > deadline:
            raise TimeoutError("The window did not get there.")


@contextlib.contextmanager
def new_window() -> Iterator[Window]:
    """In an empty folder, and with none of the user's settings."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ.update({f"XDG_{name}_HOME": folder for name in ("CONFIG", "STATE", "DATA")})
        window = Window(Benches(sipmlab.simulated_bench, bench_of))
        window.station.folder = Path("runs")
        window.station.folder.mkdir()
        window.show()
        try:
            yield window
        finally:
            window.leave(forced=True)
            wait(window.isHidden)


def connect(window: Window, **simulator: object) -> None:
    window.bench.connect_simulator(simulator)
    wait(lambda: window.station.findings)


def picture(window: Window, path: Path) -> None:
    wait(lambda: all(view.drawn for view in window.findChildren(FigureView)))
    QTest.qWait(100)  # Tables that were just filled are laid out a few turns of the event loop later.
    ImageQt.fromqpixmap(window.grab()).convert("RGB").save(path, optimize=True)


def start(window: Window, kind: str, **settings: object) -> None:
    window.go_to("Measure")
    window.measure.plans.show_plan(MEASUREMENTS[kind].plan(**settings))
    wait(window.measure.start.isEnabled)
    window.measure.start.click()


def hold_at(window: Window, name: str, shots: int) -> None:
    """Pause the run there until the fit has caught up, and let it go on."""
    station = window.station
    wait(lambda: station.tally and not station.tally.finish and station.tally.point(name).shots > shots)
    station.pause(True)
    wait(lambda: station.paused and window.measure.view.live.settled)
    station.pause(False)
    wait(lambda: not station.paused and station.seconds_left)


def readme_picture(window: Window) -> None:
    theme.apply("light", window)
    connect(window)
    start(window, "attenuation", light="coherent", sensor_id="MPPC-1", notes="A first scan")
    wait(lambda: "point-08" in window.measure.view.live.names)
    window.measure.view.show_point("point-08")
    hold_at(window, "point-11", 5000)
    picture(window, PICTURE)


def every_view(window: Window, folder: Path) -> None:
    station, measure = window.station, window.measure

    def show(name: str) -> None:
        for look in ("dark", "light"):
            theme.apply(look, window)
            picture(window, folder / f"{name}-{look}.png")

    def show_tabs(name: str, view: AnalysisView) -> None:
        wait(lambda: view.live.whole and view.live.settled)
        for place in reversed(range(view.tabs.count())):
            view.tabs.setCurrentIndex(place)
            show(f"{name}-{view.tab}")

    for page in window.pages:
        window.go_to(page)
        show(f"empty-{page.lower()}")
    window.go_to("Bench")
    window.bench.new.click()
    show("bench-form")
    window.bench.setCurrentIndex(0)
    connect(window, sensors=4)
    show("bench")

    window.go_to("Preview")
    for waveforms in (False, True):
        window.preview.source.pick(waveforms)
        window.preview.start.click()
        wait(lambda: station.previewing and window.preview.live.analysis)
        QTest.qWait(2000)
        show("preview-scope" if waveforms else "preview")
        window.preview.start.click()
        wait(lambda: not station.previewing)

    runs = []
    for kind, settings in (*TOUR.items(), ("attenuation", {"points": 5, "shots": 5000, "brightest": 0.5})):
        start(window, kind, **settings)
        wait(lambda: not station.running)
        runs.append(station.path)
        if len(runs) <= len(TOUR):
            show_tabs(kind, measure.view)

    start(window, "attenuation", shots=50_000)
    measure.plans.add.click()
    hold_at(window, "point-02", 1000)
    show("running")
    measure.sidebar.tabs.setCurrentIndex(1)
    window.toggle_log()
    window.close()
    show("closing")
    window.toggle_log()
    station.stop()
    wait(lambda: not station.running)
    show("stopped")

    window.replay.open(runs[:1])
    window.replay.open_overlay(runs[-1:])
    view = window.replay.view
    wait(lambda: view.other.analysis)
    window.replay.bar.scrubber.setValue(700)
    wait(lambda: not window.replay.player.winding and view.live.settled)
    show("replay")
    long_run_views(window, show)


def long_run_views(window: Window, show: Callable[[str], None]) -> None:
    """Of a bench with a shutter and monitors, whose sensor warms up."""
    station, view = window.station, window.measure.view
    station.queue.clear()
    station.disconnect()
    wait(lambda: not station.attached)
    window.desk.messages.clear("remark")
    window.go_to("Bench")
    connect(window, shutter=True, monitors=True, drift_kelvin_per_hour=60)
    show("monitors-bench")
    assert station.description
    (bench_file := Path("bench.toml")).write_text(station.description.to_toml(), encoding="utf-8")
    window.bench.choose(bench_file)
    window.bench.source.pick(bench_file.absolute())
    wait(window.bench.edit.isEnabled)
    window.bench.edit.click()
    show("monitors-form")
    window.bench.setCurrentIndex(0)
    window.desk.messages.clear("remark")

    window.go_to("Preview")
    window.preview.source.pick(False)
    window.preview.start.click()
    QTest.qWait(8000)
    show("monitors-preview")
    start(window, "attenuation", hold_overvoltage=True)
    hold_at(window, "point-08", 1000)
    view.tabs.setCurrentIndex(view.tabs.count() - 2)
    show("monitors-running")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--views", type=Path, metavar="FOLDER")
    folder = parser.parse_args().views
    if folder:
        (folder := folder.resolve()).mkdir(parents=True, exist_ok=True)
    application = QApplication(["sipmlab"])
    with new_window() as window:
        every_view(window, folder) if folder else readme_picture(window)
    application.quit()


if __name__ == "__main__":
    main()
