"""Tables of current against voltage."""

import re

import numpy as np

from analysis.measurements import IvCurve
from analysis.message import Option
from daq.files.wording import about, refusal
from daq.readers.names import ERROR_WORDS, TIME_WORDS, scale_of, unit_of
from daq.readers.options import ReadOptions
from daq.readers.shapes import smoothness
from daq.readers.sheet import Sheet

_VOLTAGE = {"v", "u", "volt", "volts", "voltage", "bias", "vbias", "hv", "vset", "vmeas", "vmon", "vout"}
_CURRENT = {"i", "current", "curr", "amp", "amps", "ampere", "idark", "imeas", "imon", "iout"}
_MEASURED = {"meas", "measured", "vmeas", "vmon", "mon", "read", "readback", "actual"}
_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m"}


def is_iv(sheet: Sheet) -> bool:
    return all(_candidates(sheet))


def _candidates(sheet: Sheet) -> tuple[list[int], list[int]]:
    """The columns that may be the voltage, and those that may be the current: by name, or else by size."""
    sizes = {column: np.abs(sheet.numbers(column)) for column in sheet.filled()[:64]}
    others = sheet.named(ERROR_WORDS | TIME_WORDS | {"index", "channel", "counts"})
    # An instrument's range follows the current too, but takes only a few values.
    curves = [
        c
        for c, size in sizes.items()
        if len(np.unique(size[:5000])) > min(8, len(size) / 2) and c not in others and smoothness(size) > 0.5
    ]
    amps = [c for c in curves if c in sheet.named(_CURRENT) or _amperes(sheet.headers[c])]
    volts = [c for c in curves if c in sheet.named(_VOLTAGE) and c not in amps]
    volts = volts or [c for c in curves if 10 < sizes[c].max() <= 1000 and c not in amps]
    small = [c for c in curves if 5 * np.quantile(sizes[c], 0.2) < sizes[c].max() < 0.1]
    return volts, amps or [c for c in small if any(_rises_with(sheet, axis, c) for axis in volts)]


def _rises_with(sheet: Sheet, axis: int, column: int) -> bool:
    x, y = np.abs(sheet.values[:, axis]), np.abs(sheet.values[:, column])
    x, y = (values[np.isfinite(x + y)] for values in (x, y))
    if len(x) < 4 or np.ptp(np.diff(y)) < 0.1 * np.abs(np.diff(y)).max():
        return False
    # Not the one largest current: the first reading often catches the sensor as it charges.
    return bool(np.median(x[y >= np.quantile(y, 0.9)]) >= np.quantile(x, 0.7))


def _amperes(header: str) -> float | None:
    """What the header's unit is in amperes, however it is spelt. No sensor draws megaamperes."""
    text = re.sub("|".join(_PREFIXES), lambda prefix: _PREFIXES[prefix[0]], header.casefold())
    found = re.search(r"(?:[(\[]\s*([pnuμm]?)\s?|[\s_/]([pnuμm]?))a(?:mp(?:ere)?s?)?\s*[)\]]?\s*$", text)
    return scale_of(f"{found[1] or found[2] or ''}A", "A") if found else None


def _columns(sheet: Sheet, options: ReadOptions, notes: list[str]) -> tuple[int, int, int | None]:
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
    if len(volts) > 1 and len(amps) == 1 and options.axis is None:
        # The voltage that was read back, not the one that was set. Instruments list it just before the current.
        best = [c for c in volts if c in sheet.named(_MEASURED)] or [c for c in volts if c == amps[0] - 1]
        if len(best) == 1 and sheet.headers[amps[0]]:
            template = "column {column} was read as the voltage. {axis=} names another."
            notes.append(about(sheet.source, "axis_assumed", template, column=sheet.label(best[0])))
        volts = best or volts
    for columns, what, option in ((volts, "voltage", "axis"), (amps, "current", "column")):
        if len(columns) != 1:
            raise refusal(
                sheet.source,
                "column_unclear",
                "it is not plain which column is the {what}: {columns}. Name it with {option}.",
                what=what,
                columns=sheet.labels(columns or filled),
                option=Option(option),
            )
    return volts[0], amps[0], error


def iv_of(sheet: Sheet, options: ReadOptions, notes: list[str]) -> IvCurve:
    axis, column, error = _columns(sheet, options, notes)
    volts, amps = sheet.pairs(axis, column)
    scale = scale_of(options.current_unit, "A") or _amperes(sheet.headers[column])
    if scale is None and (unit := unit_of(sheet.headers[column])):
        template = "the current's unit {unit!r} is unknown. Give {current_unit=}."
        raise refusal(sheet.source, "current_unit_unknown", template, unit=unit)
    if scale is None and np.abs(amps).max() > 0.1:
        template = "currents up to {largest:g} are not in amperes. Give {current_unit=}."
        raise refusal(sheet.source, "current_unit_unknown", template, largest=np.abs(amps).max())
    if not sheet.headers[column] and (options.axis is None or options.column is None):
        also = "" if error is None else f", column {sheet.label(error)} as its error"
        notes.append(
            about(
                sheet.source,
                "columns_assumed",
                "column {voltage} was read as the voltage, column {current} as the current{also}. {axis=} "
                "and {column=} name others.",
                voltage=sheet.label(axis),
                current=sheet.label(column),
                also=also,
            )
        )
    errors = None
    if error is not None:
        errors = np.abs(sheet.column(error)[~np.isnan(sheet.values[:, column])])
        errors = errors * (_amperes(sheet.headers[error]) or scale or 1.0) if np.all(errors > 0) else None
    return IvCurve(volts * (sheet.scale(axis, "V") or 1.0), amps * (scale or 1.0), sheet.name, errors)
