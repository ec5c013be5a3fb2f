"""A panel's title and legend, in a strip above it where they cover no data."""

from collections.abc import Sequence

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QFont, QFontMetricsF, QPainter

from analysis.figure import Curve
from gui import theme
from gui.plot.curves import marker_of, pen_of

SWATCH, SPACE = 20, 12
MOST_LINES = 3


class Legend(pg.GraphicsWidget):
    def __init__(self) -> None:
        super().__init__()
        self._title = ""
        self._curves: list[Curve] = []
        self._key: tuple = ()
        self._places: list[QPointF] = []
        self._bold = QFont(self.font())
        self._bold.setWeight(QFont.Weight.DemiBold)
        self._line = QFontMetricsF(self.font()).height() + 2
        self.geometryChanged.connect(self._lay_out)

    def describe(self, title: str, curves: Sequence[Curve]) -> None:
        labelled = [curve for curve in curves if curve.label]
        key = (title, theme.current(), [(curve.label, curve.style, curve.colour) for curve in labelled])
        if key != self._key:
            self._key, self._title, self._curves = key, title, labelled
            self._lay_out()
            self.update()

    def paint(self, painter: QPainter, *_: object) -> None:
        look = theme.current()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._write(painter, QPointF(0, 0), self._title, self._bold, look.text)
        for curve, place in zip(self._curves, self._places, strict=False):
            middle = place + QPointF(7, self._line / 2)
            if curve.style.endswith("points"):
                marker = marker_of(curve)
                painter.save()
                painter.translate(middle)
                pg.graphicsItems.ScatterPlotItem.drawSymbol(painter, **marker)
                painter.restore()
            elif curve.style == "bars":
                colour = look.curve(curve.colour)
                colour.setAlpha(90)
                painter.fillRect(QRectF(middle.x() - 5, middle.y() - 5, 10, 10), colour)
            else:
                painter.setPen(pen_of(curve))
                painter.drawLine(middle - QPointF(7, 0), middle + QPointF(7, 0))
            self._write(painter, place + QPointF(SWATCH, 0), curve.label, self.font(), look.muted)

    def _write(self, painter: QPainter, place: QPointF, text: str, font: QFont, colour: str) -> None:
        room = self.size().width() - place.x()
        painter.setFont(font)
        painter.setPen(QColor(colour))
        text = QFontMetricsF(font).elidedText(text, Qt.TextElideMode.ElideMiddle, room)
        painter.drawText(QRectF(place.x(), place.y(), room, self._line), Qt.AlignmentFlag.AlignVCenter, text)

    def _lay_out(self) -> None:
        x = QFontMetricsF(self._bold).horizontalAdvance(self._title) + SPACE if self._title else 0.0
        line, self._places = 0, []
        for curve in self._curves:
            width = SWATCH + QFontMetricsF(self.font()).horizontalAdvance(curve.label)
            if x and x + width > self.size().width():
                if line + 1 == MOST_LINES:
                    break
                x, line = 0.0, line + 1
            self._places.append(QPointF(x, line * self._line))
            x += width + SPACE
        height = (line + 1) * self._line + 3 if self._title or self._curves else 6
        if height != self.maximumHeight():
            self.setMinimumHeight(height)
            self.setMaximumHeight(height)
