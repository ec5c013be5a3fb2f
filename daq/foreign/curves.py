"""Tables that are not spectra: staircases, I-V curves and scope traces."""

import re
from typing import Literal

import numpy as np

from analysis.measurements import IvCurve, Staircase, Waveforms
from daq.errors import FileError
from daq.foreign.names import bias_from_name, unit_of, words_of
from daq.foreign.options import ReadOptions
from daq.foreign.shapes import is_monotonic, is_whole, smoothness
from daq.foreign.sheet import Sheet

Kind = Literal["spectrum", "staircase", "iv", "scope"]

_THRESHOLD = {"thr", "thresh", "threshold", "thresholds", "thrs", "vth", "vthr", "discriminator", "soglia"}
_RATE = {"rate", "rates", "dcr", "frequency", "freq", "hz", "khz", "mhz", "cps"}
_VOLTAGE = {"v", "u", "volt", "volts", "voltage", "bias", "vbias", "hv"}
_CURRENT = {"i", "current", "curr", "amp", "amps", "ampere", "idark"}
_ERROR = {"error", "err", "errors", "sigma", "std", "stdev", "uncertainty", "di", "dv"}
_TIME = {"time", "t", "second", "seconds"}
_PREFIXES = {
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "": 1.0,
}


def _scale(text: str | None, base: str) -> float | None:
    """What one of a unit such as nA is in its base unit, if the text names such a unit."""
    match = re.search(rf"(?<![^\W_])([{''.join(_PREFIXES)}]?){base}(?![^\W_])", text or "")
    return _PREFIXES[match[1]] if match else None


def _unit_scale(sheet: Sheet, column: int, base: str) -> float | None:
    return _scale(unit_of(sheet.headers[column]), base)


def kind_of_sheet(sheet: Sheet) -> Kind | None:
    """None unless the names or the numbers plainly rule out a spectrum."""
    if len(sheet.filled()) < 2 or sheet.contents or len(sheet.values) < 4:
        return None
    if re.search(
        r"(?i)LECROY.*Waveform|Sample Interval|Start\W+Increment", sheet.preamble + str(sheet.faults)
    ):
        return "scope"
    if "Record Length" in str(sheet.faults) or (
        _time_column(sheet, 64) is not None and not _iv_columns(sheet)[1]
    ):
        return "scope"
    thresholds = sheet.named(_THRESHOLD)
    if any(column in sheet.filled() and np.ptp(sheet.numbers(column)) for column in thresholds):
        return "staircase"
    return "iv" if all(_iv_columns(sheet)) else None


def staircases_of(sheet: Sheet, options: ReadOptions, notes: list[str]) -> list[Staircase]:
    axis = _threshold_column(sheet, options)
    others = [c for c in range(len(sheet.headers)) if c != axis and c not in sheet.named(_ERROR)]
    biased = [column for column in others if bias_from_name(sheet.headers[column]) is not None]
    if options.column is not None:
        columns = [column for column in sheet.chosen(options.column, "column") if column != axis]
    else:
        columns = (
            biased
            or [c for c in others if c in sheet.named(_RATE)]
            or [c for c in others if c in sheet.filled()]
        )
        if len(columns) > 1 and not biased and not set(columns) <= set(sheet.named(_RATE)):
            notes.append(
                f"{sheet.source}: columns {sheet.labels(columns)} were each read as rates. "
                "--column picks some."
            )
    if len(columns) > 1 and (
        empty := [c for c in columns if c not in sheet.filled() and c not in sheet.faults]
    ):
        notes.append(f"{sheet.source}: no rates stand under {sheet.labels(empty)}.")
        columns = [column for column in columns if column not in empty]
    if not columns:
        raise FileError(f"{sheet.source}: a staircase needs thresholds and rates. Give it a column of each.")
    pairs = [sheet.pairs(axis, column) for column in columns]
    if lowest := min(0.0, *(rates.min() for _, rates in pairs)):
        raise FileError(
            f"{sheet.source}: {lowest:g} cannot be a rate. Name the right columns with --axis and --column."
        )
    scales = [_scale(options.rate_unit or _hertz(sheet.headers[column]), "Hz") for column in columns]
    if None in scales:
        common = next(filter(None, scales), None) or _rate_scale(
            sheet, np.concatenate([y for _, y in pairs]), notes
        )
        scales = [scale or common for scale in scales]
    staircases = []
    for column, (thresholds, rates), scale in zip(columns, pairs, scales, strict=True):
        single = len(columns) == 1 and column not in biased
        name = sheet.name if single else sheet.headers[column] or f"{sheet.name}:{column + 1}"
        unit = unit_of(sheet.headers[axis]) or "a.u."
        staircases.append(
            Staircase(thresholds, rates * (scale or 1.0), name, unit, bias_volts=bias_from_name(name))
        )
    return staircases


