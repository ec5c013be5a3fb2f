"""A report as A4 pages. ReportLab sets the text, and pypdf lays matplotlib's vector figures into it.

Lengths are in points.
"""

import functools
import html
import io
from collections.abc import Iterator
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.font_manager import FontProperties, findfont
from pypdf import PdfReader, PdfWriter
from reportlab import platypus
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import inch
from reportlab.pdfbase.pdfmetrics import registerFont, stringWidth
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import CondPageBreak, Flowable, Paragraph, Spacer

from analysis.figure import Figure
from analysis.result import Table, cell_text
from daq.files.output import SIGNATURE, printable
from daq.reports.contents import Block, Contents, Heading, Summary, Warnings
from daq.reports.drawing import WIDTH_INCHES, draw_figure, height_inches, house_style

_WIDTH, _HEIGHT, _BOTTOM = WIDTH_INCHES * inch, 10.2 * inch, 0.8 * inch
_GUTTER = 11
_LEADING = 1.4
_REGULAR, _BOLD, _GREY = "sipmlab-normal", "sipmlab-bold", "#545454"
_WHOLE_ROWS = 25
"""A table up to this length is not broken. Nor is one in strips, which is read down each, if a page holds it."""
_PAGE_ROWS = 58
_WRAPPED_COLUMNS = 5
"""A table that is too wide wraps its cells if it has so few columns, and is set in two parts otherwise."""
_MOST_LETTERS = 400
"""Of a caption or a column's name, which cannot go on over pages."""
_SQUEEZE = 0.85
"""A figure may shrink so far, sooner than leave the rest of a page empty."""


def write_pdf(contents: Contents, path: Path) -> None:
    _register_fonts()
    story = [_text(contents.title, 16, _BOLD), _text(contents.subtitle, textColor=_GREY)]
    for block, following in zip(contents.blocks, [*contents.blocks[1:], ""], strict=True):
        story += _flowables(block, following)
    pictures = [one for one in story if isinstance(one, _Picture)]
    text, drawings = io.BytesIO(), io.BytesIO()
    frame = platypus.Frame((A4[0] - _WIDTH) / 2, _BOTTOM, _WIDTH, _HEIGHT, 0, 0, 0, 0)
    platypus.BaseDocTemplate(
        text,
        pagesize=A4,
        pageTemplates=[platypus.PageTemplate(frames=[frame], onPage=_number_page)],
        initialFontName=_REGULAR,
    ).build(story)
    # In one file, the figures share their fonts.
    with house_style(), PdfPages(drawings) as pages:
        for picture in pictures:
            pages.savefig(draw_figure(picture.figure, picture.height / inch))
    whole = PdfWriter(clone_from=text)
    whole.pdf_header = "%PDF-1.4"  # The figures have transparent parts.
    whole.metadata = {"/Title": printable(contents.title), "/Creator": SIGNATURE}
    for picture, drawing in zip(pictures, PdfReader(drawings).pages if pictures else (), strict=True):
        whole.pages[picture.page].merge_translated_page(drawing, *picture.corner)
    for page in {picture.page for picture in pictures}:
        whole.pages[page].compress_content_streams()
    whole.write(path)


@functools.cache
def _register_fonts() -> None:
    """The figures' font, which has Greek letters and symbols. The standard fonts of PDF lack them."""
    for name, weight in ((_REGULAR, "normal"), (_BOLD, "bold")):
        with house_style():
            registerFont(TTFont(name, str(findfont(FontProperties(weight=weight)))))


def _number_page(canvas: Canvas, document: platypus.BaseDocTemplate) -> None:
    canvas.setFont(_REGULAR, 7)
    canvas.drawCentredString(A4[0] / 2, _BOTTOM - 25, str(document.page))


def _text(text: str, size: float = 8.5, font: str = _REGULAR, **looks: object) -> Paragraph:
    style = ParagraphStyle("", fontName=font, fontSize=size, leading=_LEADING * size, bulletFontName=font)
    return Paragraph(html.escape(printable(text), quote=False), style.clone("", **{"spaceAfter": 3, **looks}))


def _flowables(block: Block, following: Block) -> Iterator[Flowable]:
    match block:
        case Heading():
            yield CondPageBreak(40 + _unbroken_height(following))
            yield _text(block.text, 11.5, _BOLD, spaceBefore=11, spaceAfter=0)
            yield platypus.HRFlowable("100%", 0.5, color="#b3b3b3", spaceAfter=6)
        case Warnings():
            yield from (_text(one, textColor="#a03f00", bulletText="•", leftIndent=12) for one in block.texts)
        case Summary():
            yield from _table(block.table, 8.5, "black")
        case Table():
            yield from _table(block, 7.5, _GREY)
        case Figure():
            yield _Picture(block)
        case _:
            yield _text(block)


