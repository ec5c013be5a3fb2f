"""Tables of dark rate against threshold."""

import re

import numpy as np

from analysis.measurements import Staircase
from daq.errors import FileError
from daq.files.wording import about, refusal
from daq.readers.names import ERROR_WORDS, TIME_WORDS, bias_from_name, scale_of, unit_of
from daq.readers.options import ReadOptions
from daq.readers.shapes import is_whole, smoothness
from daq.readers.sheet import Sheet

_THRESHOLD = {"thr", "thresh", "threshold", "thresholds", "thrs", "vth", "vthr", "discriminator", "soglia"}
_RATE = {"rate", "rates", "dcr", "frequency", "freq", "hz", "khz", "mhz", "cps"}
_COUNTS = {"counts", "count", "hits", "triggers"}


def is_staircase(sheet: Sheet) -> bool:
    """By the name of its thresholds, or by rates that fall from their first row or to their last."""
    varied = [column for column in sheet.filled()[:64] if np.ptp(sheet.numbers(column))]
    if set(varied) & set(sheet.named(_THRESHOLD)):
        return True
    if sheet.named({"channel", "bin", "charge", "adc", "energy", "event"} | TIME_WORDS):
        return False
    rates = [
        sheet.numbers(column) for column in varied if column in sheet.named(_RATE - {"frequency", "freq"})
    ]
    return any(max(y[0], y[-1]) > 0.5 * y.max() > 5 * y.min() and smoothness(y) > 0.5 for y in rates)


def staircases_of(sheet: Sheet, options: ReadOptions, notes: list[str]) -> list[Staircase]:
    axis = _threshold_column(sheet, options)
    others = [c for c in range(len(sheet.headers)) if c != axis and c not in sheet.named(ERROR_WORDS)]
    timed = [
        c for c in sheet.named(TIME_WORDS | {"duration", "gate"}) if c not in sheet.named(_RATE | _COUNTS)
    ]
    others = [column for column in others if column not in timed]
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
            template = "columns {columns} were each read as rates. {column=} picks some."
            notes.append(about(sheet.source, "columns_assumed", template, columns=sheet.labels(columns)))
    if len(columns) > 1 and (
        empty := [c for c in columns if c not in sheet.filled() and c not in sheet.faults]
    ):
        template = "no rates stand under {columns}."
        notes.append(about(sheet.source, "empty_columns", template, columns=sheet.labels(empty)))
        columns = [column for column in columns if column not in empty]
    if not columns:
        raise FileError(f"{sheet.source}: a staircase needs thresholds and rates. Give it a column of each.")
    pairs = [sheet.pairs(axis, column) for column in columns]
    if lowest := min(0.0, *(rates.min() for _, rates in pairs)):
        template = "{rate:g} cannot be a rate. Name the right columns with {axis=} and {column=}."
        raise refusal(sheet.source, "negative_rate", template, rate=lowest)
    scales = [scale_of(options.rate_unit or _hertz(sheet.headers[column]), "Hz") for column in columns]
    seconds = None
    if not any(scales) and set(columns) <= set(sheet.named(_COUNTS)):
        seconds = _counting_time(sheet, timed, columns, notes)
        scales = [1.0] * len(columns)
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
        counted = None if seconds is None else seconds[~np.isnan(sheet.values[:, column])]
        rates_hz = rates * (scale or 1.0) / (1 if counted is None else counted)
        staircases.append(Staircase(thresholds, rates_hz, name, unit, counted, bias_from_name(name)))
    return staircases


def _counting_time(sheet: Sheet, timed: list[int], columns: list[int], notes: list[str]) -> np.ndarray | None:
    """In seconds, for each row of a table that has counts in place of rates."""
    for column in timed:
        times, scale = sheet.numbers(column), sheet.scale(column, "s")
        # Times that only grow are a clock's.
        if scale and len(times) == len(sheet.values) and times.min() > 0 and not np.all(np.diff(times) > 0):
            return times * scale
    template = (
        "it gives no counting time, so {columns} were taken as counts in one second. For another time, add a "
        "column 'time (s)'."
    )
    notes.append(about(sheet.source, "counting_time_assumed", template, columns=sheet.labels(columns)))
    return None


def _hertz(text: str) -> str:
    """With the usual misspellings put right. No dark rate is given in millihertz."""
    text = re.sub(r"(?i)(?<![a-z])(cps|1/s|counts/s)", "Hz", text)
    return re.sub(
        r"(?i)(?<![a-z])([km]?)hz", lambda m: {"": "", "k": "k", "m": "M"}[m[1].lower()] + "Hz", text
    )


def _rate_scale(sheet: Sheet, rates: np.ndarray, notes: list[str]) -> float:
    stated = re.search(r"(?i)\b(?:rates?|dcr|unit)\b[^\n\d]{0,20}?\b([km]?hz)\b", sheet.preamble)
    if stated:
        return scale_of(_hertz(stated[1]), "Hz") or 1.0
    in_hertz = np.quantile(rates, 0.9) > 5000
    if not in_hertz and (rates.max() < 10 or is_whole(rates)):
        template = "it does not give the unit of its rates. Give {rate_unit=Hz}, kHz or MHz."
        raise refusal(sheet.source, "rate_unit_unknown", template)
    unit = "Hz" if in_hertz else "kHz"
    template = (
        "it does not give the unit of its rates. They reach {largest:.4g}, and were taken as {unit}, which "
        "suits a sensor at room temperature. If that is wrong, give {rate_unit=}."
    )
    notes.append(about(sheet.source, "rate_unit_assumed", template, largest=rates.max(), unit=unit))
    return scale_of(unit, "Hz") or 1.0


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
        template = "the thresholds may be in column {columns}. Name it with {axis=}."
        raise refusal(sheet.source, "axis_unclear", template, columns=sheet.labels(candidates))
    return candidates[0]
