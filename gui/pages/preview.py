"""A free-running spectrum or scope picture that is not stored, for aligning and for setting the gate."""

import time
from dataclasses import replace
from functools import partial

from PyQt6.QtWidgets import QWidget

from analysis.figure import Figure
from daq.live import figures as live_figures
from daq.live.following import LiveAnalysis
from daq.live.preview import RecentData
from daq.plans.spectra import Preview
from daq.runs.monitor_views import monitors_figure
from gui.by_hand import ByHand
from gui.desk import Desk
from gui.plot.view import FigureView
from gui.widgets import Choice, Sidebar, Tile, box, button, column, label, row, scrolled, set_look
from gui.wording import counted, measured

MEMORIES = (
    ("the last 2 s", 2.0),
    ("the last 10 s", 10.0),
    ("the last minute", 60.0),
    ("the last 10 min", 600.0),
)
TILES = {
    "attenuation": ("Rate", "Pedestal", "Gain", "Mean photons", "Overflows"),
    "scope": ("Rate", "Mean height", "Rise time", "Fall time", "Suggested gate"),
}


TILE_SHARES = (5, 9, 8, 7, 7)


class PreviewPage(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._station = desk.station
        self.live = LiveAnalysis(desk.worker)
        self._drawn: tuple = ()
        self._tiles_at = 0.0
        self.source = Choice(tip="What to look at")
        self.source.activated.connect(lambda: self._start() if self._station.previewing else None)
        self.memory = Choice(MEMORIES, "Older shots drop out of the picture")
        self.memory.pick(desk.preferences.get("preview_s", 10.0))
        self.memory.activated.connect(lambda: desk.preferences.set("preview_s", self.memory.value))
        self.start = button("Start preview", self._toggle, "Nothing is stored (F5)", "primary")
        self.clear = button("Clear", self._clear, "Begin the picture afresh")
        self.by_hand = ByHand(desk)
        self._to_bench = button("Connect a bench", partial(desk.go_to, "Bench"), look="primary")
        buttons = row((self._to_bench, 1), (self.start, 1), self.clear)
        controls = column(label("Preview", "heading"), self.source, self.memory, buttons)
        sidebar = Sidebar(
            Preview=scrolled(column(controls, box(look="rule"), self.by_hand, None, gap=16, margin=12))
        )

        self.tiles = [Tile() for _ in TILES["scope"]]
        self.channels = Choice(tip="The QDC input that is shown", letters=4)
        self.log = button("Log", None, "A logarithmic scale (Ctrl+L)", "quiet")
        self.log.setCheckable(True)
        self.log.setChecked(True)
        self.figure, self.monitors = FigureView(desk), FigureView(desk)
        self._readings: tuple = ()
        self._save = button("Save", self.save_plot, "Save the plot as PNG or SVG", "quiet")
        numbers = row(
            *zip(self.tiles, TILE_SHARES, strict=True),
            self.channels,
            self.log,
            self._save,
            margin=(10, 4, 0, 6),
        )
        plots = row((self.figure, 2), (self.monitors, 1))
        self.setLayout(row(sidebar, (box(column(numbers, (plots, 1), margin=8), "card"), 1)))

    def save_plot(self) -> None:
        if self.live.source:
            self.figure.save()

    def refresh(self) -> None:
        station, live, bench, recent = (
            self._station,
            self.live,
            self._station.description,
            self._station.recent,
        )
        self.by_hand.refresh()
        has_scope = bench is None or bench.scope
        self.source.offer([("Spectrum", False), *([("Scope: persistence", True)] if has_scope else [])])
        self.start.setText("Stop preview" if station.previewing else "Start preview")
        set_look(self.start, "" if station.previewing else "primary")
        self.start.setEnabled(
            station.connected and not station.running and "start_preview" not in station.jobs
        )
        self.start.setVisible(station.attached)
        self._to_bench.setVisible(not station.attached)
        self.clear.setEnabled(station.previewing)
        if recent is not live.source:
            live.show(recent)
        self.channels.offer((f"ch {channel}", channel) for channel in live.channels)
        self.channels.setVisible(len(live.channels) > 1)
        self.log.setVisible(live.kind != "scope")
        self._save.setEnabled(recent is not None)
        if recent:
            recent.seconds, live.channel = self.memory.value, self.channels.value
        live.update()
        hint = live.problem or self._hint()
        key = (
            live.revision if live.kind != "scope" else 0,
            live.analysis,
            live.channel,
            self.log.isChecked(),
            hint,
        )
        if key != self._drawn:
            self._drawn = key
            figure = self._figure()
            self.figure.show_figure(figure, growing=True) if figure else self.figure.show_hint(hint)
        self.monitors.setVisible(live.monitored is not None)
        if time.monotonic() - self._tiles_at > 0.3:
            self._tiles_at = time.monotonic()
            self._draw_monitors()
            texts = self._numbers(recent) if recent else ["–"] * len(self.tiles)
            for tile, name, text in zip(self.tiles, TILES[live.kind or "attenuation"], texts, strict=True):
                tile.name.setText(name)
                tile.number.setText(text)

    def _draw_monitors(self) -> None:
        if recent := self.live.monitored:
            before, self._readings = (
                self._readings,
                (recent, *(one.rows[-1] for one in recent.monitors.values())),
            )
            if before != self._readings:
                self.monitors.show_figure(replace(monitors_figure(recent), columns=1), growing=True)

    def _hint(self) -> str:
        station, bench = self._station, self._station.description
        if station.previewing or "start_preview" in station.jobs:
            return "Waiting for the first data…"
        if bench is None or station.running:
            return "A run has the bench. Its spectrum is in Measure." if bench else "Connect a bench first."
        ramp = (
            f" The bias goes to {station.working_volts:g} V." if bench.bias and bench.driven("bias") else ""
        )
        return "Press Start preview." + ramp * (not station.bias_is_on)

    def _figure(self) -> Figure | None:
        live = self.live
        if live.kind == "scope":
            if live.analysis is None:
                return None
            figures = live.analysis.figures
            persistence = replace(figures["pulses"].panels[0], marks=figures["pulse-shape"].panels[0].marks)
            return Figure("Persistence", (persistence,))
        figure = live_figures.spectrum_figure(live)
        return figure and replace(figure, panels=(replace(figure.panels[0], log_y=self.log.isChecked()),))

    def _numbers(self, recent: RecentData) -> list[str]:
        analysis = self.live.analysis
        found = analysis.numbers if analysis else {}
        rate = recent.rate_hz(time.time()) if self._station.previewing else None
        texts = ["–" if rate is None else f"{counted(round(rate))} Hz"]
        if recent.kind == "scope":
            units = {"mean_height_mv": "mV", "rise_time_ns": "ns", "fall_time_ns": "ns"}
            marks = analysis.figures["pulse-shape"].panels[0].marks if analysis else ()
            gate = f"{marks[0][0]:.0f} to {marks[1][0]:.0f} ns" if marks else "–"
            return [*texts, *(measured(found.get(name), unit) for name, unit in units.items()), gate]
        texts += [measured(found.get(name), "ch") for name in ("pedestal", "gain")]
        spectrum = recent.spectrum(self.live.channel)
        overflows = f"{counted(spectrum.overflows or 0)} of {counted(spectrum.shots)}"
        return [*texts, measured(found.get("mean_photons")), overflows]

    def _toggle(self) -> None:
        self._station.stop() if self._station.previewing else self._start()

    def _start(self) -> None:
        self._station.preview(Preview(waveforms=self.source.value))

    def _clear(self) -> None:
        if self._station.recent:
            self._station.recent.clear()
            self.live.show(self._station.recent)
