"""The run under way: its progress, and the buttons that steer it. It is in view on every page."""

from functools import partial

from PyQt6.QtWidgets import QFrame, QMenu, QProgressBar

from daq.station import Station
from daq.tally import Tally
from gui.widgets import Elided, button, column, label, row
from gui.wording import counted, duration

STEPS = 1000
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
        self.stop = button("Stop", station.stop, "End the run with all that was taken, and the bias off (F8)")
        status = column(row((self.state, 1), self.left), self.progress, gap=4, margin=(0, 0, 10, 0))
        self.setLayout(row((status, 1), self.pause, self.skip, self.retake, self.stop, margin=(14, 7, 8, 7)))

    def refresh(self) -> None:
        station = self._station
        self.setVisible(station.running)
        if not station.running:
            return
        tally = station.tally if station.tally and not station.tally.finish else None
        ending = station.stopping or station.closing
        text = place_in(tally) if tally else "Setting up"
        if tally and (missed := sum(one.missed for one in tally.all_points.values())):
            text += f", {counted(missed)} gates missed in all"
        prefix = "Waiting for you: " if station.prompt else "Paused: " if station.paused else ""
        self.state.setText("Ending the run…" if ending else prefix + text)
        seconds = station.seconds_left if tally and not ending else None
        remarks = [f"{duration(seconds)} left"] if seconds else []
        remarks += [f"{len(station.queue)} more in the queue"] if station.queue else []
        self.left.setText(", ".join(remarks))
        taken, asked = tally.progress if tally else (0, 1)
        self.progress.setValue(STEPS * taken // max(asked, 1))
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
