"""The counterparts of Figs 4 to 11 of Ramilli et al. Each method has the same colour in all of them."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from analysis.figure import Curve, Figure, Panel, Style
from analysis.message import joined
from analysis.method import METHOD_TITLES, Refusal
from analysis.quantity import Quantity
from analysis.scan.spectrum_figures import COLOURS, spectrum_panel
from analysis.scan.values import ScanValues

T = TypeVar("T")


def _spread(items: Sequence[T], count: int) -> list[T]:
    """So many of them, evenly from the first to the last."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


def _as_in(coherent: int, thermal: int) -> str:
    return f"as in Figs {coherent} and {thermal} of Ramilli et al."


def _markers(
    x: Mapping[str, float], y: Mapping[str, Quantity | Refusal | None], style: Style, label: str, colour: int
) -> list[Curve]:
    shown = {name: value for name, value in y.items() if value and name in x and np.isfinite(value.value)}
    if not shown:
        return []
    values, errors = np.array([(value.value, value.error or 0) for value in shown.values()]).T
    return [Curve(np.array([x[name] for name in shown]), values, style, label, colour, errors, tuple(shown))]


def _means(scan: ScanValues) -> dict[str, float]:
    return {point.name: point.mean.value for point in scan.points if point.mean}


def _why_empty(scan: ScanValues, method: str) -> str:
    result = scan.methods[method]
    if not scan.points:
        return "No lit point yet."
    if isinstance(result, Refusal):
        return joined(f"{METHOD_TITLES[method]}:", result.message)
    return "The pedestal is not known."


def moments(scan: ScanValues) -> Figure:
    means, unit = _means(scan), scan.unit
    panels = []
    for index, (key, label) in enumerate([("fano", f"F ({unit})"), ("symmetry", f"S ({unit}²)")]):
        used, left_out = (
            {p.name: getattr(p, key) for p in scan.points if p.used == u} for u in (True, False)
        )
        curves = _markers(means, used, "points", "measured", 0)
        lines: dict[str, Style] = {"model1": "dashed", "model1_corrected": "line"}
        for name, style in lines.items() if curves else ():
            if model := getattr(scan, name):
                x = np.linspace(curves[0].x.min(), curves[0].x.max(), 120)
                curves.append(Curve(x, model.curves(x)[index], style, METHOD_TITLES[name], COLOURS[name]))
        curves += _markers(means, left_out, "open-points", "left out", 0)
        hint = "" if curves else _why_empty(scan, "model1")
        panels.append(Panel(f"mean ({unit})", label, tuple(curves), hint=hint))
    caption = f"The Fano factor F and the symmetry parameter S against the mean, {_as_in(4, 7)}"
    return Figure("F and S", tuple(panels), 2, caption)


def distributions(scan: ScanValues) -> Figure:
    means = _means(scan)
    drawn = [(p.name, p.distribution) for p in scan.points if p.distribution and p.used and p.name in means]
    panels = []
    for name, shown in _spread(sorted(drawn, key=lambda pair: means[pair[0]]), 6):
        size = int(np.searchsorted(np.cumsum(shown.measured), 0.9995)) + 2
        k = np.arange(len(shown.measured), dtype=np.float64)[:size]
        with_it, without = shown.fidelities
        curves = (
            Curve(k, shown.measured[:size], "bars", "measured"),
            Curve(k, shown.without_crosstalk[:size], "open-points", f"no crosstalk, f = {without:.5f}", 1),
            Curve(k, shown.with_crosstalk[:size], "points", f"crosstalk, f = {with_it:.5f}", 2),
        )
        panels.append(Panel("fired cells k", "P(k)", curves, name))
    empty = Panel("fired cells k", "P(k)", hint=_why_empty(scan, "model1"))
    model = METHOD_TITLES[drawn[0][1].method if drawn else "model1"]
    caption = f"The spectra in bins of one cell, against {model}, with the fidelities f, {_as_in(5, 8)}"
    if drawn:
        caption += f" It rests on that method's own crosstalk, {drawn[0][1].crosstalk}."
    return Figure(
        "Fired cells",
        tuple(panels) or (empty,),
        2 if len(panels) == 4 else max(min(len(panels), 3), 1),
        caption,
    )


def peaks(scan: ScanValues) -> Figure:
    pairs = zip(scan.spectra, scan.points, strict=True)
    fitted = [(spectrum, point.model2) for spectrum, point in pairs if point.model2]
    fitted.sort(key=lambda pair: scan.inspections[pair[0].name].moments.mean)
    top, bottom = [], []
    for spectrum, fit in _spread(fitted, 2):
        top.append(spectrum_panel(scan, spectrum, "model2"))
        k = (fit.first or 0) + np.arange(len(fit.peaks), dtype=np.float64)
        errors = np.sqrt(np.diag(fit.peaks.area_covariance))
        curves = [Curve(k, fit.peaks.areas, "bars", "areas", errors=errors)]
        if fit.expected is not None:
            curves.append(
                Curve(k, fit.expected, "points", f"cascade, f = {fit.fidelity:.5f}", COLOURS["model2"])
            )
        x_label = "resolved peak" if fit.first is None else "fired cells k"
        bottom.append(Panel(x_label, "shots in the peak", tuple(curves), spectrum.name))
    empty = Panel("fired cells k", "shots in the peak", hint=_why_empty(scan, "model2"))
    caption = f"Model II: the Gauss-Hermite peaks, and the cascade fitted to their areas, {_as_in(6, 9)}"
    return Figure("Peaks and areas", (*top, *bottom) or (empty,), max(len(top), 1), caption)


def _by_point(scan: ScanValues, key: str, label: str) -> Panel:
    means = _means(scan)
    own = {point.name: getattr(point.model2, key) for point in scan.points if point.model2}
    curves = _markers(means, own, "points", "Model II by point", COLOURS["model2"])
    used = [means[point.name] for point in scan.points if point.used and point.name in means]
    ends = np.array([min(used, default=0), max(used, default=0)])
    for place, (name, method) in zip(
        np.linspace(ends[0], ends[1], 6)[1:], scan.methods.items(), strict=False
    ):
        if used and method and (value := getattr(method, key)):
            style: Style = "dashed" if name.startswith("model1") else "line"
            curves.append(Curve(ends, np.full(2, value.value), style, METHOD_TITLES[name], COLOURS[name]))
            x, y, error = np.array([[place], [value.value], [value.error or 0]])
            curves.append(Curve(x, y, "open-points", colour=COLOURS[name], errors=error))
    no_dark = key == "dark_counts" and scan.recommended and scan.light == "coherent"
    hint = "Only a dark run tells coherent light from dark counts." if no_dark else _why_empty(scan, "model2")
    return Panel(f"mean ({scan.unit})", label, tuple(curves), hint="" if curves else hint)


def comparison(scan: ScanValues) -> Figure:
    curves = []
    for name in METHOD_TITLES:
        photons = {point.name: point.mean_photons_by.get(name) for point in scan.points}
        style: Style = "open-points" if name.startswith("model1") else "points"
        curves += _markers(_means(scan), photons, style, METHOD_TITLES[name], COLOURS[name])
    hint = "" if curves else _why_empty(scan, "model2")
    panels = (
        _by_point(scan, "crosstalk", "crosstalk"),
        _by_point(scan, "dark_counts", "dark counts per gate"),
        Panel(f"mean ({scan.unit})", "mean photons", tuple(curves), hint=hint),
    )
    caption = f"Crosstalk, dark counts and mean photon number, by point and by method, {_as_in(10, 11)}"
    caption += " The open marker on each line carries its error."
    return Figure("The methods compared", panels, 3, caption)
