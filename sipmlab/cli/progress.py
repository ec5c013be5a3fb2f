"""A run's events as progress bars on standard error, or as plain lines where that is no terminal."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from analysis.message import as_flag, worded
from daq.acquire.bench import OnEvent
from daq.acquire.repeating import RepeatDue
from daq.plans.plan import bias_in_words
from daq.results.measurements import MEASUREMENTS
from daq.runs.events import (
    Event,
    Histogram,
    Notice,
    PointFinished,
    PointStarted,
    Prompt,
    Reading,
    Records,
    RunFinished,
    RunStarted,
    Shots,
)
from daq.runs.run import Run


class _Bars:
    def __init__(self, progress: Progress, also: OnEvent | None) -> None:
        self._progress, self._also = progress, also
        self._repeat = 0
        """The run's number in a series, where one line for each run is enough."""
        self._whole = progress.add_task("run", total=None)
        self._point = progress.add_task("setting up", total=None)
        self._taken: dict[int, int] = {}
        self._asked: dict[int, int] = {}
        self._current: PointStarted | None = None

    def go_on_from(self, run: Run) -> None:
        self._taken = {one.index: one.taken for one in run.points}
        self._asked = {one.index: one.point.count for one in run.points}

    def __call__(self, event: Event) -> None:
        if self._also:
            self._also(event)
        # A terminal that has gone must not end the run.
        with suppress(OSError):
            self._show(event)

    def _show(self, event: Event) -> None:
        match event:
            case RepeatDue():
                self._repeat, of = event.number, f"/{event.of}" if event.of else ""
                self._progress.reset(self._whole, description=f"run {event.number}{of}")
                self._progress.reset(
                    self._point, description=time.strftime("at %H:%M:%S", time.localtime(event.due))
                )
            case RunStarted():
                self._taken, self._asked = (
                    {},
                    {index: point.count for index, point in enumerate(event.points)},
                )
                title = f"{'SIMULATED ' if 'simulation' in event.bench else ''}{event.plan['kind']} run"
                if self._repeat < 2:
                    self._say(f"{title} {bias_in_words(event.points)}".strip())
                    if (row := MEASUREMENTS.get(event.plan["kind"])) and row.remark:
                        self._say(row.remark)
                self._progress.reset(self._whole)
            case PointStarted():
                self._current, self._asked[event.index] = event, event.point.count
                self._progress.start()
                self._progress.reset(self._point, total=event.point.count, description=event.point.name)
            case Shots():
                self._advance(event.index, len(event.values))
            case Histogram() if not self._taken.get(event.index):
                self._advance(event.index, int(event.counts.sum()) + (event.overflows or 0))
            case Records():
                self._advance(event.index, len(event.volts))
            case Reading() if event.rate_hz is not None or event.amps_error is not None:
                self._advance(event.index, 1)
            case PointFinished() if self._current and self._progress.disable and not self._repeat:
                self._say(f"{self._current.point.name}: {self._taken.get(event.index, 0)} taken")
            case Notice():
                self._say(worded(event.text, as_flag))
            case Prompt():
                self._progress.stop()
            case RunFinished(outcome="stopped"):
                self._say("Stopped. The data are kept, and `sipmlab resume` goes on with the run.")

    def _advance(self, index: int, count: int) -> None:
        self._taken[index] = self._taken.get(index, 0) + count
        self._progress.update(self._point, completed=self._taken[index])
        self._progress.update(
            self._whole, completed=sum(self._taken.values()), total=sum(self._asked.values())
        )

    def _say(self, text: str) -> None:
        self._progress.console.print(text, markup=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_bars(resumed: Run | None = None, also: OnEvent | None = None) -> Iterator[OnEvent]:
    console = Console(stderr=True)
    name = TextColumn("{task.description:>12}", markup=False)
    columns = (name, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bars = _Bars(progress, also)
    if resumed:
        bars.go_on_from(resumed)
    try:
        progress.start()
        yield bars
    finally:
        if not progress.disable:
            with suppress(OSError):
                progress.stop()
