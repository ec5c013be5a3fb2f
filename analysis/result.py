"""What every result can do: give tables, figures and JSON, and print itself."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analysis.figure import Figure
from analysis.message import Message, Option, message_of
from analysis.quantity import Quantity

Cell = Quantity | str | int | float | None

COLUMNS = 100


def _wrapped(text: str) -> str:
    lines = text.splitlines()
    return "\n".join(textwrap.fill(s, COLUMNS, subsequent_indent="  ", break_on_hyphens=False) for s in lines)


def finite(document: Any) -> Any:
    """A JSON document of plain Python values, with null for each NaN or infinity.

    A part that has `to_json` stands for what that gives. Beside each list of `warnings` go their `warning_details`.
    """
    if hasattr(document, "to_json"):
        return finite(document.to_json())
    if isinstance(document, Mapping):
        if (
            isinstance(warnings := document.get("warnings"), list | tuple)
            and "warning_details" not in document
        ):
            document = {**document, "warning_details": [details_of(warning) for warning in warnings]}
        return {key: finite(value) for key, value in document.items()}
    if isinstance(document, list | tuple):
        return [finite(value) for value in document]
    if isinstance(document, float):
        return float(document) if math.isfinite(document) else None
    return str(document) if isinstance(document, Message) else document  # YAML and HDF5 take no subclass.


def _plain(fact: Any) -> Any:
    if isinstance(fact, Message):
        return details_of(fact)
    if isinstance(fact, Quantity):
        return fact.to_json()
    if isinstance(fact, Mapping):
        return {str(key): _plain(one) for key, one in fact.items()}
    if isinstance(fact, np.generic | np.ndarray):
        return _plain(fact.tolist())
    if isinstance(fact, list | tuple):
        return [_plain(one) for one in fact]
    return fact if fact is None or isinstance(fact, int | float) else str(fact)


def details_of(warning: str) -> dict[str, object]:
    """What a program needs of a warning: its code, its facts, and the arguments or commands that mend it."""
    message = message_of(warning)
    facts = {name: _plain(fact) for name, fact in message.facts.items() if not isinstance(fact, Option)}
    options = list(dict.fromkeys(option.name for option in message.options))
    return {"code": message.code, "facts": facts, "options": options}


def titled(title: str, name: str, *plain_names: str) -> str:
    """The data's name is added, unless it is one of those that only repeat the title."""
    return title if name in plain_names else f"{title} of {name}"


def cell_text(cell: Cell) -> str:
    if cell is None:
        return "-"
    return f"{cell:.4g}" if isinstance(cell, float) else str(cell)


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [self.header, *(tuple(map(cell_text, row)) for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, tuple("-" * width for width in widths))
        body = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([self.title, *body, *map(_wrapped, self.notes)])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: tuple[Cell, ...]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell_text(c))}</{tag}>" for c in cells) + "</tr>"

        body = row("th", self.header) + "".join(row("td", cells) for cells in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><caption>{html.escape(self.title)}</caption>{body}</table>{notes}"


class Result(ABC):
    """What every analysis gives. It prints as its summary table, in a terminal and in a notebook.

    A subclass is a frozen dataclass with `repr=False`, and can be pickled.

    Attributes
    ----------
    warnings
        As plain text.
    messages
        The same, each as a `Message` with its `code`, `facts` and `options`.

    Examples
    --------
    >>> result = sipmlab.analyze("scan.h5", leave_out="point-99")
    >>> result.messages[0].code, result.to_json()["warning_details"][0]["facts"]
    ('unknown_point', {'names': ['point-99']})
    """

    warnings: tuple[str, ...]

    def __post_init__(self) -> None:
        if "warnings" in vars(self):  # A subclass may have them as a property.
            object.__setattr__(self, "warnings", tuple(map(str, self.messages)))

    @cached_property
    def messages(self) -> tuple[Message, ...]:
        return tuple(map(message_of, self.warnings))

    @abstractmethod
    def tables(self) -> tuple[Table, ...]:
        """The summary comes first."""

    @abstractmethod
    def figures(self) -> dict[str, Figure]:
        """By short names that serve as file names."""

    @abstractmethod
    def to_json(self) -> dict[str, object]:
        """Plain Python values, with no NaN."""

    def _document(self, *attributes: str, **more: object) -> dict[str, object]:
        """For `to_json`: the attributes of these names, further parts, and the warnings."""
        return finite({name: getattr(self, name) for name in attributes} | more | {"warnings": self.messages})

    def __repr__(self) -> str:
        return "\n".join([str(self.tables()[0]), *(_wrapped(f"Warning: {text}") for text in self.warnings)])

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        return self.tables()[0]._repr_html_() + warnings
