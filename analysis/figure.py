"""A figure as plain data, so that the window and the report only draw it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Style = Literal["steps", "bars", "points", "open-points", "line", "dashed", "faint"]


@dataclass(frozen=True, eq=False)
class Curve:
    x: NDArray[np.float64]
    """For steps and bars, the centres of the bins."""
    y: NDArray[np.float64]
    style: Style = "line"
    label: str = ""
    colour: int = 0
    """A place in the drawer's palette. Data are 0."""
    errors: NDArray[np.float64] | None = None
    names: tuple[str, ...] = ()
    """The scan's point behind each marker, so that a click can show its spectrum."""


@dataclass(frozen=True, eq=False)
class Image:
    """Counts on a grid, such as a persistence picture. Rows run along y, from its low end."""

    counts: NDArray[np.float64]
    x_range: tuple[float, float]
    y_range: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Panel:
    """Labels are plain text and carry their unit."""

    x_label: str
    y_label: str
    curves: tuple[Curve, ...] = ()
    title: str = ""
    log_y: bool = False
    image: Image | None = None
    marks: tuple[tuple[float, str], ...] = ()
    """Labelled vertical lines."""
    hint: str = ""
    """Why the panel is empty, if it is."""
    residuals: bool = False
    """Whether it shows how far the panel above lies from its fit, in standard deviations."""
    x_range: tuple[float, float] | None = None
    """For panels that share an axis. By default it follows the curves."""


@dataclass(frozen=True, eq=False)
class Figure:
    title: str
    panels: tuple[Panel, ...]
    columns: int = 1
    caption: str = ""
