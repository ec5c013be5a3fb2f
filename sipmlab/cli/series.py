"""A repeated plan in the terminal: a line for each finished run, and their trend at the end."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue

from analysis.message import as_flag, has_code
from daq.acquire.bench import OnEvent
from daq.acquire.repeating import RepeatDue
from daq.errors import FRONT_WORDING, MAY_BE_LIVE
from daq.live.growing_trend import GrowingTrend
from daq.live.worker import Worker
from daq.runs.events import Event, RunFinished
from sipmlab.cli.app import show, tell

POLL_S = 0.02


@contextmanager
def trend_at_the_end(as_json: bool) -> Iterator[OnEvent]:
    """Another process analyses the runs, so that no fit delays the next run or its readout."""
    worker, finished, announced = Worker(), SimpleQueue[Path](), list[Path]()
    trend, over = GrowingTrend(worker, tell), threading.Event()

    def note(event: Event) -> None:
        if isinstance(event, RepeatDue):
            announced[:] = [event.path]
        elif isinstance(event, RunFinished) and event.outcome == "complete" and announced:
            finished.put(announced[0])

    def analyse() -> None:
        FRONT_WORDING.set(as_flag)
        while not (over.is_set() and finished.empty() and worker.idle):
            if not finished.empty():
                trend.add(finished.get())
            worker.poll()
            time.sleep(POLL_S)

    def finish() -> None:
        over.set()
        with closing(worker):
            thread.join()
        if result := trend.result():
            show(result, as_json)

    thread = threading.Thread(target=analyse, name="trend", daemon=True)
    thread.start()
    try:
        yield note
    except BaseException as error:
        if has_code(error, MAY_BE_LIVE.code):  # That cannot wait for the fits.
            tell(error)
        # Neither another Ctrl-C nor a terminal that has gone may hide what ended the series.
        with suppress(KeyboardInterrupt, OSError):
            finish()
        raise
    finish()