def _hertz(text: str) -> str:
    """With the usual misspellings put right. No dark rate is given in millihertz."""
    text = re.sub(r"(?i)(?<![a-z])(cps|1/s|counts/s)", "Hz", text)
    return re.sub(
        r"(?i)(?<![a-z])([km]?)hz", lambda m: {"": "", "k": "k", "m": "M"}[m[1].lower()] + "Hz", text
    )


def _rate_scale(sheet: Sheet, rates: np.ndarray, notes: list[str]) -> float:
    stated = re.search(r"(?i)\b(?:rates?|dcr|unit)\b[^\n\d]{0,20}?\b([km]?hz)\b", sheet.preamble)
    if stated:
        return _scale(_hertz(stated[1]), "Hz") or 1.0
    unit = (
        "Hz"
        if np.quantile(rates, 0.9) > 5000
        else "kHz"
        if rates.max() >= 10 and not is_whole(rates)
        else None
    )
    if unit is None:
        raise FileError(
            f"{sheet.source}: it does not give the unit of its rates. Give --rate-unit Hz, kHz or MHz."
        )
    notes.append(
        f"{sheet.source}: it does not give the unit of its rates. "
        f"They reach {rates.max():.4g}, and were taken as "
        f"{unit}, which suits a sensor at room temperature. If that is wrong, give --rate-unit."
    )
    return _scale(unit, "Hz") or 1.0


def _threshold_column(sheet: Sheet, options: ReadOptions) -> int:
    if options.axis is not None:
        return sheet.chosen(options.axis, "axis")[0]
    candidates = sheet.named(_THRESHOLD)
    if not candidates:
        # A rate may fall at every step too, but not evenly.
        steps = {column: np.diff(np.unique(sheet.numbers(column))) for column in sheet.filled()}
        candidates = [
            c
            for c, step in steps.items()
            if len(step) > 2 and np.quantile(step, 0.75) < 1.5 * np.quantile(step, 0.25)
        ]
        candidates = [c for c in candidates if len(steps[c]) > len(sheet.values) / 2] or sheet.filled()[:2]
    if len(candidates) != 1:
        raise FileError(
            f"{sheet.source}: the thresholds may be in column {sheet.labels(candidates)}. "
            "Name it with --axis."
        )
    return candidates[0]


def _iv_columns(sheet: Sheet) -> tuple[list[int], list[int]]:
    """The columns that may be the voltage, and those that may be the current."""
    varied = [c for c in sheet.filled()[:64] if len(sheet.numbers(c)) > 3 and np.ptp(sheet.numbers(c))]
    varied = [column for column in varied if column not in sheet.named(_ERROR)]
    # A Keithley buffer names each value's unit in the next column.
    volts, amps = (
        [c for c in varied if f"has '{unit}" in sheet.faults.get(c + 1, "")] for unit in ("Volt", "Amp")
    )
    amps = amps or [c for c in varied if c in sheet.named(_CURRENT) or _unit_scale(sheet, c, "A")]
    volts = volts or [c for c in varied if c in sheet.named(_VOLTAGE) and c not in amps]
    amps = [
        column
        for column in amps
        if not is_whole(sheet.numbers(column)) and smoothness(sheet.numbers(column)) > 0.5
    ]
    sizes = {column: np.abs(sheet.numbers(column)) for column in varied}
    volts = volts or [
        c
        for c in varied
        if 10 < sizes[c].max() <= 1000
        and c not in amps
        and smoothness(sizes[c]) > 0.7
        and not words_of(sheet.headers[c]) & (_TIME | {"index", "channel", "counts"})
    ]
    amps = amps or [
        c
        for c in varied
        if 5 * np.quantile(sizes[c], 0.2) < sizes[c].max() < 0.1
        and smoothness(sizes[c]) > 0.5
        and any(_rises_with(sheet, v, c) for v in volts)
    ]
    return volts, amps


def _rises_with(sheet: Sheet, axis: int, column: int) -> bool:
    x, y = np.abs(sheet.values[:, axis]), np.abs(sheet.values[:, column])
    return bool(x[np.nanargmax(y)] >= 0.9 * np.nanmax(x))


