"""Tables of current against voltage."""

import numpy as np

from analysis.measurements import IvCurve
from daq.errors import FileError
from daq.foreign.names import ERROR_WORDS, TIME_WORDS, scale_of
from daq.foreign.options import ReadOptions
from daq.foreign.shapes import is_axis, smoothness
from daq.foreign.sheet import Sheet

_VOLTAGE = {"v", "u", "volt", "volts", "voltage", "bias", "vbias", "hv"}
_CURRENT = {"i", "current", "curr", "amp", "amps", "ampere", "idark"}


def is_iv(sheet: Sheet) -> bool:
    return all(_candidates(sheet))


def _candidates(sheet: Sheet) -> tuple[list[int], list[int]]:
    """The columns that may be the voltage, and those that may be the current: by name, or else by size."""
    sizes = {column: np.abs(sheet.numbers(column)) for column in sheet.filled()[:64]}
    others = sheet.named(ERROR_WORDS | TIME_WORDS | {"index", "channel", "counts"})
    curves = [c for c, size in sizes.items() if len(size) > 3 and c not in others and smoothness(size) > 0.5]
    # A Keithley buffer names each value's unit in the next column.
    volts, amps = (
        [c for c in curves if f"has '{unit}" in sheet.faults.get(c + 1, "")] for unit in ("Volt", "Amp")
    )
    amps = amps or [c for c in curves if c in sheet.named(_CURRENT) or sheet.scale(c, "A")]
    volts = volts or [c for c in curves if c in sheet.named(_VOLTAGE) and c not in amps]
    volts = volts or [c for c in curves if 10 < sizes[c].max() <= 1000 and c not in amps]
    small = [c for c in curves if 5 * np.quantile(sizes[c], 0.2) < sizes[c].max() < 0.1]
    return volts, amps or [c for c in small if any(_rises_with(sheet, axis, c) for axis in volts)]


def _rises_with(sheet: Sheet, axis: int, column: int) -> bool:
    x, y = np.abs(sheet.values[:, axis]), np.abs(sheet.values[:, column])
    return bool(x[np.nanargmax(y)] >= 0.9 * np.nanmax(x) and not is_axis(sheet.numbers(column)))


def _columns(sheet: Sheet, options: ReadOptions) -> tuple[int, int, int | None]:
    """Of the voltage, the current and its error."""
    volts, amps = _candidates(sheet)
    volts = volts if options.axis is None else sheet.chosen(options.axis, "axis")
    amps = amps if options.column is None else sheet.chosen(options.column, "column")
    filled = sheet.filled()
    if len(filled) == 2 and len(volts + amps) == 1:
        volts, amps = (
            volts or [c for c in filled if c not in amps],
            amps or [c for c in filled if c not in volts],
        )
    elif len(filled) == 2 and len(volts) == 2 and not amps:
        volts, amps = filled[:1], filled[1:]
    error = amps[0] + 1 if amps and amps[0] + 1 in set(sheet.named(ERROR_WORDS)) & set(filled) else None
    if len(amps) == 2 and amps[1] == amps[0] + 1 and not any(sheet.headers):
        (least, small), (most, large) = sorted((np.median(np.abs(sheet.numbers(c))), c) for c in amps)
        if least < 0.3 * most:
            amps, error = [large], small
    for columns, what, flag in ((volts, "voltage", "axis"), (amps, "current", "column")):
        if len(columns) != 1:
            raise FileError(
                f"{sheet.source}: it is not plain which column is the {what}: "
                f"{sheet.labels(columns or filled)}. "
                f"Name it with --{flag}."
            )
    return volts[0], amps[0], error


def iv_of(sheet: Sheet, options: ReadOptions, notes: list[str]) -> IvCurve:
    axis, column, error = _columns(sheet, options)
    volts, amps = sheet.pairs(axis, column)
    scale = scale_of(options.current_unit, "A") or sheet.scale(column, "A")
    if scale is None and np.abs(amps).max() > 0.1:
        raise FileError(
            f"{sheet.source}: currents up to {np.abs(amps).max():g} are not in amperes. Give --current-unit."
        )
    if not sheet.headers[column] and (options.axis is None or options.column is None):
        also = "" if error is None else f", column {sheet.label(error)} as its error"
        notes.append(
            f"{sheet.source}: column {sheet.label(axis)} was read as the voltage, column "
            f"{sheet.label(column)} "
            f"as the current{also}. --axis and --column name others."
        )
    errors = None
    if error is not None:
        errors = np.abs(sheet.column(error)[~np.isnan(sheet.values[:, column])])
        errors = errors * (sheet.scale(error, "A") or scale or 1.0) if np.all(errors > 0) else None
    return IvCurve(volts * (sheet.scale(axis, "V") or 1.0), amps * (scale or 1.0), sheet.name, errors)
