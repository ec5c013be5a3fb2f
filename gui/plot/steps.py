"""A histogram drawn by columns of pixels, so that its cost follows the screen and not the number of bins."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QColor, QImage, QPainter


def spans(edges: np.ndarray, heights: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest height between each two of the `columns`' edges."""
    bins = np.clip(np.searchsorted(edges, columns, "right") - 1, 0, len(heights) - 1)
    inside, last = heights[: bins[-1] + 1], heights[bins[1:]]
    return (
        np.minimum(np.minimum.reduceat(inside, bins[:-1]), last),
        np.maximum(np.maximum.reduceat(inside, bins[:-1]), last),
    )


class Steps(pg.GraphicsObject):
    def __init__(self) -> None:
        super().__init__()
        self.edges, self.heights = np.arange(2.0), np.zeros(1)
        self._colours: list[int] = []
        self._bounds = QRectF()

    def set_data(self, x: np.ndarray, heights: np.ndarray, outline: QColor, fill: QColor | None) -> None:
        """`x` are the bins' centres. The fill reaches down to the edge of the view."""
        order = np.argsort(x, kind="stable")
        x, self.heights = x[order], np.nan_to_num(heights[order])
        half = np.diff(x).min() / 2 if len(x) > 1 else 0.5
        self.edges = np.append(x - half, x[-1] + half)
        self._colours = [0, outline.rgba(), fill.rgba() if fill else 0]
        self.viewTransformChanged()

    def viewTransformChanged(self) -> None:
        super().viewTransformChanged()
        self.prepareGeometryChange()
        view = self.getViewBox()
        self._bounds = view.viewRect() if isinstance(view, pg.ViewBox) else QRectF()
        self.update()

    def boundingRect(self) -> QRectF:
        return self._bounds

    def paint(self, painter: QPainter, *_: object) -> None:
        to_pixels = painter.deviceTransform()
        area = to_pixels.mapRect(self._bounds)
        first, last = to_pixels.m11() * self.edges[[0, -1]] + to_pixels.dx()
        left, right = math.floor(max(area.left(), first)), math.ceil(min(area.right(), last))
        top, lines = math.floor(area.top()), math.ceil(area.height()) + 1
        if right <= left or not self._colours:
            return
        columns = (np.arange(left, right + 1) - to_pixels.dx()) / to_pixels.m11()
        lowest, highest = (
            np.clip(to_pixels.m22() * height + to_pixels.dy() - top, -1, lines).astype(np.int16)
            for height in spans(self.edges, self.heights, columns)
        )
        line = np.arange(lines, dtype=np.int16)[:, None]
        pixels = ((line >= highest).view(np.uint8) + (line > lowest).view(np.uint8)).tobytes()
        image = QImage(pixels, right - left, lines, right - left, QImage.Format.Format_Indexed8)
        image.setColorTable(self._colours)
        place = to_pixels.inverted()[0] * painter.worldTransform()
        painter.setWorldTransform(place)
        painter.drawImage(left, top, image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied))
