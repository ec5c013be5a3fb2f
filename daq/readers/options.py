"""What the user may say about other programs' files. None of it is needed where a file is clear."""

import math
from dataclasses import dataclass
from typing import Literal, NoReturn, get_args

from analysis.message import wrong_option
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
    """The values of the options that `daq.results.options.ReadKeywords` describes."""

    contents: Contents | None = None
    column: str | int | None = None
    axis: str | int | None = None
    object: str | None = None
    channel: int | None = None
    polarity: Polarity | None = None
    bin_width: float | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    rate_unit: RateUnit | None = None
    current_unit: CurrentUnit | None = None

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
        raise FileError(wrong_option(name, getattr(self, name), f"Give {allowed}.")) from None

    @property
    def decimal_mark(self) -> str | None:
        return {None: None, "point": ".", "comma": ","}[self.decimal]
