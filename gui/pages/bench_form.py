"""A bench file in a form."""

from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QWidget

from analysis.message import message_of
from daq.errors import ERRORS
from daq.settings.bench_editing import TITLES, Tables, checked_tables, fields_of, read_tables, write_tables
from daq.settings.bench_file import SECTIONS
from gui.desk import Desk
from gui.form import Entry, Form
from gui.widgets import Elided, box, button, column, label, row, scrolled, set_look
from gui.wording import title_of

BENCH_FILES = "Bench file (*.toml)"
ALWAYS = ("sensor", "trigger")
PLACED = (ALWAYS, ("bridge", "qdc", "scope"), ("bias",))
COLUMNS = (*PLACED, tuple(name for name in SECTIONS if not any(name in one for one in PLACED)))
NEW = {"name": "SiPM bench", "bridge": {"address": "0"}, "qdc": {"base_address": 0xEE000000}, "bias": {}}
"""No model and no voltage is suggested: those must come from the instruments and the sensor's data sheet."""


def _in_the_forms_words(error: Exception) -> str:
    """The reader speaks of the file's sections and keys."""
    missing, others = [], []
    for fault in (part for part in message_of(error).parts() if "section" in part.facts):
        section, key, place, text = (fault.facts[name] for name in ("section", "key", "place", "text"))
        if section in SECTIONS and key in SECTIONS[section].model_fields:
            place = f"{TITLES[section]} › {title_of(key)}"
        if fault.code == "bench_key_missing":
            missing.append(place)
        else:
            others.append(f"{place} {text}".strip())
    return " ".join([f"Still to fill in: {', '.join(missing)}."] * bool(missing) + others) or str(error)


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
        top = row((self._title, 2), label("Name"), (self.name, 1), margin=(14, 8, 8, 8))
        bottom = row(
            (self.problem, 1),
            button("Cancel", self.finished.emit),
            self.save_as,
            self.save,
            margin=(14, 8, 8, 8),
        )
        self.setLayout(column(box(top, "card"), (scrolled(row(*columns)), 1), box(bottom, "card")))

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
        self.save_as.setVisible(path is not None)
        self._check()

    def _tables(self) -> Tables:
        wanted = [name for name in SECTIONS if name not in self.present or self.present[name].isChecked()]
        return {"name": self.name.text().strip() or "bench"} | {
            name: self.forms[name].given() for name in wanted
        }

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
        write_tables(path, self._tables(), like=self._path)
        self._desk.messages.note(f"Saved {path}")
        self.saved.emit(path)
        self.finished.emit()
