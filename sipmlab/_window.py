"""Opens the window, and hands it the simulation. Qt is imported only once it is known to work."""

import os
import subprocess
import sys
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from analysis.message import Message
from daq.errors import BenchError, PlanError
from daq.plans.plan import Plan

if TYPE_CHECKING:
    from daq.live.worker import Reply
    from gui.window import Window

TRY_QT = "from PyQt6.QtWidgets import QApplication; QApplication([])"
LIBRARIES = (
    "libgl1 libegl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-keysyms1 libxcb-image0 libxcb-render-util0 libxcb-shape0"
)

FilePath = str | os.PathLike[str]


def why_no_window(unseen_will_do: bool = False) -> str | None:
    """With `unseen_will_do`, a platform that the user has asked Qt for needs no display."""
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    unseen = platform.startswith(("offscreen", "minimal", "vnc"))
    displays = [os.environ.get(name, "") for name in ("DISPLAY", "WAYLAND_DISPLAY")]
    native = sys.platform in ("win32", "darwin")
    if not (unseen_will_do if unseen else native or any(displays)):
        return "There is no display."
    return None if native or "PyQt6.QtWidgets" in sys.modules else _why_qt_fails(platform, *displays)


@cache
def _why_qt_fails(*environment: str) -> str | None:
    """Qt aborts the process in which it cannot start, so another one tries first."""
    try:
        tried = subprocess.run(
            [sys.executable, "-P", "-c", TRY_QT], capture_output=True, text=True, errors="replace", timeout=60
        )
    except subprocess.TimeoutExpired:
        return "The display does not answer."
    if tried.returncode == 0:
        return None
    if "could not connect to display" in tried.stderr:
        return f"The display {environment[1] or environment[2]} cannot be reached."
    if "No module named" in tried.stderr:
        return "PyQt6 is not installed (pip install PyQt6 pyqtgraph)."
    return f"Qt cannot start, most likely for lack of a system library (on Debian: sudo apt-get install {LIBRARIES})."


def show_window(
    inputs: FilePath | Iterable[FilePath] = (),
    *,
    bench: FilePath | None = None,
    demo: Plan | None = None,
    output: FilePath | None = None,
    speed: float | None = None,
) -> None:
    """Open the operator's window, and return when it is closed. By then a bias that it set is off.

    Parameters
    ----------
    inputs
        A run or other programs' files to show.
    bench
        A bench file to connect to.
    demo
        A plan to take at once on the simulator. Its results are also printed.
    output
        The run file of the `demo`.
    speed
        Play the run from its start, with this factor on the pace at which it was taken.

    Examples
    --------
    >>> sipmlab.show_window("scan.h5", speed=10)
    """
    from daq.live.jobs import summary
    from daq.readers.folders import find_files
    from daq.runs.runfile.recorder import refuse_existing
    from daq.settings.bench_file import read_bench

    if speed is not None and not 0 < speed < float("inf"):
        raise PlanError(f"A speed of {speed} is not possible. Give a positive number.")
    if bench and demo:
        raise PlanError(Message("demo_with_bench", "A demo runs on the simulator. Leave out {bench=}."))
    paths = find_files(inputs) if inputs else []
    if bench:
        read_bench(Path(bench))
    if output:
        refuse_existing(Path(output))
    if reason := why_no_window(unseen_will_do=True):
        raise BenchError(f"The window cannot open. {reason} Every other command works in the terminal.")

    from gui.application import run_window
    from gui.desk import Benches
    from sipmlab._simulation import bench_of, simulated_bench

    unprinted: list[Path] = []

    def begin(window: "Window") -> None:
        if bench:
            window.bench.choose(Path(bench))
            window.bench.connect_chosen()
        if demo:
            _start_demo(window, demo, Path(output) if output else None, unprinted)
        if paths:
            window.replay.open(paths, speed)

    run_window(Benches(simulated_bench, bench_of), begin)
    for path in unprinted:
        print(summary(path))


def _start_demo(window: "Window", plan: Plan, output: Path | None, unprinted: list[Path]) -> None:
    """A complete run stays in `unprinted` if the window is closed before its results come."""
    from daq.live.jobs import summary

    def show(reply: "Reply") -> None:
        unprinted.clear()
        print(reply.value or reply.problem, flush=True)

    def tell(path: Path) -> None:
        window.run_finished.disconnect(tell)
        print(f"Saved {path}", file=sys.stderr, flush=True)
        if window.station.tally and window.station.tally.complete:
            unprinted.append(path)
            window.desk.worker.submit(partial(summary, path), show)

    print("The demo runs in its window. Close that to end it.", file=sys.stderr, flush=True)
    window.run_finished.connect(tell)
    window.station.folder = Path.cwd()
    window.bench.connect_simulator({"light": getattr(plan, "light", None) or "coherent"})
    window.measure.plans.show_plan(plan)
    window.station.start(plan, output)
    window.go_to("Measure")
