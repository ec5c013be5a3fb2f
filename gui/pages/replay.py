"""Runs and other programs' files: open, play, wind, and lay one over another."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from analysis.message import message_of
from daq.errors import PlanError
from daq.live.jobs import read
from daq.live.player import Player
from daq.live.worker import Reply
from daq.readers.folders import RUN_SUFFIXES
from daq.readers.formats.table import known_formats
from daq.results.options import ReadKeywords, keywords_of
from daq.results.saved_results import saved_choices
from daq.runs.run import Run
from gui.analysis_view import AnalysisView
from gui.desk import Desk
from gui.fit_panel import FitPanel
from gui.form import Form, option_field
from gui.play_bar import PlayBar
from gui.widgets import Choice, Elided, Sidebar, as_tip, box, button, column, label, row, say, scrolled
from gui.wording import counted, in_window

HINT = (
    "Open a run, or spectra from another program, or drop them here.\nSeveral files are analysed as one scan."
)
USUAL = ("contents", "column")
READING = (
    option_field("kind"),
    option_field("biases", type=float, many=True, default=(), rare=True),
    *(option_field(name, low=0, rare=name not in USUAL) for name in keywords_of(ReadKeywords)),
)


def file_filters() -> str:
    formats = {"All files": ("",), "Runs": RUN_SUFFIXES} | {one.name: one.suffixes for one in known_formats()}
    return ";;".join(
        f"{name} ({' '.join(f'*{end}' for end in suffixes)})" for name, suffixes in formats.items()
    )


def _name(paths: list[Path]) -> str:
    return paths[0].name if len(paths) == 1 else f"{len(paths)} files in {paths[0].parent.name}"


class ReplayPage(QWidget):
    def __init__(self, desk: Desk, resume: Callable[[Run], None]) -> None:
        super().__init__()
        self._desk, self._resume = desk, resume
        self._paths: list[Path] = []
        self._requests = 0
        self._played_at = time.monotonic()
        self.player: Player | None = None
        self.view, self.bar = AnalysisView(desk, HINT), PlayBar()
        self.fit = FitPanel(self.view.live)
        self.log, self.save_plot, self.start = self.view.log, self.view.save_plot, self.bar.play

        self.open_button = button(
            "Open…", self.ask_files, "A run, or other programs' files (Ctrl+O)", "primary"
        )
        self.overlay = button("Overlay…", self._toggle_overlay, "Lay a second run over this one")
        self._title, self.about = Elided(look="heading"), label(look="muted", wrap=True)
        self.dark = Choice(tip="The file that was taken with no light")
        self.reading = Form(READING)
        self.dark.activated.connect(self._read_again)
        self.reading.changed.connect(self._read_again)
        self.problem = label(look="fault", wrap=True)
        self._reading_box = box(column(self.dark, self.reading, self.problem, gap=6))
        self.recent = QListWidget()
        self.recent.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.recent.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.recent.itemClicked.connect(self._open_recent)
        self._recent_title = label("Recent", "heading")
        opened = column(self._title, self.about, self._reading_box, gap=6)
        parts = (
            row((self.open_button, 1), self.overlay, gap=6),
            opened,
            column(self._recent_title, self.recent, gap=4),
        )
        self.sidebar = Sidebar(Files=scrolled(column(*parts, gap=14, margin=(12, 10, 12, 10))), Fit=self.fit)
        self.setLayout(column((row(self.sidebar, (self.view, 1)), 1), self.bar))
        for part in (self._title, self.about, self._reading_box, self.problem):
            part.hide()
        self.list_recent()

    @property
    def simulated(self) -> bool:
        return any(getattr(live.source, "simulated", False) for live in (self.view.live, self.view.other))

    def ask_files(self) -> None:
        self._desk.ask_files("Open a run, or other programs' files", file_filters(), self.open, many=True)

    def open(self, paths: list[Path], speed: float | None = None) -> None:
        """With a speed, a run plays from its start."""
        self._desk.go_to("Replay")
        self._desk.messages.clear("remark")
        self._paths = paths
        self.dark.offer([("No dark run", None), *((f"Dark run: {path.name}", path) for path in paths)])
        self.dark.pick(_dark_among(paths))
        self.dark.setVisible(len(paths) > 1)
        self.reading.fill({})
        self._reading_box.hide()
        self._read(speed)

    def open_overlay(self, paths: list[Path]) -> None:
        def take(reply: Reply) -> None:
            if reply.problem:
                self._desk.messages.fault(reply.problem)
                return
            run = reply.value if isinstance(reply.value, Run) else None
            self.view.other.show(reply.value, saved_choices(run.path, run.start.run_id) if run else None)
            self.view.other.whole, self.view.other_name = True, _name(paths)

        self._desk.worker.submit(partial(read, paths, {"dark": _dark_among(paths)}), take)

    def let_go(self) -> None:
        """Of the run's file, which Windows cannot replace while it is open."""
        if self.player:
            self.player.seek(self.player.length)

    def list_recent(self) -> None:
        self.recent.clear()
        for paths in self._desk.preferences.recent("inputs"):
            item = QListWidgetItem(_name(paths), self.recent)
            item.setData(Qt.ItemDataRole.UserRole, list(map(str, paths)))
            item.setToolTip(as_tip("\n".join(map(str, paths[:10]))))
        self._recent_title.setVisible(self.recent.count() > 0)

    def refresh(self) -> None:
        live, player = self.view.live, self.player
        before, self._played_at = self._played_at, time.monotonic()
        if player and (player.advance(min(self._played_at - before, 0.5)) or live.source is not player.tally):
            live.source, live.whole = player.tally, player.at_end
            live.grew()
        self.bar.refresh(player)
        self.overlay.setText("Remove overlay" if self.view.other.source else "Overlay…")
        self.overlay.setEnabled(live.source is not None)
        self.fit.refresh()
        self.view.refresh()

    def _open_recent(self, item: QListWidgetItem) -> None:
        self.open([Path(name) for name in item.data(Qt.ItemDataRole.UserRole)])

    def _toggle_overlay(self) -> None:
        if self.view.other.source:
            self.view.other.show(None)
        else:
            self._desk.ask_files("The run to lay over this one", file_filters(), self.open_overlay, many=True)

    def _read_again(self) -> None:
        self._read(None)

    def _read(self, speed: float | None) -> None:
        try:
            options: dict[str, Any] = self.reading.given() | {"dark": self.dark.value}
        except PlanError as error:
            say(self.problem, message_of(error))
            return
        self.let_go()
        self.player, self.view.hint = None, f"Reading {_name(self._paths)}…"
        self.view.live.show(None)
        for part, text in ((self._title, _name(self._paths)), (self.about, ""), (self.problem, "")):
            say(part, text)
        self._requests += 1
        self._desk.worker.submit(
            partial(read, self._paths, options), partial(self._show, self._requests, speed)
        )

    def _show(self, request: int, speed: float | None, reply: Reply) -> None:
        if request != self._requests:
            return
        live, source = self.view.live, reply.value
        self._reading_box.setVisible(not isinstance(source, Run))
        if reply.problem:
            self.view.hint = in_window(reply.problem)
            asked = {option.name for option in message_of(reply.problem).options}
            if any(setting.rare and setting.name in asked for setting in READING):
                self.reading.unfold(True)
            self._desk.messages.note(reply.problem)
            return
        self._desk.preferences.note_recent("inputs", self._paths)
        self.list_recent()
        self.view.inputs = self._paths
        if isinstance(source, Run):
            live.show(source, saved_choices(source.path, source.start.run_id), source.path)
            self._show_run(source, speed)
        else:
            live.show(source)
        live.whole = True

    def _show_run(self, run: Run, speed: float | None) -> None:
        self.player = Player(run)
        if speed:
            self.player.speed = speed
            self.player.play()
        taken, asked = run.progress
        lines = (
            time.strftime("%Y-%m-%d %H:%M", time.localtime(run.start.time)) + f", {run.outcome}",
            f"Sensor: {run.sensor_id}" if run.sensor_id else "",
            run.plan.get("notes", ""),
            run.finish.reason if run.finish else "",
            *run.damage,
        )
        say(self.about, "\n".join(filter(None, lines)))
        if run.outcome not in ("complete", "running"):
            text = f"{run.path.name} is not finished: {counted(taken)} of {counted(asked)} are taken."
            self._desk.messages.remark(text, {"Resume the run": partial(self._resume, run)})


def _dark_among(paths: list[Path]) -> Path | None:
    """The choice is shown, and can be changed."""
    darks = [path for path in paths if "dark" in path.name.lower()]
    return darks[0] if len(darks) == 1 and len(paths) > 1 else None
