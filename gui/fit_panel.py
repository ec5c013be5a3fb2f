"""Where the operator steers the fit: the light, the crosstalk's law, fixed parameters, and points left out."""

from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from analysis.options import FitOptions
from daq.errors import PlanError
from daq.live.following import SET_ASIDE, LiveAnalysis
from daq.results.measurements import MEASUREMENTS
from gui.form import Form, field, option_field
from gui.widgets import as_tip, box, button, column, label, row, say, scrolled
from gui.wording import in_window

MODEL = (
    option_field("light"),
    option_field("crosstalk_law", default=FitOptions.crosstalk_law),
    option_field("cells", low=2),
    option_field("gate_ns", low=0),
)
STAIRCASE = (option_field("fall_ns", low=0), option_field("dead_time_ns", low=0))
FIXED = (
    field("crosstalk", float, "Such as a staircase gives it"),
    field("dark_counts", float, "In one gate"),
    field("modes", float, "Of thermal light"),
    field("gain", float, "In the unit of the spectra", rare=True),
    field("pedestal", float, "In the unit of the spectra", rare=True),
    field("noise", float, "The pedestal's width, in the unit of the spectra", rare=True),
    field("gain_spread", float, "The width that one cell adds, in the unit of the spectra", rare=True),
    field("afterpulse", float, "The chance of an afterpulse for each avalanche", rare=True),
)
CHECKABLE = Qt.ItemFlag.ItemIsUserCheckable
CURVES = {"Full fit": "full_fit", "Model II": "model2"}
DRAWN = (field("curve_shown", str, "Whose fit is drawn on the spectrum. By default the best", list(CURVES)),)


class FitPanel(QWidget):
    def __init__(self, live: LiveAnalysis) -> None:
        super().__init__()
        self._live = live
        self._generation = -1
        self._listed: tuple = ()
        self._typo = ""
        self.model, self.fixed, self.drawn = Form(MODEL), Form(FIXED, empty="free"), Form(DRAWN)
        self.staircase = Form(STAIRCASE, empty="not known")
        self.points = QListWidget()
        self.points.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.points.setMinimumHeight(110)
        self.problem = label(look="fault", wrap=True)
        self.reset = button("Reset", self._reset, "Let the data decide everything again", "quiet")
        self._hint = label(look="muted", wrap=True)
        self._controls = box(
            column(
                row(label("Model", "heading"), None, self.reset),
                self.model,
                self.drawn,
                label("Fixed parameters", "heading"),
                self.fixed,
                label("Points in the fit", "heading"),
                (self.points, 1),
                gap=6,
            )
        )
        parts = (self.problem, (self._controls, 1000), self.staircase, self._hint, None)
        self.setLayout(column(scrolled(column(*parts, margin=(12, 8, 12, 10)))))
        for form in (self.model, self.fixed, self.drawn, self.staircase):
            form.changed.connect(self._choose)
        self.points.itemChanged.connect(self._choose)
        self.points.currentItemChanged.connect(self._show_point)

    def refresh(self) -> None:
        live = self._live
        if self._generation != live.generation:
            self._generation = live.generation
            self._fill()
        kind = MEASUREMENTS.get(live.kind)
        steerable, staircase = (kind.fits_spectra, kind.reads == "staircase") if kind else (False, False)
        self._controls.setVisible(steerable)
        self.staircase.setVisible(staircase)
        hint = "The fits of an attenuation scan, a bias scan or a staircase are steered here."
        say(self._hint, "" if steerable or staircase else hint)
        say(self.problem, self._typo or (live.problem if live.choices else ""))
        self.reset.setEnabled(bool(live.choices or self._typo))
        reasons, left_out = live.analysis.left_out if live.analysis else {}, live.choices.get("leave_out", ())
        if self._listed != (listed := (live.lit_names, reasons, left_out, live.set_aside)):
            self._listed = listed
            self._list(*listed)

    def _list(self, names: list[str], reasons: Any, left_out: tuple[str, ...], aside: dict[str, str]) -> None:
        self.points.blockSignals(True)
        if len(names) < self.points.count():
            self.points.clear()
        for place, name in enumerate(names):
            item = self.points.item(place) or QListWidgetItem(self.points)
            mark = aside.get(name) or ("left out" if name in reasons and name not in left_out else "")
            item.setText(f"{name}  ⚠ {mark}" if mark else name)
            item.setToolTip(as_tip(SET_ASIDE.get(mark) or reasons.get(name, "")))
            item.setData(Qt.ItemDataRole.UserRole, name)
            out = name in left_out or name in aside
            item.setCheckState(Qt.CheckState.Unchecked if out else Qt.CheckState.Checked)
            item.setFlags(item.flags() & ~CHECKABLE if name in aside else item.flags() | CHECKABLE)
        self.points.blockSignals(False)

    def _fill(self) -> None:
        self._typo, self._listed = "", ()
        self.model.fill(self._live.choices)
        self.staircase.fill(self._live.choices)
        self.fixed.fill(self._live.choices.get("fixed", {}))

    def _reset(self) -> None:
        self._live.choose({})
        self._fill()
        self.fixed.values()
        self.model.values()

    def _choose(self) -> None:
        self._live.method = CURVES.get(self.drawn.values()["curve_shown"])
        try:
            choices = self.model.given() | self.staircase.given() | {"fixed": self.fixed.given()}
            self._typo = ""
        except PlanError as error:
            self._typo = in_window(error)
            return
        if choices["crosstalk_law"] == FitOptions.crosstalk_law:
            del choices["crosstalk_law"]
        # A replay that is wound back lists only the points so far.
        left_out = dict.fromkeys(self._live.choices.get("leave_out", ()), True)
        for item in filter(None, map(self.points.item, range(self.points.count()))):
            if item.flags() & CHECKABLE:
                left_out[item.data(Qt.ItemDataRole.UserRole)] = item.checkState() == Qt.CheckState.Unchecked
        choices["leave_out"] = tuple(name for name, out in left_out.items() if out)
        self._live.choose({name: value for name, value in choices.items() if value not in ((), {})})

    def _show_point(self, item: QListWidgetItem | None) -> None:
        if item:
            self._live.point = item.data(Qt.ItemDataRole.UserRole)
