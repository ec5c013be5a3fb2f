"""Turns the bench's news into banners and lines of the log."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QApplication

from analysis.message import has_code, joined
from daq.acquire.resuming import BENCH_CHANGED
from daq.errors import MAY_BE_LIVE
from daq.live.following import SET_ASIDE
from daq.live.station import RUNS, News
from daq.live.station_process import Done, Trouble
from daq.runs.events import Notice, Paused, PointFinished, Prompt, RunFinished, RunResumed, RunStarted
from gui.desk import Desk
from gui.wording import counted


class Narrator:
    def __init__(
        self, desk: Desk, bias_off: Callable[[], None], open_run: Callable[[list[Path]], None]
    ) -> None:
        self._desk, self._station, self._messages = desk, desk.station, desk.messages
        self._bias_off = bias_off
        self.danger = ""
        """The last word that the bias may be live, until it is known to be off."""
        self._trouble = ""
        self._unfinished: Path | None = None
        if (left := desk.preferences.get("unfinished", "")) and Path(left).exists():
            self._messages.remark(
                f"The last run, {Path(left).name}, was not finished.",
                {"Open it": partial(open_run, [Path(left)])},
            )
        desk.preferences.set("unfinished", "")

    def tell(self, news: News, previewed: bool) -> None:
        """`previewed` is whether it belongs to a preview."""
        messages, station = self._messages, self._station
        match news:
            case Trouble() if has_code(news.text, MAY_BE_LIVE.code):
                self.danger = news.text
                messages.fault(news.text, {"Try again to turn it off": self._try_again}, topic="danger")
            case Trouble():
                self._trouble = news.text
                messages.fault(news.text)
            case Done():
                self._done(news)
            case Prompt():
                messages.ask("prompt", news.text, {"Done, go on": station.proceed, "Stop": station.stop})
            case Notice():
                messages.remark(news.text)
            case RunFinished() if previewed:
                messages.clear("prompt")
            case _ if previewed:
                pass
            case RunStarted() | RunResumed():
                messages.clear("fault", "remark")
                messages.note(f"{'Started' if isinstance(news, RunStarted) else 'Resumed'} {station.path}")
                self._remember(station.path)
            case Paused():
                messages.note("Paused" if news.paused else "Going on")
            case PointFinished() if station.tally:
                entry = station.tally.all_points[news.index]
                messages.note(
                    f"{entry.name}: {news.outcome}, {counted(entry.taken)} taken, {entry.missed} missed. "
                    + SET_ASIDE.get(news.outcome, "")
                )
            case RunFinished():
                self._finished(news)
        if isinstance(news, Trouble | Prompt):
            QApplication.alert(self._desk.window)

    def worker_died(self) -> None:
        """What killed it, most likely a lack of memory, may take the bench's process next."""
        station = self._station
        if station.connected and (station.jobs or station.previewing or station.bias_is_on):
            self._trouble = (
                "The process that makes the fits has died, so the bench was stopped. Check the memory."
            )
            self._messages.fault(self._trouble)
            station.bias_off()

    def _try_again(self) -> None:
        """The warning stays until the supply says that it is off."""
        self._messages.banners["danger"].show()
        self._bias_off()

    def _remember(self, unfinished: Path | None) -> None:
        self._desk.preferences.set("unfinished", str(unfinished.absolute()) if unfinished else "")
        self._desk.preferences.write()

    def _finished(self, event: RunFinished) -> None:
        path = self._station.path
        assert path
        self._messages.clear("prompt", "closing")
        self._messages.note(f"The run is {event.outcome}. Saved {path}")
        self._desk.preferences.note_recent("inputs", [path])
        self._unfinished = None if event.outcome == "complete" else path
        self._remember(self._unfinished)

    def _done(self, done: Done) -> None:
        station, messages = self._station, self._messages
        trouble = self._trouble
        if not (done.command == "bias_off" and station.running):  # Else the run's end tells it.
            self._trouble = ""
        if done.command == "bias_off" and done.succeeded and station.bias:
            self.danger = ""
            messages.clear("danger")
            messages.note("The bias is off.")
            if not station.findings or any(
                one.role == "bias" and one.state != "ok" for one in station.findings
            ):
                station.check()
        elif done.command == "check":
            for finding in station.findings:
                messages.note(joined(f"{finding.role}: {finding.state}.", finding.text))
        elif done.command in RUNS:
            if done.command == "resume" and has_code(
                trouble, BENCH_CHANGED
            ):  # Refused, maybe before it began.
                self._unfinished = station.resuming
            self._run_over(done.succeeded, trouble)

    def _run_over(self, succeeded: bool, trouble: str) -> None:
        station, messages = self._station, self._messages
        unfinished, self._unfinished = self._unfinished, None
        held = " The queue waits." if station.queue else ""
        unsound = (
            [one.name for one in station.tally.points if one.status == "spoilt"] if station.tally else []
        )
        if unsound:
            held = f" Set aside as spoilt, and taken again on resuming: {', '.join(unsound)}.{held}"
        if unfinished and not station.closing:
            force = has_code(trouble, BENCH_CHANGED)
            resume = {
                "Resume anyway" if force else "Resume the run": partial(station.resume_run, unfinished, force)
            }
            if trouble:
                messages.fault(joined(trouble, f"What was taken is in {unfinished.name}.{held}"), resume)
                station.check()
            else:
                messages.remark(
                    f"The run has ended early. What was taken is in {unfinished.name}.{held}", resume
                )
        elif station.repeat and not (succeeded or trouble):
            messages.remark(f"The repeats have ended early.{held}")
        elif succeeded and not station.running:
            QApplication.alert(self._desk.window)
