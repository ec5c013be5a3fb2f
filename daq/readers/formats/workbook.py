"""Spreadsheets. Each sheet is read as the text that it would be saved as, so that one reader judges both."""

import io
import re
import warnings
from collections.abc import Iterable

from daq.errors import FileError
from daq.readers import limits
from daq.readers.formats.dialect import find_dialect, sample_rows
from daq.readers.formats.format import Clue, DataFile, FileFormat, zip_members
from daq.readers.formats.text import parse_text
from daq.readers.names import choose_objects
from daq.readers.sheet import Sheet

_POINT = "\0"
"""Stands for the decimal mark in a cell that is a number, until that of the cells of text is known."""


def _sheets(file: DataFile, pages: dict[str, str]) -> list[Sheet]:
    path, wanted, notes = file.path, file.options.object, file.notes
    if wanted is None:
        # Empty sheets, and those with a few remarks, are no rivals to the data.
        pages = {title: text for title, text in pages.items() if _rows_of_numbers(text) >= 8} or {
            title: pages[title] for title in sorted(pages, key=lambda title: -len(pages[title]))[:1]
        }
    sheets = []
    for title, name in choose_objects(path, list(pages), wanted, "sheets"):
        source = f"{path}, sheet {title}"
        if not pages[title].strip():
            raise FileError(
                f"{source}: it is empty. If it holds formulas, open and save it in a spreadsheet."
            )
        mark = file.options.decimal_mark or _mark_in_text(source, pages[title], notes)
        sheets.append(parse_text(source, name, pages[title].replace(_POINT, mark), notes, "\t", mark))
    return sheets


def _mark_in_text(source: str, page: str, notes: list[str]) -> str:
    """The decimal mark of the numbers that were typed or pasted as text."""
    if not re.search(r"\d[.,]\d", page):
        return "."
    # A true fraction tells nothing of the mark, but rules out that its column holds grouped whole numbers.
    typed = re.sub(rf"\d+{_POINT}[^\t\n]*", "0000", page)
    return find_dialect(source, typed, sample_rows(typed), "\t", None, notes).decimal


def _rows_of_numbers(text: str) -> int:
    return len(re.findall(r"(?m)(?:^|\t)-?\d[^\n]*", text[:200_000]))


def _text(rows: Iterable[Iterable[object]]) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", _POINT)
        return "" if value is None else re.sub(r'[\t\r\n"\0]', " ", str(value))

    return "\n".join("\t".join(map(cell, row)).rstrip("\t") for row in rows)


def _read_xlsx(file: DataFile) -> list[Sheet]:
    import openpyxl

    size = sum(zip_members(file).values())
    limits.check_size(str(file.path), size, limits.WORKBOOK_BYTES, "bytes, unpacked,")
    with file.path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which hold no numbers.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # Some writers state a wrong size.
        pages = {page.title: _text(page.iter_rows(values_only=True)) for page in book.worksheets}
    return _sheets(file, pages)


def _read_xls(file: DataFile) -> list[Sheet]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    limits.check_size(str(file.path), file.path.stat().st_size, limits.WORKBOOK_BYTES, "bytes")
    with xlrd.open_workbook(file.path, logfile=io.StringIO()) as book:
        pages = {page.name: _text(map(value, row) for row in page.get_rows()) for page in book.sheets()}
    return _sheets(file, pages)


FORMATS = (
    FileFormat(
        "Excel", (".xlsx",), lambda file: "xl/workbook.xml" in zip_members(file), _read_xlsx, Clue.LAYOUT
    ),
    FileFormat("Excel 97", (".xls",), lambda file: file.head.startswith(b"\xd0\xcf\x11\xe0"), _read_xls),
)
