"""One panel: its axes, legend and curves, or the hint that says why it is empty."""

import math

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, Qt
from PyQt6.QtGui import QColor, QPainter
from PyQt6.QtWidgets import QGraphicsGridLayout

from analysis.figure import Panel
from gui import theme
from gui.plot.axis import Axis
from gui.plot.curves import Curves
from gui.plot.legend import Legend
from gui.plot.ranges import Range, ranges_of, steadied
from gui.wording import in_window

CLICK_PIXELS = 12


class PanelItem(pg.GraphicsWidget):
    def __init__(self) -> None:
        super().__init__()
        self.view = pg.ViewBox(self, enableMenu=False, defaultPadding=0)
        self.view.disableAutoRange()
        self.view.sigRangeChangedManually.connect(self._hold)
        self.legend, self.curves = Legend(), Curves(self.view)
        self.left, self.bottom = Axis("left", self.view), Axis("bottom", self.view)
        self.panel = Panel("", "")
        self.hint = ""
        self.zoomed = False
        """The operator has chosen the range, and new data leave it alone."""
        self._subject: tuple = ()
        self._ranges: tuple[Range | None, Range | None] = (None, None)
        layout = self._grid = QGraphicsGridLayout()
        layout.setContentsMargins(4, 4, 14, 2)
        layout.setSpacing(0)
        for item, line, place in (
            (self.legend, 0, 1),
            (self.left, 1, 0),
            (self.view, 1, 1),
            (self.bottom, 2, 1),
        ):
            layout.addItem(item, line, place)
        layout.setRowStretchFactor(1, 1)
        layout.setColumnStretchFactor(1, 1)
        self.setLayout(layout)

    def show_panel(
        self,
        panel: Panel,
        chosen: str | None = None,
        growing: bool = False,
        x_axis: bool = True,
        legend: bool = True,
        small: bool = False,
    ) -> None:
        """A `small` panel is one of many, with no room for labels."""
        filled = panel.image is not None or any(len(curve.x) for curve in panel.curves)
        self.panel, log = panel, panel.log_y and filled
        if (hint := "" if filled else in_window(panel.hint) or "Nothing to show yet.") != self.hint:
            self.hint = hint
            self.update()
        if (subject := (panel.title, panel.x_label, panel.y_label, log)) != self._subject:
            self._subject, self._ranges, self.zoomed = subject, (None, None), False
        bars = any(curve.style == "bars" for curve in panel.curves)
        y_label = "resid. (σ)" if panel.residuals else panel.y_label
        self.left.describe("" if small else y_label, log, False, numbered=not small)
        self.bottom.describe(panel.x_label if x_axis and not small else "", False, bars, numbered=x_axis)
        for axis in (self.left, self.bottom):
            axis.setOpacity(float(filled))
        self.legend.describe(panel.title, panel.curves if legend and not small else ())
        self.left.about_zero = panel.residuals
        # At once, or one frame is drawn in the old layout. The legend's height follows its width.
        for _ in range(2):
            self._grid.activate()
        self.curves.draw(panel, log, chosen, thin=small)
        if filled and not self.zoomed:
            x, y = (
                steadied(*pair, growing) for pair in zip(ranges_of(panel, log), self._ranges, strict=True)
            )
            if (x, y) != self._ranges:
                self._ranges = x, y
                self.view.setRange(xRange=None if self.view.linkedView(0) else x, yRange=y, padding=0)

    def unzoom(self) -> None:
        self._subject = ()

    def point_at(self, place: QPointF) -> str | None:
        """The scan's point whose marker is at this place of the scene."""
        near = []
        for x, y, name in self.curves.markers:
            offset = self.view.mapViewToScene(QPointF(x, y)) - place
            if (distance := math.hypot(offset.x(), offset.y())) < CLICK_PIXELS:
                near.append((distance, name))
        return min(near)[1] if near else None

    def paint(self, painter: QPainter, *_: object) -> None:
        if self.hint:
            painter.setPen(QColor(theme.current().muted))
            flags = Qt.AlignmentFlag.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
            room = self.view.geometry() if self.bottom.opacity() else self.rect().adjusted(20, 0, -20, 0)
            painter.drawText(room, flags | Qt.TextFlag.TextDontClip.value, self.hint)

    def _hold(self) -> None:
        self.zoomed = True
        if above := self.view.linkedView(0):
            above.sigRangeChangedManually.emit([True, False])
