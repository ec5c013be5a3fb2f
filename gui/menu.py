"""Every command of the window, with its shortcut."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMenu, QPushButton, QWidget

if TYPE_CHECKING:
    from gui.window import Window


def menu_of(window: "Window") -> QMenu:
    menu, bar = QMenu(window), window.run_bar

    def add(text: str, keys: str, action: Callable[[], object]) -> QAction:
        made = QAction(text, window)
        made.setShortcut(QKeySequence(keys))
        made.setAutoRepeat(False)
        made.triggered.connect(lambda: action())
        window.addAction(made)
        menu.addAction(made)
        return made

    def press(target: QWidget | None) -> None:
        if isinstance(target, QPushButton) and target.isVisible():
            target.click()

    def of_page(name: str) -> None:
        part = getattr(window.page, name, None)
        part() if callable(part) else press(part)

    add("Open a run or spectra…", "Ctrl+O", window.replay.ask_files)
    add("Save the plot…", "Ctrl+S", partial(of_page, "save_plot"))
    add("Save a report…", "Ctrl+R", lambda: hasattr(window.page, "view") and window.page.view.save_report())
    menu.addSeparator()
    add("Start, or play", "F5", partial(of_page, "start"))
    add("Pause or resume the run", "F6", partial(press, bar.pause))
    add("Skip this point", "F7", partial(press, bar.skip))
    add("Stop the run", "F8", partial(press, bar.stop))
    add("Bias off", "F12", window.bias_off).setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
    menu.addSeparator()
    for number, name in enumerate(window.pages, 1):
        add(name, f"Ctrl+{number}", partial(window.go_to, name))
    menu.addSeparator()
    add("Linear or logarithmic scale", "Ctrl+L", partial(of_page, "log"))
    add("Show or hide the log", "Ctrl+J", window.toggle_log)
    add("Light or dark theme", "Ctrl+T", window.toggle_theme)
    menu.addSeparator()
    add("Quit", "Ctrl+Q", window.close)
    return menu
