"""Set up plans, and watch the run with its analysis."""

from collections.abc import Callable

from PyQt6.QtWidgets import QStackedWidget, QTabBar, QWidget

from daq.results.saved_results import saved_choices
from daq.runs.events import RunFinished, RunResumed, RunStarted
from gui.analysis_view import AnalysisView
from gui.desk import Desk
from gui.fit_panel import FitPanel
from gui.plan_panel import PlanPanel
from gui.trend_view import TrendView
from gui.widgets import Sidebar, column, row

HINT = "Choose a plan at the left, and press Start.\nThe spectra and their fits appear here as the shots come in."


class MeasurePage(QWidget):
    def __init__(self, desk: Desk, bench_arguments: Callable[[], list[str]]) -> None:
        super().__init__()
        self._station = desk.station
        self.view = AnalysisView(desk, HINT)
        self.plans, self.fit = PlanPanel(desk, bench_arguments), FitPanel(self.view.live)
        self.sidebar = Sidebar(Plan=self.plans, Fit=self.fit)
        self.start, self.log = self.plans.start, self.view.log
        self.trend, self.tabs, stack = TrendView(desk), QTabBar(), QStackedWidget()
        for title, part in (("This run", self.view), ("Trend", self.trend)):
            self.tabs.addTab(title)
            stack.addWidget(part)
        self.tabs.setExpanding(False)
        self.tabs.currentChanged.connect(stack.setCurrentIndex)
        self.setLayout(row(self.sidebar, (column(self.tabs, stack, gap=2), 1)))

    def save_plot(self) -> None:
        (self.trend.save_report if self.tabs.currentIndex() else self.view.save_plot)()

    def follow(self, event: object) -> None:
        """Every event of a run comes here, also while another page is shown."""
        live, tally, path = self.view.live, self._station.tally, self._station.path
        assert tally and path
        repeat = self._station.repeat
        if isinstance(event, RunStarted | RunResumed):
            # A value fixed for one sensor must not pass unseen into the results of the next.
            live.show(tally, saved_choices(path, tally.start.run_id), path)
            self.view.inputs = [path]
            if isinstance(event, RunStarted) and not (repeat and repeat.number > 1):
                self.trend.begin()
                self.tabs.setCurrentIndex(0)
        elif isinstance(event, RunFinished):
            live.path = path
            live.save()
            if repeat and event.outcome == "complete":
                self.trend.trend.add(path)
        else:
            live.grew()

    def refresh(self) -> None:
        self.plans.refresh()
        self.fit.refresh()
        self.view.hint = "Setting up the bench…" if self._station.running else HINT
        self.tabs.setVisible(bool(self.trend.trend.digests))
        (self.trend if self.tabs.currentIndex() else self.view).refresh()
