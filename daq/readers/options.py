"""What the user may say about other programs' files. None of it is needed where a file is clear."""

import codecs
import math
from dataclasses import dataclass
from typing import Literal, get_args

from daq.errors import FileError

Contents = Literal["counts", "shots"]
Polarity = Literal["positive", "negative"]
DecimalMark = Literal["point", "comma"]
RateUnit = Literal["Hz", "kHz", "MHz"]
CurrentUnit = Literal["A", "mA", "uA", "nA", "pA"]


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
        for flag, value, allowed in (
            ("contents", self.contents, get_args(Contents)),
            ("polarity", self.polarity, get_args(Polarity)),
            ("decimal", self.decimal, get_args(DecimalMark)),
            ("rate-unit", self.rate_unit, get_args(RateUnit)),
            ("current-unit", self.current_unit, get_args(CurrentUnit)),
        ):
            if value is not None and value not in allowed:
                raise FileError(f"--{flag} cannot be {value!r}. Give one of: {', '.join(allowed)}.")
        if self.bin_width is not None and not (math.isfinite(self.bin_width) and self.bin_width > 0):
            raise FileError(f"--bin-width cannot be {self.bin_width}. Give a positive number.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except LookupError:
                raise FileError(
                    f"--encoding {self.encoding} is unknown. Give a name such as utf-8, utf-16 or cp1252."
                ) from None
