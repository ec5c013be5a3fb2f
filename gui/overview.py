"""The first tab of an analysis: the spectrum, the main figure, the methods side by side, and the verdict."""

from dataclasses import replace

from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QGridLayout, QWidget

from analysis.figure import Figure
from analysis.message import message_of
from daq.live.jobs import Analysis
from gui.desk import Desk
from gui.plot.view import FigureView
from gui.table_view import TableView
from gui.widgets import Elided, box, column, label, row, say, scrolled
from gui.wording import measured

HEADLINES = {
    "gain": ("Gain", None),
    "crosstalk": ("Crosstalk", ""),
    "dark_counts": ("Dark per gate", ""),
    "modes": ("Modes", ""),
    "breakdown": ("Breakdown", "V"),
    "dark_rate": ("Dark rate", "Hz"),
    "extinction_deg": ("Extinction", "°"),
    "brightest": ("Light that fits", ""),
    "rise_time_ns": ("Rise time", "ns"),
    "fall_time_ns": ("Fall time", "ns"),
}
"""Each number's name and unit. None is the unit of the spectra."""
MOST_HEADLINES = 4
LOWER_LINES = 14


class Overview(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.spectrum, self.main = FigureView(desk), FigureView(desk)
        self.table = TableView(with_notes=False)
        self._heading = Elided(look="heading")
        self.numbers = [(label(look="muted"), Elided(look="number")) for _ in range(MOST_HEADLINES)]
        self.warnings, self.notes = label(look="warning", wrap=True), label(look="muted", wrap=True)
        grid = QGridLayout()
        grid.setVerticalSpacing(2)
        grid.setHorizontalSpacing(12)
        grid.setColumnStretch(1, 1)
        for line, pair in enumerate(self.numbers):
            for place, part in enumerate(pair):
                grid.addWidget(part, line, place)
        verdict = column(self._heading, grid, self.warnings, self.notes, None, gap=6, margin=(12, 5, 4, 0))
        self._lower = box(
            row((scrolled(column(self.table, None)), 68), (scrolled(verdict), 32), margin=(6, 0, 0, 0))
        )
        self.setLayout(column((row((self.spectrum, 62), (self.main, 38)), 1), self._lower))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """Beside a banner and the log, the numbers give way to the plots."""
        self._lower.setFixedHeight(
            min(LOWER_LINES * (self.fontMetrics().height() + 1), round(0.43 * self.height()))
        )

    def show_main(self, figure: Figure, beside_spectrum: bool, chosen: str | None, growing: bool) -> None:
        self.spectrum.setVisible(beside_spectrum)
        if beside_spectrum:
            figure = replace(figure, panels=figure.panels[:2], columns=1)
        self.main.show_figure(figure, chosen, growing)

    def show_verdict(self, analysis: Analysis | None, keep_room: bool) -> None:
        """With `keep_room` the plots do not jump when the first result comes."""
        self._lower.setVisible(keep_room or analysis is not None)
        for part in (self.table, self._heading):
            part.setVisible(analysis is not None)
        numbers = analysis.numbers if analysis else {}
        names = [name for name in HEADLINES if name in numbers]
        for place, (title, number) in enumerate(self.numbers):
            text = value = ""
            if analysis and place < len(names):
                text, unit = HEADLINES[names[place]]
                value = measured(numbers[names[place]], analysis.unit if unit is None else unit)
            say(title, text)
            say(number, value)
        say(self.warnings, "\n".join(f"⚠ {text}" for text in analysis.warnings) if analysis else "")
        if analysis is None:
            say(self.notes, "")
            return
        self.table.show_table(analysis.tables[0])
        self._heading.setText(f"Recommended: {analysis.method}" if analysis.method else "Result")
        # The heading and the headlines have said the rest of the recommendation.
        notes = [message_of(note) for note in analysis.tables[0].notes]
        why = [note.facts["why"] for note in notes if note.code == "recommended"]
        others = [note for note in notes if note.code not in ("recommended", "recommended_value")]
        say(self.notes, "\n".join([*why, *others]))
