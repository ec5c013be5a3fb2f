"""A figure's plain data, drawn with matplotlib for print. It touches neither pyplot nor the user's settings."""

import contextlib
import math
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import matplotlib
import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator

from analysis.figure import Curve, Figure, Panel
from daq.files.output import SIGNATURE, printable

WIDTH_INCHES = 7.0
"""Two columns of a journal, and the text of an A4 page."""

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ too, for grey print.
_COLOURS = ("#222222", "#E69F00", "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8C8C8C")
_MARKERS = "os^Dv<>p"
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 6.5,
    "legend.edgecolor": "0.85",
    "legend.fancybox": False,
    "patch.linewidth": 0.5,
    "legend.handlelength": 1.6,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 1.0,
    "pdf.fonttype": 42,
    "svg.hashsalt": "sipmlab",
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("direction", "in"), ("labelsize", 7))},
    "xtick.top": True,
    "ytick.right": True,
}
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.6, 0.08, 0.36, 0.2
"""Inches around each panel's axes."""
_LABEL = 0.16
"""Of those, an axis label's."""


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def _grid(figure: Figure) -> tuple[int, int]:
    columns = max(min(figure.columns, len(figure.panels), 3), 1)
    return max(math.ceil(len(figure.panels) / columns), 1), columns


def height_inches(figure: Figure) -> float:
    rows, columns = _grid(figure)
    row = {1: 3.9 if rows == 1 else 2.3, 2: 2.6}.get(columns, {1: 2.5, 2: 1.95}.get(rows, 1.45))
    return rows * row


def draw_figure(figure: Figure, inches_high: float | None = None) -> matplotlib.figure.Figure:
    with house_style():
        canvas = matplotlib.figure.Figure(figsize=(WIDTH_INCHES, inches_high or height_inches(figure)))
        _draw_panels(canvas, figure)
    return canvas


def save_figure(figure: Figure, target: Path | IO[bytes], kind: str) -> None:
    """`kind` is pdf, png or svg."""
    metadata = {"Software" if kind == "png" else "Creator": SIGNATURE}
    with house_style():
        draw_figure(figure).savefig(target, format=kind, dpi=300, metadata=metadata)


def _draw_panels(canvas: matplotlib.figure.Figure, figure: Figure) -> None:
    rows, columns = _grid(figure)
    panels, height = figure.panels, canvas.get_figheight()
    same_x, same_y = (len({getattr(p, key) for p in panels}) == 1 for key in ("x_label", "y_label"))
    # A label that all panels share stands only at the outer ones, and its room goes to the data.
    saved_x, saved_y = _LABEL * same_x, _LABEL * same_y
    has_residuals = (rows, columns) == (2, 1) and panels[1].residuals
    gap = 0.25 if has_residuals else 0.0
    across = (WIDTH_INCHES - saved_y) / columns
    shares = np.array([0, 0.68, 1]) if has_residuals else np.linspace(0, 1, rows + 1)
    edges = height - (height - saved_x) * shares
    scale, made = np.tile(canvas.get_size_inches(), 2), list[Axes]()
    for place, panel in enumerate(panels):
        row, column = divmod(place, columns)
        bottom = edges[row + 1] + _BELOW - saved_x - gap * (not row)
        tall = max(edges[row] - _ABOVE - bottom, 0.2)
        box = np.array([column * across + _LEFT, bottom, across - _LEFT + saved_y - _RIGHT, tall])
        axes = canvas.add_axes(tuple(box / scale))
        _draw_panel(axes, panel, across, tall)
        made.append(axes)
        if same_x and place + columns < len(panels):
            axes.set_xlabel("")
        if same_y and column:
            axes.set_ylabel("")
    if has_residuals and panels[1].curves:
        made[1].set_xlim(made[0].get_xlim())
        made[0].tick_params(labelbottom=False)


def _draw_panel(axes: Axes, panel: Panel, inches: float, tall: float) -> None:
    plain: dict[str, Any] = {"parse_math": False}
    axes.set_xlabel(printable(panel.x_label), **plain)
    axes.set_ylabel(printable(panel.y_label), **plain)
    letters = int(inches * 13) - 6
    title = printable(panel.title)
    title = title if len(title) <= letters else "…" + title[1 - letters :]
    axes.set_title(title, loc="right", y=1, **plain)
    counted = _counted(panel)
    ticks = max(int(inches * (3 if counted else 1.8)), 4)
    axes.xaxis.set_major_locator(
        MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=counted, min_n_ticks=2 - counted)
    )
    if panel.image is not None and panel.image.counts.any():
        counts = np.ma.masked_less_equal(panel.image.counts, 0)
        extent = (*panel.image.x_range, *panel.image.y_range)
        axes.imshow(
            counts, "viridis", LogNorm(), aspect="auto", interpolation="none", origin="lower", extent=extent
        )
    elif not panel.curves:
        hint = textwrap.fill(printable(panel.hint or "Nothing to show."), letters, max_lines=7)
        axes.text(
            0.5, 0.5, hint, ha="center", va="center", transform=axes.transAxes, size=7, color="0.35", **plain
        )
        axes.set(xticks=[], yticks=[])
        return
    axes.yaxis.set_major_locator(MaxNLocator(max(int(tall * 3.2), 4), steps=[1, 2, 5, 10], min_n_ticks=3))
    floor = _set_log(axes, panel, small=tall < 1.3) if panel.log_y else None
    handles = [_draw_curve(axes, curve, floor) for curve in panel.curves]
    if panel.x_range:
        axes.set_xlim(panel.x_range)
    _draw_marks(axes, sorted(panel.marks), above=not title and len(panel.marks) <= 2)
    labelled = {
        curve.label: handle
        for curve, handle in zip(panel.curves, handles, strict=True)
        # In a small panel the measured histogram needs no key.
        if curve.label and not (inches < 3 and curve.style in ("steps", "bars") and curve.colour == 0)
    }
    if labelled:
        _draw_legend(axes, labelled, small=inches < 4 and panel.image is None, tall=tall)


