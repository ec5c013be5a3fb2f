"""What a bias scan gives."""

from dataclasses import asdict, dataclass, field

import numpy as np

from analysis.errors import AnalysisError
from analysis.figure import Curve, Figure, Panel
from analysis.message import Message, joined
from analysis.method import Refusal, as_labelled, label_of
from analysis.quantity import Quantity
from analysis.result import Result, Table
from analysis.scan import ScanResult

QUANTITIES = (
    "gain",
    "gain_electrons",
    "crosstalk",
    "afterpulse",
    "dark_counts",
    "dark_rate_hz",
    "mean_photons",
    "relative_efficiency",
)
HINTS = {
    "gain": "No spectrum shows peaks yet.",
    "crosstalk": "No spectrum shows peaks yet.",
    "dark_counts": "Dark counts need a dark run at each bias.",
    "relative_efficiency": "The efficiency needs light, and a pedestal in each spectrum.",
}
"""For each panel of the figure, why it may be empty."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BiasPoint:
    """What the spectrum and the options do not give is None."""

    name: str
    bias_volts: float
    """Positive for either sign of the bias."""
    shots: int
    reason: str = ""
    """Why the point is left out, if it is."""
    gain: Quantity | None = None
    gain_electrons: Quantity | None = None
    crosstalk: Quantity | None = None
    afterpulse: Quantity | None = None
    dark_counts: Quantity | None = None
    dark_rate_hz: Quantity | None = None
    mean_photons: Quantity | None = None
    relative_efficiency: Quantity | None = None
    """The mean photons over those at the highest bias."""
    scan: ScanResult = field(repr=False)
    """The analysis of this bias alone."""

    @property
    def used(self) -> bool:
        return not self.reason

    def shown(self, name: str) -> Quantity | None:
        return as_labelled(name, getattr(self, name))

    def to_json(self) -> dict[str, object]:
        document = {"name": self.name, "bias_volts": self.bias_volts, "shots": self.shots, "used": self.used}
        if self.reason:
            return document | {"reason": str(self.reason), "gain": Refusal(self.reason).to_json()}
        numbers = {name: value.to_json() for name in QUANTITIES if (value := getattr(self, name))}
        return document | numbers | {"chi2_ndf": self.scan.recommended.to_json().get("chi2_ndf")}


@dataclass(frozen=True)
class WorkingPoint:
    bias_volts: float
    reason: str

    def to_json(self) -> dict[str, object]:
        return asdict(self)


@dataclass(frozen=True, eq=False, repr=False)
class BiasScanResult(Result):
    breakdown: Quantity | Refusal
    """In volts: where the gain's straight line meets zero."""
    gain_per_volt: Quantity | Refusal
    working_point: WorkingPoint | Refusal
    points: tuple[BiasPoint, ...]
    """In the order given."""
    warnings: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return self.points[0].scan.spectra[0].unit if self.points else "ch"

    def tables(self) -> tuple[Table, ...]:
        names = [name for name in QUANTITIES if any(getattr(point, name) for point in self.points)]
        minor = {"afterpulse", "mean_photons", *(["dark_counts"] if "dark_rate_hz" in names else [])}
        breakdown, working = self.breakdown, self.working_point
        notes = (
            joined("No breakdown voltage.", breakdown.message)
            if isinstance(breakdown, Refusal)
            else Message("recommended_value", "Breakdown: {value} V", value=breakdown),
            f"Suggested working point: {working.bias_volts:.2f} V. {working.reason}"
            if not isinstance(working, Refusal)
            else joined("No working point.", working.message),
        )
        summary = self._table("Bias scan", [name for name in names if name not in minor], notes)
        more = [name for name in names if name in minor]
        return (summary, self._table("More at each bias", more)) if more else (summary,)

    def _table(self, title: str, names: list[str], notes: tuple[str, ...] = ()) -> Table:
        points = sorted(self.points, key=lambda point: point.bias_volts)
        rows = tuple((f"{point.bias_volts:.3f}", *map(point.shown, names)) for point in points)
        return Table(title, ("bias (V)", *(label_of(name, self.unit) for name in names)), rows, notes)

    def figures(self) -> dict[str, Figure]:
        caption = "The sensor against its bias. The gain's line meets zero at the breakdown voltage."
        return {"bias": Figure("Bias scan", tuple(map(self._panel, HINTS)), 2, caption)}

    def spectrum_figure(self, name: str) -> Figure:
        """One point with its fit, single peaks and residuals."""
        for point in self.points:
            if point.name == name:
                return point.scan.spectrum_figure(name)
        names = ", ".join(point.name for point in self.points)
        raise AnalysisError(f"The scan has no point {name!r}. Choose one of: {names}.")

    def _panel(self, name: str) -> Panel:
        hint = HINTS[name]
        if name == "dark_counts" and any(point.dark_rate_hz for point in self.points):
            name = "dark_rate_hz"
        label = label_of(name, self.unit)
        points = [point for point in self.points if getattr(point, name)]
        if not points:
            return Panel("bias (V)", label, hint=hint)
        volts = np.array([point.bias_volts for point in points])
        values, errors = np.array([(q.value, q.error or 0) for p in points if (q := p.shown(name))]).T
        curves = [Curve(volts, values, "points", errors=errors, names=tuple(point.name for point in points))]
        marks = [(self.working_point.bias_volts, "working point")] if self.working_point else []
        if name == "gain" and self.breakdown and self.gain_per_volt:
            ends = np.array([self.breakdown.value, volts.max()])
            curves.append(Curve(ends, self.gain_per_volt.value * (ends - ends[0]), colour=1))
            marks.append((self.breakdown.value, "breakdown"))
        return Panel("bias (V)", label, tuple(curves), marks=tuple(marks))

    def to_json(self) -> dict[str, object]:
        return self._document("breakdown", "gain_per_volt", "working_point", "points")
