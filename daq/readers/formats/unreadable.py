"""Files that people take for data, each with what to do about it."""

import re
from typing import NoReturn

from daq.errors import FileError
from daq.readers.formats.format import DataFile, FileFormat

_SIGNATURES = {
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!": "a compressed archive. Unpack it first",
    rb"PK\x03\x04": "an archive or a document, not an xlsx workbook. Unpack it, or save it as xlsx or CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8|%PDF": "a picture or a PDF. Give the numbers that it was drawn from",
    rb"MATLAB 5": "a MATLAB file. Save it with -v7.3, or as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Run git lfs pull to get the data",
    rb"\s*(Writing|Reading) register at": "the V792 demo's log of registers. Give its histogram, list or raw data",
}


def _what(file: DataFile) -> str | None:
    return next((what for signature, what in _SIGNATURES.items() if re.match(signature, file.head)), None)


def _refuse(file: DataFile) -> NoReturn:
    raise FileError(f"{file.path}: this is {_what(file)}.")


FORMATS = (FileFormat("no data", (), _what, _refuse),)
