"""The run under way: its progress, and the buttons that steer it. It is in view on every page."""

import time
from functools import partial

from PyQt6.QtWidgets import QFrame, QMenu, QProgressBar

from daq.live.station import Station
from daq.runs.tally import Tally
from gui.widgets import Elided, button, column, label, row
from gui.wording import counted, duration

STEPS = 1000
OUTCOMES = {"complete": "✓ Complete", "stopped": "Stopped", "failed": "✕ Failed"}
RECORDED = {"shots": "shots", "waveforms": "records", "rate": "thresholds", "current": "biases"}


def place_in(tally: Tally) -> str:
    """Such as "point-03 (4 of 16), 1200 of 20000 shots"."""
    entry, names = tally.current, [one.name for one in tally.points]
    if entry is None:
        return "Setting up"
    among = (
        f" ({names.index(entry.name) + 1} of {len(names)})" if entry.name in names and len(names) > 1 else ""
    )
    return f"{entry.name}{among}, {counted(entry.taken)} of {counted(entry.point.count)} {RECORDED[entry.point.record]}"


def _missed_in(tally: Tally) -> str:
    missed = sum(one.missed for one in tally.all_points.values())
    return f"{counted(missed)} {'gate' if missed == 1 else 'gates'} missed" if missed else ""


class RunBar(QFrame):
    def __init__(self, station: Station) -> None:
        super().__init__()
        self.setProperty("look", "card")
        self._station = station
        self.state, self.left = Elided(), label(look="muted")
        self.progress = QProgressBar()
        self.progress.setRange(0, STEPS)
        self.progress.setTextVisible(False)
        self.pause = button(
            "Resume", self._toggle_pause, "The bias stays on, and no shot is kept meanwhile (F6)"
        )
        self.pause.setMinimumWidth(self.pause.sizeHint().width() + 12)
        self.skip = button(
            "Skip point", station.skip, "Go on to the next point. This one is not analysed (F7)"
        )
        self.retake = button("Retake…", None, "Take a point again, next. The earlier take is not analysed")
        self.retake.setMenu(menu := QMenu(self))
        menu.aboutToShow.connect(partial(self._offer_retakes, menu))
        self.stop = button(
            "Stop", station.stop, "End the run and its repeats with all that was taken, and the bias off (F8)"
        )
        status = column(row((self.state, 1), self.left), self.progress, gap=4, margin=(0, 0, 10, 0))
        self.setLayout(row((status, 1), self.pause, self.skip, self.retake, self.stop, margin=(14, 7, 8, 7)))

    def refresh(self, show_last: bool) -> None:
        """With `show_last` it stays after a run to say how that ended, and the plots above do not jump."""
        station = self._station
        last = station.tally if show_last else None
        self.setVisible(station.running or bool(last and last.finish))
        if station.running:
            self._show_running()
        elif last and last.finish:
            self.state.setText(f"{OUTCOMES[last.finish.outcome]}. Saved as {station.path}")
            self.left.setText(_missed_in(last))
            self._show_progress(last)
            for one in (self.pause, self.skip, self.retake, self.stop):
                one.setEnabled(False)

    def _show_progress(self, tally: Tally | None) -> None:
        taken, asked = tally.progress if tally else (0, 1)
        self.progress.setValue(STEPS * taken // max(asked, 1))

    def _show_running(self) -> None:
        station = self._station
        tally = station.tally if station.tally and not station.tally.finish else None
        ending = station.stopping or station.closing
        text = place_in(tally) if tally else "Setting up"
        if repeat := station.repeat:
            run = f"Run {repeat.number}" + (f" of {repeat.of}" if repeat.of else "")
            if not tally and (wait_s := repeat.due - time.time()) > 0:
                text = f"begins at {time.strftime('%H:%M:%S', time.localtime(repeat.due))}, in {duration(wait_s)}"
                text = f"{run} {text}"
            else:
                text = f"{run}: {text}"
        text += f". Then again: {', '.join(station.retakes)}" if station.retakes else ""
        prefix = "Waiting for you: " if station.prompt else "Paused: " if station.paused else ""
        self.state.setText("Ending the run…" if ending else prefix + text)
        seconds = station.seconds_left if tally and not ending else None
        remarks = [_missed_in(tally)] if tally else []
        remarks += [f"{duration(seconds)} left"] if seconds and not (station.paused or station.prompt) else []
        remarks += [f"{len(station.queue)} more in the queue"] if station.queue else []
        self.left.setText(", ".join(filter(None, remarks)))
        self._show_progress(tally)
        self.pause.setText("Resume" if station.paused else "Pause")
        self.pause.setEnabled(tally is not None and not ending)
        for one in (self.skip, self.retake):
            one.setEnabled(bool(tally and tally.current) and not ending)
        self.stop.setEnabled(not ending)

    def _toggle_pause(self) -> None:
        self._station.pause(not self._station.paused)

    def _offer_retakes(self, menu: QMenu) -> None:
        menu.clear()
        for entry in self._station.tally.points if self._station.tally else ():
            if entry.started:
                menu.addAction(entry.name.replace("&", "&&"), partial(self._station.retake, entry.name))
