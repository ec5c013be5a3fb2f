"""Which columns of a table are a spectrum, and in which form."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daq.errors import FileError
from daq.files.wording import about, refusal
from daq.readers.charges import Charges, Histogram, Shots, histogram_from_edges, histogram_of
from daq.readers.names import ERROR_WORDS, TIME_WORDS, pick_channel, unit_of, words_of
from daq.readers.options import Contents, ReadOptions
from daq.readers.shapes import contents_of, is_axis, is_monotonic, is_whole
from daq.readers.sheet import Sheet

_COUNTS = {
    "counts",
    "count",
    "cnt",
    "cnts",
    "entries",
    "frequency",
    "freq",
    "occurrences",
    "content",
    "contents",
}
_CHARGE = {"charge", "adc", "qdc", "energy", "area", "integral", "amplitude", "height", "q", "qlong"}
_BINS = {"channel", "channels", "chan", "ch", "bin", "bins", "x", "centre", "center", "centres", "centers"}
_SERIAL = {"event", "evt", "shot", "index", "idx", "row", "entry", "id", "trigger"} | TIME_WORDS
_LOW_EDGE = {"low", "lower", "left", "edge", "edges", "lo", "xlow", "from"}


def charges_of(sheet: Sheet, options: ReadOptions, notes: list[str]) -> list[Charges]:
    if not sheet.filled():
        raise FileError(f"{sheet.source}: it holds only NaN or infinities. Check the program that wrote it.")
    options = replace(options, contents=options.contents or sheet.contents)
    counted = [c for c in sheet.named(_COUNTS) if not words_of(sheet.headers[c]) & (_CHARGE | ERROR_WORDS)]
    wanted = list(sheet.wanted) or ([] if options.column is None else sheet.chosen(options.column, "column"))
    axis = _find_axis(sheet, options, counted, wanted, notes)
    if not wanted:
        wanted = [_find_column(sheet, options, axis, counted, notes)]
    elif len(wanted) > 1:
        wanted = [column for column in wanted if column != axis and column in sheet.filled()] or wanted
    charges: list[Charges] = []
    for column in wanted:
        name = sheet.name if len(wanted) == 1 else f"{sheet.name}:{sheet.headers[column] or column + 1}"
        bins = None if axis == column else axis
        sheet.column(column)
        if (options.contents or _contents(sheet, bins, column, column in counted)) == "counts":
            charges.append(_histogram(sheet, bins, column, name, notes))
        else:
            charges.append(_shots(sheet, column, name, options.channel, notes))
    return charges


def _find_axis(
    sheet: Sheet, options: ReadOptions, counted: list[int], wanted: list[int], notes: list[str]
) -> int | None:
    """The column of the bins or, in a list of shots, of their serial numbers."""
    if options.axis is not None:
        return sheet.chosen(options.axis, "axis")[0]
    if len(sheet.headers) == 1 or options.contents == "shots":
        return None
    others = [c for c in sheet.filled()[:64] if c not in counted and [c] != wanted]
    even = [column for column in others if is_axis(sheet.numbers(column))]
    named = [c for c in sheet.named(_BINS | _CHARGE | _LOW_EDGE) if c not in counted and [c] != wanted]
    if counted or options.contents == "counts":
        # Bins that are uneven or mistyped must be refused, not passed over.
        even = even if set(even) & set(named) else named or even or others[: bool(counted)]
    telling = [column for column in even if column in named]
    telling = (
        telling or [c for c in even if c not in sheet.named(_SERIAL) and (sheet.headers[c] or c)] or even
    )
    if not any(sheet.headers):
        telling = even
    edges = len(telling) == 2 and telling[0] in sheet.named(_LOW_EDGE)
    if len(telling) > 1 and not edges:
        template = "column {column} was taken as the axis. {axis=} names another."
        notes.append(about(sheet.source, "axis_assumed", template, column=sheet.label(telling[0])))
    return telling[0] if telling else None


def _find_column(
    sheet: Sheet, options: ReadOptions, axis: int | None, counted: list[int], notes: list[str]
) -> int:
    filled = [column for column in sheet.filled() if column != axis]
    if len(counted) == 1 and options.contents != "shots":
        return counted[0]
    if filled and set(filled) <= set(sheet.named(_SERIAL)) - set(sheet.named(_CHARGE)):
        template = (
            "it has times or serial numbers ({columns}), but no charges or counts. If a column holds those, "
            "name it with {column=}."
        )
        raise refusal(sheet.source, "no_charge_column", template, columns=sheet.labels(filled))
    if len(sheet.headers) == 1 or not filled:
        if faulty := [column for column in sheet.faults if column != axis]:
            return faulty[0]
        return sheet.filled()[0]
    if len(filled) == 1:
        return filled[0]
    varied = [
        c
        for c in filled[:256]
        if not is_monotonic(sheet.numbers(c)) and c not in sheet.named(_SERIAL | ERROR_WORDS)
    ]
    varied = [column for column in varied if column != _channel_column(sheet)]
    charged = [column for column in varied if column in sheet.named(_CHARGE)]
    plain = [c for c in charged if re.sub(r"\s*[(\[].*", "", sheet.headers[c]).casefold() in _CHARGE]
    smooth = [
        c for c in varied if is_whole(sheet.numbers(c)) and _contents_by_shape(sheet, axis, c) == "counts"
    ]
    best = (smooth if options.contents != "shots" else []) or charged or varied
    if [sheet.headers[c].casefold() for c in plain] == ["energy"] and best is charged:
        return plain[0]  # CoMPASS: the long gate, beside the short one and the calibrated value.
    if len(best) != 1:
        template = "several columns could hold the spectrum: {columns}. Name one with {column=}, or give {column=all}."
        raise refusal(sheet.source, "column_unclear", template, columns=sheet.labels(best or filled))
    if len(varied) > 1:
        template = "column {column} was read. {column=} names another."
        notes.append(about(sheet.source, "column_assumed", template, column=sheet.label(best[0])))
    return best[0]


def _contents_by_shape(sheet: Sheet, axis: int | None, column: int) -> Contents | None:
    values = sheet.values[:, column]
    if axis is not None and not is_monotonic(sheet.values[:, axis]):
        values = values[np.argsort(sheet.values[:, axis], kind="stable")]
    finite = np.isfinite(values)
    return contents_of(values if finite.all() else values[finite])


def _contents(sheet: Sheet, axis: int | None, column: int, counted: bool) -> Contents:
    values = sheet.numbers(column)
    if (
        axis is None
        and len(values) > 2
        and is_monotonic(values)
        and np.ptp(np.diff(values)) <= 0.02 * abs(values[1] - values[0])
    ):
        problem = "is the same in every row" if values[0] == values[-1] else "only counts up or down"
        raise FileError(
            f"{sheet.source}: column {sheet.label(column)} {problem}, so it holds neither counts nor shots. "
            "Check that the acquisition ran and that the file was saved whole."
        )
    serial = axis in sheet.named(_SERIAL)
    if counted and axis is not None and not serial:
        return "counts"
    looks = _contents_by_shape(sheet, axis, column)
    if looks == "shots" and (
        counted or (axis is not None and not serial and not _is_serial(sheet.numbers(axis)))
    ):
        looks = None if is_whole(values) else looks
    elif looks is None and is_whole(values) and (counted or (axis in sheet.named(_BINS) and not serial)):
        looks = "counts"
    elif looks is None and (serial or (axis is None and column in sheet.named(_CHARGE))):
        looks = "shots"
    if looks is None:
        template = (
            "the numbers in column {column} may be a histogram's counts or single shots. "
            "Give {contents=counts} or {contents=shots}."
        )
        if len(sheet.filled()) > 1:
            template += " For a staircase or an I-V curve, give {kind=staircase} or {kind=iv}."
        raise refusal(sheet.source, "contents_unclear", template, column=sheet.label(column))
    return looks


def _is_serial(values: NDArray[np.float64]) -> bool:
    return is_monotonic(values) and (values[0] in (0, 1) or len(values) > 2000)


def _without_total(sheet: Sheet, column: int, notes: list[str]) -> Sheet:
    """A spreadsheet often has the sum of the counts below them."""
    counts = sheet.numbers(column)
    if np.count_nonzero(counts) < 8 or counts[-1] != counts[:-1].sum():
        return sheet
    template = "its last count, {total:.0f}, is the sum of the others, and was left out."
    notes.append(about(sheet.source, "total_left_out", template, total=counts[-1]))
    return replace(sheet, values=sheet.values[: np.flatnonzero(~np.isnan(sheet.values[:, column]))[-1]])


def _histogram(sheet: Sheet, axis: int | None, column: int, name: str, notes: list[str]) -> Histogram:
    sheet = _without_total(sheet, column, notes)
    counts = sheet.column(column)
    present = np.flatnonzero(~np.isnan(counts))
    # One of several columns may end early, but an empty cell within it could be any count.
    sheet.require(column, np.arange(len(counts)) <= present[-1])
    if axis is None:
        if uneven := [
            c
            for c in sheet.filled()
            if c != column and is_monotonic(sheet.numbers(c)) and np.ptp(sheet.numbers(c))
        ]:
            axis = uneven[0]
        elif mistyped := [
            c for c, cell in sheet.text_cells.items() if c < column and re.match(r"[-+]?\d", cell)
        ]:
            axis = mistyped[0]
        else:
            if sheet.has_empty_lines:
                template = "the empty lines between its counts were skipped, not taken as bins."
                notes.append(about(sheet.source, "empty_lines_skipped", template))
            return histogram_of(sheet.source, name, present.astype(np.float64), counts[present], None, notes)
    centres, counts = sheet.pairs(axis, column)
    unit, edges = unit_of(sheet.headers[axis]), sheet.numbers(axis)
    if len(edges) == len(counts) + 1 and axis in sheet.named(_LOW_EDGE):
        return histogram_from_edges(sheet.source, name, edges, counts, unit, notes)
    if axis in sheet.named(_LOW_EDGE) and len(centres) > 1:
        centres = centres + np.median(np.diff(np.sort(centres))) / 2
    return histogram_of(sheet.source, name, centres, counts, unit, notes)


def _channel_column(sheet: Sheet) -> int | None:
    """In a list of shots, the column that says which input each came from."""
    for column, header in enumerate(sheet.headers):
        if header.casefold() in ("channel", "ch", "chan") and column not in sheet.faults:
            values = sheet.numbers(column)
            if (
                values.size
                and is_whole(values)
                and 0 <= values.min() <= values.max() < min(128, len(values) / 2)
            ):
                return column
    return None


def _shots(sheet: Sheet, column: int, name: str, channel: int | None, notes: list[str]) -> Shots:
    values = sheet.column(column)
    if (inputs := _channel_column(sheet)) not in (None, column):
        present = [int(number) for number in np.unique(sheet.numbers(inputs))]
        rows = sheet.values[:, inputs] == pick_channel(sheet.source, present, channel)
        for board in sheet.named({"board"}):
            if len(np.unique(sheet.values[rows, board])) > 1:
                raise FileError(
                    f"{sheet.source}: it mixes several boards. Save each board in a file of its own."
                )
        values = values[rows]
    missing = np.isnan(values)
    if missing.all():
        template = "column {column} has no shots. Choose another {channel=}."
        raise refusal(sheet.source, "no_shots", template, column=sheet.label(column))
    if missing.any():
        if within := int(missing[: np.flatnonzero(~missing)[-1]].sum()):
            template = "rows with no number in column {column} were left out: {rows}."
            notes.append(
                about(sheet.source, "empty_rows_left_out", template, column=sheet.label(column), rows=within)
            )
        values = values[~missing]
    return Shots(sheet.source, name, values, unit_of(sheet.headers[column]))
