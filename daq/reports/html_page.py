"""A report as one HTML file, with no script and no link to anything outside it."""

import base64
import html
import io

from analysis.figure import Figure
from analysis.result import Table, cell_text
from daq.files.output import SIGNATURE, printable
from daq.reports.contents import Block, Contents, Heading, Summary, Warnings
from daq.reports.drawing import save_figure

_NUMBER = '<td class="number">'
_CSS = """
body { font: 15px/1.5 system-ui, "Segoe UI", sans-serif; color: #1c1c1c; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; margin-bottom: 0; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; margin: 1.4rem 0 .3rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums;
        border-top: 1.5px solid; border-bottom: 1.5px solid; }
th, td { padding: .15rem 1.3rem .15rem .3rem; text-align: left; vertical-align: top; }
th { border-bottom: 1px solid; }
td.number { white-space: nowrap; }
tbody tr:nth-child(even) { background: #f4f4f4; }
.note, figcaption, .subtitle { color: #555; font-size: .9rem; margin: .3rem 0; }
.conclusion { margin: .3rem 0; white-space: pre-wrap; }
.warnings { border-left: 4px solid #d55e00; background: #fdf3ec; padding: .5rem 1rem .5rem 2rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { width: 100%; }
"""


def html_page(contents: Contents) -> str:
    title = _text(contents.title)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta name="generator" content="{SIGNATURE}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_CSS}</style>\n</head>\n<body>",
            f'<h1>{title}</h1>\n<p class="subtitle">{_text(contents.subtitle)}</p>',
            *map(_block, contents.blocks),
            "</body>\n</html>\n",
        ]
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"<h2>{_text(block.text)}</h2>"
        case Warnings():
            return (
                '<ul class="warnings">' + "".join(f"<li>{_text(text)}</li>" for text in block.texts) + "</ul>"
            )
        case Summary():
            return _table(block.table, "conclusion")
        case Table():
            return _table(block, "note")
        case Figure():
            return _figure(block)
    return f"<p>{_text(block)}</p>"


def _table(table: Table, note_style: str) -> str:
    head = "".join(f"<th>{_text(name)}</th>" for name in table.header)
    rows = (
        "".join(
            f"{'<td>' if isinstance(cell, str) else _NUMBER}{_text(cell_text(cell))}</td>" for cell in row
        )
        for row in table.rows
    )
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    notes = "".join(
        f'<p class="{note_style}">{_text(line)}</p>' for note in table.notes for line in note.splitlines()
    )
    return (
        f'<h3>{_text(table.title)}</h3>\n<div class="table"><table><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>{notes}"
    )


def _figure(figure: Figure) -> str:
    picture = io.BytesIO()
    save_figure(figure, picture, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    title = _text(figure.title)
    return (
        f'<figure><img alt="{title}" src="{source}">\n'
        f"<figcaption><b>{title}.</b> {_text(figure.caption)}</figcaption></figure>"
    )
