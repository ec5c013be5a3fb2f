"""Any figure as a widget."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QPointF, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QContextMenuEvent, QGuiApplication
from PyQt6.QtWidgets import QMenu

from analysis.figure import Figure, Panel
from daq.live.jobs import save_figure
from gui import theme
from gui.desk import Desk
from gui.plot.panel import PanelItem

PICTURES = "PNG picture (*.png);;SVG drawing (*.svg);;PDF (*.pdf)"
MOST_LABELLED = 6
MOST_PANELS = 64
PANELS_AT_ONCE = 2
BUDGET_S = 0.006
"""A figure of many panels is drawn a few at a time, so that the window never stalls."""
RESIDUALS_SHARE = 0.3


class FigureView(pg.GraphicsView):
    """The wheel zooms, a drag pans, and a double click shows all again."""

    point_clicked = pyqtSignal(str, arguments=["name"])
    panel_clicked = pyqtSignal(str, arguments=["title"])

    def __init__(self, desk: Desk) -> None:
        self.figure: Figure | None = None
        self.panels: list[PanelItem] = []
        super().__init__(background=None)
        self._desk = desk
        self._chosen: str | None = None
        self._growing = False
        self._due: list[int] = []
        self._timer = QTimer(self)
        self._timer.setInterval(10)
        self._timer.timeout.connect(self._draw_due)
        self.setMinimumSize(120, 90)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.scene().sigMouseClicked.connect(self._clicked)
        self.scene().sigMouseMoved.connect(self._hovered)

    def show_hint(self, hint: str) -> None:
        self.show_figure(Figure("", (Panel("", "", hint=hint),)))

    def show_figure(self, figure: Figure, chosen: str | None = None, growing: bool = False) -> None:
        """`chosen` is the point to mark. A figure that is `growing` keeps its ranges as long as it can."""
        before, figure = self.figure, replace(figure, panels=figure.panels[:MOST_PANELS])
        old = before.panels if before and chosen == self._chosen and growing == self._growing else ()
        self.figure, self._chosen, self._growing = figure, chosen, growing
        count = len(figure.panels)
        fresh = [i for i in range(count) if len(old) != count or old[i] is not figure.panels[i]]
        self._due = list(dict.fromkeys([*(i for i in self._due if i < count), *fresh]))
        if before is None or _shape(before) != _shape(figure):
            for item in self.panels:
                item.hide()
        self._draw_due()

    @property
    def drawn(self) -> bool:
        return not (self._due and self.isVisible())

    def redraw(self) -> None:
        self._due = list(range(len(self.figure.panels))) if self.figure else []
        self._draw_due()

    def save(self) -> None:
        """Drawn afresh for print, as a report would."""
        if figure := self.figure:
            write = self._desk.write
            self._desk.ask_name(
                "Save the plot",
                PICTURES,
                figure.title,
                lambda path: write(partial(save_figure, figure, path)),
            )

    def copy(self) -> None:
        if clipboard := QGuiApplication.clipboard():
            clipboard.setPixmap(self.grab())

    def unzoom(self) -> None:
        for item in self.panels:
            item.unzoom()
        self.redraw()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if self.figure and self.figure.title:
            menu = QMenu(self)
            menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            menu.addAction("Show all", self.unzoom)
            menu.addAction("Save as PNG or SVG…", self.save)
            menu.addAction("Copy the picture", self.copy)
            menu.popup(event.globalPos())

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and self.figure:
            self.setBackground(theme.current().card)
            self.redraw()
        super().changeEvent(event)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._draw_due()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        for place, item in enumerate(self.panels[: len(self.figure.panels)] if self.figure else ()):
            self._place(item, place)

    def _draw_due(self) -> None:
        deadline = time.monotonic() + BUDGET_S
        least = 2 if self.figure and _shape(self.figure)[2] else 1
        for number in range(min(PANELS_AT_ONCE, len(self._due)) if self.isVisible() else 0):
            if number < least or time.monotonic() < deadline:
                self._draw(self._due.pop(0))
        self._timer.stop() if self.drawn else self._timer.start()

    def _draw(self, place: int) -> None:
        assert self.figure
        while len(self.panels) <= place:
            self.panels.append(PanelItem())
            self.scene().addItem(self.panels[-1])
        item, panels = self.panels[place], self.figure.panels
        count, _, residuals = _shape(self.figure)
        # Panels in one column share the first one's legend, where it says the same.
        repeats = place and self.figure.columns == 1 and _labels(panels[place]) == _labels(panels[0])
        above = self.panels[0].view if residuals and place else None
        if item.view.linkedView(0) is not above:
            item.view.setXLink(above)
        self._place(item, place)
        item.show()  # First, as pyqtgraph does not update the label of a hidden line.
        x_axis = not (residuals and place == 0)
        # Thumbnails do for spectra, but a panel that has its own unit needs its numbers.
        small = count > MOST_LABELLED and not panels[place].x_range
        item.show_panel(panels[place], self._chosen, self._growing, x_axis, not repeats, small)
        if above:  # The spectrum's axis stays where it is while the residuals are awaited.
            item.bottom.setOpacity(float(bool(panels[0].curves)))

    def _place(self, item: PanelItem, place: int) -> None:
        assert self.figure
        count, columns, residuals = _shape(self.figure)
        line, across = divmod(place, columns)
        width, height = self.width() / columns, self.height() / math.ceil(count / columns)
        top = line * height
        if residuals:
            split = self.height() - min(RESIDUALS_SHARE * self.height(), 140)
            top, height = (split, self.height() - split) if place else (0, split)
        item.setGeometry(across * width, top, width, height)

    def _item_at(self, place: QPointF) -> PanelItem | None:
        return next(
            (item for item in self.panels if item.isVisible() and item.geometry().contains(place)), None
        )

    def _clicked(self, event: Any) -> None:
        item = self._item_at(event.scenePos())
        if item is None or event.button() != Qt.MouseButton.LeftButton:
            return
        if event.double():
            self.unzoom()
        elif name := item.point_at(event.scenePos()):
            self.point_clicked.emit(name)
        else:
            self.panel_clicked.emit(item.panel.title)

    def _hovered(self, place: QPointF) -> None:
        item = self._item_at(place)
        over = item and item.point_at(place)
        self.viewport().setCursor(Qt.CursorShape.PointingHandCursor if over else Qt.CursorShape.ArrowCursor)


def _shape(figure: Figure) -> tuple[int, int, bool]:
    """Panels, columns, and whether it is a spectrum above its residuals."""
    count = len(figure.panels)
    columns = math.ceil(math.sqrt(count)) if count > 16 else max(min(figure.columns, count), 1)
    return count, columns, count == 2 and figure.panels[1].residuals


def _labels(panel: Panel) -> list[str]:
    return [curve.label for curve in panel.curves]
