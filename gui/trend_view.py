"""The trend of a repeated plan's finished runs."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QFrame

from analysis.message import reworded
from analysis.trend import TrendResult
from daq.live.growing_trend import GrowingTrend
from daq.live.jobs import write
from gui.analysis_view import EXPORTS, REPORTS
from gui.desk import Desk
from gui.plot.view import FigureView
from gui.table_view import TableView
from gui.widgets import button, column, label, row, say, scrolled
from gui.wording import as_control


class TrendView(QFrame):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.setProperty("look", "card")
        self._desk = desk
        # Two rows, since one view of many panels leaves out the numbers on its axes.
        self.rows, self.table = (FigureView(desk), FigureView(desk)), TableView()
        self._warnings = label(look="warning", wrap=True)
        self.save = button("Save…", self.save_report, "Save the trend as a report or as tables", "quiet")
        beside = column(row(None, self.save), self._warnings, None, margin=(12, 0, 4, 0))
        lower = row((scrolled(column(self.table, None)), 72), (scrolled(beside), 28))
        self.setLayout(column(*((view, 1) for view in self.rows), (lower, 1), margin=8))
        self.begin()

    def begin(self) -> None:
        self.trend = GrowingTrend(self._desk.worker, self._desk.messages.note)
        self.result: TrendResult | None = None

    def refresh(self) -> None:
        if len(self.trend.digests) != (len(self.result.rows) if self.result else 0):
            self.result = result = self.trend.result()
            assert result
            figures = result.figures()
            panels = tuple(panel for figure in figures.values() for panel in figure.panels)
            half = -(-len(panels) // 2)
            for view, part in zip(self.rows, (panels[:half], panels[half:]), strict=True):
                view.setVisible(bool(part))
                if part:
                    view.show_figure(replace(figures["trend"], panels=part, columns=len(part)))
            self.table.show_table(result.tables()[0])
            say(self._warnings, "\n".join(f"⚠ {text}" for text in reworded(result.messages, as_control)))

    def save_report(self) -> None:
        def save(path: Path) -> None:
            self._desk.write(partial(write, self.result, [], path))

        self._desk.ask_name("Save the trend", f"{REPORTS};;{EXPORTS}", "trend", save)
