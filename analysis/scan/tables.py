"""A scan's results as tables. The summary is the counterpart of Table 2 of Ramilli et al."""

from collections.abc import Collection, Mapping

from analysis.message import Message, Names, joined
from analysis.method import METHOD_TITLES, MethodResult, Refusal, as_labelled, label_of
from analysis.model1.result import ModelOne
from analysis.quantity import Quantity
from analysis.result import Cell, Table
from analysis.scan.values import ScanValues

DERIVED = ("gain_electrons", "dark_rate_hz")
ROWS = (
    "gain",
    "gain_electrons",
    "crosstalk",
    "dark_counts",
    "dark_rate_hz",
    "modes",
    "afterpulse",
    "pedestal",
    "mean_photons",
)

Column = Mapping[str, Quantity]


def _bare(value: Quantity | Refusal | None) -> Quantity | None:
    return Quantity(value.value, value.error) if value else None


def _column(method: MethodResult | Refusal, mean_photons: Quantity | Refusal | None) -> Column:
    values = (method.quantities() if method else {}) | {"mean_photons": mean_photons or None}
    return {key: shown for key in ROWS if (shown := as_labelled(key, values.get(key)))}


def _recommendation(best: MethodResult | Refusal, values: Column, plain: Column, unit: str) -> list[str]:
    """`plain` is the same method's column in the table."""
    if not best:
        return ["No recommendation: no method applies to these data."]
    shown = {key: value for key, value in values.items() if key != "pedestal"}
    wider = any((value.error or 0) > 1.1 * (plain.get(key, value).error or 0) for key, value in shown.items())
    why = best.why + " Its errors here also allow for the warnings." * (wider and best.method == "full_fit")
    lines = (
        Message("recommended_value", "  {label}: {value}", label=label_of(key, unit), value=value)
        for key, value in shown.items()
    )
    text = "Recommended: {method}. {why}"
    return [Message("recommended", text, method=METHOD_TITLES[best.method], why=why), *lines]


def _value_notes(columns: Mapping[str, Column]) -> list[str]:
    """Each note once, with the values that have it."""
    holders: dict[str, dict[str, list[str]]] = {}
    for key in ROWS:
        for name, column in columns.items():
            if key in column and column[key].note and key not in DERIVED:
                by_label = holders.setdefault(column[key].note, {})
                by_label.setdefault(key.replace("_", " "), []).append(METHOD_TITLES[name])
    lines = [
        f"{Names(f'{label} ({Names(titles)})' for label, titles in by_label.items())}: {note}."
        for note, by_label in holders.items()
    ]
    return [line[0].upper() + line[1:] for line in lines]


def _method_notes(scan: ScanValues, methods: Mapping[str, MethodResult | Refusal]) -> list[str]:
    notes = []
    by_moments = {name: method for name, method in methods.items() if isinstance(method, ModelOne)}
    cut = [point.name for point in scan.points if point.used and not scan.inspections[point.name].whole]
    if by_moments and cut:
        notes.append(f"Model I does without {Names(cut)}: moments need the whole spectrum.")
    if poor := [METHOD_TITLES[name] for name, method in by_moments.items() if method.widening > 1]:
        notes.append(f"The errors of {Names(poor)} are widened by √(χ²/ndf).")
    if "model1_corrected" in by_moments and by_moments["model1_corrected"].root.law == "branching":
        notes.append("Model I corrected uses the branching law, since first-order crosstalk has no root.")
    if model2 := methods["model2"]:
        notes += [joined("Model II gives only the gain.", reason) for reason in model2.warnings]
    refusals = {name: method.message for name, method in methods.items() if isinstance(method, Refusal)}
    for reason in dict.fromkeys(refusals.values()):
        titles = Names(METHOD_TITLES[name] for name in refusals if refusals[name] == reason)
        notes.append(joined(f"{titles} refused.", reason))
    return notes


def summary(title: str, scan: ScanValues, names: Collection[str]) -> Table:
    """The named methods side by side. A value's note goes below the table, which keeps that narrow."""
    methods, best, unit = {name: scan.methods[name] for name in names}, scan.recommended, scan.unit
    alone = scan.points[0] if len(scan.points) == 1 else None
    photons = alone.mean_photons_by if alone else {}
    columns = {name: _column(method, photons.get(name)) for name, method in methods.items()}
    rows: list[tuple[Cell, ...]] = [
        (label_of(key, unit), *(_bare(column.get(key)) for column in columns.values()))
        for key in ROWS
        if key in ("gain", "crosstalk") or any(key in column for column in columns.values())
    ]
    fits = [method.chi2_ndf if method else None for method in methods.values()]
    rows.append(("χ²/ndf", *(None if fit is None else f"{fit:.2f}" for fit in fits)))
    plain = columns.get(best.method, {}) if best else {}
    advice = _recommendation(best, _column(best, alone.mean_photons if alone else None), plain, unit)
    notes = (*_value_notes(columns), *_method_notes(scan, methods), *advice)
    return Table(title, ("", *(METHOD_TITLES[name] for name in names)), tuple(rows), notes)


def points(scan: ScanValues) -> Table:
    unit = scan.unit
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
    return Table(
        "Points", header, rows, tuple(joined(f"{p.name}:", p.reason) for p in scan.points if p.reason)
    )


def roots(scan: ScanValues) -> Table:
    rows: list[tuple[Cell, ...]] = []
    notes = []
    for form in (scan.model1, scan.model1_corrected):
        if not form:
            continue
        title = METHOD_TITLES[form.method]
        for root in filter(None, (form.root, form.other_root)):
            rows.append((title, root.law, root.gain, root.crosstalk, "yes" if root is form.root else "no"))
        notes.append(f"{title}: " + ", ".join(f"{key} = {q}" for key, q in form.coefficients.items()) + ".")
    header = ("method", "crosstalk law", label_of("gain", scan.unit), "crosstalk", "taken")
    return Table("Roots of Model I", header, tuple(rows), tuple(notes))


def fidelities(scan: ScanValues) -> Table:
    rows: list[tuple[Cell, ...]] = []
    notes: list[str] = []
    for point in scan.points:
        peaks = point.model2
        values = [*(point.distribution.fidelities if point.distribution else (None, None))]
        values.append(peaks.fidelity if peaks else None)
        cells = (len(peaks.peaks), peaks.gain, _bare(peaks.crosstalk)) if peaks else (None, None, None)
        rows.append((point.name, *(None if f is None else f"{f:.5f}" for f in values), *cells))
        if isinstance(peaks, Refusal) and point.used:
            notes.append(joined(f"Model II does without {point.name}: ", peaks.message, ".", between=""))
    if any(point.distribution and point.distribution.method != "model1" for point in scan.points):
        notes.append("The first two fidelities are those of Model I corrected.")
    header = ("point", "I: fidelity", "without crosstalk", "II: fidelity", "peaks", "gain", "crosstalk")
    return Table("Models I and II by point", header, tuple(rows), tuple(notes))
