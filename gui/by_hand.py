"""The bias and the stages, set by hand."""

from PyQt6.QtWidgets import QWidget

from daq.errors import PlanError
from daq.settings.bench_file import BenchDescription
from gui import wording
from gui.desk import Desk
from gui.form import Entry, field, parsed
from gui.widgets import Choice, box, button, column, label, row, say
from gui.wording import in_window

VOLTS = field("The bias", float, "")
ANGLE = field("The angle", float, "", low=-360, high=360)


class ByHand(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._station = desk.station
        self._bench: BenchDescription | None = None
        self.volts, self.angle = Entry("V", "The bias to ramp to"), Entry("°", "The rotator's angle")
        self.slot = Choice(tip="The filter in the beam")
        self.ramp = button("Ramp", self._set_bias, "Ramp to this bias, within the bench file's limits")
        self.turn = button("Turn", self._turn, "Turn the rotator to this angle")
        self.turn.setMinimumWidth(self.ramp.sizeHint().width())
        self.volts.returnPressed.connect(self._set_bias)
        self.angle.returnPressed.connect(self._turn)
        self.slot.activated.connect(self._set_slot)
        self.reading, self.stands, self._limits = label(), label(), label(look="muted", wrap=True)
        self.problem, self._hint = label(look="fault", wrap=True), label(look="muted", wrap=True)
        bias = (row(label("Bias", "heading"), None, self.reading), row(self.volts, self.ramp), self._limits)
        rotator = (row(label("Rotator", "heading"), None, self.stands), row(self.angle, self.turn))
        self._parts = {
            "bias": box(column(*bias, gap=6)),
            "rotator": box(column(*rotator, gap=6)),
            "wheel": box(column(label("Filter wheel", "heading"), self.slot, gap=6)),
        }
        self.setLayout(column(*self._parts.values(), self.problem, self._hint, gap=16))
        self.problem.hide()

    def refresh(self) -> None:
        station, bench = self._station, self._station.description
        if bench is not self._bench:
            self._bench = bench
            self._describe(bench)
        for role, part in self._parts.items():
            part.setVisible(bench is not None and bench.driven(role))
            part.setEnabled(station.connected and not station.running)
        hint = "The run sets these until it ends." if station.running else ""
        if bench is None:
            hint = "Once a bench is connected, its bias and its stages can be set here."
        elif not any(map(bench.driven, self._parts)):
            hint = "This bench has no supply or stage that the program drives."
        say(self._hint, hint)
        volts, amps = station.bias or (0.0, 0.0)
        off = "off" if station.bias else "unknown"
        self.reading.setText(f"{volts:.2f} V, {wording.current(amps)}" if station.bias_is_on else off)
        angle, slot = station.position
        self.stands.setText(
            "moving…" if "move" in station.jobs else "" if angle is None else f"at {angle:.2f}°"
        )
        if "move" not in station.jobs and self.slot.value != slot:
            self.slot.pick(slot)

    def _describe(self, bench: BenchDescription | None) -> None:
        say(self.problem, "")
        if bench and (bias := bench.bias) and bench.driven("bias"):
            self.volts.setText(f"{bias.volts:g}")
            amps = wording.current(bias.limit_amps)
            self._limits.setText(f"Limits: {bias.limit_volts:g} V, {amps}, {bias.ramp_volts_per_s:g} V/s")
        densities = enumerate(bench.wheel.densities if bench and bench.wheel else (), 1)
        slots = ((f"{n}: {d if d == 'blank' else f'density {d:g}'}", n) for n, d in densities)
        self.slot.offer([("choose a slot", None), *slots])

    def _set_bias(self) -> None:
        assert self._bench and self._bench.bias
        try:
            volts = parsed(VOLTS, self.volts.text())
            problem = "Give the bias in volts." if volts is None else self._bench.bias.objection(volts)
        except PlanError as error:
            problem = in_window(error)
        say(self.problem, problem or "")
        if not problem:
            self._station.set_bias(volts)

    def _set_slot(self) -> None:
        if self.slot.value:
            self._station.move(slot=self.slot.value)

    def _turn(self) -> None:
        try:
            angle = parsed(ANGLE, self.angle.text())
            problem = "Give the angle in degrees." if angle is None else ""
        except PlanError as error:
            problem = in_window(error)
        say(self.problem, problem)
        if not problem:
            self._station.move(angle_deg=angle)
