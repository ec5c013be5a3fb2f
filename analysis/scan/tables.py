"""A scan's results as tables. The summary is the counterpart of Table 2 of Ramilli et al."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from analysis.judgement.finding import listed
from analysis.method import METHOD_TITLES, MethodResult, Refusal
from analysis.model1.result import ModelOne
from analysis.quantity import Quantity
from analysis.result import Cell, Table

if TYPE_CHECKING:
    from analysis.scan.result import ScanResult

LABELS = {
    "gain": "gain ({unit})",
    "gain_electrons": "gain (electrons)",
    "crosstalk": "crosstalk",
    "dark_counts": "dark counts",
    "dark_rate_hz": "dark rate (Hz)",
    "modes": "modes",
    "afterpulse": "afterpulse",
    "pedestal": "pedestal ({unit})",
    "mean_photons": "mean photons",
}


def _bare(value: Quantity | Refusal | None) -> Quantity | None:
    return Quantity(value.value, value.error) if value else None


def _recommendation(best: MethodResult | Refusal, unit: str) -> list[str]:
    if not best:
        return ["No recommendation: no method applies to these data."]
    values = best.quantities()
    shown = [
        f"  {label.format(unit=unit)}: {_bare(values[key])}"
        for key, label in LABELS.items()
        if key in values and key not in ("pedestal", "mean_photons")
    ]
    return [f"Recommended: {METHOD_TITLES[best.method]}. {best.why}", *shown]


def _value_notes(columns: Mapping[str, Mapping[str, Quantity]]) -> list[str]:
    """Each note once, with the values that have it."""
    holders: dict[str, dict[str, list[str]]] = {}
    for key, label in LABELS.items():
        for name, column in columns.items():
            if key in column and column[key].note and key not in ("gain_electrons", "dark_rate_hz"):
                by_label = holders.setdefault(column[key].note, {})
                by_label.setdefault(label.partition(" (")[0], []).append(METHOD_TITLES[name])
    lines = [
        f"{listed(f'{label} ({listed(titles)})' for label, titles in by_label.items())}: {note}."
        for note, by_label in holders.items()
    ]
    return [line[0].upper() + line[1:] for line in lines]


def summary(
    title: str,
    methods: Mapping[str, MethodResult | Refusal],
    recommended: MethodResult | Refusal,
    unit: str,
    mean_photons: Mapping[str, Quantity] | None = None,
) -> Table:
    """The methods side by side. A value's note goes below the table, which keeps that narrow."""
    columns = {name: method.quantities() if method else {} for name, method in methods.items()}
    for name, column in columns.items():
        column.pop("mean_photons", None)
        if mean_photons and name in mean_photons:
            column["mean_photons"] = mean_photons[name]
    rows: list[tuple[Cell, ...]] = []
    notes = _value_notes(columns)
    for key, label in LABELS.items():
        values = {name: column[key] for name, column in columns.items() if key in column}
        if values or key in ("gain", "crosstalk"):
            rows.append((label.format(unit=unit), *(_bare(values.get(name)) for name in methods)))
    fits = [method.chi2_ndf if method else None for method in methods.values()]
    rows.append(("χ²/ndf", *(None if fit is None else f"{fit:.2f}" for fit in fits)))
    corrected = methods.get("model1_corrected")
    if isinstance(corrected, ModelOne) and corrected.root.law == "branching":
        notes.append("Model I corrected uses the branching law, since first-order crosstalk has no root.")
    if model2 := methods["model2"]:
        notes += [f"Model II gives only the gain. {reason}" for reason in model2.warnings]
    refusals = {name: method.reason for name, method in methods.items() if isinstance(method, Refusal)}
    for reason in dict.fromkeys(refusals.values()):
        notes.append(
            f"{listed(METHOD_TITLES[n] for n in refusals if refusals[n] == reason)} refused. {reason}"
        )
    header = ("", *(METHOD_TITLES[name] for name in methods))
    return Table(title, header, tuple(rows), (*notes, *_recommendation(recommended, unit)))


def points(scan: "ScanResult", unit: str) -> Table:
    header = ("point", "shots", f"mean ({unit})", f"F ({unit})", f"S ({unit}²)", "mean photons", "used")
    rows = tuple(
        (
            p.name,
            p.shots,
            *map(_bare, (p.mean, p.fano, p.symmetry, p.mean_photons)),
            "yes" if p.used else "no",
        )
        for p in scan.points
    )
    return Table("Points", header, rows, tuple(f"{p.name}: {p.reason}" for p in scan.points if p.reason))


def fidelities(scan: "ScanResult") -> Table:
    rows: list[tuple[Cell, ...]] = []
    notes = []
    for point in scan.points:
        peaks = point.model2
        values = [*(point.distribution.fidelities if point.distribution else (None, None))]
        values.append(peaks.fidelity if peaks else None)
        cells = (len(peaks.peaks), peaks.gain, _bare(peaks.crosstalk)) if peaks else (None, None, None)
        rows.append((point.name, *(None if f is None else f"{f:.5f}" for f in values), *cells))
        if isinstance(peaks, Refusal) and point.used:
            notes.append(f"{point.name}: {peaks.reason}")
    header = ("point", "I: fidelity", "no crosstalk", "II: fidelity", "peaks", "gain", "crosstalk")
    return Table("Models I and II by point", header, tuple(rows), tuple(notes))
