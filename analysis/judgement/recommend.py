"""Which method to believe, and how far."""

import math
from collections.abc import Mapping
from dataclasses import replace

from analysis.full_fit import FullFit
from analysis.inspection.finding import Finding
from analysis.message import Message
from analysis.method import METHOD_TITLES, MethodResult, Refusal
from analysis.model1.result import ModelOne
from analysis.model2.average import ModelTwo
from analysis.options import FitOptions

FEWEST_CELLS = 100
"""Of a sensor whose number of cells is not known."""
SATURATED = 0.25
"""The share of the cells that fire, on average."""
DISAGREEMENT = 4.0
"""In standard deviations, beyond the known bias."""
CAVEAT = "over 3 errors from the recommended value, since the method idealises the sensor"

Doubts = Mapping[str, float]


def known_bias(
    method: ModelOne | ModelTwo, mean_cells: float, afterpulse: float, cells_given: bool
) -> Doubts:
    """How far a real sensor can pull the paper's methods, at a typical number of fired cells.

    They leave out afterpulses, pulses cut by the gate and branching cascades, and saturation unless told.
    """
    gain = method.gain.value
    crosstalk = abs(method.crosstalk.value) if method.crosstalk else 0.0
    saturation = 0.0 if cells_given else max(mean_cells, 1) / FEWEST_CELLS
    dark_counts = method.dark_counts.value if method.dark_counts else 0.0
    doubts = {
        "dark_counts": dark_counts * (0.1 + afterpulse),
        "pedestal": 0.1 * gain * min(dark_counts + 0.02, 1),
    }
    if method.modes:
        doubts["modes"] = method.modes.value * (0.02 + saturation * method.modes.value)
    if isinstance(method, ModelOne):
        doubts["gain"] = gain * (0.01 + 1.5 * afterpulse + saturation + crosstalk / 2)
        return doubts | {"crosstalk": 0.005 + afterpulse + saturation + crosstalk / 2}
    overlap = max(min(s.peaks.sigmas) / gain for s in method.spectra.values() if s)
    doubts["gain"] = gain * (0.003 + 0.3 * overlap**2 + 0.1 * afterpulse)
    return doubts | {"crosstalk": 0.003 + afterpulse + saturation + crosstalk**2}


def disagreements(best: MethodResult, other: MethodResult, bias: Doubts) -> list[Finding]:
    """Where two methods differ by more than their errors and the second one's known bias allow."""
    findings = []
    for name in ("gain", "crosstalk"):
        ours, theirs = getattr(best, name), getattr(other, name)
        if not (ours and theirs and ours.error and theirs.error):
            continue
        gap = abs(ours.value - theirs.value) - bias[name]
        if gap > DISAGREEMENT * math.hypot(ours.error, theirs.error):
            text = Message(
                "methods_disagree",
                "{method} and {other_method} disagree on the {parameter}: {value} against {other_value}. Look at the "
                "spectra and the residuals.",
                method=METHOD_TITLES[best.method],
                other_method=METHOD_TITLES[other.method],
                parameter=name,
                value=ours,
                other_value=theirs,
            )
            findings.append(Finding(text, doubts={name: gap / 2}))
    return findings


def with_caveats(method: MethodResult, best: MethodResult | Refusal) -> MethodResult:
    """Marks the values that lie further from the recommended ones than statistics can explain."""
    if not best or best.method == method.method:
        return method
    ours, theirs = method.quantities(), best.quantities()
    marked = {
        name: replace(value, note=CAVEAT)
        for name, value in ours.items()
        if value.error
        and (other := theirs.get(name))
        and abs(value.value - other.value) > 3 * math.hypot(value.error, other.error or 0)
    }
    return replace(method, **marked)  # type: ignore[arg-type]


def saturation(name: str, mean_cells: float, cells: float | None) -> list[Finding]:
    """For the brightest point."""
    if not cells or mean_cells < SATURATED * cells:
        return []
    template = (
        "saturation. It fires {fired:.0f} of about {cells:.0f} cells on average, so the result rests on the "
        "light falling evenly on them. Dim the light."
    )
    text = Message("saturation", template, fired=mean_cells, cells=cells)
    return [Finding(text, name)]


def choose(
    full_fit: FullFit | Refusal, model2: ModelTwo | Refusal, corrected: ModelOne | Refusal
) -> MethodResult | Refusal:
    """Model I as published is never the best: wherever it applies, so does its correction."""
    if isinstance(full_fit, FullFit):
        if not full_fit.has_pedestal:
            why = "It takes the gain and the crosstalk from the peaks, and needs no pedestal for them."
        elif full_fit.resolved:
            why = "It uses every shot, and models noise, saturation and cut dark pulses."
        else:
            why = "It uses the whole shape of every spectrum, which matters most where no peaks show."
        return replace(full_fit, why=why)
    widened = " Its errors include what it leaves out of a real sensor."
    if model2:
        peaks = "are resolved" if model2.crosstalk else "give the gain"
        return replace(model2, why=f"The full fit does not apply, and the peaks {peaks}." + widened)
    if corrected and (corrected.gain.error or math.inf) < 0.25 * corrected.gain.value:
        return replace(corrected, why="The full fit does not apply, and this needs no peaks." + widened)
    return Refusal.of("no_method", "No method applies to these data. {reason}", reason=full_fit.message)


def with_doubts(method: MethodResult, *doubts: Doubts) -> MethodResult:
    """Each doubt is added to its parameter's error in quadrature."""
    widened = {
        name: replace(value, error=math.hypot(value.error, *(doubt.get(name, 0.0) for doubt in doubts)))
        for name, value in method.quantities().items()
        if value.error
    }
    return replace(method, **widened)  # type: ignore[arg-type]


def in_physical_units(method: MethodResult, options: FitOptions, gate_ns: float | None) -> MethodResult:
    """Adds the gain in electrons and the dark counts as a rate, where the bench says enough."""
    electrons = method.gain.scaled(options.electrons_per_unit) if options.electrons_per_unit else None
    rate = method.dark_counts.scaled(1e9 / gate_ns) if method.dark_counts and gate_ns else None
    return replace(method, gain_electrons=electrons, dark_rate_hz=rate)
