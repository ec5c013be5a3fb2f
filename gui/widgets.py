"""The small parts that every page is built of. All text in them is plain, never markup."""

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStackedWidget,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from gui.wording import in_window

GAP = 8
SIDEBAR_LETTERS = 40

Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | None
"""With a number, its share of the spare room. None is spare room."""


def set_look(widget: QWidget, look: str) -> None:
    """One of the looks of style.qss."""
    if widget.property("look") != look:
        widget.setProperty("look", look)
        if style := widget.style():
            style.unpolish(widget)
            style.polish(widget)


def as_tip(text: str) -> str:
    """A tooltip has no plain mode."""
    return f"<qt>{html.escape(in_window(text)).replace(chr(10), '<br>')}</qt>" if text else ""


def label(text: str = "", look: str = "", wrap: bool = False) -> QLabel:
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    made.setProperty("look", look)
    if wrap:
        made.setWordWrap(True)
        made.setMinimumWidth(1)  # A long path must not widen the window.
        made.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return made


def say(target: QLabel, text: str) -> None:
    """A label with nothing to say takes no room."""
    target.setText(in_window(text))
    target.setHidden(not text)


class Elided(QLabel):
    """One line that gives way in its middle, and is whole in its tooltip."""

    def __init__(self, text: str = "", look: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("look", look)
        self.setText(text)

    def setText(self, text: str | None) -> None:
        if text != self.text():
            super().setText(text)
            self.setToolTip(as_tip(text or ""))

    def minimumSizeHint(self) -> QSize:
        return QSize(20, super().minimumSizeHint().height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideMiddle, self.width() + 1)
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), text)


def button(text: str, action: Callable[[], Any] | None, tip: str = "", look: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setProperty("look", look)
    made.setToolTip(as_tip(tip))
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if action:
        made.clicked.connect(lambda: action())
    return made


class Choice(QComboBox):
    """Labelled values. The wheel scrolls the page, and never changes a setting on its way."""

    def __init__(self, items: Iterable[tuple[str, Any]] = (), tip: str = "", letters: int = 6) -> None:
        super().__init__()
        self.setToolTip(as_tip(tip))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(letters)
        self.setMaxVisibleItems(20)
        self._items: list[tuple[str, Any]] = []
        self.offer(items)

    @property
    def value(self) -> Any:
        return self._items[self.currentIndex()][1] if self._items else None

    def offer(self, items: Iterable[tuple[str, Any]]) -> None:
        """The chosen value stays, if it is among them."""
        if (items := list(items)) != self._items:
            chosen, self._items = self.value, items
            self.blockSignals(True)
            self.clear()
            self.addItems([text for text, _ in items])
            self.pick(chosen)
            self.blockSignals(False)

    def pick(self, value: Any) -> None:
        values = [one for _, one in self._items]
        self.setCurrentIndex(values.index(value) if value in values else 0)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


class Tile(QWidget):
    """A number with its name above it."""

    def __init__(self, name: str = "") -> None:
        super().__init__()
        self.name, self.number = Elided(name, "muted"), Elided("–", "number")
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setLayout(column(self.name, self.number, gap=1))


class Sidebar(QFrame):
    """A card of fixed width. Several parts get tabs."""

    def __init__(self, **parts: QWidget) -> None:
        super().__init__()
        self.setProperty("look", "card")
        self.setFixedWidth(SIDEBAR_LETTERS * self.fontMetrics().horizontalAdvance("0"))
        self.tabs, stack = QTabBar(), QStackedWidget()
        for name, part in parts.items():
            self.tabs.addTab(name)
            stack.addWidget(part)
        self.tabs.currentChanged.connect(stack.setCurrentIndex)
        self.setLayout(column(row(self.tabs, margin=(12, 4, 12, 0)), stack, gap=0))
        self.tabs.setHidden(len(parts) == 1)


def _filled(layout: QBoxLayout, parts: Sequence[Part], gap: int, margin: int | tuple[int, ...]) -> QBoxLayout:
    layout.setSpacing(gap)
    layout.setContentsMargins(*(margin if isinstance(margin, tuple) else (margin,) * 4))
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(item, stretch)
    return layout


def row(*parts: Part, gap: int = GAP, margin: int | tuple[int, ...] = 0) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, gap, margin)


def column(*parts: Part, gap: int = GAP, margin: int | tuple[int, ...] = 0) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, gap, margin)


def box(layout: QLayout | None = None, look: str = "clear") -> QFrame:
    made = QFrame()
    made.setProperty("look", look)
    if layout is not None:
        made.setLayout(layout)
    return made


def scrolled(layout: QLayout) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(box(layout))
    return area
