"""Opening a file by what its first bytes say, whatever its suffix."""

import re
import zipfile
from pathlib import Path

import numpy as np

from analysis.errors import AnalysisError
from analysis.measurements import Waveforms
from daq.errors import FileError
from daq.files.encoding import decode, is_text
from daq.readers import limits
from daq.readers.charges import Charges
from daq.readers.formats import arrays, caen
from daq.readers.formats.analysers import read_analyser
from daq.readers.formats.root import read_root
from daq.readers.formats.text import parse_text
from daq.readers.formats.workbook import read_workbook
from daq.readers.options import ReadOptions
from daq.readers.sheet import Sheet

Item = Sheet | Charges | Waveforms

_NOT_DATA = (
    (rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!", "a compressed archive. Unpack it first"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8|%PDF", "a picture or a PDF. Give the numbers that it was drawn from"),
    (rb"MATLAB 5", "a MATLAB file. Save it with -v7.3, or as CSV"),
    (rb"version https://git-lfs", "a Git LFS pointer. Run git lfs pull to get the data"),
    (
        rb"\s*(Writing|Reading) register at",
        "the V792 demo's log of registers. Give its histogram, list or raw data",
    ),
)


def open_file(
    path: Path, options: ReadOptions, notes: list[str], most_bytes: int | None = None
) -> list[Item]:
    """What the file holds. With `most_bytes`, only the start of a text file is read."""
    if path.is_dir():
        raise FileError(f"{path}: this is a folder. Name the files in it, as in {path / '*.txt'}.")
    if path.exists() and not path.is_file():
        raise FileError(f"{path}: this is a pipe or a device. Save the data in a file first.")
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except FileNotFoundError:
        raise FileError(f"{path}: there is no such file. Check the folder and the spelling.") from None
    except OSError as error:
        raise FileError(
            f"{path}: it cannot be opened ({error.strerror}). "
            "Check its permissions, and close programs that hold it."
        ) from None
    for signature, what in _NOT_DATA:
        if re.match(signature, head):
            raise FileError(f"{path}: this is {what}.")
    try:
        if (items := _open_container(path, head, options, notes)) is not None:
            return items
    except (FileError, AnalysisError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file, and some have many.
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise FileError(
            f"{path}: the file is damaged or incomplete ({reason}). Copy or save it again."
        ) from error
    limits.check_size(str(path), path.stat().st_size, limits.TEXT_BYTES, "bytes")
    if (is_text(head) and b"WAVEDESC" not in head[:64]) or options.encoding:
        return _open_text(path, options, notes, most_bytes)
    return [_open_binary(path, head, options, notes)]


def _decimal_mark(options: ReadOptions) -> str | None:
    return {None: None, "point": ".", "comma": ","}[options.decimal]


def _open_container(path: Path, head: bytes, options: ReadOptions, notes: list[str]) -> list[Item] | None:
    if head.startswith(b"root\0"):
        return [*read_root(path, options, notes)]
    if head.startswith(b"\x93NUMPY"):
        return [arrays.read_npy(path)]
    if any(head.startswith(b"\x89HDF", offset) for offset in (0, 512, 1024, 2048)):
        return [*arrays.read_hdf5(path, options.object, notes)]
    if head.startswith(b"PK\3\4"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if any(member.endswith(".npy") for member in members):
            return [*arrays.read_npz(path, options.object, notes)]
        if "xl/workbook.xml" not in members:
            raise FileError(
                f"{path}: this is an archive or a document, not an xlsx workbook. "
                "Unpack it, or save it as xlsx or CSV."
            )
    elif not head.startswith(b"\xd0\xcf\x11\xe0"):
        return None
    return [*read_workbook(path, options.object, _decimal_mark(options), notes)]


def _open_text(path: Path, options: ReadOptions, notes: list[str], most_bytes: int | None) -> list[Item]:
    with path.open("rb") as file:
        content = file.read(most_bytes)
    cut = len(content) == most_bytes
    text = decode(str(path), content, options.encoding)
    del content
    text = text.rpartition("\n")[0] if cut else text
    if (words := caen.hex_words(text)) is not None:
        return [caen.v792_shots(str(path), path.stem, words, options.channel, notes)]
    if histograms := read_analyser(path, text, options.object, notes):
        return [*histograms]
    if items := arrays.read_json(path, text, options.object, notes):
        return [*items]
    sheet = parse_text(str(path), path.stem, text, notes, decimal=_decimal_mark(options))
    if re.search(r"(?m)^Event Num\. +\d+ +\d", text[:4096]) and options.column is None:
        return [caen.v792_list(sheet, options.channel)]
    return [sheet]


def _open_binary(path: Path, head: bytes, options: ReadOptions, notes: list[str]) -> Item:
    if b"WAVEDESC" in head[:64]:
        from drivers.scope.wavedesc import decode_wavedesc

        try:
            trace = decode_wavedesc(path.read_bytes())
        except ValueError as error:
            raise FileError(f"{path}: this LeCroy trace cannot be read: {error}. Save it again.") from None
        return Waveforms(trace.volts, trace.start_ns, trace.interval_ns, path.stem, trace.clipped)
    if caen.is_v792_words(head):
        words = np.fromfile(path, "<u4")
        return caen.v792_shots(str(path), path.stem, words, options.channel, notes)
    if caen.is_compass_list(head):
        return caen.compass_list(str(path), path.stem, path.read_bytes(), notes)
    raise FileError(
        f"{path}: this binary format is unknown. Save the data as text, CSV, xlsx, ROOT, npy, npz or HDF5."
    )
