"""What the user may say about other programs' files. None of it is needed where a file is clear."""

import math
from dataclasses import dataclass
from typing import Literal, NoReturn, get_args

from analysis.message import Message, Option
from daq.errors import FileError

Contents = Literal["counts", "shots"]
Polarity = Literal["positive", "negative"]
DecimalMark = Literal["point", "comma"]
RateUnit = Literal["Hz", "kHz", "MHz"]
CurrentUnit = Literal["A", "mA", "uA", "nA", "pA"]
_CHOICES = {
    "contents": get_args(Contents),
    "polarity": get_args(Polarity),
    "decimal": get_args(DecimalMark),
    "rate_unit": get_args(RateUnit),
    "current_unit": get_args(CurrentUnit),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is also the command-line flag of the same name."""

    contents: Contents | None = None
    """Whether the numbers are a histogram's counts or single shots."""
    column: str | int | None = None
    """The column or tree branch of the counts, shots, rates or currents: its name, its number from 1,
    several of these with commas between them, a wildcard, or `all`."""
    axis: str | int | None = None
    """The column of the bins, thresholds, voltages or times: its name, or its number from 1."""
    object: str | None = None
    """The histogram, tree, dataset, array or sheet of a file that holds several. Chosen like `column`."""
    channel: int | None = None
    """The QDC's or digitiser's channel, in a file that holds several."""
    polarity: Polarity | None = None
    """Whether more light makes the numbers larger or smaller."""
    bin_width: float | None = None
    """For single shots, in their unit."""
    decimal: DecimalMark | None = None
    encoding: str | None = None
    rate_unit: RateUnit | None = None
    """Of a staircase."""
    current_unit: CurrentUnit | None = None
    """Of an I-V curve."""

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                self._refuse(name, f"one of: {', '.join(allowed)}")
        if self.bin_width is not None and not 0 < self.bin_width < math.inf:
            self._refuse("bin_width", "a positive number")
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except LookupError:
            self._refuse("encoding", "a name such as utf-8, utf-16 or cp1252")

    def _refuse(self, name: str, allowed: str) -> NoReturn:
        template, value = "{option} cannot be {value!r}. Give {allowed}.", getattr(self, name)
        message = Message("wrong_option", template, option=Option(name), value=value, allowed=allowed)
        raise FileError(message) from None

    @property
    def decimal_mark(self) -> str | None:
        return {None: None, "point": ".", "comma": ","}[self.decimal]
