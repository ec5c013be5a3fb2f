"""An operator, who has only the mouse, the keyboard and what the window shows."""

import time

from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDragEnterEvent, QDropEvent, QKeySequence
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import (
    QAbstractButton,
    QApplication,
    QComboBox,
    QFileDialog,
    QLabel,
    QLineEdit,
    QTabBar,
)

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
PATIENCE_S = 100


class Operator:
    def __init__(self, window):
        self.window, self.station = window, window.station

    def wait(self, condition):
        """Returns what the condition gives. It looks ever less often, so that a slow machine draws no more."""
        began = time.monotonic()
        while True:
            QApplication.processEvents()
            if found := condition():
                return found
            assert time.monotonic() < began + PATIENCE_S, (
                f"It did not happen. The window says: {self.texts()}"
            )
            time.sleep(min(0.02 + (time.monotonic() - began) / 8, 0.3))

    def shown(self, kind, within=None):
        return [one for one in (within or self.window).findChildren(kind) if one.isVisible()]

    def texts(self):
        return [one.text() for one in self.shown(QLabel) if one.text()]

    def sees(self, text):
        return any(text in one for one in self.texts())

    def read(self, text):
        self.wait(lambda: self.sees(text))

    def button(self, text, within=None):
        return next((one for one in self.shown(QAbstractButton, within) if one.text() == text), None)

    def click(self, text, within=None):
        target = self.wait(lambda: (one := self.button(text, within)) and one.isEnabled() and one)
        QTest.mouseClick(target, LEFT, pos=QPoint(8, target.height() // 2))

    def press(self, keys):
        self.window.activateWindow()
        self.wait(self.window.isActiveWindow)
        QTest.keySequence(self.window, QKeySequence(keys))

    def field(self, name, within=None):
        kinds = (QLineEdit, QComboBox)
        return self.wait(lambda: [one for one in self.shown(kinds, within) if one.accessibleName() == name])[
            0
        ]

    def fill(self, within=None, **fields):
        """An underscore in a name is a space."""
        for name, text in fields.items():
            self.enter(self.field(name.replace("_", " "), within), str(text))

    def enter(self, field, text):
        if isinstance(field, QComboBox):
            self.wait(lambda: field.findText(text) >= 0)
            while (steps := field.findText(text) - field.currentIndex()) != 0:
                assert field.isEnabled()
                QTest.keyClick(field, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)
        else:
            QTest.keyClick(field, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
            QTest.keyClick(field, Qt.Key.Key_Delete)
            QTest.keyClicks(field, text)

    def tab(self, title):
        def find():
            bars = self.shown(QTabBar)
            return [(bar, i) for bar in bars for i in range(bar.count()) if bar.tabText(i) == title]

        bar, place = self.wait(find)[0]
        QTest.mouseClick(bar, LEFT, pos=bar.tabRect(place).center())

    def click_item(self, items, text):
        """At its check box, if it has one."""
        item = self.wait(lambda: items.findItems(text, Qt.MatchFlag.MatchStartsWith))[0]
        items.scrollToItem(item)
        place = items.visualItemRect(item)
        QTest.mouseClick(items.viewport(), LEFT, pos=QPoint(place.left() + 10, place.center().y()))

    def click_in_plot(self, view, panel, x, y):
        place = view.mapFromScene(view.panels[panel].view.mapViewToScene(QPointF(x, y)))
        QTest.mouseMove(view.viewport(), place)
        QTest.mouseClick(view.viewport(), LEFT, pos=place)

    def choose_in_menu(self, button, text):
        self.wait(button.isEnabled)
        menu = button.menu()
        menu.popup(button.mapToGlobal(QPoint()))
        action = next(one for one in menu.actions() if one.text().startswith(text))
        menu.setActiveAction(action)
        QTest.keyClick(menu, Qt.Key.Key_Return)

    def name_file(self, path):
        dialog = self.wait(lambda: self.shown(QFileDialog))[0]
        name = dialog.findChild(QLineEdit, "fileNameEdit")
        name.setText(str(path))
        QTest.keyClick(name, Qt.Key.Key_Return)

    def drop(self, *paths):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        rest = Qt.DropAction.CopyAction, data, LEFT, PLAIN
        QApplication.sendEvent(self.window, QDragEnterEvent(QPoint(600, 300), *rest))
        QApplication.sendEvent(self.window, QDropEvent(QPointF(600, 300), *rest))

    def connect(self, bench_file):
        self.drop(bench_file)
        self.click("Connect")
        self.read("The bench is ready")

    def start(self, **fields):
        self.click("Measure")
        self.fill(**fields)
        self.click("Start")

    def wait_for_shots(self, name, more_than=0):
        self.wait(lambda: self.station.tally and self.station.tally.point(name).shots > more_than)

    def result(self, page):
        live = page.view.live
        return self.wait(lambda: live.settled and live.analysis)
