"""Oscilloscope traces saved as text."""

import re

import numpy as np

from analysis.measurements import Waveforms
from daq.errors import FileError
from daq.files.wording import refusal
from daq.readers.names import ERROR_WORDS, TIME_WORDS
from daq.readers.options import ReadOptions
from daq.readers.shapes import contents_of, is_monotonic, is_whole
from daq.readers.sheet import Sheet


def is_trace(sheet: Sheet) -> bool:
    # Tektronix writes its settings beside the first samples, not above them.
    remarks = "\n".join([sheet.preamble, *sheet.text_cells.values()])
    signed = re.search(r"LECROY.*Waveform|Sample Interval|Record Length|Start\W+Increment", remarks)
    # A scope saves its histograms under the same header as its traces.
    last = sheet.numbers(sheet.filled()[-1])
    if is_whole(last) and last.min() == 0 and contents_of(last) == "counts":
        return False
    return bool(signed) or _time_column(sheet, 64) is not None


def _time_column(sheet: Sheet, least_rows: int) -> int | None:
    """Evenly spaced times, a microsecond apart at most, beside a smooth signal."""
    for column in sheet.filled()[:8]:
        times = sheet.numbers(column)[:1000] * (sheet.scale(column, "s") or 1.0)
        steps = np.diff(times)
        if len(times) < max(least_rows, len(sheet.values[:1000])) or not 0 < np.median(steps) <= 1e-6:
            continue
        signals = [sheet.numbers(other) for other in sheet.filled() if other > column]
        if np.quantile(np.abs(steps / np.median(steps) - 1), 0.9) > 0.5 or not signals:
            continue
        if column in sheet.named(TIME_WORDS) and column not in sheet.named({"charge", "area", "integral"}):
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
        raise refusal(
            sheet.source, "axis_unclear", "no column holds evenly spaced times. Name it with {axis=}."
        )
    columns = [
        column for column in sheet.filled() if column > axis and column not in sheet.named(ERROR_WORDS)
    ]
    columns = columns if options.column is None else sheet.chosen(options.column, "column")
    if not columns or (len(columns) > 1 and options.column is None):
        raise refusal(
            sheet.source,
            "column_unclear",
            "the signal may be in column {columns}. Name it with {column=}; {column=all} reads each as"
            " one record.",
            columns=sheet.labels(columns or sheet.filled()),
        )
    columns = [column for column in columns if column != axis] or columns
    for column in (axis, *columns):
        sheet.column(column)
        sheet.require(column, np.isfinite(sheet.values[:, [axis, *columns]]).sum(axis=1) > 0)
    times = sheet.numbers(axis) * (sheet.scale(axis, "s") or 1.0)
    if numbered:
        times = float(numbered[1]) + float(numbered[2]) * times
    volts = np.array([sheet.numbers(c) * (sheet.scale(c, "V") or 1.0) for c in columns])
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
