"""Tables for LaTeX. They need no package."""

import re
import unicodedata
from collections.abc import Sequence

from analysis.quantity import Quantity
from analysis.result import Cell, Table, cell_text
from daq.publish.output import printable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
)
_SYMBOLS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "o"},
    **{
        sign: f"${name}$"
        for sign, name in zip(
            "χφψωµ±×·≤≥≈→−ΔΩ√²³<>|",
            [
                r"\chi",
                r"\phi",
                r"\psi",
                r"\omega",
                r"\mu",
                r"\pm",
                r"\times",
                r"\cdot",
                r"\leq",
                r"\geq",
                r"\approx",
                r"\to",
                r"-",
                r"\Delta",
                r"\Omega",
                r"\surd",
                r"^2",
                r"^3",
                r"<",
                r">",
                r"|",
            ],
            strict=True,
        )
    },
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    # After the end of a row, these would be taken as its options.
    "[": "{[}",
    "*": "{*}",
}


def escaped(text: str) -> str:
    text = "".join(_SYMBOLS.get(letter, letter) for letter in unicodedata.normalize("NFC", printable(text)))
    # Two hyphens would print as a dash, and two formulas that touch as the start of a display.
    return re.sub(r"(?<!\\)\$\$", "", re.sub("-(?=-)", "-{}", text))


def _cell(cell: Cell) -> str:
    if cell is None:
        return "--"
    if isinstance(cell, str):
        return escaped(cell)
    number = cell_text(Quantity(cell.value, cell.error) if isinstance(cell, Quantity) else cell)
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number).replace("±", r"\pm")
    return f"${number}$" + (f" ({escaped(cell.note)})" if isinstance(cell, Quantity) and cell.note else "")


def latex_tables(tables: Sequence[Table], warnings: Sequence[str]) -> str:
    """The warnings go under the first table, so that they are not lost on the way into a paper."""
    lines = []
    for place, table in enumerate(tables):
        header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in (table.header, *table.rows))
        notes = [*table.notes, *(f"Warning: {text}" for text in warnings if not place)]
        lines += [
            r"\begin{table}",
            r"\centering\small",
            rf"\caption{{{escaped(table.title)}}}",
            rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            *(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escaped(note)}}}" for note in notes),
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)
