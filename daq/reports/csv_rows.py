"""Tables as CSV, with every digit, and with each error in a cell of its own."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

from analysis.quantity import Quantity
from analysis.result import Cell, Table, cell_text
from daq.files.output import printable


def _field(cell: Cell) -> str:
    if not isinstance(cell, str):
        return "" if cell is None or not math.isfinite(cell) else str(cell)
    text = printable(cell)
    # A spreadsheet would run such text as a formula. The apostrophe keeps it text.
    is_formula = re.match(r"\s*[-+=@＝＋－＠]", text) and not re.fullmatch(r"-?[\d.]*(e[-+]?\d+)?", text)
    return "'" + text if is_formula else text


def _csv(rows: Iterable[Sequence[Cell]]) -> bytes:
    stream = io.StringIO()
    csv.writer(stream).writerows(map(_field, row) for row in rows)
    text = stream.getvalue()
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _parts(cell: Cell) -> tuple[Cell, Cell, str]:
    return (cell.value, cell.error, cell.note) if isinstance(cell, Quantity) else (cell, None, "")


def split_errors(table: Table) -> Table:
    """The same table with a column of errors after each column of quantities."""
    paired = [any(isinstance(row[i], Quantity) for row in table.rows) for i in range(len(table.header))]
    header = (
        text
        for name, pair in zip(table.header, paired, strict=True)
        for text in (name or "quantity", f"{name} error")[: 1 + pair]
    )
    rows = (
        tuple(part for cell, pair in zip(row, paired, strict=True) for part in _parts(cell)[: 1 + pair])
        for row in table.rows
    )
    return Table(table.title, tuple(header), tuple(rows))


def one_table(table: Table) -> bytes:
    table = split_errors(table)
    return _csv([table.header, *table.rows])


def all_tables(tables: Sequence[Table], warnings: Sequence[str]) -> bytes:
    """One line for each number, so that tables of any shape make one rectangle."""
    rows: list[Sequence[Cell]] = [("table", "row", "column", "value", "error", "note")]
    for table in tables:
        for label, *cells in table.rows:
            rows += [
                (table.title, cell_text(label), name, *_parts(cell))
                for name, cell in zip(table.header[1:], cells, strict=True)
                if cell is not None
            ]
        rows += [(table.title, "note", "", None, None, note) for note in table.notes]
    return _csv([*rows, *(("Warnings", "warning", "", None, None, text) for text in warnings)])
