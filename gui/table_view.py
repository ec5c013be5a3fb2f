"""Any result's table as a widget, which can be copied into a spreadsheet."""

import csv
import heapq
import io
import re
from typing import Any

from PyQt6.QtCore import QAbstractTableModel, QModelIndex, Qt, pyqtSignal
from PyQt6.QtGui import QGuiApplication, QResizeEvent
from PyQt6.QtWidgets import QAbstractItemView, QTableView, QWidget

from analysis.result import Table, cell_text
from daq.reports.csv_rows import one_table
from gui.widgets import Elided, button, column, label, row, say
from gui.wording import in_window

MOST_ROWS = 24
"""A longer table scrolls."""
CELL_MARGINS, SQUEEZE = 14, 5
ROOT = QModelIndex()


class _Cells(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.header: tuple[str, ...] = ()
        self.rows: list[list[str]] = []

    def fill(self, table: Table) -> None:
        rows = [["–" if cell is None else cell_text(cell) for cell in cells] for cells in table.rows]
        if (table.header, len(rows)) == (self.header, len(self.rows)):
            self.rows = rows
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(self.header) - 1))
        else:
            self.beginResetModel()
            self.header, self.rows = table.header, rows
            self.endResetModel()

    def rowCount(self, parent: QModelIndex = ROOT) -> int:
        return len(self.rows)

    def columnCount(self, parent: QModelIndex = ROOT) -> int:
        return len(self.header)

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        return self.rows[index.row()][index.column()] if role == 0 else None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        return self.header[section] if role == 0 and orientation == Qt.Orientation.Horizontal else None


class TableView(QWidget):
    row_clicked = pyqtSignal(str, arguments=["first_cell"])

    def __init__(self, with_notes: bool = True) -> None:
        super().__init__()
        self.table = Table("", (), ())
        self.cells, self._grid, self._with_notes = _Cells(), QTableView(), with_notes
        self._title, self._notes = Elided(look="heading"), label(look="muted", wrap=True)
        self.copy_button = button(
            "Copy", self.copy, "Copy the table with every digit, for a spreadsheet", "quiet"
        )
        self._line = self.fontMetrics().height() + 5
        self._widths: list[int] = []
        grid = self._grid
        grid.setModel(self.cells)
        grid.setShowGrid(False)
        grid.setWordWrap(False)
        grid.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        grid.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        grid.setTabKeyNavigation(False)
        grid.clicked.connect(lambda index: self.row_clicked.emit(self.cells.rows[index.row()][0]))
        across, down = grid.horizontalHeader(), grid.verticalHeader()
        assert across is not None and down is not None
        across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        across.setHighlightSections(False)
        across.setFixedHeight(self._line + 2)
        down.hide()
        down.setMinimumSectionSize(self._line)
        down.setDefaultSectionSize(self._line)
        heading = row((self._title, 1), self.copy_button, margin=(3, 0, 0, 0))
        self.setLayout(column(heading, grid, row(self._notes, margin=(3, 0, 0, 0)), gap=2))

    def show_table(self, table: Table) -> None:
        if table is self.table:
            return
        self.table = table
        self.cells.fill(table)
        self._title.setText(table.title)
        notes = re.sub(r"\n +", "   ·   ", "\n".join(map(in_window, table.notes[:MOST_ROWS])))
        say(self._notes, notes if self._with_notes else "")
        columns = zip(table.header, *self.cells.rows, strict=True)
        width_of = self.fontMetrics().horizontalAdvance
        widths = [max(map(width_of, heapq.nlargest(8, texts, key=len))) + CELL_MARGINS for texts in columns]
        # Columns that followed every digit would never hold still.
        same = len(widths) == len(self._widths) and sum(self._widths) <= self.width()
        if not (same and all(0 <= old - new < 24 for old, new in zip(self._widths, widths, strict=True))):
            self._widths = widths
        self._fit()

    def copy(self) -> None:
        text = io.StringIO()
        rows = csv.reader(io.StringIO(one_table(self.table).decode("utf-8-sig")))
        csv.writer(text, dialect="excel-tab", lineterminator="\n").writerows(rows)
        if clipboard := QGuiApplication.clipboard():
            clipboard.setText(text.getvalue())

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._fit()

    def _fit(self) -> None:
        rows = len(self.cells.rows)
        spare = self.width() - sum(self._widths) - (12 if rows > MOST_ROWS else 0)
        scrolls = spare < -SQUEEZE * len(self._widths)
        for place, width in enumerate(self._widths):
            self._grid.setColumnWidth(place, width + (0 if scrolls else spare // len(self._widths)))
        self._grid.setFixedHeight((min(rows, MOST_ROWS) + 1) * self._line + (14 if scrolls else 4))
