"""A panel's curves as pyqtgraph items. The items are used again and again, so a day of plots takes no more memory.

Logarithms are taken here, where an empty bin can be put on the lower edge. pyqtgraph's own log mode breaks on it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPen

from analysis.figure import Curve, Image, Panel
from gui import theme
from gui.plot.ranges import LOG_FLOOR_COUNTS
from gui.plot.steps import Steps

SYMBOLS = ("o", "s", "t1", "d", "t", "p", "h", "t2")
"""They differ as the colours do, so that no meaning rests on colour alone."""
MANY_MARKERS = 60
OUTLINE_ALPHA = 165


def _tinted(place: int, alpha: int) -> QColor:
    colour = theme.current().curve(place)
    colour.setAlpha(alpha)
    return colour


def pen_of(curve: Curve) -> QPen:
    if curve.style in ("line", "dashed"):
        style = Qt.PenStyle.DashLine if curve.style == "dashed" else Qt.PenStyle.SolidLine
        return pg.mkPen(_tinted(curve.colour, 255), width=1.6, style=style)
    return pg.mkPen(_tinted(curve.colour, 130 if curve.style == "faint" else 255), width=0)


def marker_of(curve: Curve) -> dict[str, Any]:
    return _marker(theme.current(), curve.colour, curve.style == "open-points", len(curve.x) > MANY_MARKERS)


@cache
def _marker(look: theme.Theme, place: int, hollow: bool, many: bool) -> dict[str, Any]:
    """pyqtgraph renders a symbol anew for each new pen."""
    colour = look.curve(place)
    return {
        "symbol": SYMBOLS[place % len(SYMBOLS)],
        "size": 4 if many else 8 if hollow else 7,
        "pen": pg.mkPen(colour, width=1.3) if hollow else pg.mkPen(None),
        "brush": pg.mkBrush(None if hollow else colour),
    }


class Curves:
    def __init__(self, view: pg.ViewBox) -> None:
        self._view = view
        self._pool: dict[str, list[Any]] = defaultdict(list)
        self._used: Counter[str] = Counter()
        self._log = self._thin = False
        self.markers: list[tuple[float, float, str]] = []
        """Those that stand for a point of the scan, with its name."""

    def draw(self, panel: Panel, log: bool, chosen: str | None, thin: bool) -> None:
        """`chosen` is the point whose markers get a ring."""
        self._used, self._log, self._thin, self.markers = Counter(), log, thin, []
        if panel.image:
            self._image(panel.image)
        if faint := [curve for curve in panel.curves if curve.style == "faint"]:
            x, y = (np.concatenate([np.append(getattr(c, key), np.nan) for c in faint]) for key in "xy")
            self._line(replace(faint[0], x=x, y=y), 2)
        for curve in panel.curves:
            if not len(curve.x) or curve.style == "faint":
                continue
            if curve.style == "steps":
                self._steps(curve, filled=curve.colour == 0 and not panel.residuals)
            elif curve.style == "bars":
                self._bars(curve)
            elif curve.style.endswith("points"):
                self._points(curve)
            else:
                self._line(curve, 3)
            if curve.errors is not None:
                self._errors(curve, curve.errors)
        if ringed := [(x, y) for x, y, name in self.markers if name == chosen]:
            pen = pg.mkPen(theme.current().accent_text, width=1.4)
            self._item("ring", pg.ScatterPlotItem, 6).setData(pos=ringed[:1], size=16, pen=pen, brush=None)
        for number, (place, text) in enumerate(panel.marks):
            self._mark(place, text, number)
        for kind, items in self._pool.items():
            for number, item in enumerate(items):
                item.setVisible(number < self._used[kind])

    def _item(self, kind: str, make: Callable[[], Any], depth: int) -> Any:
        items = self._pool[kind]
        if self._used[kind] == len(items):
            items.append(make())
            self._view.addItem(items[-1], ignoreBounds=True)
        self._used[kind] += 1
        item = items[self._used[kind] - 1]
        item.setZValue(depth)
        return item

    def _scaled(self, y: np.ndarray, empty: float = math.nan) -> np.ndarray:
        y = np.asarray(y, float)
        return np.log10(np.where(y > 0, y, empty)) if self._log else y

    def _steps(self, curve: Curve, filled: bool) -> None:
        self._item("steps", Steps, 1).set_data(
            curve.x,
            self._scaled(curve.y, LOG_FLOOR_COUNTS / 1000),
            _tinted(curve.colour, OUTLINE_ALPHA),
            _tinted(curve.colour, 40) if filled else None,
        )

    def _line(self, curve: Curve, depth: int) -> None:
        y, pen = self._scaled(curve.y), pen_of(curve)
        if self._thin:
            pen.setWidth(0)
        item = self._item("line", pg.PlotCurveItem, depth)
        # Qt takes very long over one wide path of many points, and little over its segments.
        item.setSegmentedLineMode("on" if curve.style == "line" and pen.width() and len(y) > 200 else "off")
        item.setData(np.asarray(curve.x, float), y, pen=pen, connect="finite", antialias=True)

    def _bars(self, curve: Curve) -> None:
        item = self._item("bars", lambda: pg.BarGraphItem(x=[0], height=[0], width=1), 1)
        item.setOpts(
            x=curve.x, height=curve.y, width=0.8, brush=_tinted(curve.colour, 70), pen=pg.mkPen(None)
        )

    def _points(self, curve: Curve) -> None:
        y = self._scaled(curve.y)
        seen = np.isfinite(curve.x + y)
        self._item("points", pg.ScatterPlotItem, 5).setData(curve.x[seen], y[seen], **marker_of(curve))
        self.markers += zip(curve.x, y, curve.names, strict=False)

    def _errors(self, curve: Curve, errors: np.ndarray) -> None:
        ends = self._scaled(np.column_stack([curve.y - errors, curve.y + errors]).ravel())
        pen = pg.mkPen(_tinted(curve.colour, 200), width=1)
        self._item("errors", pg.PlotCurveItem, 4).setData(
            np.repeat(curve.x, 2), ends, pen=pen, connect="pairs"
        )

    def _image(self, image: Image) -> None:
        item = self._item("image", lambda: pg.ImageItem(axisOrder="row-major"), 0)
        table = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=True)
        table = table if theme.current() is theme.DARK else table[::-1].copy()
        table[0, 3], table[1:48, 3] = 0, np.linspace(110, 255, 47)
        shade = np.log1p(image.counts)
        item.setImage(np.ceil(255 * shade / (shade.max() or 1)).astype(np.uint8), levels=(0, 255), lut=table)
        (left, right), (low, high) = image.x_range, image.y_range
        item.setRect(QRectF(left, low, right - left, high - low))

    def _mark(self, place: float, text: str, number: int) -> None:
        options = {"position": 0.93 - 0.12 * (number % 3), "anchors": [(0, 0.5), (1, 0.5)]}
        line = self._item("mark", lambda: pg.InfiniteLine(label=" ", labelOpts=options), 4)
        line.setVisible(True)
        line.setPen(pg.mkPen(theme.current().muted, style=Qt.PenStyle.DashLine))
        line.setValue(place)
        line.label.fill = pg.mkBrush(theme.current().card + "d0")
        line.label.setColor(theme.current().muted)
        line.label.setFormat(text.replace("{", "{{").replace("}", "}}"))
