"""The main window. One timer takes in the bench's news and brings the page in view up to date."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QByteArray, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent, QKeySequence
from PyQt6.QtWidgets import QDialog, QMainWindow, QMenu, QPushButton, QSplitter, QStackedWidget, QWidget

from daq.runs.events import Event, RunFinished
from daq.runs.run import Run
from gui import theme
from gui.desk import Benches, Desk
from gui.header import Header
from gui.monitor_strip import MonitorStrip
from gui.narrator import Narrator
from gui.pages.bench import BenchPage
from gui.pages.measure import MeasurePage
from gui.pages.preview import PreviewPage
from gui.pages.replay import ReplayPage
from gui.run_bar import RunBar
from gui.widgets import GAP, box, column

FRAME_MS = 20
SIZE = 1340, 690
"""It fits a screen of 1366 × 768, with its frame and a task bar."""


class Window(QMainWindow):
    run_finished = pyqtSignal(Path, arguments=["path"])

    def __init__(self, benches: Benches) -> None:
        super().__init__()
        desk = self.desk = Desk(self, benches, self.go_to)
        self.station, preferences = desk.station, desk.preferences
        theme.apply(preferences.get("theme", ""), self)
        self.setWindowTitle("sipmlab")
        self.setWindowIcon(theme.icon("logo"))
        self.setAcceptDrops(True)
        if (folder := preferences.get("folder", "")) and Path(folder).is_dir():
            self.station.folder = Path(folder)
        self._leaving = self._forced = False
        self._known_danger = ""

        self.bench, self.preview = BenchPage(desk), PreviewPage(desk)
        self.measure, self.replay = (
            MeasurePage(desk, lambda: self.bench.arguments),
            ReplayPage(desk, self._resume),
        )
        self.pages: dict[str, Any] = {
            "Bench": self.bench,
            "Preview": self.preview,
            "Measure": self.measure,
            "Replay": self.replay,
        }
        self.header, self.run_bar = Header(desk, self.pages, self.bias_off), RunBar(self.station)
        self.narrator = Narrator(desk, self.bias_off, self.replay.open)
        self.monitors = MonitorStrip(desk)
        self._stack = QStackedWidget()
        for page in self.pages.values():
            self._stack.addWidget(page)
        self.log_pane = box(column(desk.messages.log, margin=6), "card")
        self._splitter = QSplitter(Qt.Orientation.Vertical)
        self._splitter.setHandleWidth(GAP)
        self._splitter.setChildrenCollapsible(False)
        self._splitter.addWidget(self._stack)
        self._splitter.addWidget(self.log_pane)
        self._splitter.setStretchFactor(0, 1)
        self._splitter.setSizes([SIZE[1], 110])
        body = column(desk.messages, (self._splitter, 1), self.monitors, self.run_bar, margin=GAP)
        self.setCentralWidget(box(column(self.header, (body, 1), gap=0)))
        self.header.menu.setMenu(self._menu())

        self.resize(*SIZE)
        self.restoreGeometry(QByteArray.fromHex(preferences.get("geometry", "").encode()))
        self._splitter.restoreState(QByteArray.fromHex(preferences.get("splitter", "").encode()))
        self.log_pane.setVisible(preferences.get("log_pane", False))
        self.go_to("Bench")
        self._stack.setFocus()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start(FRAME_MS)

    @property
    def page(self) -> Any:
        return self._stack.currentWidget()

    def go_to(self, name: str) -> None:
        self._stack.setCurrentWidget(self.pages[name])
        self.header.pages[name].setChecked(True)
        self._refresh()

    def bias_off(self) -> None:
        """With no bench connected it connects the chosen bench file: after a crash that is what is needed."""
        station = self.station
        if not station.attached and self.bench.source.value:
            self.bench.connect_chosen()
        station.bias_off()
        if not station.attached:
            self.desk.messages.remark("No bench is connected. Choose its bench file, then press Bias off.")
        elif station.description and not station.description.driven("bias"):
            self.desk.messages.fault("The program does not drive this bench's bias. Turn it down by hand.")

    def toggle_log(self) -> None:
        self.log_pane.setVisible(self.log_pane.isHidden())

    def toggle_theme(self) -> None:
        name = "light" if theme.current() is theme.DARK else "dark"
        self.desk.preferences.set("theme", name)
        theme.apply(name, self)

    def leave(self, forced: bool = False) -> None:
        """End any run safely, then close. If the bias may be live it stays open to say so, unless `forced`."""
        if not self._leaving:
            self._leaving, self._known_danger = True, self.narrator.danger
            self.narrator.danger = ""
            self.station.disconnect()
        self._forced |= forced

    def closeEvent(self, event: QCloseEvent | None) -> None:
        assert event
        if not self.station.attached:
            self._shut()
            return
        event.ignore()
        if self.station.running and not self._leaving:
            text = "A run is under way. Closing ends it, keeps what was taken, and ramps the bias down."
            self.desk.messages.ask(
                "closing", text, {"End the run and close": self.leave, "Keep running": None}
            )
        else:
            self.leave()

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        paths = _dropped(event) if event else []
        if len(paths) == 1 and paths[0].suffix.lower() == ".toml":
            self.go_to("Bench")
            self.bench.choose(paths[0])
        elif paths:
            self.replay.open(sorted(paths))

    def _menu(self) -> QMenu:
        """Every command, with its shortcut."""
        menu, bar = QMenu(self), self.run_bar

        def add(text: str, keys: str, action: Callable[[], object]) -> QAction:
            made = QAction(text, self)
            made.setShortcut(QKeySequence(keys))
            made.setAutoRepeat(False)
            made.triggered.connect(lambda: action())
            self.addAction(made)
            menu.addAction(made)
            return made

        def press(target: QWidget | None) -> None:
            if isinstance(target, QPushButton) and target.isVisible():
                target.click()

        def of_page(name: str) -> None:
            part = getattr(self.page, name, None)
            part() if callable(part) else press(part)

        add("Open a run or spectra…", "Ctrl+O", self.replay.ask_files)
        add("Save the plot…", "Ctrl+S", partial(of_page, "save_plot"))
        add("Save a report…", "Ctrl+R", lambda: hasattr(self.page, "view") and self.page.view.save_report())
        menu.addSeparator()
        add("Start, or play", "F5", partial(of_page, "start"))
        add("Pause or resume the run", "F6", partial(press, bar.pause))
        add("Skip this point", "F7", partial(press, bar.skip))
        add("Stop the run", "F8", partial(press, bar.stop))
        add("Bias off", "F12", self.bias_off).setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        menu.addSeparator()
        for number, name in enumerate(self.pages, 1):
            add(name, f"Ctrl+{number}", partial(self.go_to, name))
        menu.addSeparator()
        add("Linear or logarithmic scale", "Ctrl+L", partial(of_page, "log"))
        add("Show or hide the log", "Ctrl+J", self.toggle_log)
        add("Light or dark theme", "Ctrl+T", self.toggle_theme)
        menu.addSeparator()
        add("Quit", "Ctrl+Q", self.close)
        return menu

    def _tick(self) -> None:
        # First, so that no fault in the drawing can keep the window from closing.
        if self._finish_leaving():
            return
        previewed = self.station.previewing
        for news in self.station.poll():
            previewed |= self.station.previewing
            if not self.monitors.asks_about(news):
                self.narrator.tell(news, previewed)
            if previewed:
                self.preview.live.grew()
            elif isinstance(news, Event):
                self.measure.follow(news)
                if isinstance(news, RunFinished):
                    self.replay.list_recent()
                    self.run_finished.emit(self.station.path)
            previewed = self.station.previewing
        # And at once, before a click can connect the bench again.
        if self._finish_leaving():
            return
        if self.desk.worker.poll():
            self.narrator.worker_died()
        self._refresh()

    def _finish_leaving(self) -> bool:
        """Whether the window has closed."""
        if not self._leaving or self.station.attached:
            return False
        self._leaving = False
        if self.narrator.danger and not self._forced:
            return False
        self.narrator.danger = self.narrator.danger or self._known_danger
        self.close()
        return True

    def _refresh(self) -> None:
        shown = self.station.tally if self.page is self.measure else None
        self.header.refresh(
            self.replay.simulated if self.page is self.replay else bool(shown and shown.simulated)
        )
        if not self.station.prompt:
            self.desk.messages.clear("prompt")
        self.desk.messages.refresh()
        self.monitors.refresh()
        self.run_bar.refresh(show_last=self.page is self.measure)
        self.page.refresh()

    def _resume(self, run: Run) -> None:
        if self.station.running:
            self.desk.messages.remark("Another run is under way. Resume this one after it.")
            return
        if actions := [step["before"] for step in run.plan.get("steps", ()) if step["before"]]:
            self.desk.messages.remark(
                f"{run.path.name} calls {actions[0]}, which only its script has, so the window cannot resume it. "
                "Resume it in that script, with bench.resume(run, plan=plan)."
            )
            return
        self.replay.let_go()
        if not self.station.attached:
            self.bench.connect_to(
                partial(self.desk.benches.of_run, run), ["--simulate"] if run.simulated else []
            )
        self.station.resume_run(run.path)
        self.go_to("Measure")

    def _shut(self) -> None:
        self._timer.stop()
        preferences = self.desk.preferences
        preferences.set("geometry", self.saveGeometry().toHex().data().decode())
        preferences.set("splitter", self._splitter.saveState().toHex().data().decode())
        preferences.set("log_pane", not self.log_pane.isHidden())
        preferences.write()
        self.replay.let_go()
        for dialog in reversed(self.findChildren(QDialog)):
            dialog.reject()
        self.hide()
        for page in (self.measure, self.replay):
            page.view.live.flush()
        self.desk.worker.close()


def _dropped(event: QDropEvent) -> list[Path]:
    data = event.mimeData()
    return [Path(url.toLocalFile()) for url in (data.urls() if data else ()) if url.isLocalFile()]
