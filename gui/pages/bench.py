"""Choose a bench, connect to it, and see how each instrument is."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QStackedWidget

from daq.acquire.bench import Bench, open_bench
from daq.settings.bench_editing import ROLES
from daq.settings.bench_file import SINGLE_ROLES
from gui.by_hand import ByHand
from gui.desk import Desk
from gui.form import Form, field
from gui.pages.bench_form import BENCH_FILES, BenchForm
from gui.widgets import Choice, Elided, Sidebar, box, button, column, label, row, say, scrolled, set_look

FAST_HZ = 11_000.0
"""The paper's coherent scan then takes half a minute."""
SPEEDS: dict[str, dict[str, Any]] = {"fast": {"pace_hz": FAST_HZ}, "real time": {"realtime": True}}
SIMULATOR = (
    field("light", str, "A laser, or one behind ground glass", ("coherent", "thermal"), default="coherent"),
    field("speed", str, "In real time the laser fires 500 times a second", list(SPEEDS), default="fast"),
    field("sensors", int, "Each on a QDC input of its own", default=1, low=1, high=32),
)
STATES = {"ok": "✓ ready", "warning": "⚠ look", "fault": "✕ fault"}
WELCOME = (
    "1.  Choose a bench at the left, and press Connect. The simulator needs no hardware.\n\n"
    "2.  In Preview, look at the spectrum while you align the light.\n\n"
    "3.  In Measure, press Start. The run is saved and analysed as it goes.\n\n"
    "To analyse runs or spectra that you already have, drop them on this window."
)