def _draw_marks(axes: Axes, marks: list[tuple[float, str]], above: bool) -> None:
    """Above the frame, a label can hide no data."""
    for x, _ in marks:
        axes.axvline(x, color="0.45", linewidth=0.7, linestyle=":")
    low, high = axes.get_xlim()
    shares = [(x - low) / (high - low) for x, _ in marks]
    for place, ((x, label), share) in enumerate(zip(marks, shares, strict=True)):
        # Two that are close turn their backs on each other. Others keep away from the frame's ends.
        leftwards = not place if len(marks) == 2 and np.ptp(shares) < 0.6 else share > 0.5
        axes.annotate(
            printable(label),
            (x, 1 if above else 0.91 - 0.07 * (place % 3)),
            ((2 if above else -3) * (1 if leftwards else -1), 3 * above),
            axes.get_xaxis_transform(),
            "offset points",
            ha="right" if leftwards else "left",
            size=7,
            parse_math=False,
        )


def _draw_legend(axes: Axes, labelled: dict[str, Any], small: bool, tall: float) -> None:
    if small:  # It has no free corner, so the axis grows to make one.
        scale = axes.yaxis.get_transform()
        low, high = scale.transform(np.array(axes.get_ylim()))
        share = min((0.115 * len(labelled) + 0.1) / tall, 0.5)
        axes.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)])))
    legend = axes.legend(
        labelled.values(),
        ["."] * len(labelled),
        ncols=len(labelled) // 10 + 1,
        loc="upper right" if small else "best",
    )
    # Set afterwards, since matplotlib hides a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labelled, strict=True):
        text.set(text=printable(label)[:60], parse_math=False)


def _counted(panel: Panel) -> bool:
    """Whether its x counts something, such as cells or rows."""
    marked = [curve.x for curve in panel.curves if curve.style in ("bars", "points", "open-points")]
    return bool(marked) and all(
        np.array_equal(x, np.rint(x)) and np.abs(x).max(initial=0) < 100 for x in marked
    )


def _set_log(axes: Axes, panel: Panel, small: bool) -> float | None:
    """The range follows the data, not a fit's tails. Returns its lower end, or None if nothing is above zero."""
    data = [curve for curve in panel.curves if curve.style not in ("line", "dashed", "faint")] or panel.curves
    values = np.concatenate([[], *(curve.y[np.isfinite(curve.y) & (curve.y > 0)] for curve in data)])
    if not values.size:
        return None
    floor = max(values.min() / 2, values.max() * 1e-12)
    axes.set_yscale("log")
    axes.set_ylim(floor, max(values.max() * (values.max() / floor) ** 0.08, 10 * floor))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if small:  # Hundreds of ticks would blur into a line, and take most of the time to draw.
        axes.yaxis.set_minor_locator(NullLocator())
    return floor


def _draw_curve(axes: Axes, curve: Curve, floor: float | None) -> Any:
    place = curve.colour if curve.colour < len(_COLOURS) else 1 + (curve.colour - 1) % (len(_COLOURS) - 1)
    colour, x, y = _COLOURS[place], curve.x, np.where(np.isfinite(curve.y), curve.y, np.nan)
    errors = None if curve.errors is None else np.nan_to_num(np.abs(curve.errors), posinf=0)
    if curve.style in ("points", "open-points"):
        y = y if floor is None else np.where(y > 0, y, np.nan)
        face = colour if curve.style == "points" else "none"
        size = 3.2 if len(x) < 80 else 1.8
        marker: dict[str, Any] = {"fmt": _MARKERS[place], "mfc": face, "ms": size, "mew": 0.7}
        return axes.errorbar(x, y, errors, color=colour, elinewidth=0.7, zorder=3, **marker)
    if floor is not None:
        y = np.maximum(y, floor / 10)  # An empty bin runs out of the frame, and does not break the line.
    if curve.style == "bars":
        width = 0.85 * (np.diff(x).min() if len(x) > 1 else 1)
        return axes.bar(x, y, width, color=colour, alpha=0.25, yerr=errors, error_kw={"elinewidth": 0.7})
    looks: dict[str, dict[str, Any]] = {
        "steps": {"drawstyle": "steps-mid", "linewidth": 0.5},
        "line": {},
        "dashed": {"linestyle": "--"},
        "faint": {"linewidth": 0.5, "alpha": 0.55},
    }
    if curve.style == "steps" and not place and len(x) > 100:
        colour = "0.5"  # Thousands of black bins would drown the fit.
    return axes.plot(x, y, color=colour, **looks[curve.style])[0]
