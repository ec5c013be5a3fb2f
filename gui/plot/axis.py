"""An axis with few, round ticks. In log mode its coordinates are decimal logarithms."""

import html
import math

import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QColor

from gui import theme

PIXELS_PER_TICK = {"bottom": 62, "left": 30}
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least * (1 - 1e-9))


class Axis(pg.AxisItem):
    def __init__(self, side: str, view: pg.ViewBox) -> None:
        super().__init__(side, maxTickLength=0)
        self.logarithmic = self.whole_numbers = self.about_zero = False
        self._state: tuple = ()
        self.enableAutoSIPrefix(False)
        self.setStyle(tickTextOffset=4)
        self.linkToView(view)
        self.setZValue(-1000)

    def describe(self, name: str, logarithmic: bool, whole_numbers: bool, numbered: bool) -> None:
        look = theme.current()
        if self._state == (state := (name, logarithmic, whole_numbers, numbered, look)):
            return
        self._state, self.logarithmic, self.whole_numbers = state, logarithmic, whole_numbers
        self.setPen(QColor(look.line))
        self.setTickPen(QColor(look.line))
        self.setGrid(150 if numbered or self.orientation == "bottom" else False)
        self.setTextPen(QColor(look.muted))
        self.setLabel(html.escape(name) or None, color=look.muted)
        self.setStyle(showValues=numbered)
        line = self.label.boundingRect().height() if name else 0
        if self.orientation == "left":
            self.setWidth(44 + 0.7 * line if numbered else 4)
        else:
            self.setHeight(20 + 0.6 * line if numbered else 2)

    def boundingRect(self) -> QRectF:
        """With room for the numbers at its ends, which pyqtgraph would leave out."""
        across, up = (0, 8) if self.orientation == "left" else (14, 0)
        return super().boundingRect().adjusted(-across, -up, across, up)

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        if not (high > low and size > 0):
            return []
        if self.about_zero and (reach := math.floor(0.7 * min(-low, high))) > 0:
            return [(1, [-reach, 0, reach])]
        least = (high - low) / max(size / PIXELS_PER_TICK[self.orientation], 2.5)
        if self.logarithmic and high - low < 1:
            values = _multiples(10**low, 10**high, _round_step((10**high - 10**low) / 4))
            return [(1, [math.log10(value) for value in values])]
        if self.logarithmic and high - low < 2:
            places = (d + math.log10(f) for d in range(math.floor(low), math.ceil(high)) for f in (1, 2, 5))
            return [(1, [place for place in places if low + 1e-6 < place <= high])]
        step = math.ceil(0.7 * least) if self.logarithmic else _round_step(max(least, self.whole_numbers))
        # One tick alone gives no scale.
        while len(_multiples(low, high, step)) < 2 and not (self.logarithmic or self.whole_numbers):
            step = 0.8 * step if f"{step:.0e}"[0] == "5" else _round_step(step / 2.6)
        return [(step, _multiples(low, high, step))]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.logarithmic:
            return [_power(10**value) for value in values]
        largest = max(map(abs, values), default=0)
        if largest >= 1e4 and spacing >= 1e3:
            size, prefix = (1e6, "M") if largest >= 1e6 else (1e3, "k")
            return [f"{value / size:.6g}{prefix}" if value else "0" for value in values]
        if 0 < largest < 1e-3:
            return [f"{value:.3g}".replace("e-0", "e-").replace("-", "−") for value in values]
        decimals = max(-math.floor(math.log10(spacing) + 1e-9), 0)
        return [f"{value + 0.0:.{decimals}f}".replace("-", "−") for value in values]


def _power(value: float) -> str:
    if 0.0099 < value < 9999:
        return f"{value:.4g}"
    digits, _, exponent = f"{value:.1e}".partition("e")
    factor = "" if digits == "1.0" else digits.removesuffix(".0") + "·"
    return f"{factor}10{str(int(exponent)).translate(SUPERSCRIPTS)}"
