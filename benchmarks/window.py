"""The window under Xvfb, through a scan in real time at 500 Hz with live fits."""

import argparse
import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
from PyQt6.QtCore import QEvent, QObject, Qt, QTimer

import sipmlab
from gui.application import run_window
from gui.desk import Benches
from gui.window import Window
from sipmlab._simulation import bench_of

RATE_HZ, POINTS = 500, 15
BEAT_MS = 5


@contextlib.contextmanager
def virtual_screen() -> Iterator[None]:
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            os.environ.update(DISPLAY=f":{server.stdout.readline().strip()}", QT_QPA_PLATFORM="xcb")
            yield
        finally:
            server.terminate()


class Watch(QObject):
    """A frame is a painting of the spectrum with new shots. Frames are counted while shots come."""

    def __init__(self, window: Window) -> None:
        super().__init__(window)
        self._window, self._live = window, window.measure.view.live
        self.frames = self.fits = 0
        self.taking_s = 0.0
        self.work_s: list[float] = []
        """The processor's time in each beat, which other programs do not lengthen."""
        self.beats_s: list[float] = []
        self.megabytes: list[tuple[float, ...]] = []
        """Each second: of the window, the bench and the fits."""
        self._beat_at = self._weighed_at = self._cpu_at = 0.0
        self._painted = self._fitted = None
        self._processes: list[psutil.Process] = []
        window.measure.view.overview.spectrum.viewport().installEventFilter(self)
        timer = QTimer(self)
        timer.setTimerType(Qt.TimerType.PreciseTimer)
        timer.timeout.connect(self._beat)
        timer.start(BEAT_MS)

    @property
    def _taking(self) -> bool:
        tally = self._window.station.tally
        return bool(tally and tally.current and tally.current.status == "started")

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Paint and self._taking:
            spectrum = self._live.spectrum()
            shown = spectrum and (spectrum.name, spectrum.shots)
            self.frames += shown != self._painted
            self._painted = shown
        return False

    def _beat(self) -> None:
        station, now, cpu = self._window.station, time.perf_counter(), time.process_time()
        if not (station.running and station.tally and station.tally.current):
            return
        if self._beat_at:
            self.beats_s.append(now - self._beat_at)
            self.taking_s += (now - self._beat_at) * self._taking
            self.work_s.append(cpu - self._cpu_at)
        self._beat_at, self._cpu_at = now, cpu
        self.fits += self._live.analysis is not self._fitted
        self._fitted = self._live.analysis
        if now - self._weighed_at > 1:
            self._weighed_at = now
            if not self._processes:
                sides = [one for one in psutil.Process().children() if one.name() != "Xvfb"]
                self._processes = [psutil.Process(), *sorted(sides, key=psutil.Process.nice)]
            self.megabytes.append(tuple(one.memory_info().rss / 1e6 for one in self._processes))


def measure(minutes: float) -> None:
    plan = sipmlab.AttenuationScan(points=POINTS, shots=round(60 * minutes * RATE_HZ / (POINTS + 1)))
    watches = []

    def begin(window: Window) -> None:
        window.bench.connect_simulator({"speed": "real time"})
        window.station.start(plan, Path("run.h5"))
        window.go_to("Measure")
        window.run_finished.connect(lambda: window.leave(forced=True))
        watches.append(Watch(window))

    run_window(Benches(sipmlab.simulated_bench, bench_of), begin)
    (watch,), run = watches, sipmlab.open_run("run.h5")
    seconds, stalls_ms = sum(watch.beats_s), 1e3 * np.array(watch.beats_s)
    shots, missed = (sum(getattr(one, key) for one in run.points) for key in ("shots", "missed"))
    print(f"A {run.outcome} run of {seconds / 60:.1f} min, with {watch.fits / seconds:.1f} fits a second")
    print(f"missed triggers: {missed} beside {shots} shots (goal: 0)")
    print(f"frames a second: {watch.frames / watch.taking_s:.1f} (goal: 20 or more)")
    print(
        f"longest stall: {stalls_ms.max():.0f} ms, and {np.count_nonzero(stalls_ms > 100)} above 100 ms (goal: none)"
    )
    print(
        f"the window's own work: {sum(watch.work_s) / seconds:.0%} of a core, "
        f"{1e3 * sum(watch.work_s) / watch.frames:.0f} ms a frame, at most {1e3 * max(watch.work_s):.0f} ms at once"
    )
    for name, megabytes in zip(("window", "bench", "fits"), np.transpose(watch.megabytes), strict=True):
        fifths = ", ".join(f"{np.median(part):.0f}" for part in np.array_split(megabytes, 5))
        print(f"memory of the {name}, by fifths of the run: {fifths} MB (goal: flat)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0, help="of shots, without the stage's moves")
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), virtual_screen():
        os.environ.update({f"XDG_{name}_HOME": folder for name in ("CONFIG", "STATE", "DATA")})
        measure(minutes)


if __name__ == "__main__":
    main()
