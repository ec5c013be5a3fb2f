"""A report as A4 pages. matplotlib sets the text too, so that nothing more need be installed."""

import functools
from collections import deque
from pathlib import Path

import matplotlib.figure
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from analysis.figure import Figure
from analysis.result import Table, cell_text
from daq.files.output import SIGNATURE, printable
from daq.reports.contents import Block, Contents, Heading, Summary, Warnings
from daq.reports.drawing import WIDTH_INCHES, draw_panels, height_inches, house_style

# In inches, but for the size of type.
_PAGE = (8.27, 11.69)
_LEFT = (_PAGE[0] - WIDTH_INCHES) / 2
_TOP, _BOTTOM = _PAGE[1] - 0.7, 0.8
_GUTTER = 0.16
_BODY_POINTS = 8.5
_CAPTION = 0.5
_WHOLE_ROWS = 25
"""A table up to this length is not broken. Nor is one in strips, which is read down each, if a page holds it."""
_PAGE_ROWS = 58
_WRAPPED_COLUMNS = 5
"""A table that is too wide wraps its cells if it has so few columns, and is set in two parts otherwise."""
_SQUEEZE = 0.85
"""A figure may shrink so far, sooner than leave the rest of a page empty."""
_GREY = "0.33"


def write_pdf(contents: Contents, path: Path) -> None:
    metadata = {"Title": printable(contents.title), "Creator": SIGNATURE}
    with house_style(), PdfPages(path, metadata=metadata) as pdf:
        pages = _Pages(pdf)
        pages.paragraph(contents.title, 16, bold=True)
        pages.paragraph(contents.subtitle, colour=_GREY)
        for block, following in zip(contents.blocks, [*contents.blocks[1:], None], strict=True):
            match block:
                case Heading():
                    pages.heading(block.text, following)
                case Warnings():
                    for text in block.texts:
                        pages.paragraph(text, colour="#a03f00", bullet=True)
                case Summary():
                    pages.table(block.table, _BODY_POINTS, "k")
                case Table():
                    pages.table(block)
                case Figure():
                    pages.figure(block)
                case _:
                    pages.paragraph(block)
        pages.finish()


@functools.cache
def _letter_width(letter: str, bold: bool) -> float:
    """In units of the type's size."""
    font = FontProperties(size=100, weight="bold" if bold else "normal")
    # Between two bars, so that the room beside the letter counts too.
    full, bare = (
        text_to_path.get_text_width_height_descent(text, font, False)[0] for text in (f"|{letter}|", "||")
    )
    return (full - bare) / 100


def _width(text: str, points: float, bold: bool = False) -> float:
    return sum(_letter_width(letter, bold) for letter in text) * points / 72


def _wrap(text: str, inches: float, points: float, bold: bool = False) -> list[str]:
    """Broken at spaces, and within a word such as a path that is longer than the line."""
    lines, line, used = [], "", 0.0
    for letter in printable(text):
        step = _width(letter, points, bold)
        if used + step > inches + 1e-6 and line and letter != " ":
            done, _, line = line.rpartition(" ") if " " in line.strip() else (line, "", "")
            lines.append(done)
            used = _width(line, points, bold)
        line, used = line + letter, used + step
    return [*lines, line]


def _line_height(points: float) -> float:
    return 1.4 * points / 72


def _figure_height(figure: Figure) -> float:
    return height_inches(figure, _TOP - _BOTTOM - 0.8) + _CAPTION


def _unbroken_height(table: Table, points: float) -> float:
    rows, in_strips = len(table.rows), len(set(table.header)) < len(table.header)
    return 0.5 + _line_height(points) * (
        1 + rows if rows <= (_PAGE_ROWS if in_strips else _WHOLE_ROWS) else 8
    )


def _halves(table: Table) -> tuple[Table, Table]:
    """Each with the first column."""
    cut = len(table.header) // 2 + 1
    header, *rows = ((row[0], *row[cut:]) for row in (table.header, *table.rows))
    return (
        Table(table.title, table.header[:cut], tuple(row[:cut] for row in table.rows)),
        Table(
            table.title.removesuffix(", continued") + ", continued",
            tuple(map(str, header)),
            tuple(rows),
            table.notes,
        ),
    )


def _column_widths(rows: list[list[str]], points: float) -> list[float]:
    return [
        max(_width(text, points, bold=not place) for place, text in enumerate(column)) + _GUTTER
        for column in zip(*rows, strict=True)
    ]


