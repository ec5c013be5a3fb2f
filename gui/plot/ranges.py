"""What part of the plane a panel shows. A range stays put while the data fit it, so that live plots hold still."""

import math

import numpy as np

from analysis.figure import Curve, Panel

Range = tuple[float, float]

LOG_FLOOR_COUNTS = 0.5
"""An empty bin lies here on a log scale, at the lower edge."""
LEAST_FILLED = 0.7


def ranges_of(panel: Panel, log: bool) -> tuple[Range, Range]:
    """On a log scale, y is in decades."""
    if panel.image:
        return panel.image.x_range, panel.image.y_range
    x = np.concatenate([*map(_reach, panel.curves), [place for place, _ in panel.marks]])
    y = np.concatenate([part for curve in panel.curves for part in _extent(curve)])
    counts = any(curve.style in ("steps", "bars") and not (curve.y < 0).any() for curve in panel.curves)
    x_range = _padded(x, 0.01 if any(curve.style == "steps" for curve in panel.curves) else 0.05)
    x_range = panel.x_range or x_range
    if log:
        low, high = _padded(np.log10(y[y > 0]), 0.06)
        return x_range, (math.log10(LOG_FLOOR_COUNTS), max(high, 1.0)) if counts else (low, high)
    if panel.residuals:
        reach = max(4.5, 1.05 * np.abs(y[np.isfinite(y)]).max(initial=0))
        return x_range, (-reach, reach)
    low, high = _padded(np.append(y, 0) if counts else y, 0.08)
    return x_range, (0.0 if counts else low, high)


def steadied(wanted: Range, shown: Range | None, growing: bool) -> Range:
    """Data that outgrow their range get room to go on."""
    low, high = wanted
    if shown is None or not growing:
        return wanted
    if shown[0] <= low and high <= shown[1] and high - low > LEAST_FILLED * (shown[1] - shown[0]):
        return shown
    room = 0.12 * (high - low)
    return low - room / 4 * (low < shown[0]), high + room * (high > shown[1])


def _reach(curve: Curve) -> np.ndarray:
    """Bins reach past their centres."""
    x = curve.x
    if curve.style not in ("steps", "bars") or not len(x):
        return x
    half = abs(x[1] - x[0]) / 2 if len(x) > 1 else 0.5
    return np.array([x.min() - half, x.max() + half])


def _extent(curve: Curve) -> tuple[np.ndarray, ...]:
    if curve.errors is None:
        return (curve.y,)
    # One wild error bar must not flatten all the other points. The first np.median would stall on an import.
    errors = np.nan_to_num(curve.errors)
    errors = np.minimum(errors, 4 * np.sort(errors)[len(errors) // 2]) if len(errors) else errors
    return curve.y - errors, curve.y + errors


def _padded(values: np.ndarray, share: float) -> Range:
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    room = share * (high - low) or 0.05 * abs(high) or 1.0
    return low - room, high + room
