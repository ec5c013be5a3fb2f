"""Tables for LaTeX. They need no package."""

import re
import unicodedata
from collections.abc import Sequence

from analysis.quantity import Quantity
from analysis.result import Cell, Table, cell_text
from daq.files.output import printable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_SIGNS = "mu pm times cdot leq geq approx to Delta Omega surd"
_FORMULAS = {
    **{chr(ord("α") + i): "\\" + name for i, name in enumerate(_GREEK.split()) if name != "o"},
    **{sign: "\\" + name for sign, name in zip("µ±×·≤≥≈→ΔΩ√", _SIGNS.split(), strict=True)},
    **{"−": "-", "²": "{}^2", "³": "{}^3", "°": r"{}^\circ", "<": "<", ">": ">", "|": "|"},
}
_SYMBOLS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"${formula}$" for sign, formula in _FORMULAS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    # After the end of a row, these would be taken as its options.
    "[": "{[}",
    "*": "{*}",
}
_KNOWN = re.compile("[ -~ßøØæÆœŒłŁ–—‘’“”…]|[A-Za-z][\u0300-\u0303\u0308\u030a\u030c\u0327]")
"""What pdfLaTeX can set with no package, decomposed."""


def _letter(letter: str) -> str:
    parts = unicodedata.normalize("NFD", letter) if letter < "\u0180" else letter
    if letter in _SYMBOLS or _KNOWN.fullmatch(parts):
        return _SYMBOLS.get(letter, letter)
    # It would stop pdfLaTeX, which therefore prints its number. XeLaTeX and LuaLaTeX print the letter.
    return rf"\ifdefined\Umathcode {letter}\else(U+{ord(letter):04X})\fi{{}}"


def escaped(text: str) -> str:
    text = "".join(map(_letter, unicodedata.normalize("NFC", printable(text))))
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
    lines = ["% Written by sipmlab, whose next export replaces it unless you have changed it."]
    for place, table in enumerate(tables):
        header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in (table.header, *table.rows))
        notes = [*table.notes, *(f"Warning: {text}" for text in warnings if not place)]
        lines += [
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.25}",
            rf"\caption{{{escaped(table.title)}}}\smallskip",
            rf"\makebox[\linewidth]{{\begin{{tabular}}{{@{{}}{'l' * len(table.header)}@{{}}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}}",
            r"\par\smallskip\raggedright",
            *(rf"{escaped(line.strip())}\par" for note in notes for line in note.splitlines()),
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)