class _Pages:
    """The page being filled, and how far down it is."""

    def __init__(self, pdf: PdfPages) -> None:
        self._pdf, self._number = pdf, 1
        self._page, self._y = matplotlib.figure.Figure(figsize=_PAGE), _TOP
        self._floating: deque[Figure] = deque()
        """Figures that did not fit. They head the next page, and the text goes on without a gap."""

    def finish(self) -> None:
        while self._floating:
            self._turn()
        self._save()

    def _save(self) -> None:
        self._put(str(self._number), _PAGE[0] / 2, _BOTTOM - 0.25, 7, colour=_GREY)
        self._pdf.savefig(self._page)

    def _room(self, inches: float) -> bool:
        """Returns whether it had to turn the page."""
        if self._y - inches >= _BOTTOM or self._y == _TOP:
            return False
        self._turn()
        self._room(inches)
        return True

    def _turn(self) -> None:
        self._save()
        self._page, self._y, self._number = matplotlib.figure.Figure(figsize=_PAGE), _TOP, self._number + 1
        self._place_figures()

    def _put(
        self, text: str, x: float, top: float, points: float, bold: bool = False, colour: str = "k"
    ) -> None:
        x, y = x / _PAGE[0], (top - 1.05 * points / 72) / _PAGE[1]
        self._page.text(
            x, y, text, size=points, weight="bold" if bold else "normal", color=colour, parse_math=False
        )

    def _rule(self, inches: float, thickness: float, colour: str = "k") -> None:
        ends = [_LEFT / _PAGE[0], (_LEFT + inches) / _PAGE[0]]
        self._page.add_artist(
            Line2D(ends, [(self._y - 0.02) / _PAGE[1]] * 2, linewidth=thickness, color=colour)
        )
        self._y -= 0.04

    def paragraph(
        self,
        text: str,
        points: float = _BODY_POINTS,
        bold: bool = False,
        colour: str = "k",
        bullet: bool = False,
    ) -> None:
        indent = 0.14 * bullet
        lines = _wrap(text, WIDTH_INCHES - indent, points, bold)
        self._room(_line_height(points) * min(len(lines), 5))
        for place, line in enumerate(lines):
            self._room(_line_height(points))
            if bullet and not place:
                self._put("•", _LEFT, self._y, points, colour=colour)
            self._put(line, _LEFT + indent, self._y, points, bold, colour)
            self._y -= _line_height(points)
        self._y -= 0.05

    def heading(self, text: str, following: Block | None) -> None:
        if isinstance(following, Figure):
            needed = _SQUEEZE * _figure_height(following)
        else:
            needed = _unbroken_height(following, 8) if isinstance(following, Table) else 0.6
        self._y -= 0.15 * (self._y < _TOP)
        self._room(0.45 + needed)
        self.paragraph(text, 11.5, bold=True)
        self._y += 0.06
        self._rule(WIDTH_INCHES, 0.5, "0.7")
        self._y -= 0.05

    def figure(self, figure: Figure) -> None:
        self._floating.append(figure)
        self._place_figures()

    def _place_figures(self) -> None:
        while self._floating and self._y - _SQUEEZE * _figure_height(self._floating[0]) >= _BOTTOM:
            figure = self._floating.popleft()
            height = min(_figure_height(figure), self._y - _BOTTOM) - _CAPTION
            draw_panels(self._page, figure, _LEFT, self._y, height)
            self._y -= height + 0.05
            for line in _wrap(f"{figure.title}. {figure.caption}", WIDTH_INCHES, 7.5)[:5]:
                self._put(line, _LEFT, self._y, 7.5)
                self._y -= _line_height(7.5)
            self._y -= 0.15

    def table(self, table: Table, note_points: float = 7.5, note_colour: str = _GREY) -> None:
        rows = [[printable(cell_text(cell))[:1500] for cell in row] for row in (table.header, *table.rows)]
        points = next((size for size in (8, 7) if sum(_column_widths(rows, size)) <= WIDTH_INCHES), 6.5)
        widths = _column_widths(rows, points)
        if sum(widths) > WIDTH_INCHES and len(widths) > _WRAPPED_COLUMNS:
            left, right = _halves(table)
            self.table(left)
            self.table(right, note_points, note_colour)
            return
        while sum(widths) > WIDTH_INCHES:  # The widest columns give way, and wrap.
            widest = max(widths)
            widths = [min(width, 0.98 * widest) for width in widths]
        self._room(_unbroken_height(table, points))
        self.paragraph(table.title, bold=True)
        self._header(rows[0], widths, points)
        for row in rows[1:]:
            lines = max(
                len(_wrap(text, width - _GUTTER, points)) for text, width in zip(row, widths, strict=True)
            )
            if self._room(lines * _line_height(points)):
                self._header(rows[0], widths, points)
            self._row(row, widths, points)
        self._rule(sum(widths), 0.9)
        self._y -= 0.05
        for line in (line for note in table.notes for line in note.splitlines()):
            self._y += 0.04 * line.startswith(" ")  # The items of a list stand closer.
            self.paragraph(line, note_points, colour=note_colour)
        self._y -= 0.1

    def _header(self, names: list[str], widths: list[float], points: float) -> None:
        self._rule(sum(widths), 0.9)
        self._row(names, widths, points, bold=True)
        self._rule(sum(widths), 0.5)

    def _row(self, texts: list[str], widths: list[float], points: float, bold: bool = False) -> None:
        x, most = _LEFT + 0.03, 1
        for text, width in zip(texts, widths, strict=True):
            for count, line in enumerate(_wrap(text, width - _GUTTER, points, bold)):
                self._put(line, x, self._y - count * _line_height(points), points, bold)
                most = max(most, count + 1)
            x += width
        self._y -= most * _line_height(points)