def _unbroken_height(block: Block) -> float:
    """What must be left of a page for the block to start on it."""
    if isinstance(block, Figure):
        return _Picture(block).wrap(_WIDTH, 0)[1]
    if isinstance(block, Summary):
        return _unbroken_height(block.table)
    if not isinstance(block, Table):
        return 40
    rows, in_strips = len(block.rows), len(set(block.header)) < len(block.header)
    return 36 + _LEADING * 8 * (1 + rows if rows <= (_PAGE_ROWS if in_strips else _WHOLE_ROWS) else 8)


class _Picture(Flowable):
    """A figure's caption, and the room above it. It notes where that room has come to lie."""

    def __init__(self, figure: Figure) -> None:
        super().__init__()
        self.figure, self.spaceAfter = figure, 11
        self._caption = _text(f"{figure.title}. {figure.caption}"[:_MOST_LETTERS], 7.5)
        self._below = self._caption.wrap(_WIDTH, _HEIGHT)[1] + 4

    def wrap(self, width: float, room: float) -> tuple[float, float]:
        wanted = min(height_inches(self.figure) * inch, _HEIGHT - 100)
        self.height = max(min(wanted, room - self._below), _SQUEEZE * wanted)
        return width, self.height + self._below

    def draw(self) -> None:
        self._caption.drawOn(self.canv, 0, 0)
        self.page, self.corner = self.canv.getPageNumber() - 1, self.canv.absolutePosition(0, self._below)


def _table(table: Table, note_size: float, note_colour: str, continued: bool = False) -> Iterator[Flowable]:
    rows = [[printable(name)[:_MOST_LETTERS] for name in table.header]]
    rows += [[printable(cell_text(cell)) for cell in row] for row in table.rows]
    fonts = [_BOLD, *[_REGULAR] * len(table.rows)]
    ems = [max(map(stringWidth, column, fonts, [1] * len(rows))) for column in zip(*rows, strict=True)]
    size = next((size for size in (8, 7) if size * sum(ems) + _GUTTER * len(ems) <= _WIDTH), 6.5)
    widths = [size * em + _GUTTER for em in ems]
    if sum(widths) > _WIDTH and len(widths) > _WRAPPED_COLUMNS:
        first, second = _halves(table)
        yield from _table(first, note_size, note_colour, continued)
        yield from _table(second, note_size, note_colour, continued=True)
        return
    while sum(widths) > _WIDTH:  # The widest columns give way.
        widths = [min(width, 0.98 * max(widths)) for width in widths]
    # Only a paragraph wraps, but plain text is much quicker to set.
    cells = [
        [
            text if stringWidth(text, font, size) + _GUTTER <= width + 0.01 else _text(text, size, font)
            for text, width in zip(row, widths, strict=True)
        ]
        for row, font in zip(rows, fonts, strict=True)
    ]
    everywhere, header, last = ((0, 0), (-1, -1)), ((0, 0), (-1, 0)), ((0, -1), (-1, -1))
    padding = {"LEFT": 2, "RIGHT": _GUTTER - 2, "TOP": 0, "BOTTOM": 0}
    style = [
        ("FONT", *everywhere, _REGULAR, size, _LEADING * size),
        ("FONT", *header, _BOLD),
        ("VALIGN", *everywhere, "TOP"),
        *((f"{side}PADDING", *everywhere, room) for side, room in padding.items()),
        ("TOPPADDING", (0, 0), (-1, 1), 2),
        ("LINEABOVE", *header, 0.9, "black"),
        ("LINEBELOW", *header, 0.5, "black"),
        ("LINEBELOW", *last, 0.9, "black"),
    ]
    yield CondPageBreak(_unbroken_height(table))
    yield _text(table.title + ", continued" * continued, font=_BOLD)
    yield platypus.LongTable(
        cells, widths, style=style, repeatRows=1, splitInRow=1, hAlign="LEFT", spaceAfter=5
    )
    for line in (line for note in table.notes for line in note.splitlines()):
        indent = 6 * line.startswith(" ")  # The items of a list.
        yield _text(line, note_size, textColor=note_colour, leftIndent=indent, spaceAfter=1)
    yield Spacer(0, 8)


def _halves(table: Table) -> tuple[Table, Table]:
    """Each with the first column."""
    cut = len(table.header) // 2 + 1
    header, *rows = ((row[0], *row[cut:]) for row in (table.header, *table.rows))
    return (
        Table(table.title, table.header[:cut], tuple(row[:cut] for row in table.rows)),
        Table(table.title, tuple(map(str, header)), tuple(rows), table.notes),
    )
