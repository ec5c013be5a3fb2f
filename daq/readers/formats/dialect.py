"""How a text file writes its cells and its numbers."""

import csv
import itertools
import math
import re
import unicodedata
from dataclasses import dataclass

from analysis.message import Option
from daq.files.wording import about, refusal
from daq.readers.names import UNIT

SPACES = " "
"""As a separator, any run of white space."""

_EMPTY = {"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}
# A spreadsheet's errors, such as #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"""\s*"?(#(?![A-Z][A-Z/0]+[!?]|N/A|NV\b|#+\s*($|[;,\t]))|//|%|!|\*|```)""")
_ROW = re.compile(r"""^[\s"';,|(]*[-+−]?[.,]?\d|[\s;,|"][-+−]?[.,]?\d[\d.,eE+-]*[\s"';,|]*$""")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:[%s]\d{3})+"


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str = "."

    def cells(self, line: str) -> list[str]:
        if " #" in line or "\t#" in line:
            line = re.sub(r"(?<=\d)\s+#(\s.*|[a-z].*)?$", "", line)
        if '"' in line:
            spaced = self.separator == SPACES
            line = line.strip().replace("\t", " ") if spaced else line
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(None if self.separator == SPACES else self.separator)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """NaN for an empty cell, None for text."""
        grouping = "," if self.decimal == "." else "."
        if grouping not in cell and "_" not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        if cell.casefold() in _EMPTY:
            return math.nan
        cell = re.sub("[−–‐]", "-", unicodedata.normalize("NFKC", cell)).strip("'")
        cell = re.sub(r"(?<=\d)D(?=[-+]\d\d$)", "e", cell)  # Fortran's exponent.
        if match := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell):
            cell = "-" + (match[1] or match[2])
        whole, mark, fraction = cell.partition(self.decimal)
        if re.fullmatch(_GROUPED % f"{grouping} '’", whole):
            whole = re.sub(r"[^-\d]", "", whole)
        cell = whole + ("." if mark else "") + fraction
        if grouping in whole or not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", cell):
            return None
        return float(cell)

    def is_number(self, cell: str) -> bool:
        value = self.number(cell)
        return value is not None and not math.isnan(value)


def sample_rows(text: str) -> list[str]:
    """Lines that look like rows of numbers, from all over the text."""
    if len(text) < 20_000:
        lines = text.split("\n")
    else:
        lines = []
        for start in range(0, len(text), len(text) // 16):
            position = text.find("\n", start) + 1 if start else 0
            for _ in range(25 if position or not start else 0):
                end = text.find("\n", position)
                lines.append(text[position : end if end >= 0 else None])
                if not (position := end + 1):
                    break
    rows = [line for line in lines if _ROW.search(line[:200]) and not is_comment(line)]
    # Where rows start with a number, `name: value` lines are not rows, however many they are.
    leading = [line for line in rows if re.match(r"""[\s"';,|(]*[-+−]?[.,]?\d""", line)]
    rows = leading if len(leading) > len(rows) / 4 else rows
    return rows[:: max(len(rows) // 400, 1)]


def find_dialect(
    source: str, text: str, rows: list[str], separator: str | None, decimal: str | None, notes: list[str]
) -> Dialect:
    rows = [re.sub(rf"(?<=\d) ?{UNIT}(?![\w.])", "", row) for row in rows]
    separator = separator or _separator(source, text, rows, decimal)
    return Dialect(separator, decimal or _decimal(source, text, rows, separator, notes))


def _separator(source: str, text: str, rows: list[str], decimal: str | None) -> str:
    if declared := re.match(r'"?sep=([^\n"])', text):
        return declared[1]
    bare = [re.sub(r'"[^"]*"', "0", row) for row in rows]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, row)) for row in bare) > len(bare)

    for separator in ";|":
        if most(re.escape(separator)):
            return separator
    if most(r"\t") and not most(r",\s*\t"):
        aligned = most(r"^\s*[-+\d.,eE]+ +[-+\d]") or (most(r"\d\t\t+[-+\d]") and not most(r"\t$"))
        return SPACES if aligned else "\t"
    if most(r"^\s*[-+\d.,]+\s*:\s+[-+\d.,]+\s*$"):
        return ":"
    if not most(",") or most(r"^\s*[-+\d.,eE]*\d(\s+[-+]?\d[-+\d.,eE]*)+\s*$"):
        return SPACES
    if decimal == "." or any(re.search(r'"\s*,|,\s*"', row) for row in rows):
        return ","
    if not all(re.fullmatch(r"\s*[-+−]?\d+(,\d+([eE][-+]?\d+)?)?\s*", row) for row in _majority(bare)):
        return ","
    return SPACES if decimal == "," or _comma_is_inside_numbers(source, text, _majority(bare)) else ","


