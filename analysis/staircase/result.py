"""What a staircase gives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.errors import AnalysisError
from analysis.figure import Curve, Figure, Panel
from analysis.measurements import Staircase
from analysis.message import Message, joined
from analysis.method import Refusal
from analysis.quantity import Quantity
from analysis.result import Result, Table


@dataclass(frozen=True, eq=False)
class StaircaseCurve:
    staircase: Staircase
    dark_rate: Quantity | Refusal
    """In Hz."""
    crosstalk: Quantity | Refusal
    raw_rate_hz: float | None = None
    """ν1 as counted."""
    raw_crosstalk: float | None = None
    """ν2/ν1 as counted."""
    cell_height: float | None = None
    """The length of a step, in the thresholds' unit."""
    fall_ns: Quantity | None = None
    """As used for the pile-up."""
    plateaus: tuple[NDArray[np.float64], ...] = ()
    """The thresholds that were averaged."""
    warnings: tuple[Message, ...] = ()

    @property
    def name(self) -> str:
        return self.staircase.name

    def to_json(self) -> dict[str, object]:
        return {
            "name": self.name,
            "bias_volts": self.staircase.bias_volts,
            "dark_rate": self.dark_rate.to_json(),
            "crosstalk": self.crosstalk.to_json(),
            "raw_rate_hz": self.raw_rate_hz,
            "raw_crosstalk": self.raw_crosstalk,
            "cell_height": self.cell_height,
            "unit": self.staircase.unit,
            "fall_ns": self.fall_ns.to_json() if self.fall_ns else None,
        }


@dataclass(frozen=True, eq=False, repr=False)
class StaircaseResult(Result):
    curves: tuple[StaircaseCurve, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[Message, ...] = ()
    """On what had to be assumed."""

    def fixed_values(self, gate_ns: float, bias_volts: float | None = None) -> dict[str, float]:
        """The dark counts in a gate and the crosstalk, for Model II, as the paper advises.

        Among several curves, `bias_volts` picks the one that was taken at that bias.
        """
        if not 0 < gate_ns < np.inf:
            raise AnalysisError(f"A gate of {gate_ns} ns holds no dark counts. Give its length in ns.")
        curve = self._curve_at(bias_volts)
        if isinstance(curve.dark_rate, Refusal):
            raise AnalysisError(joined(f"{curve.name} gives no values to fix:", curve.dark_rate.message))
        fixed = {"dark_counts": curve.dark_rate.value * gate_ns * 1e-9}
        if isinstance(curve.crosstalk, Quantity):
            fixed["crosstalk"] = max(curve.crosstalk.value, 0.0)
        return fixed

    def _curve_at(self, bias_volts: float | None) -> StaircaseCurve:
        biases = [curve.staircase.bias_volts for curve in self.curves]
        if len(biases) == 1 and None in (bias_volts, biases[0]):
            return self.curves[0]
        for curve, bias in zip(self.curves, biases, strict=True):
            if bias is not None and bias_volts is not None and abs(abs(bias) - abs(bias_volts)) < 0.02:
                return curve
        if bias_volts is not None and None not in biases:
            taken = ", ".join(f"{bias:g}" for bias in biases)
            raise AnalysisError(
                f"The spectra were taken at {bias_volts:g} V, and the staircase at {taken} V. "
                "Take a staircase at the spectra's bias."
            )
        names = ", ".join(curve.name for curve in self.curves)
        raise AnalysisError(
            f"There are several staircases ({names}), and no bias tells which one belongs to the spectra. "
            "Give only that one."
        )

    def tables(self) -> tuple[Table, ...]:
        def shown(number: Quantity | Refusal, factor: float) -> Quantity | None:
            return number.scaled(factor) if isinstance(number, Quantity) else None

        rows = tuple(
            (
                curve.name,
                shown(curve.dark_rate, 1e-3),
                shown(curve.crosstalk, 1),
                curve.raw_rate_hz and curve.raw_rate_hz / 1e3,
                curve.raw_crosstalk,
                f"{curve.cell_height:.3g} {curve.staircase.unit}" if curve.cell_height else None,
            )
            for curve in self.curves
        )
        header = ("curve", "dark rate (kHz)", "crosstalk", "ν1 counted (kHz)", "ν2/ν1 counted", "one cell")
        notes = tuple(
            joined(f"{curve.name}:", curve.crosstalk.message)
            for curve in self.curves
            if isinstance(curve.crosstalk, Refusal)
        )
        return (Table("Staircase", header, rows, (*notes, *self.notes)),)

    def figures(self) -> dict[str, Figure]:
        drawn, single = [], len(self.curves) == 1
        for colour, curve in enumerate(self.curves):
            x, y = np.asarray(curve.staircase.thresholds, float), np.asarray(curve.staircase.rates_hz, float)
            order = np.argsort(x)
            order = order[np.isfinite(x + y)[order] & (y[order] > 0)]
            if len(order):
                drawn.append(Curve(x[order], y[order], "points", "" if single else curve.name, colour))
            for step, (thresholds, share) in enumerate(
                zip(curve.plateaus, (1, curve.raw_crosstalk), strict=False), 1
            ):
                if share and curve.raw_rate_hz:
                    level = np.full(2, share * curve.raw_rate_hz)
                    label = f"ν{step} = {level[0] / 1e3:.4g} kHz" if single else ""
                    drawn.append(Curve(thresholds[[0, -1]], level, "line", label, step if single else colour))
        unit = self.curves[0].staircase.unit
        hint = "" if drawn else "No pulse has been counted."
        panel = Panel(f"threshold ({unit})", "rate (Hz)", tuple(drawn), log_y=True, hint=hint)
        caption = "Dark rate against threshold. The lines mark the plateaus ν1 and ν2, as counted."
        return {"staircase": Figure("Staircase", (panel,), caption=caption)}

    def to_json(self) -> dict[str, object]:
        return self._document("curves")
