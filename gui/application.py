"""The window's life: neither a signal nor a fault of ours ends it before the sensor is safe."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from PyQt6.QtCore import QEventLoop, QTimer
from PyQt6.QtWidgets import QApplication

from daq.errors import SafetyError
from daq.live.jobs import prepare
from daq.live.station_process import explained
from daq.processes import interrupts
from gui.desk import Benches
from gui.window import Window

_application: QApplication | None = None


@contextmanager
def faults_shown_in(window: Window) -> Iterator[None]:
    """PyQt aborts on an exception in a slot, unless there is a hook. One that comes at every frame is told once."""
    told: set[str] = set()

    def show(kind: type[BaseException], error: BaseException, *_: object) -> None:
        if repr(error) not in told:
            text = explained(error)
            if text != str(error):
                told.add(repr(error))
            window.desk.messages.fault(text)

    before, sys.excepthook = sys.excepthook, show
    try:
        yield
    finally:
        sys.excepthook = before


def run_window(benches: Benches, begin: Callable[[Window], None]) -> None:
    """Returns when the window is closed. After a signal it raises KeyboardInterrupt."""
    global _application
    if QApplication.instance() is None:
        _application = QApplication(["sipmlab"])
    window, loop, watch = Window(benches), QEventLoop(), QTimer()
    with interrupts.deferred() as state, faults_shown_in(window):

        def look() -> None:
            if window.isHidden():
                loop.quit()
            elif state.interrupted:
                window.leave(forced=True)

        try:
            if screen := window.screen():  # On a smaller one, Bias off would lie past the edge.
                window.resize(window.size().boundedTo(screen.availableSize()))
            window.show()
            begin(window)
            window.desk.worker.submit(prepare)
            # A full collection over all that is loaded by now would stall the window.
            gc.freeze()
            watch.timeout.connect(look)
            watch.start(50)
            loop.exec()
        finally:
            watch.stop()
            gc.unfreeze()
            window.station.disconnect()
        if window.narrator.danger:
            raise SafetyError(window.narrator.danger)
