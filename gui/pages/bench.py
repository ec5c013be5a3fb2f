"""Choose a bench, connect to it, and see how each instrument is."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QStackedWidget, QWidget

from daq.acquire.bench import Bench, open_bench
from daq.hardware.check import Finding
from daq.settings.bench_editing import ROLES
from daq.settings.bench_file import BenchDescription
from gui.by_hand import ByHand
from gui.desk import Desk
from gui.form import Form, field
from gui.pages.bench_form import BENCH_FILES, BenchForm
from gui.widgets import Choice, Elided, Sidebar, box, button, column, label, row, say, scrolled, set_look
from gui.wording import in_window

FAST_HZ = 11_000.0
"""The paper's coherent scan then takes half a minute."""
SPEEDS: dict[str, dict[str, Any]] = {"fast": {"pace_hz": FAST_HZ}, "real time": {"realtime": True}}
SIMULATOR = (
    field("light", str, "A laser, or one behind ground glass", ("coherent", "thermal"), default="coherent"),
    field("speed", str, "In real time the laser fires 500 times a second", list(SPEEDS), default="fast"),
    field("sensors", int, "Each on a QDC input of its own", default=1, low=1, high=32),
    field("shutter", bool, "An SC10, which makes the dark runs", default=False),
    field("monitors", bool, "A power meter, and a thermometer at the sensor", default=False),
    field(
        "drift_kelvin_per_hour",
        float,
        "Of the sensor, from 25 °C at Connect. 60 shows within one scan",
        default=0.0,
        low=-300,
        high=300,
    ),
)
EXTRAS = {"shutter": "sc10", "monitors": "pm100,scpi"}
STATES = {"ok": "✓ ready", "warning": "⚠ look", "fault": "✕ fault"}
WELCOME = (
    "1.  Choose a bench at the left, and press Connect. The simulator needs no hardware.\n\n"
    "2.  In Preview, look at the spectrum while you align the light.\n\n"
    "3.  In Measure, press Start. The run is saved and analysed as it goes.\n\n"
    "To analyse runs or spectra that you already have, drop them on this window."
)


def _listed(bench: BenchDescription) -> list[tuple[str, str, str]]:
    """Of each instrument: the role of its finding, its name, and its driver."""
    return [
        *((role, ROLES[role].title, one.driver) for role, one in bench.instruments.items()),
        *(
            (f"monitors.{name}", f"Monitor {name}", one.driver)
            for name, one in (bench.monitors or {}).items()
        ),
    ]


class _Line(QWidget):
    """One instrument, and what its check has found."""

    def __init__(self) -> None:
        super().__init__()
        self._name, self._state = Elided(look="heading"), label()
        self._identity, self._text = label(wrap=True), label(look="muted", wrap=True)
        self._name.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * 22))
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        for part, line, place in (
            (self._name, 0, 0),
            (self._identity, 0, 1),
            (self._state, 0, 2),
            (self._text, 1, 1),
        ):
            grid.addWidget(part, line, place)
            part.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setLayout(column(box(look="rule"), grid, gap=7, margin=(0, 0, 0, 7)))

    def describe(self, name: str, driver: str, finding: Finding | None, now: str) -> None:
        """`now` is what has changed since the check."""
        self._name.setText(name)
        self._state.setText(STATES[finding.state] if finding else "…")
        set_look(self._state, finding.state if finding else "muted")
        self._identity.setText(re.sub(r"\s*,\s*", ", ", (finding and finding.identity) or driver))
        self._text.setText((finding.state == "ok" and now) or in_window(finding.text) if finding else " ")
        set_look(self._text, finding.state if finding and finding.state != "ok" else "muted")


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
        self._lines: list[_Line] = []
        self._list = column(gap=0)
        self._actions = box(row(self.onward, self.check, None))
        parts = (self._title, self._welcome, self._list, self._actions, None)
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
        extras = {
            name: EXTRAS.get(name, values[name])
            for name in (*EXTRAS, "drift_kelvin_per_hour")
            if values[name]
        }
        words += [word for name, value in extras.items() for word in ("--sim", f"{name}={value}")]
        settings |= extras | SPEEDS[values["speed"]]
        self.connect_to(partial(self._desk.benches.simulated, **settings), words)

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
        listed = _listed(bench) if bench else []
        while len(self._lines) < len(listed):
            self._lines.append(_Line())
            self._list.addWidget(self._lines[-1])
        for place, line in enumerate(self._lines):
            line.setVisible(place < len(listed))
        for line, (role, name, driver) in zip(self._lines, listed, strict=False):
            line.describe(name, driver, None if checking else findings.get(role), self._now(role))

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
