"""Columns of numbers, whichever kind of file they came from."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from analysis.message import Message
from daq.errors import FileError
from daq.files.wording import refusal
from daq.readers.names import choose, listed, scale_of, unit_of, words_of
from daq.readers.options import Contents
from daq.readers.shapes import is_swept


@dataclass(frozen=True, eq=False)
class Sheet:
    source: str
    """For messages."""
    name: str
    """For results."""
    values: NDArray[np.float64]
    """Rows by columns. NaN stands for a cell with no number."""
    headers: tuple[str, ...]
    """One for each column, empty where it has none."""
    preamble: str = ""
    """The text above the numbers."""
    faults: dict[int, Message] = field(default_factory=dict)
    """For a column, what is wrong with it, such as its first cell of text. That matters only if it is used."""
    has_empty_lines: bool = False
    contents: Contents | None = None
    """Where the format leaves no doubt."""
    wanted: tuple[int, ...] = ()
    """The columns to read, where the choice was made before loading."""

    @property
    def text_cells(self) -> dict[int, str]:
        """For each column that has text among its numbers, the first such cell."""
        return {column: fault.facts["cell"] for column, fault in self.faults.items() if "cell" in fault.facts}

    def label(self, column: int) -> str:
        return repr(self.headers[column][:40]) if self.headers[column] else str(column + 1)

    def labels(self, columns: list[int]) -> str:
        return listed([self.label(column) for column in columns])

    def filled(self) -> list[int]:
        """The columns that hold any finite number."""
        return np.flatnonzero(np.isfinite(self.values).any(axis=0)).tolist()

    def named(self, words: set[str]) -> list[int]:
        return [column for column, header in enumerate(self.headers) if words_of(header) & words]

    def scale(self, column: int, base: str) -> float | None:
        """What the column's numbers must be multiplied by to be in the base unit, if its header says."""
        return scale_of(unit_of(self.headers[column]), base)

    def chosen(self, wanted: str | int, option: str) -> list[int]:
        return choose(self.source, self.headers, wanted, option)

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column's finite numbers, for judging what it holds."""
        values = self.values[:, column]
        finite = np.isfinite(values)
        return values if finite.all() else values[finite]

    def column(self, column: int) -> NDArray[np.float64]:
        """A column for use, with NaN in its empty cells."""
        values = self.values[:, column]
        where = f"column {self.label(column)}"
        if column in self.faults:
            raise FileError(
                f"{self.source}: {self.faults[column]} in {where}. Correct it, or put # before the line."
            )
        if np.isnan(values).all():
            template = "{where} holds no numbers. Choose another with {column=}."
            raise refusal(self.source, "empty_column", template, where=where)
        if (huge := np.abs(values) > 1e100).any():
            raise FileError(
                f"{self.source}: {where} has {values[huge][0]:g} in row {np.argmax(huge) + 1} of the "
                "numbers. Correct or remove that row."
            )
        return values

    def refuse_empty_readings(self) -> None:
        """A sweep whose instrument gave nothing: a named column is empty, and the others only step along."""
        filled = self.filled()
        empty = [
            c for c, name in enumerate(self.headers) if name and c not in filled and c not in self.faults
        ]
        if empty and all(is_swept(self.numbers(column)) for column in filled):
            raise FileError(
                f"{self.source}: column {self.labels(empty)} holds no numbers. "
                "Check that the instrument gave readings, and save the file again."
            )

    def pairs(self, axis: int, column: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Two columns, in the rows where the second has a number."""
        x, y = self.column(axis), self.column(column)
        present = ~np.isnan(y)
        self.require(axis, present)
        return x[present], y[present]

    def require(self, column: int, rows: NDArray[np.bool_]) -> None:
        if (missing := rows & np.isnan(self.values[:, column])).any():
            raise FileError(
                f"{self.source}: column {self.label(column)} has no number in row {np.argmax(missing) + 1} "
                "of the numbers. Fill it in, or remove that row."
            )