class BenchPage(QStackedWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._station = desk, desk.station
        self.arguments: list[str] = []
        """What names the connected bench on the command line."""
        self.source = Choice(tip="The simulator, or a bench file")
        self.simulator = Form(SIMULATOR)
        self.simulator.fill(desk.preferences.get("simulator", {}))
        self._where = Elided(look="muted")
        self.connect_button = button("Connect", self._toggle, look="primary")
        self.browse = button("Open…", self.ask_file, "Choose a bench file")
        self.new = button("New…", partial(self._edit, None), "Describe your bench in a form")
        self.edit = button("Edit…", lambda: self._edit(self.source.value), "Change this bench file in a form")
        choice = column(
            label("Bench", "heading"), self.source, self._where, self.simulator, self.connect_button
        )
        files = column(label("Bench files", "heading"), row(self.browse, self.new, self.edit, gap=6))
        sidebar = Sidebar(Bench=scrolled(column(choice, files, None, gap=22, margin=12)))

        self._title, self._welcome = Elided(look="title"), label(WELCOME, wrap=True)
        self.check = button("Check again", self._station.check, "Try each instrument. No output changes")
        self.onward = button("Go on to measure", partial(desk.go_to, "Measure"), look="primary")
        self.rows = {
            role: (
                label(ROLES[role].title, "heading"),
                label(),
                label(wrap=True),
                label(look="muted", wrap=True),
            )
            for role in SINGLE_ROLES
        }
        self._lines = {role: self._line(*parts) for role, parts in self.rows.items()}
        self._actions = box(row(self.onward, self.check, None))
        parts = (self._title, self._welcome, column(*self._lines.values(), gap=0), self._actions, None)
        instruments = box(column(scrolled(column(*parts, gap=16, margin=(24, 18, 24, 18)))), "card")

        self.by_hand = ByHand(desk)
        self._manual = Sidebar(Manual=scrolled(column(self.by_hand, None, margin=12)))
        self.addWidget(box(row(sidebar, (instruments, 1), self._manual)))
        self.form: BenchForm | None = None
        self._offer()
        self.source.pick(Path(desk.preferences.get("bench", "")))

    def ask_file(self) -> None:
        self._desk.ask_files("Choose a bench file", BENCH_FILES, lambda paths: self.choose(paths[0]))

    def choose(self, path: Path) -> None:
        self._desk.preferences.note_recent("benches", [path])
        self._offer()
        if self._station.attached:
            self._desk.messages.remark(f"Disconnect, then connect again, to use {path.name}.")
        else:
            self.source.pick(path.absolute())

    def connect_chosen(self) -> None:
        preferences, path = self._desk.preferences, self.source.value
        if path:
            self.connect_to(partial(open_bench, path), ["--bench", str(path)])
        else:
            values = self.simulator.values()
            preferences.set("simulator", values)
            self.connect_simulator(values)
        preferences.set("bench", str(path or ""))

    def connect_simulator(self, values: dict[str, Any]) -> None:
        self.source.pick(None)
        self.simulator.fill(values)
        values = self.simulator.values()
        settings = {"light": values["light"], "channels": tuple(range(values["sensors"]))}
        words = ["--simulate", *(["--realtime"] if values["speed"] == "real time" else [])]
        words += ["--sim", "light=thermal"] if values["light"] == "thermal" else []
        words += ["--sim", f"channels=0-{values['sensors'] - 1}"] if values["sensors"] > 1 else []
        self.connect_to(partial(self._desk.benches.simulated, **settings, **SPEEDS[values["speed"]]), words)

    def connect_to(self, open_it: Callable[[], Bench], arguments: list[str]) -> None:
        self._desk.messages.clear("fault")
        self.arguments = arguments
        self._station.connect(open_it)

    def refresh(self) -> None:
        station, bench, path = self._station, self._station.description, self.source.value
        self.by_hand.refresh()
        self.simulator.setVisible(path is None)
        say(self._where, str(path.parent) if path else "")
        for part in (self.source, self.simulator, self.browse):
            part.setEnabled(not station.attached)
        self.edit.setEnabled(path is not None)
        self.connect_button.setText("Disconnect" if station.attached else "Connect")
        self.connect_button.setEnabled(not (station.closing or station.running))
        set_look(self.connect_button, "" if station.attached else "primary")
        findings = {finding.role: finding for finding in station.findings}
        checking, faults = "check" in station.jobs, sum(one.state == "fault" for one in station.findings)
        title = f"{faults} of {len(findings)} instruments need{'s' * (faults == 1)} attention"
        title = title if faults else "The bench is ready"
        if not station.attached:
            title = "Welcome"
        elif not (findings or checking or station.closing):
            title = "The instruments are not tried yet"
        elif station.closing or checking:
            title = "Disconnecting…" if station.closing else "Trying each instrument…"
        self._title.setText(title)
        self._welcome.setVisible(not station.attached)
        self._manual.setVisible(station.attached)
        self._actions.setVisible(station.connected)
        self.check.setEnabled(not station.jobs)
        self.onward.setVisible(not faults)
        for role, (_, state, identity, text) in self.rows.items():
            section, finding = bench and getattr(bench, role), None if checking else findings.get(role)
            self._lines[role].setVisible(section is not None)
            if section:
                state.setText(STATES[finding.state] if finding else "…")
                set_look(state, finding.state if finding else "muted")
                identity.setText(re.sub(r"\s*,\s*", ", ", (finding and finding.identity) or section.driver))
                now = self._now(role) if finding and finding.state == "ok" else ""
                text.setText(now or (finding.text if finding else " "))
                set_look(text, finding.state if finding and finding.state != "ok" else "muted")

    def _now(self, role: str) -> str:
        """What has changed since the check."""
        station, (angle, slot) = self._station, self._station.position
        if role == "bias" and station.bias:
            return (
                f"The output is on, at {station.bias[0]:.2f} V."
                if station.bias_is_on
                else "The output is off."
            )
        if role == "rotator" and angle is not None:
            return f"It stands at {angle:.2f}°."
        return f"It stands at slot {slot}." if role == "wheel" and slot else ""

    def _line(self, *parts: Any) -> Any:
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnMinimumWidth(0, self.fontMetrics().horizontalAdvance("0" * 16))
        grid.setColumnStretch(1, 1)
        name, state, identity, text = parts
        for part, line, place in ((name, 0, 0), (identity, 0, 1), (state, 0, 2), (text, 1, 1)):
            grid.addWidget(part, line, place)
            part.setAlignment(Qt.AlignmentFlag.AlignTop)
        return box(column(box(look="rule"), grid, gap=11, margin=(0, 0, 0, 11)))

    def _offer(self) -> None:
        paths = [group[0] for group in self._desk.preferences.recent("benches")]
        self.source.offer([("Simulator", None), *((path.name, path) for path in paths)])

    def _toggle(self) -> None:
        self._station.disconnect() if self._station.attached else self.connect_chosen()

    def _edit(self, path: Path | None) -> None:
        if self.form is None:
            self.form = BenchForm(self._desk)
            self.form.saved.connect(self.choose)
            self.form.finished.connect(lambda: self.setCurrentIndex(0))
            self.addWidget(self.form)
        self.form.begin(path)
        self.setCurrentIndex(1)
