"""Every plan as a form, with its time, its command line, and the queue."""

import math
import shlex
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QGuiApplication
from PyQt6.QtWidgets import QListWidget, QWidget

from analysis.message import Option, as_flag
from daq.acquire.self_planning import survey_before
from daq.errors import ERRORS
from daq.plans.plan import Plan, at_bias, bias_in_words, purpose_of
from daq.plans.schedule import Schedule
from daq.results.measurements import MEASUREMENTS
from daq.settings.bench_file import BenchDescription
from daq.settings.fields import settings_of
from gui.desk import Desk
from gui.form import Form
from gui.widgets import Choice, Elided, box, button, column, label, row, say, scrolled
from gui.wording import duration, in_window

NOT_REMEMBERED = ("notes", "keep_bias")
MOST_QUEUE_LINES = 4


class PlanPanel(QWidget):
    def __init__(self, desk: Desk, bench_arguments: Callable[[], list[str]]) -> None:
        super().__init__()
        self._desk, self._station, self._bench_arguments = desk, desk.station, bench_arguments
        self.plan: Plan | None = None
        """What the form holds, if that suits the bench."""
        self._schedule = Schedule()
        self._bench: BenchDescription | None = None
        self._working_volts: float | None = None
        self._queued: list[Plan] = []
        plans = {kind: one.plan for kind, one in MEASUREMENTS.items()}
        self.kind = Choice(((plan.title, kind) for kind, plan in plans.items()), "What to measure")
        self.kind.pick(desk.preferences.get("plan", ""))
        self._about = label(look="muted", wrap=True)
        self.forms = {kind: Form(settings_of(plan)) for kind, plan in plans.items()}
        for kind, form in self.forms.items():
            form.fill(desk.preferences.get(f"plans/{kind}", {}))
            form.changed.connect(self._check)
        self.kind.currentIndexChanged.connect(self._check)
        self.repeats = Form(settings_of(Schedule), "")
        self.repeats.changed.connect(self._check)

        self._folder = Elided(look="muted")
        ask_folder = partial(desk.ask_folder, "The folder for new runs", self._set_folder)
        change = button(
            "Change", ask_folder, "Each run gets a new name there, and none is overwritten", "link"
        )
        self.command = label(look="muted", wrap=True)
        self.show_command = button(
            "Command line", self._tell_command, "Show and copy this plan's command", "link"
        )
        self.problem, self.estimate = label(look="fault", wrap=True), label(look="muted")
        self.bias = label(wrap=True)
        self.start = button("Start", self._start, "Start this plan (F5)", "primary")
        self.add = button(
            "Add to queue", self._add, "Take it after the others. A repeated plan is not queued"
        )
        self.to_bench = button("Connect a bench", partial(desk.go_to, "Bench"), look="primary")

        self.queue = QListWidget()
        self.queue.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._queue_title = Elided(look="heading")
        self.start_queue = button("Start the queue", self._station.start_queue)
        self.earlier = button("Up", self._move_up, "Take the chosen plan earlier", "quiet")
        self.remove = button("Remove", self._remove, "Take the chosen plan out of the queue", "quiet")
        heading = row((self._queue_title, 1), self.earlier, self.remove, gap=0)
        self._queue_box = box(column(heading, self.queue, self.start_queue, gap=2))

        form_part = column(
            self.kind,
            self._about,
            *self.forms.values(),
            label("Repeat it", "heading"),
            self.repeats,
            None,
            margin=(12, 10, 12, 4),
        )
        foot = column(
            box(look="rule"),
            self.problem,
            self.bias,
            row(self.estimate, None, self.show_command),
            self.command,
            row((self._folder, 1), change),
            row((self.to_bench, 1), (self.start, 1), self.add, gap=6),
            self._queue_box,
            gap=4,
            margin=(12, 0, 12, 10),
        )
        self.setLayout(column((scrolled(form_part), 1), foot, gap=0))
        self.command.hide()
        self._check()

    def show_plan(self, plan: Plan) -> None:
        self.forms[plan.kind].fill(plan.to_dict())
        self.kind.pick(plan.kind)
        self._check()

    def refresh(self) -> None:
        station = self._station
        if station.description is not self._bench or station.working_volts != self._working_volts:
            self._check()
        ready = station.connected and self.plan is not None
        self.to_bench.setVisible(not station.attached)
        self.start.setVisible(station.attached)
        self.start.setEnabled(ready and not station.running)
        self.add.setEnabled(ready and not self._schedule)
        self._folder.setText(f"Saves in {station.folder}")
        if station.queue != self._queued or (station.queue and not self._queue_title.text()):
            self._list_queue()
        self._queue_box.setVisible(bool(station.queue))
        self.start_queue.setVisible(station.connected and not station.running)
        self.remove.setEnabled(self.queue.currentRow() >= 0)
        self.earlier.setEnabled(self.queue.currentRow() > 0)

    def _check(self) -> None:
        kind, self._bench, self.plan = self.kind.value, self._station.description, None
        for name, form in self.forms.items():
            form.setVisible(name == kind)
        self._about.setText(purpose_of(MEASUREMENTS[kind].plan))
        self._working_volts = self._station.working_volts
        problem = estimate = bias = ""
        try:
            plan = MEASUREMENTS[kind].plan(**self.forms[kind].values())
            self._schedule = Schedule(**self.repeats.values())
            if self._bench:
                plan, bias = self._with_bias(plan, self._bench)
                seconds = self._schedule.seconds(self._seconds(plan))
                estimate = f"About {duration(seconds)}" if math.isfinite(seconds) else "Until it is stopped"
            self.plan = plan
        except ERRORS as error:
            problem = in_window(error)
        say(self.problem, problem)
        say(self.bias, bias)
        self.estimate.setText(estimate)
        self.show_command.setEnabled(self.plan is not None)
        self.command.setText(self._command_line())

    def _with_bias(self, plan: Plan, bench: BenchDescription) -> tuple[Plan, str]:
        """A bias set by hand goes into the plan, so that the queue and the command line hold it too."""
        if bench.bias is None:
            return plan, ""
        by_hand = self._working_volts not in (None, bench.bias.volts)
        filled = at_bias(plan, self._working_volts or bench.bias.volts, bench)
        source = "" if filled == plan else ", as set by hand" if by_hand else ", by the bench file"
        return filled if by_hand else plan, f"Runs {bias_in_words(filled.points_for(bench))}{source}"

    def _seconds(self, plan: Plan) -> float:
        """It raises if the plan does not suit the bench."""
        assert self._bench
        plans = [one for one in (survey_before(plan, self._bench), plan) if one]
        if pace_hz := (self._bench.simulation or {}).get("pace_hz"):
            return sum(point.count for one in plans for point in one.points_for(self._bench)) / pace_hz
        return sum(one.seconds_on(self._bench) for one in plans)

    def _command_line(self) -> str:
        bench = self._bench_arguments() if self._bench else []
        given = ((name, value) for name, value in vars(self._schedule).items() if value is not None)
        flags = [word for name, value in given for word in (as_flag(Option(name)), f"{value:.10g}")]
        flags += bench or ["--bench", "bench.toml"]
        words = ["sipmlab", *self.plan.arguments(), *flags] if self.plan else []
        return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)

    def _tell_command(self) -> None:
        self.command.setVisible(self.command.isHidden())
        if not self.command.isHidden() and (clipboard := QGuiApplication.clipboard()):
            clipboard.setText(self.command.text())
            self._desk.messages.note(f"Copied: {self.command.text()}")

    def _set_folder(self, folder: Path) -> None:
        self._station.folder = folder
        self._desk.preferences.set("folder", str(folder))

    def _taken(self) -> Plan:
        assert self.plan
        typed = type(self.plan)(**self.forms[self.plan.kind].values())
        values = {name: value for name, value in typed.to_dict().items() if name not in NOT_REMEMBERED}
        self._desk.preferences.set(f"plans/{self.plan.kind}", values)
        self._desk.preferences.set("plan", self.plan.kind)
        return self.plan

    def _start(self) -> None:
        if self.plan and not self._station.running:
            self._station.start(self._taken(), schedule=self._schedule)

    def _add(self) -> None:
        self._station.queue.append(self._taken())

    def _remove(self) -> None:
        if self._station.queue == self._queued:
            del self._station.queue[self.queue.currentRow()]

    def _move_up(self) -> None:
        queue, place = self._station.queue, self.queue.currentRow()
        if queue == self._queued:
            queue.insert(place - 1, queue.pop(place))
            self._list_queue()
            self.queue.setCurrentRow(place - 1)

    def _list_queue(self) -> None:
        self._queued = list(self._station.queue)
        self.queue.clear()
        for plan in self._queued:
            changed = [
                word.removeprefix("--").replace("-", " ") if word[:2] == "--" else word
                for word in plan.arguments()[1:]
            ]
            self.queue.addItem(f"{plan.title}: {' '.join(changed)}" if changed else plan.title)
        self.queue.setFixedHeight(min(len(self._queued), MOST_QUEUE_LINES) * self.queue.sizeHintForRow(0) + 4)
        try:
            time = f", {duration(sum(map(self._seconds, self._queued)))}" if self._bench else ""
        except ERRORS:
            time = ""  # The bench has changed. Starting the plan will say how.
        self._queue_title.setText(f"Queue{time}")