def _majority(rows: list[str]) -> list[str]:
    """Without the odd row that has text in it."""
    plain = [row for row in rows if not re.search(r"[^-+−\d\s.,eE]|^\s*,|,\s*$", row)]
    return plain if len(plain) > 0.9 * len(rows) else rows


def _comma_is_inside_numbers(source: str, text: str, rows: list[str]) -> bool:
    """Whether rows such as `12,5` are one number or two."""
    pairs = [row.strip().split(",") for row in rows if "," in row]
    if any(re.match(r"0\d+$", right) or left == "-0" for left, right in pairs):
        return True
    if all(re.search("[eE]", right) for _, right in pairs) and all(
        len(left.lstrip("-+")) == 1 for left, _ in pairs
    ):
        return True
    if len({left for left, _ in pairs}) > 0.9 * len(rows):
        return False
    above = [line for line in text[:4096].split("\n")[:-1] if re.search(r"[^\W\d_eE]", line)]
    if above and re.search(r"[^\W\d]\S*\s*,\s*\S|^,", above[-1]):
        return False
    if len(pairs) < 0.98 * len(rows) or (above and len(above[-1].split()) <= 2 and "," not in above[-1]):
        return True
    template = (
        "a row such as {example!r} may be one number or two. Give {decimal=comma} for one, or "
        "{decimal=point} for two."
    )
    raise refusal(source, "comma_unclear", template, example=",".join(pairs[0]))


def _decimal(source: str, text: str, rows: list[str], separator: str, notes: list[str]) -> str:
    """The decimal mark. The other mark may group thousands, which in a histogram shows only at the peaks."""
    split = Dialect(separator).cells
    table = [split(row)[:200] for row in rows]
    cells = {".": _marked(text, table, ".", separator), ",": _marked(text, table, ",", separator)}
    # A mark that cannot be grouping thousands is a decimal mark.
    votes = {
        mark: sum(
            cell.rfind(mark) > cell.rfind(other) and not re.fullmatch(_GROUPED % mark, cell)
            for _, cell in cells[mark]
        )
        for mark, other in (".,", ",.")
    }
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    for mark, other, word in ((",", ".", "comma"), (".", ",", "point")):
        if not cells[mark]:
            continue
        example, columns = cells[mark][0][1], {column for column, _ in cells[mark]}
        plain = [row[c] for row in table for c in columns if c < len(row) and re.fullmatch(r"-?\d+", row[c])]
        if (plain and all(len(cell.lstrip("-")) <= 3 for cell in plain)) or example.count(mark) > 1:
            notes.append(
                about(
                    source,
                    "thousands_grouped",
                    "{example} was read as {read_as}, with its thousands grouped. If that is a decimal mark,"
                    " give {decimal}.",
                    example=example,
                    read_as=example.replace(mark, ""),
                    decimal=Option("decimal", word),
                )
            )
            return other
        if mark == "," and separator != ";":
            template = (
                "the comma in {example} may be a decimal mark or may group thousands. Give {decimal=comma} "
                "for the first, or {decimal=point} for the second."
            )
            raise refusal(source, "comma_unclear", template, example=example)
        return mark
    return "."


def _marked(text: str, table: list[list[str]], mark: str, separator: str) -> list[tuple[int, str]]:
    """Numbers that have the mark in them, with their columns."""

    def found(rows: list[list[str]]) -> list[tuple[int, str]]:
        return [
            (column, cell)
            for row in rows
            for column, cell in enumerate(row)
            if mark in cell
            and re.fullmatch(r"[-+−]?(\d{1,3}([., '’\xa0\u202f]\d{3})+|\d*)([.,]\d+)?([eE][-+]?\d+)?", cell)
        ]

    if (cells := found(table)) or (mark == separator and '"' not in text) or mark not in text:
        return cells
    lines = (match[0] for match in re.finditer(rf"(?m)^[-+\d\" ][^\n{mark}]*\{mark}.*", text[:4_000_000]))
    return found([Dialect(separator).cells(line)[:200] for line in itertools.islice(lines, 200)])
