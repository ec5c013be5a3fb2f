"""What a scope's records give."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from analysis.figure import Curve, Figure, Panel
from analysis.method import Refusal
from analysis.pulses.shape import Gate
from analysis.quantity import Quantity
from analysis.result import Cell, Result, Table, titled
from analysis.spectrum import Spectrum


@dataclass(frozen=True, eq=False, repr=False)
class PulseResult(Result):
    name: str
    persistence: Panel
    rise_time_ns: Quantity | Refusal
    """From 10 % to 90 %."""
    fall_time_ns: Quantity | Refusal
    """From 90 % to 10 %."""
    gate: Gate | Refusal
    mean_height_mv: Quantity | Refusal
    """With the sign of the pulses."""
    heights: Spectrum | Refusal
    """The pulse-height spectrum in mV, positive for either sign."""
    mean_pulse: Curve | None = None
    """In mV against ns."""
    pulses: int = 0
    triggered: bool = False
    """The pulses come at one time in each record. If not, they were searched for."""
    warnings: tuple[str, ...] = ()

    @property
    def fall_ns(self) -> Quantity | Refusal:
        """The time constant of an exponential with this fall time."""
        fall = self.fall_time_ns
        return fall.scaled(1 / math.log(9)) if isinstance(fall, Quantity) else fall

    def tables(self) -> tuple[Table, ...]:
        gate = self.gate
        numbers: dict[str, Cell | Refusal] = {
            "triggered records" if self.triggered else "pulses found": self.pulses,
            "mean height (mV)": self.mean_height_mv,
            "rise time, 10 to 90 % (ns)": self.rise_time_ns,
            "fall time, 90 to 10 % (ns)": self.fall_time_ns,
            "time constant of the fall (ns)": self.fall_ns,
            "suggested gate start (ns)": round(gate.start_ns) if isinstance(gate, Gate) else gate,
            "suggested gate length (ns)": round(gate.length_ns) if isinstance(gate, Gate) else gate,
        }
        rows = tuple((name, None if isinstance(cell, Refusal) else cell) for name, cell in numbers.items())
        reasons = dict.fromkeys(cell.message for cell in numbers.values() if isinstance(cell, Refusal))
        notes = tuple(f"{self.name}: {reason}" for reason in reasons)
        return (
            Table(titled("Pulses", self.name, "pulses", "waveforms"), ("quantity", "value"), rows, notes),
        )

    def figures(self) -> dict[str, Figure]:
        spectrum: tuple[Curve, ...] = ()
        hint = ""
        if isinstance(self.heights, Spectrum):
            spectrum = (Curve(self.heights.centres, self.heights.counts.astype(np.float64), "steps"),)
        else:
            hint = f"No pulses: {self.heights.reason}"
        heights = Panel("pulse height (mV)", "pulses", spectrum, "Pulse-height spectrum", hint=hint)
        marks: tuple[tuple[float, str], ...] = ()
        if isinstance(self.gate, Gate):
            start = self.gate.start_ns
            marks = (start, "gate opens"), (start + self.gate.length_ns, "gate closes")
        mean = (self.mean_pulse,) if self.mean_pulse else ()
        shape = Panel("time (ns)", "signal (mV)", mean, marks=marks, hint=hint)
        return {
            "pulses": Figure(
                "Pulses", (self.persistence, heights), 2, "Each band and each peak is one number of cells."
            ),
            "pulse-shape": Figure("Mean pulse", (shape,), caption="The mean pulse and the suggested gate."),
        }

    def to_json(self) -> dict[str, object]:
        names = "name", "pulses", "triggered", "mean_height_mv", "rise_time_ns", "fall_time_ns", "fall_ns"
        return self._document(*names, gate=asdict(self.gate) if self.gate else self.gate)