def iv_of(sheet: Sheet, options: ReadOptions, notes: list[str]) -> IvCurve:
    volts, amps = _iv_columns(sheet)
    volts = volts if options.axis is None else sheet.chosen(options.axis, "axis")
    amps = amps if options.column is None else sheet.chosen(options.column, "column")
    if len(filled := sheet.filled()) == 2 and len(volts + amps) == 1:
        volts, amps = (
            volts or [c for c in filled if c not in amps],
            amps or [c for c in filled if c not in volts],
        )
    elif len(filled) == 2 and len(volts) == 2 and not amps:
        volts, amps = filled[:1], filled[1:]
    errors = [column for column in sheet.named(_ERROR) if amps and column == amps[0] + 1 and column in filled]
    if len(amps) == 2 and amps[1] == amps[0] + 1 and not any(sheet.headers):
        if np.median(np.abs(sheet.numbers(amps[1]))) < 0.3 * np.median(np.abs(sheet.numbers(amps[0]))):
            errors = [amps.pop()]
    for columns, what, flag in ((volts, "voltage", "axis"), (amps, "current", "column")):
        if len(columns) != 1:
            choices = sheet.labels(columns or filled)
            raise FileError(
                f"{sheet.source}: it is not plain which column is the {what}: {choices}. "
                f"Name it with --{flag}."
            )
    x, y = sheet.pairs(volts[0], amps[0])
    scale = _scale(options.current_unit, "A") or _unit_scale(sheet, amps[0], "A")
    if scale is None and np.abs(y).max() > 0.1:
        raise FileError(
            f"{sheet.source}: currents up to {np.abs(y).max():g} are not in amperes. Give --current-unit."
        )
    if not sheet.headers[amps[0]] and (options.axis is None or options.column is None):
        error = f", column {sheet.label(errors[0])} as its error" if errors else ""
        notes.append(
            f"{sheet.source}: column {sheet.label(volts[0])} was read as the voltage, column "
            f"{sheet.label(amps[0])} "
            f"as the current{error}. --axis and --column name others."
        )
    spread = None
    if errors:
        spread = np.abs(sheet.column(errors[0])[~np.isnan(sheet.values[:, amps[0]])])
        spread = spread * (_unit_scale(sheet, errors[0], "A") or scale or 1.0) if np.all(spread > 0) else None
    return IvCurve(x * (_unit_scale(sheet, volts[0], "V") or 1.0), y * (scale or 1.0), sheet.name, spread)


def _time_column(sheet: Sheet, least_rows: int) -> int | None:
    """Evenly spaced times, a microsecond apart at most, beside a smooth signal."""
    for column in sheet.filled()[:8]:
        times = sheet.numbers(column)[:1000] * (_unit_scale(sheet, column, "s") or 1.0)
        steps = np.diff(times)
        if len(times) < max(least_rows, len(sheet.values[:1000])) or not 0 < np.median(steps) <= 1e-6:
            continue
        signals = [sheet.numbers(other) for other in sheet.filled() if other > column]
        if np.quantile(np.abs(steps / np.median(steps) - 1), 0.9) > 0.5 or not signals:
            continue
        if column in sheet.named(_TIME) and column not in sheet.named({"charge", "area", "integral"}):
            return column
        if signals[0].size and signals[0].min() < 0 and not sheet.named({"counts", "entries"}):
            return column
    return None


def waveforms_of(sheet: Sheet, options: ReadOptions) -> Waveforms:
    axis = _time_column(sheet, 4) if options.axis is None else sheet.chosen(options.axis, "axis")[0]
    # Rigol numbers its samples, and gives the first time and the step in the header.
    numbered = re.search(r"(?m)^Sequence,(?:Volt,)+([-+.\deE]+),([-+.\deE]+)", sheet.preamble)
    axis = 0 if numbered else axis
    if axis is None:
        raise FileError(f"{sheet.source}: no column holds evenly spaced times. Name it with --axis.")
    columns = [column for column in sheet.filled() if column > axis]
    columns = columns if options.column is None else sheet.chosen(options.column, "column")
    if not columns or (len(columns) > 1 and options.column is None):
        raise FileError(
            f"{sheet.source}: the signal may be in column {sheet.labels(columns or sheet.filled())}. "
            "Name it with "
            "--column; --column all reads each as one record."
        )
    columns = [column for column in columns if column != axis] or columns
    for column in (axis, *columns):
        sheet.column(column)
        sheet.require(column, ~np.isnan(sheet.values[:, [axis, *columns]]).all(axis=1))
    times = sheet.numbers(axis) * (_unit_scale(sheet, axis, "s") or 1.0)
    if numbered:
        times = float(numbered[1]) + float(numbered[2]) * times
    volts = np.array([sheet.numbers(c) * (_unit_scale(sheet, c, "V") or 1.0) for c in columns])
    if segments := re.search(r"Segments\W+([0-9]+)\W+SegmentSize\W+([0-9]+)", sheet.preamble):
        if int(segments[1]) * int(segments[2]) != len(times):
            raise FileError(
                f"{sheet.source}: it has {len(times)} samples, fewer or more than its header says. "
                "Save it again."
            )
        times, volts = times[: int(segments[2])], volts.reshape(-1, int(segments[2]))
    interval = (times[-1] - times[0]) / max(len(times) - 1, 1)
    if not (
        interval > 0
        and is_monotonic(times)
        and np.diff(times).max() < 1.9 * interval
        and np.abs(volts).max() < 1e30
    ):
        raise FileError(
            f"{sheet.source}: its samples are not evenly spaced, or are out of range. "
            "Save the trace again, whole."
        )
    return Waveforms(volts.astype(np.float32), float(times[0] * 1e9), float(interval * 1e9), sheet.name)
