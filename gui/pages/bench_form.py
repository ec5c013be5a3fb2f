"""A bench file in a form."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QFrame, QWidget

from analysis.message import message_of
from daq.errors import ERRORS, BenchError
from daq.settings.bench_editing import (
    TITLES,
    Tables,
    checked_tables,
    fields_of,
    monitors_in,
    read_tables,
    write_tables,
)
from daq.settings.bench_file import SECTIONS
from gui.desk import Desk
from gui.form import Entry, Form, field
from gui.widgets import Elided, box, button, column, label, row, scrolled, set_look
from gui.wording import title_of

BENCH_FILES = "Bench file (*.toml)"
ALWAYS = ("sensor", "trigger")
PLACED = (ALWAYS, ("bridge", "qdc", "scope"), ("bias",))
COLUMNS = (*PLACED, tuple(name for name in SECTIONS if not any(name in one for one in PLACED)))
NEW = {"name": "SiPM bench", "bridge": {"address": "0"}, "qdc": {"base_address": 0xEE000000}, "bias": {}}
"""No model and no voltage is suggested: those must come from the instruments and the sensor's data sheet."""
MONITOR_COLUMNS = (("name", "driver"), ("address", "every_s"), ("low", "high"), ("on_limit",))
MONITOR_OPTIONS = 'For scpi, such as: query = "MEAS:TEMP?", unit = "°C", setup = ["CONF:TEMP"]'
ABOUT_MONITORS = (
    "Slow readings beside the shots. The model “bias” is the supply's own probe, and has no address."
)


def _in_the_forms_words(error: Exception) -> str:
    """The reader speaks of the file's sections and keys."""
    missing, others = [], []
    for fault in (part for part in message_of(error).parts() if "section" in part.facts):
        section, key, place, text = (fault.facts[name] for name in ("section", "key", "place", "text"))
        if section in SECTIONS and key in SECTIONS[section].model_fields:
            place = f"{TITLES[section]} › {title_of(key)}"
        elif section.startswith("monitors."):
            place = f"Monitor {section.partition('.')[2]}" + f" › {title_of(key)}" * bool(key)
        if fault.code == "bench_key_missing":
            missing.append(place)
        else:
            others.append(f"{place} {text}".strip())
    return " ".join([f"Still to fill in: {', '.join(missing)}."] * bool(missing) + others) or str(error)


class MonitorCard(QFrame):
    changed = pyqtSignal(arguments=[])

    def __init__(self, values: Tables, name_in_file: str | None) -> None:
        super().__init__()
        self.setProperty("look", "card")
        self.name_in_file = name_in_file
        settings = (field("name", str, "A short word, such as temperature"), *fields_of("monitor"))
        named = {one.name: replace(one, rare=False) for one in settings}
        self._forms = [
            Form([named[key] for key in keys], "not given") for keys in (*MONITOR_COLUMNS, ["options"])
        ]
        for form in self._forms:
            form.fill(values)
            form.changed.connect(self.changed)
        *others, last, options = self._forms
        options.editors["options"].setProperty("placeholderText", MONITOR_OPTIONS)
        self.remove = button("Remove", None, "Take this monitor off the bench")
        columns = row(
            *((form, 1) for form in others), (column(last, row(None, self.remove), gap=4), 1), gap=32
        )
        self.setLayout(column(columns, options, gap=6, margin=12))

    @property
    def name(self) -> str:
        return str(self._forms[0].given().get("name", ""))

    def given(self) -> Tables:
        return {key: value for form in self._forms for key, value in form.given().items() if key != "name"}


