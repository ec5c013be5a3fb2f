"""A table of numbers out of text, with whatever stands above, between and below its rows."""

import io
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from analysis.message import Message
from daq.errors import FileError
from daq.files.wording import about
from daq.readers import limits
from daq.readers.formats.cells import CellReader
from daq.readers.formats.dialect import SPACES, Dialect, find_dialect, is_comment, sample_rows
from daq.readers.formats.format import Clue, DataFile, FileFormat
from daq.readers.names import UNIT, unit_of
from daq.readers.sheet import Sheet

_BLOCK_CHARACTERS = 1 << 16
_ROWS_ACROSS = 33
"""A row of bins, and one of counts for each input of a QDC."""
_FOOTER_ROWS = 8
"""The most lines with numbers below the table, such as a total and a mean."""
_LINES_AROUND = 5000
"""The most lines of text above the table, and below it."""


def parse_text(
    source: str,
    name: str,
    text: str,
    notes: list[str],
    separator: str | None = None,
    decimal: str | None = None,
) -> Sheet:
    if not text or text.isspace():
        raise FileError(f"{source}: the file is empty. Save or copy it again.")
    if re.match(r"\s*<[?!a-zA-Z]+[\s>]", text):
        raise FileError(f"{source}: this is XML or HTML, not a table of numbers. Save the numbers as CSV.")
    rows = sample_rows(text)
    if not rows:
        raise _no_table(source)
    dialect = find_dialect(source, text, rows, separator, decimal, notes)
    _refuse_split_numbers(source, rows, dialect)
    if transposed := _transposed(source, text, rows, dialect):
        text, dialect = transposed, Dialect("\t", dialect.decimal)
        rows = sample_rows(text) or rows
    limits.check_size(source, max(len(dialect.cells(row)) for row in rows), limits.COLUMNS, "columns")
    table = _Table(source, dialect, rows, notes)
    start, above = table.find_start(text)
    end = table.find_end(text, start)
    headers = tuple(
        f"{header} ({table.units[column]})".strip()
        if column in table.units and not unit_of(header)
        else header
        for column, header in enumerate(table.find_headers(above))
    )
    limits.check_size(source, text.count("\n") * table.width, limits.NUMBERS, "cells")
    values = table.read(text, start, end, len(above) + 1)
    if not np.isfinite(values).any():
        raise _no_table(source)
    return Sheet(
        source, name, values, headers, "\n".join(above), table.faults, text.find("\n\n", start, end) >= 0
    )


def read_table(file: DataFile) -> list[Sheet]:
    return [
        parse_text(str(file.path), file.path.stem, file.text, file.notes, None, file.options.decimal_mark)
    ]


FORMATS = (
    FileFormat(
        "text", (".txt", ".csv", ".tsv", ".dat"), lambda file: file.is_text, read_table, Clue.LIKENESS
    ),
)


def _no_table(source: str) -> FileError:
    return FileError(
        f"{source}: it holds no rows of numbers. "
        "Give a table of plain numbers, with units in the header only."
    )


def _refuse_split_numbers(source: str, rows: list[str], dialect: Dialect) -> None:
    """A spreadsheet that takes decimal commas for separators leaves cells such as 096E-7."""
    suspects = (row for row in rows if re.search(r"\b0\d+[eE][-+]\d", row[:2000]))
    for cell in (cell for row in suspects for cell in dialect.cells(row[:2000])):
        if re.match(r"0\d+[eE][-+]\d", cell):
            raise FileError(
                f"{source}: {cell[:40]!r} is the end of a number that was split at its decimal comma. "
                "Give the file as the instrument wrote it."
            )


