"""What is special to each column of a text table: its own decimal mark, or a unit beside its numbers."""

import re
from collections import Counter
from dataclasses import replace

from daq.readers.formats.dialect import Dialect
from daq.readers.names import UNIT

_KEITHLEY = {"Volt DC": "V", "Amp DC": "A"}


class CellReader:
    """Set up from a sample of the rows."""

    def __init__(self, dialect: Dialect, rows: list[list[str]]) -> None:
        self._dialect = dialect
        self._other = replace(dialect, decimal="," if dialect.decimal == "." else ".")
        self._suffixes: dict[int, str] = {}
        self._other_mark: set[int] = set()
        self.units: dict[int, str] = {}
        """Those that the rows give, in the number's cell or in the next."""
        self.mixed: dict[int, str] = {}
        """The columns whose unit changes from row to row, each with the units."""
        for column in range(min(max(map(len, rows)), 200)):
            if cells := [row[column] for row in rows if column < len(row) and row[column]]:
                self._study(column, cells)

    def _study(self, column: int, cells: list[str]) -> None:
        suffixes = Counter(m[1] for cell in cells if (m := re.fullmatch(rf"[-+−\d.,eE]*\d\s?({UNIT})", cell)))
        alone = Counter(_KEITHLEY.get(c, c) for c in cells if c in _KEITHLEY or re.fullmatch(UNIT, c))
        if 2 * suffixes.total() > len(cells):
            self._suffixes[column] = self.units[column] = suffixes.most_common(1)[0][0]
        elif column and 2 * alone.total() > len(cells):
            self.units[column - 1] = alone.most_common(1)[0][0]
            if len(alone) > 1:
                self.mixed[column - 1] = " and ".join(list(alone)[:2])
        # A spreadsheet rewrites the numbers that it understands, and leaves the others as they came.
        own, other = (
            any(d.is_number(cell) and not e.is_number(cell) for cell in cells if d.decimal in cell)
            for d, e in ((self._dialect, self._other), (self._other, self._dialect))
        )
        if other and not own and 2 * sum(self._other.decimal in cell for cell in cells) > len(cells):
            self._other_mark.add(column)

    def number(self, column: int, cell: str) -> float | None:
        """NaN for an empty cell, None for text."""
        if column in self._suffixes:
            cell = cell.removesuffix(self._suffixes[column]).rstrip()
        return (self._other if column in self._other_mark else self._dialect).number(cell)
