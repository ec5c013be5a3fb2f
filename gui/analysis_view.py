"""Everything that an analysis shows, in tabs. A live run, a replay and other programs' files all use it."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFrame, QMenu, QStackedWidget, QTabBar

from analysis.figure import Figure, Panel
from analysis.message import reworded
from daq.live import figures as live_figures
from daq.live.following import LiveAnalysis
from daq.live.jobs import publish
from daq.runs.monitor_views import MONITORS, monitors_figure
from gui.desk import Desk
from gui.overview import Overview
from gui.plot.view import FigureView
from gui.table_view import TableView
from gui.widgets import Choice, box, button, column, label, row, say, scrolled
from gui.wording import as_control

OVERVIEW, CHANNELS, TABLES = "overview", "channels", "tables"
TABS = {
    "light": "Light",
    "moments": "F and S",
    "distributions": "P(k)",
    "peaks": "Peaks",
    "comparison": "Methods",
}
"""Short names, where a figure's title is long."""
REPORTS = "Report (*.html);;Report (*.pdf)"
EXPORTS = "Tables (*.csv);;Everything (*.json);;LaTeX table (*.tex);;ROOT (*.root)"
GRID_INTERVAL_S = 0.5
MOST_TABLES = 5


class AnalysisView(QFrame):
    def __init__(self, desk: Desk, hint: str) -> None:
        """`hint` is shown while there is nothing to analyse."""
        super().__init__()
        self.setProperty("look", "card")
        self._desk, self.hint = desk, hint
        self.live, self.other = LiveAnalysis(desk.worker), LiveAnalysis(desk.worker)
        """`other` is laid over it, under `other_name`."""
        self.other_name = ""
        self.inputs: list[Path] = []
        self._keys: dict[str, tuple] = {}
        self._tab_names: list[str] = []
        self._grid_drawn_at = 0.0

        self.tabs = QTabBar()
        self.tabs.setExpanding(False)
        self.points = Choice(tip="The point whose spectrum is shown", letters=12)
        self.points.activated.connect(lambda: self._choose_point(self.points.value))
        self.channels = Choice(tip="The QDC input that is shown and analysed", letters=4)
        self.channels.activated.connect(lambda: self._choose_channel(self.channels.value))
        self.log = button("Log", None, "Spectra on a logarithmic scale (Ctrl+L)", "quiet")
        self.log.setCheckable(True)
        self.log.setChecked(desk.preferences.get("log_scale", True))
        self.log.toggled.connect(lambda on: desk.preferences.set("log_scale", on))
        self.save = button("Save", None, "Save the plot, a report or the results", "quiet")
        self.save.setMenu(menu := QMenu(self))
        menu.addAction("This plot as PNG or SVG…", self.save_plot)
        menu.addAction("Report as HTML or PDF…", self.save_report)
        menu.addAction("Results as CSV, JSON, LaTeX or ROOT…", partial(self._publish, "results", EXPORTS))
        self._readings = QAction("The monitors' readings as CSV…", self)
        self._readings.triggered.connect(self._save_readings)
        menu.addAction(self._readings)
        self._bar = box(row(self.tabs, None, self.channels, self.points, self.log, self.save, gap=4))

        self.overview, self.figure = Overview(desk), FigureView(desk)
        self._caption = label(look="muted", wrap=True)
        self.tables = [TableView() for _ in range(MOST_TABLES)]
        self._stack = QStackedWidget()
        self._stack.addWidget(self.overview)
        self._stack.addWidget(box(column((self.figure, 1), row(self._caption, margin=(8, 0, 0, 2)))))
        self._stack.addWidget(scrolled(column(*self.tables, None, gap=14, margin=6)))
        self.setLayout(column(self._bar, (self._stack, 1), margin=(8, 4, 8, 6)))
        for view in (self.overview.main, self.figure):
            view.point_clicked.connect(self.show_point)
        self.figure.panel_clicked.connect(self._open_panel)
        for table in (self.overview.table, *self.tables):
            table.row_clicked.connect(self.show_point)

    @property
    def tab(self) -> str:
        return self._tab_names[self.tabs.currentIndex()] if self._tab_names else OVERVIEW

    def show_point(self, name: str) -> None:
        if name in self.live.names:
            self._choose_point(name)
            self.tabs.setCurrentIndex(0)

    def save_plot(self) -> None:
        if self.live.source:
            overview = self.overview
            main = overview.spectrum if overview.spectrum.isVisibleTo(overview) else overview.main
            (main if self.tab in (OVERVIEW, TABLES) else self.figure).save()

    def save_report(self) -> None:
        self._publish("report", REPORTS)

    def refresh(self) -> None:
        live, other = self.live, self.other
        shown, names = live.shown_point, live.names
        if other.source:
            same_place = other.names[names.index(shown) :][:1] if shown else []
            other.point = shown if shown in other.names else next(iter(same_place), None)
        live.update()
        other.update()
        self._refresh_bar(names)
        tab, analysis = self.tab, live.analysis
        self._stack.setCurrentIndex({OVERVIEW: 0, TABLES: 2}.get(tab, 1))
        looks = (live.generation, analysis, other.analysis, shown, self.log.isChecked(), live.whole)
        if tab == OVERVIEW:
            if self._changed("spectrum", *looks, live.revision, live.channel):
                self._draw_spectrum()
            # A new result is spread over three frames, so that none of them is long.
            if self._changed("result", analysis) and analysis:
                return
            if self._changed("main", *looks, live.problem, self.hint, bool(names), analysis or live.settled):
                self._draw_main(bool(names))
            elif self._changed("verdict", analysis, bool(names)):
                self.overview.show_verdict(reworded(analysis, as_control), keep_room=bool(names))
        elif tab == TABLES:
            if self._changed(TABLES, *looks):
                self._draw_tables()
        elif tab in (CHANNELS, MONITORS):
            due = self.figure.drawn and time.monotonic() - self._grid_drawn_at > GRID_INTERVAL_S
            if (due or self._keys.get("figure", ())[:1] != (tab,)) and self._changed(
                "figure", tab, *looks, live.revision
            ):
                self._grid_drawn_at = time.monotonic()
                if tab == CHANNELS:
                    self._draw(live_figures.channels_figure(live), "Click a channel to analyse it.")
                else:
                    self._draw(monitors_figure(live.monitored) if live.monitored else None)
        elif self._changed("figure", tab, *looks):
            self._draw(self._figure(tab))

    def _changed(self, part: str, *key: object) -> bool:
        before, self._keys[part] = self._keys.get(part), key
        return key != before

    def _refresh_bar(self, names: list[str]) -> None:
        live = self.live
        figures = dict(live.analysis.figures) if live.analysis else {}
        titles = {OVERVIEW: "Overview"}
        titles |= {name: TABS.get(name, figures[name].title) for name in list(figures)[0 if names else 1 :]}
        titles |= {CHANNELS: "Channels"} if len(live.channels) > 1 and names else {}
        titles |= {MONITORS: "Monitors"} if live.monitored else {}
        titles |= {TABLES: "Tables"} if live.analysis else {}
        # Between two results of one source the tabs stay, and so does the operator's choice.
        if list(titles) != self._tab_names and (
            self._changed("tabs", live.generation) or live.analysis or len(titles) > len(self._tab_names)
        ):
            chosen, self._tab_names = self.tab, list(titles)
            while self.tabs.count():
                self.tabs.removeTab(0)
            for title in titles.values():
                self.tabs.addTab(title)
            self.tabs.setCurrentIndex(self._tab_names.index(chosen) if chosen in titles else 0)
        self._bar.setVisible(live.source is not None)
        self.points.offer(
            [*([] if live.whole else [("newest", None)]), *((live.title_of(name), name) for name in names)]
        )
        self.channels.offer((f"ch {channel}", channel) for channel in live.channels)
        for choice, value in (
            (self.points, live.shown_point if live.whole else live.point),
            (self.channels, live.channel),
        ):
            if choice.value != value:
                choice.pick(value)
        self.points.setVisible(bool(names))
        self.log.setVisible(bool(names))
        self.channels.setVisible(len(live.channels) > 1)
        self.save.setEnabled(bool(live.analysis or live.monitored))
        self._readings.setVisible(live.monitored is not None)

    def _figure(self, name: str) -> Figure | None:
        ours, theirs = (
            one.analysis.figures.get(name) if one.analysis else None for one in (self.live, self.other)
        )
        return ours and self._scaled(live_figures.overlaid(ours, theirs, self.other_name))

    def _scaled(self, figure: Figure) -> Figure:
        """The switch is for spectra. Rates and currents span too many decades to do without."""
        if self.log.isChecked():
            return figure
        panels = (
            replace(panel, log_y=False)
            if panel.log_y and any(c.style == "steps" for c in panel.curves)
            else panel
            for panel in figure.panels
        )
        return replace(figure, panels=tuple(panels))

    def _draw_spectrum(self) -> None:
        if figure := live_figures.spectrum_figure(self.live):
            if theirs := self.other.spectrum():
                figure = live_figures.overlaid(
                    figure, Figure("", (live_figures.counts_panel(theirs),)), self.other_name
                )
            self.overview.spectrum.show_figure(self._scaled(figure), growing=not self.live.whole)

    def _draw_main(self, has_spectra: bool) -> None:
        live, analysis = self.live, self.live.analysis
        figure = self._figure(next(iter(analysis.figures), "")) if analysis else None
        if figure is None:
            waiting = "The fits begin with the first light." if has_spectra else "Waiting for the first data…"
            if live.whole:
                waiting = "There is too little here to analyse." if live.settled else "Fitting…"
            figure = Figure(
                "", (Panel("", "", hint=live.problem or (waiting if live.source else self.hint)),)
            )
        self.overview.show_main(figure, has_spectra, live.shown_point, not live.whole)

    def _draw(self, figure: Figure | None, caption: str = "") -> None:
        if figure:
            self.figure.show_figure(self._scaled(figure), self.live.shown_point, not self.live.whole)
        else:
            self.figure.show_hint(self.live.problem or "Waiting for the fit…")
        say(self._caption, (caption or figure.caption) if figure else "")

    def _draw_tables(self) -> None:
        tables = list(self.live.analysis.tables) if self.live.analysis else []
        if self.other.analysis:
            theirs = self.other.analysis.tables[0]
            tables.insert(1, replace(theirs, title=f"{self.other_name}: {theirs.title}"))
        for place, view in enumerate(self.tables):
            view.setVisible(place < len(tables))
            if place < len(tables):
                view.show_table(tables[place])

    def _choose_point(self, name: str | None) -> None:
        self.live.point = name

    def _choose_channel(self, channel: int) -> None:
        self.live.channel, self.live.analysis = channel, None
        self.other.channel = channel if channel in self.other.channels else None

    def _open_panel(self, title: str) -> None:
        channels = {live_figures.channel_title(channel): channel for channel in self.live.channels}
        if self.tab == CHANNELS and title in channels:
            self._choose_channel(channels[title])
            self.tabs.setCurrentIndex(0)
        else:
            self.show_point(title)

    def _publish(self, what: str, kinds: str) -> None:
        if dataset := self.live.dataset():
            self._ask_name(what, kinds, partial(publish, dataset, self.live.choices, self.inputs))
        elif self.live.source:
            self._desk.messages.remark(
                "There is too little here to analyse, so there are no results to save."
            )

    def _save_readings(self) -> None:
        if run := self.live.monitored:
            job = partial(live_figures.save_readings, run.monitors, run.start.time)
            self._ask_name("readings", "Table (*.csv)", job)

    def _ask_name(self, what: str, kinds: str, job: Callable[[Path], Path]) -> None:
        stem = f"{self.inputs[0].stem}-{what}" if self.inputs else what
        self._desk.ask_name(
            f"Save the {what}", kinds, stem, lambda path: self._desk.write(partial(job, path))
        )