class BenchForm(QWidget):
    saved = pyqtSignal(Path, arguments=["path"])
    finished = pyqtSignal(arguments=[])

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._path: Path | None = None
        self.name = Entry(tip="The bench's name")
        self.forms = {section: Form(fields_of(section), empty="not given") for section in SECTIONS}
        self.present = {name: QCheckBox(TITLES[name]) for name in SECTIONS if name not in ALWAYS}
        self._title, self.problem = Elided(look="title"), label(wrap=True)
        self.save = button("Save", self._save, look="primary")
        self.save_as = button("Save as…", self._ask_name)
        cards = {}
        for section, form in self.forms.items():
            heading = self.present.get(section) or label(TITLES[section], "heading")
            heading.setStyleSheet("font-weight: 600")
            cards[section] = box(column(heading, form, margin=12), "card")
            form.changed.connect(self._check)
        for check in self.present.values():
            check.toggled.connect(self._check)
        columns = [(column(*(cards[section] for section in sections), None), 1) for sections in COLUMNS]
        self.monitors: list[MonitorCard] = []
        self._monitor_list = column()
        about = row(
            label("Monitors", "heading"),
            (Elided(ABOUT_MONITORS, "muted"), 1),
            button("Add a monitor", self._add_monitor),
            gap=16,
            margin=(13, 4, 13, 0),
        )
        self._scrolled = scrolled(column(row(*columns), about, self._monitor_list, None))
        top = row((self._title, 2), label("Name"), (self.name, 1), margin=(14, 8, 8, 8))
        bottom = row(
            (self.problem, 1),
            button("Cancel", self.finished.emit),
            self.save_as,
            self.save,
            margin=(14, 8, 8, 8),
        )
        self.setLayout(column(box(top, "card"), (self._scrolled, 1), box(bottom, "card")))

    def begin(self, path: Path | None) -> None:
        tables: Tables = read_tables(path) if path else NEW
        self._path = path
        self._title.setText(path.name if path else "A new bench: tick what stands on your table")
        self.name.setText(str(tables.get("name", "")))
        for section, form in self.forms.items():
            values = tables.get(section)
            form.fill(values if isinstance(values, dict) else {})
            if section in self.present:
                self.present[section].setChecked(section in tables)
        for card in list(self.monitors):
            self._remove_card(card)
        for name, values in monitors_in(tables).items():
            self._add_card(MonitorCard(values | {"name": name}, name))
        self.save_as.setVisible(path is not None)
        self._check()

    def _add_monitor(self) -> None:
        taken = {card.name for card in self.monitors}
        name = next(name for number in itertools.count(1) if (name := f"monitor{number}") not in taken)
        self._add_card(MonitorCard({"name": name}, None))
        # Once the card has its place.
        QTimer.singleShot(50, partial(self._scrolled.ensureVisible, 0, 10**6))

    def _add_card(self, card: MonitorCard) -> None:
        self.monitors.append(card)
        self._monitor_list.addWidget(card)
        card.changed.connect(self._check)
        card.remove.clicked.connect(lambda: self._remove_card(card))
        self._check()

    def _remove_card(self, card: MonitorCard) -> None:
        self.monitors.remove(card)
        card.hide()
        card.deleteLater()
        self._check()

    def _tables(self) -> Tables:
        wanted = [name for name in SECTIONS if name not in self.present or self.present[name].isChecked()]
        tables: Tables = {"name": self.name.text().strip() or "bench"}
        monitors = {card.name: card.given() for card in self.monitors}
        if "" in monitors or len(monitors) < len(self.monitors):
            raise BenchError("Give each monitor a name of its own.")
        tables |= {name: self.forms[name].given() for name in wanted}
        return tables | ({"monitors": monitors} if monitors else {})

    def _check(self) -> None:
        for role, check in self.present.items():
            self.forms[role].setVisible(check.isChecked())
        problem = ""
        try:
            checked_tables(self._tables())
        except ERRORS as error:
            problem = _in_the_forms_words(error)
        self.problem.setText(problem or "The description is complete. Connecting tries the instruments.")
        set_look(self.problem, "warning" if problem else "ok")
        for one in (self.save, self.save_as):
            one.setEnabled(not problem)

    def _save(self) -> None:
        self._write(self._path) if self._path else self._ask_name()

    def _ask_name(self) -> None:
        self._desk.ask_name("Save the bench file", BENCH_FILES, "bench", self._write)

    def _write(self, path: Path) -> None:
        # The suffix keeps a slip in the dialog from replacing a run or a spectrum.
        path = (
            path
            if path == self._path or path.suffix.lower() == ".toml"
            else path.with_name(f"{path.name}.toml")
        )
        kept = {card.name_in_file: card.name for card in self.monitors if card.name_in_file}
        write_tables(path, self._tables(), self._path, kept)
        self._desk.messages.note(f"Saved {path}")
        self.saved.emit(path)
        self.finished.emit()
