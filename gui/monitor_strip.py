"""Each monitor's latest reading, in view on every page during a run or a preview."""

import time

from PyQt6.QtWidgets import QApplication, QFrame, QGridLayout

from analysis.message import joined, message_of
from daq.live.station import News
from daq.runs.events import Notice, Paused, RunFinished
from daq.runs.monitor_views import LATE_FACTOR, prefixed, title_of
from daq.runs.monitors import CORRECTION, MonitorReadings
from daq.settings.bench_file import MonitorSection
from gui.desk import Desk
from gui.widgets import Elided, set_look
from gui.wording import duration

STALE_S = 3.0
"""A reading may be so much overdue, for a slow meter or a busy computer."""
IN_A_LINE = 4


class MonitorStrip(QFrame):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.setProperty("look", "card")
        self._desk, self._station = desk, desk.station
        self._labels: list[Elided] = []
        self._pauses: dict[str, str] = {}
        """Why the run waits, by monitor."""
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(14, 5, 14, 5)
        self._grid.setHorizontalSpacing(24)

    def asks_about(self, news: News) -> bool:
        """A pause by a limit has a banner for as long as it lasts. Returns whether this news begins one."""
        before, said = dict(self._pauses), message_of(news.text if isinstance(news, Notice) else "")
        if begins := said.code == "monitor_paused_run":
            self._pauses[said.facts["monitor"]] = said
            QApplication.alert(self._desk.window)
        elif said.code == "monitor_within":
            self._pauses.pop(said.facts["monitor"], None)
        elif isinstance(news, RunFinished) or (isinstance(news, Paused) and not news.paused):
            self._pauses.clear()
        if not self._pauses:
            self._desk.messages.clear("limit")
        elif self._pauses != before:
            answers = {"Go on anyway": self._go_on, "Stop": self._station.stop}
            self._desk.messages.ask("limit", joined(*self._pauses.values()), answers)
        return begins

    def refresh(self) -> None:
        station, bench = self._station, self._station.description
        run = station.tally if station.tally and not station.tally.finish and station.running else None
        source = station.recent if station.previewing else run
        sections: dict[str, MonitorSection | None] = dict(bench.monitors or {}) if bench else {}
        self.setVisible(bool(sections) and (station.running or station.previewing))
        readings = source.monitors if source else {}
        sections |= {CORRECTION: None} if CORRECTION in readings else {}
        while len(self._labels) < len(sections):
            self._grid.addWidget(made := Elided(), *divmod(len(self._labels), IN_A_LINE))
            self._labels.append(made)
        for place, one in enumerate(self._labels):
            one.setVisible(place < len(sections))
        for one, (name, section) in zip(self._labels, sections.items(), strict=False):
            text, look = _state(name, section, readings.get(name))
            one.setText(text)
            set_look(one, look)

    def _go_on(self) -> None:
        self._pauses.clear()
        self._station.pause(False)


def _state(name: str, section: MonitorSection | None, readings: MonitorReadings | None) -> tuple[str, str]:
    """The words, and their look."""
    if readings is None:
        return f"{name}: no reading yet", "warning"
    read_at, value = readings.rows[-1]
    factor, unit = prefixed(name, readings.unit, value)
    if section is None:
        return f"{title_of(name)}: {factor * value:+.1f} {unit}", ""
    text, age_s = f"{name}: {factor * value:#.5g} {unit}".strip(), time.time() - read_at
    if age_s > LATE_FACTOR * section.every_s + STALE_S:
        return f"⚠ {text}, stale for {duration(age_s)}", "warning"
    if section.breach(value):
        high = section.high is not None and value > section.high
        limit = (section.high if high else section.low) or 0.0
        return f"✕ {text}, {'above' if high else 'below'} {factor * limit:g} {unit}".strip(), "fault"
    return text, ""