def _transposed(source: str, text: str, rows: list[str], dialect: Dialect) -> str | None:
    """A few long rows, such as one of bins and one of counts, as columns. None for any other table."""
    if len(set(rows)) > _ROWS_ACROSS or text.count("\n") > 10 * _ROWS_ACROSS:
        return None
    lines = text.split("\n")
    long = [len(line) > 64 and bool(sample_rows(line[:200])) for line in lines]
    limits.check_size(source, text.count(dialect.separator), limits.NUMBERS // 10, "cells in a few rows")
    series = [dialect.cells(line) for line in itertools.compress(lines, long)]
    if not 0 < len(series) <= _ROWS_ACROSS or min(map(len, series)) <= (32 if len(series) == 1 else 64):
        return None
    above = lines[: long.index(True)]
    return "\n".join([*above, *map("\t".join, itertools.zip_longest(*series, fillvalue=""))])


def _lines(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        yield start, text[start:end]
        start = end + 1


class _Table:
    """The shape that most rows have, and the reading of rows against it."""

    def __init__(self, source: str, dialect: Dialect, sample: list[str], notes: list[str]) -> None:
        self.source, self.dialect, self.notes = source, dialect, notes
        self.open_ended = False
        sample = sample[:: max(sum(map(len, sample)) // 200_000, 1)]
        rows = [dialect.cells(row) for row in sample]
        cells = CellReader(dialect, rows)
        self.number, self.units = cells.number, cells.units
        self.faults = {
            column: Message("mixed_units", "the rows mix {units}", units=units)
            for column, units in cells.mixed.items()
        }
        numeric = Counter(c for row in rows for c, cell in enumerate(row) if _is_number(self.number(c, cell)))
        self.number_columns = [
            column for column, times in numeric.items() if 2 * times > max(numeric.values())
        ]
        if not numeric or 2 * max(numeric.values()) < len(rows):
            raise _no_table(source)
        self.numeric = set(numeric)
        self.width = max(Counter(map(len, rows)).most_common(1)[0][0], max(self.number_columns) + 1)

    def _blank(self, line: str) -> bool:
        return not line.strip(' \t\xa0"' + self.dialect.separator) or is_comment(line)

    def _count_cells(self, line: str) -> tuple[int, int]:
        """How many of the cells that should be numbers are, and how many are text."""
        cells = self.dialect.cells(line)
        values = [self.number(column, cells[column]) for column in self.number_columns if column < len(cells)]
        return sum(map(_is_number, values)), values.count(None)

    def find_start(self, text: str) -> tuple[int, list[str]]:
        """Where the rows begin, and the lines above them. A lone number above the header is not a row."""
        above: list[str] = []
        run: list[tuple[int, int]] = []
        for position, line in _lines(text):
            if len(run) >= 4 or len(above) > _LINES_AROUND:
                break
            above.append(line)
            if self._blank(line):
                continue
            numbers, words = self._count_cells(line)
            if words and not numbers and re.search(r"[^\W\d]{2}", line) and not self._is_mistyped_row(line):
                self._note_skipped([(number, above[number]) for _, number in run])
                run = []
            elif not run and not numbers and all(cell in ("", "-") for cell in self.dialect.cells(line)):
                continue  # A row of units, for columns that have none.
            elif run or not words or self._is_mistyped_row(line):
                run.append((position, len(above) - 1))
        if not run:
            raise _no_table(self.source)
        first = self.dialect.cells(above[run[0][1]])
        if run[0][1] == 0 and len(run) > 1 and first[1:] and first == ["", *map(str, range(len(first) - 1))]:
            del run[0]  # The header that pandas writes for columns with no names.
        return run[0][0], above[: run[0][1]]

    def _is_mistyped_row(self, line: str) -> bool:
        """Whether its text stands where a number was meant: `#REF!`, `ca. 12`, `1O5`."""
        cells = [line.strip(' \t"')] if self.width == 1 else self.dialect.cells(line)
        words = [cells[c] for c in self.number_columns if c < len(cells) and self.number(c, cells[c]) is None]
        typo = r"#[A-Z/0]+[!?]?|#+|([<>~≈]|ca\.?|approx\.?|about)\s*[-+]?[\d.,]+|\d+[OoIl]\d*|\[+[-\d.]+"
        typo += rf"|[-+]?[\d.,eE+-]*\d ?{UNIT}" * bool(self.units)  # Not the unit of the other rows.
        return len(words) == 1 and bool(re.fullmatch(typo, words[0]))

    def find_end(self, text: str, start: int) -> int:
        end, skipped = len(text), list[tuple[int, str]]()
        for _ in range(_LINES_AROUND):
            begin = max(text.rfind("\n", start, end) + 1, start)
            line = text[begin:end]
            if begin == start:
                break
            if not self._blank(line):
                numbers, words = self._count_cells(line)
                if not words or self._is_mistyped_row(line):
                    break
                if numbers or re.match(r"\s*[-+]?\d", line):
                    skipped.append((begin, line))
            end = begin - 1
        if len(skipped) > _FOOTER_ROWS:  # They are data, and their fault is to be reported.
            return skipped[0][0] + len(skipped[0][1])
        self._note_skipped([(text.count("\n", 0, begin), line) for begin, line in reversed(skipped)])
        return end

    def _note_skipped(self, lines: list[tuple[int, str]]) -> None:
        for number, line in lines:
            template = "line {line}, {text!r}, was not taken as data."
            self.notes.append(
                about(self.source, "line_skipped", template, line=number + 1, text=line.strip()[:40])
            )

    def find_headers(self, above: list[str]) -> tuple[str, ...]:
        lines = [(i, line) for i, line in enumerate(above) if re.search(r"\w", line)][-2:]
        rows = [self._header_cells(line) for _, line in lines]
        if not rows or not rows[-1]:
            return ("",) * self.width
        names = rows[-1]
        # A first row with one mistyped cell, such as `n/a,5`, looks like a header.
        words = [cell for cell in names if cell and not self.dialect.is_number(cell)]
        if len(words) == 1 < len(names) and len(lines) == 1 and re.search(r"\W\d+$", words[0]):
            self._note_skipped(lines)
        if len(rows) == 2 and rows[0]:
            if all(not cell or cell == "-" or cell[0] in "([" or _is_unit(cell) for cell in names):
                units = (cell.strip("()[]-") for cell in names)
                names = [
                    f"{name} ({unit})" if unit and unit != unit_of(name) else name
                    for name, unit in zip(rows[0], units, strict=False)
                ]
            elif (
                not is_comment(lines[-1][1])
                and all(self._count_cells(lines[-1][1]))
                and not self._count_cells(lines[0][1])[0]
            ):
                self._note_skipped(lines[-1:])
        while names and not names[-1]:
            names.pop()
        # CoMPASS lists a waveform's samples under one last name.
        self.open_ended = bool(names) and names[-1].upper() == "SAMPLES"
        self.width = len(names) if self.open_ended else max(self.width, len(names))
        return (*names, *[""] * (self.width - len(names)))

    def _header_cells(self, line: str) -> list[str]:
        """The names in a line, if it has one for each column of numbers."""
        line = re.sub(r"^\s*(#+|//|%|!) *", "", unicodedata.normalize("NFKC", line))
        if self.width == 1 and self.dialect.separator == SPACES:
            return [line.strip(' \t"')]
        cells = self.dialect.cells(line)
        if self.dialect.separator != SPACES and (
            len(cells) > max(self.number_columns) or cells[-1].upper() == "SAMPLES"
        ):
            return cells if sum(map(bool, cells)) >= min(len(self.number_columns), 2) or not cells[0] else []
        for attempt in (
            cells,
            *(re.split(by, line.strip()) for by in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![\s(\[])")),
        ):
            if len(attempt) == self.width:
                return attempt
        return []

    def read(self, text: str, start: int, end: int, line_number: int) -> NDArray[np.float64]:
        values = np.empty((text.count("\n", start, end) + 1, self.width), order="F")
        rows = 0
        while start < end:
            stop = text.find("\n", min(start + _BLOCK_CHARACTERS, end), end)
            stop = end if stop < 0 else stop
            block = text[start:stop]
            part = self._read_regular(block, line_number)
            part = self._read_by_cell(block, line_number) if part is None else part
            values[rows : rows + len(part)] = part
            rows, start, line_number = rows + len(part), stop + 1, line_number + block.count("\n") + 1
        return values[:rows]

    def _read_regular(self, block: str, line_number: int) -> NDArray[np.float64] | None:
        """Ten times faster than by cell, for a block whose rows are all alike. None for any other."""
        separator = self.dialect.separator
        first = self.dialect.cells(block.partition("\n")[0])[: self.width]
        words = {c: cell for c, cell in enumerate(first) if self.number(c, cell) is None}
        if not block.strip():
            return np.empty((0, self.width))
        if not first or self.numeric & words.keys() or "#" in block:
            return None
        if self.dialect.decimal == ",":
            if separator == "," or "." in block:
                return None
            block = block.replace(",", ".")
        if separator != SPACES:
            block = f"\n{block}\n"
            for left, right in ((separator, separator),) * 2 + (("\n", separator), (separator, "\n")):
                block = block.replace(left + right, f"{left}nan{right}")
        used = [column for column in range(self.width) if column not in words]
        try:
            numbers = np.loadtxt(
                io.StringIO(block),
                delimiter=None if separator == SPACES else separator,
                usecols=used if words or self.open_ended else None,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except (ValueError, TypeError):
            return None
        if numbers.shape[1] != len(used) or np.isnan(numbers).all(axis=1).any():
            return None
        if not words:
            return numbers
        cells = len(block.split()) if separator == SPACES else block.count(separator) + len(numbers)
        if cells != len(numbers) * self.width and not self.open_ended:
            return None
        for column, cell in words.items():
            self._fault(column, cell, line_number)
        values = np.full((len(numbers), self.width), np.nan)
        values[:, used] = numbers
        return values

    def _read_by_cell(self, block: str, first_line: int) -> NDArray[np.float64]:
        rows = []
        for line_number, line in enumerate(block.split("\n"), first_line):
            if self._blank(line):
                continue
            cells = self.dialect.cells(line)
            if not cells or (self.width == 1 and self.number(0, cells[0]) is None):
                cells = [line.strip()]
            if not self.open_ended and any(map(self.dialect.is_number, cells[self.width :])):
                raise FileError(
                    f"{self.source}: line {line_number}, {line.strip()[:40]!r}, has more numbers than the "
                    "other rows. Correct it, or put # before it."
                )
            row = [math.nan] * self.width
            for column, cell in enumerate(cells[: self.width]):
                value = self.number(column, cell)
                if value is None:
                    self._fault(column, cell, line_number)
                else:
                    row[column] = value
            rows.append(row)
        return np.array(rows, dtype=np.float64).reshape(-1, self.width)

    def _fault(self, column: int, cell: str, line_number: int) -> None:
        if column not in self.faults:
            template = "line {line} has {cell!r}, which is not a number,"
            self.faults[column] = Message("not_a_number", template, line=line_number, cell=cell[:40])


def _is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _is_unit(cell: str) -> bool:
    return unit_of(cell) == cell or cell.casefold() in {"ch", "adc", "lsb", "unit", "units", "#", "1"}
