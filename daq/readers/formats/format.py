"""What a format is, and what it is given."""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cached_property
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from analysis.measurements import IvCurve, Staircase, Waveforms
from analysis.spectrum import Spectrum
from daq.files.encoding import decode, is_text
from daq.files.wording import about
from daq.readers import limits
from daq.readers.charges import Charges
from daq.readers.options import Contents, ReadOptions
from daq.readers.sheet import Sheet

Item = Sheet | Charges | Spectrum | Staircase | IvCurve | Waveforms


@dataclass(frozen=True, eq=False)
class DataFile:
    """A file that is being opened, as a `FileFormat` gets it.

    Attributes
    ----------
    path
        Where it lies. A reader of large files opens it itself, and reads it in parts.
    options
        What the user said of it, under the names of `analyze`'s options, such as `options.channel`.

    Examples
    --------
    >>> from pathlib import Path
    >>> file = sipmlab.DataFile(Path("led.txt"))
    >>> file.head.startswith(b"OURLAB"), file.is_text
    (False, True)
    """

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: list[str] = field(default_factory=list)
    most_bytes: int | None = None
    """Set when only the kind of the data is asked for. A reader may then stop after so many bytes."""

    @cached_property
    def head(self) -> bytes:
        """The first 4096 bytes."""
        with self.path.open("rb") as stream:
            return stream.read(4096)

    @property
    def is_text(self) -> bool:
        """Whether it starts as text does, in any encoding."""
        return bool(self.options.encoding) or is_text(self.head)

    @cached_property
    def text(self) -> str:
        """Decoded, with a plain newline at each line's end. Empty for a binary file."""
        if not self.is_text:
            return ""
        content = self.read_bytes(self.most_bytes)
        text = decode(str(self.path), content, self.options.encoding)
        return text.rpartition("\n")[0] if len(content) == self.most_bytes else text

    def read_bytes(self, most: int | None = None) -> bytes:
        """All of it, or its `most` first bytes. A file of more than 2 GB is refused."""
        limits.check_size(str(self.path), self.path.stat().st_size, limits.TEXT_BYTES, "bytes")
        with self.path.open("rb") as stream:
            return stream.read(most)

    def note(self, text: str) -> None:
        """Says what the reader had to assume or leave out. It stands among the result's warnings."""
        self.notes.append(about(self.path, "reader_note", "{text}", text=text))

    def table(self, columns: Mapping[str, ArrayLike], contents: Contents | None = None) -> Sheet:
        """Columns of equal length, to be understood as those of a CSV file with these headers would be.

        A header may name a unit, as "charge (pC)" does. In a list of shots, a column "channel" says which
        input each came from. `contents` says whether the numbers are a histogram's counts or single shots.
        """
        shapes = {np.shape(column) for column in columns.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
            raise ValueError("a table needs columns that are equally long, and not empty")
        if contents not in (None, *get_args(Contents)):
            raise ValueError("a table's contents are counts or shots")
        limits.check_size(str(self.path), shape[0] * len(columns), limits.NUMBERS, "numbers")
        values = np.array(list(columns.values()), dtype=np.float64).T
        return Sheet(str(self.path), self.path.stem, values, tuple(map(str, columns)), contents=contents)


def zip_members(file: DataFile) -> dict[str, int]:
    """Their names and unpacked sizes. Empty for a file that is no zip archive."""
    if not file.head.startswith(b"PK\3\4"):
        return {}
    with zipfile.ZipFile(file.path) as archive:
        return {member.filename: member.file_size for member in archive.infolist()}


class Clue(IntEnum):
    """What one of our formats is known by. They are asked in this order, the surest first."""

    LAYOUT = auto()
    """One program's arrangement inside a general container, such as a zip archive or HDF5."""
    SIGNATURE = auto()
    """The first bytes."""
    KEYWORD = auto()
    """Words or marks in a text."""
    LIKENESS = auto()
    """Nothing but that the contents make sense."""


@dataclass(frozen=True)
class FileFormat:
    """A kind of file that can be read. A package adds one under the entry point group `sipmlab.formats`.

    Parameters
    ----------
    name
        As messages and the window's file dialog show it.
    suffixes
        The usual ones, such as ".lab". They pick the files of a folder.
    recognises
        Whether a file is of this format. It is asked about other files too, so it should be quick.
    read
        Gives a list of what the file holds: `Spectrum`, `Staircase`, `IvCurve`, `Waveforms` or
        `DataFile.table`. It raises `FileError` for a file that is damaged.
    clue
        Orders sipmlab's own formats. Another package leaves it out.

    Examples
    --------
    >>> import numpy as np
    >>> def read(file):
    ...     return [file.table({"adc": np.fromfile(file.path, "<u2", offset=6)}, "shots")]
    >>> FORMAT = sipmlab.FileFormat("Our list", (".lab",), lambda file: file.head[:6] == b"OURLAB", read)
    """

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[DataFile], object]
    read: Callable[[DataFile], Sequence[Item]]
    clue: Clue = Clue.SIGNATURE

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and all(one[:1] == "." != one for one in self.suffixes)):
            raise ValueError('a format needs a name, and suffixes such as (".lab",)')

    def suits(self, path: Path) -> bool:
        """Whether the file's name ends in one of the suffixes."""
        return path.name.lower().endswith(tuple(suffix.lower() for suffix in self.suffixes))
