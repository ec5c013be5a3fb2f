"""A form for any settings that describe themselves: a plan's, a bench section's, a reader's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QWidget

from daq.errors import PlanError
from daq.results.options import AnalyzeKeywords, keywords_of
from daq.settings.fields import Setting
from gui.widgets import Choice, as_tip, box, button, column, label, row, set_look
from gui.wording import in_window, title_of, unit_of

AUTOMATIC = "automatic"
LABEL_LETTERS = 14
LONGEST_RANGE = 1000


def field(name: str, kind: type, text: str, choices: Sequence[str] = (), **more: Any) -> Setting:
    """A setting that may be left empty."""
    return replace(Setting(name, kind, None, False, tuple(choices), text, -math.inf, math.inf, False), **more)


def option_field(name: str, **more: Any) -> Setting:
    """For an option of the analysis."""
    keyword = keywords_of(AnalyzeKeywords)[name]
    return field(name, keyword.plain_type, keyword.text, keyword.choices, **more)


class Entry(QLineEdit):
    """A line of text with its unit at the right."""

    def __init__(self, unit: str = "", tip: str = "") -> None:
        super().__init__()
        self.setToolTip(as_tip(tip))
        self.setMinimumWidth(50)
        if unit:
            self.setLayout(row(None, label(unit, "muted"), margin=(0, 0, 7, 0)))
            self.setTextMargins(0, 0, self.fontMetrics().horizontalAdvance(unit) + 4, 0)


def parsed(setting: Setting, text: str) -> Any:
    """Empty is the default. A comma is never guessed at: it may stand for decimals or for thousands."""
    text = text.strip()
    if not text:
        return setting.default
    if not setting.many:
        return setting.checked(text if setting.type is str else _number("".join(text.split())))
    values: list[Any] = []
    for word in text.replace(",", " ").split():
        first, _, last = word.partition("-")
        if setting.type is int and first.isdecimal() and last.isdecimal() and int(first) <= int(last):
            values += range(int(first), min(int(last), int(first) + LONGEST_RANGE) + 1)
        else:
            values.append("blank" if word.lower() == "blank" else _number(word))
    setting.checked([one for one in values if one != "blank" or setting.name != "densities"])
    return tuple(one if one == "blank" else setting.type(one) for one in values)


def _number(text: str) -> int | float | str:
    """What is no number is left for the setting to refuse."""
    try:
        return int(text, 16) if text.lower().startswith("0x") else float(text.replace("−", "-"))
    except ValueError:
        return text


def _text(setting: Setting, value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(_text(setting, one) for one in value)
    if setting.name == "base_address" and isinstance(value, int):
        return f"0x{value:08X}"
    return "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)


class Form(QWidget):
    """Rare settings stay folded away, unless one of them is in use."""

    changed = pyqtSignal(arguments=[])

    def __init__(self, settings: Sequence[Setting], empty: str = AUTOMATIC) -> None:
        """`empty` stands in a field that has no value."""
        super().__init__()
        self._settings = settings
        self.editors: dict[str, QCheckBox | Choice | Entry] = {}
        grids = QGridLayout(), QGridLayout()
        for grid in grids:
            grid.setContentsMargins(0, 0, 0, 0)
            grid.setSpacing(6)
            grid.setColumnMinimumWidth(0, LABEL_LETTERS * self.fontMetrics().horizontalAdvance("0"))
            grid.setColumnStretch(1, 1)
        for setting in settings:
            grid, editor = grids[setting.rare], self._editor(setting, empty)
            self.editors[setting.name], line = editor, grid.rowCount()
            editor.setAccessibleName(title_of(setting.name))
            if isinstance(editor, QCheckBox):
                grid.addWidget(editor, line, 0, 1, 2)
            else:
                grid.addWidget(name := label(title_of(setting.name)), line, 0)
                grid.addWidget(editor, line, 1)
                name.setToolTip(editor.toolTip())
        self._rare = box(grids[1])
        self.more = button("", lambda: self.unfold(self._rare.isHidden()), look="link")
        self.setLayout(layout := column(grids[0], self.more, self._rare, gap=4))
        layout.setAlignment(self.more, Qt.AlignmentFlag.AlignLeft)
        self.more.setHidden(not any(setting.rare for setting in settings))
        self.unfold(False)
        self.fill({})

    def values(self) -> dict[str, Any]:
        """Raises `PlanError` for the first field that is wrong, and marks them all."""
        values, faults = {}, []
        for setting in self._settings:
            editor = self.editors[setting.name]
            if isinstance(editor, Entry):
                try:
                    values[setting.name] = parsed(setting, editor.text())
                except PlanError as error:
                    hint = " Write it without a comma." if "," in editor.text() and not setting.many else ""
                    faults.append(in_window(error) + hint)
                set_look(editor, "" if setting.name in values else "fault")
            else:
                values[setting.name] = editor.isChecked() if isinstance(editor, QCheckBox) else editor.value
        if faults:
            raise PlanError(faults[0])
        return values

    def given(self) -> dict[str, Any]:
        """The values of the fields that are not empty."""
        return {name: value for name, value in self.values().items() if value not in (None, (), "")}

    def fill(self, values: Mapping[str, Any]) -> None:
        """The others get their defaults. It does not count as a change."""
        self.blockSignals(True)
        for setting in self._settings:
            editor, value = self.editors[setting.name], values.get(setting.name, setting.default)
            if isinstance(editor, QCheckBox):
                editor.setChecked(bool(value))
            elif isinstance(editor, Choice):
                editor.pick(value)
            else:
                editor.setText(_text(setting, value))
                editor.setCursorPosition(0)
            if setting.rare and _text(setting, value) != _text(setting, setting.default):
                self.unfold(True)
        self.blockSignals(False)

    def unfold(self, unfolded: bool) -> None:
        self._rare.setVisible(unfolded)
        self.more.setText("Fewer settings" if unfolded else "More settings")

    def _editor(self, setting: Setting, empty: str) -> QCheckBox | Choice | Entry:
        if setting.type is bool:
            check = QCheckBox(title_of(setting.name))
            check.setToolTip(as_tip(setting.text))
            check.toggled.connect(self.changed)
            return check
        if setting.choices:
            unset = [(empty, None)] if setting.default is None else []
            choice = Choice([*unset, *((one, one) for one in setting.choices)], setting.text)
            choice.currentIndexChanged.connect(self.changed)
            return choice
        entry = Entry(unit_of(setting.name), setting.text)
        entry.setPlaceholderText(empty if setting.default in (None, ()) else _text(setting, setting.default))
        entry.textChanged.connect(self.changed)
        return entry
