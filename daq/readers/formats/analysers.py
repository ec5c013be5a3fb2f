"""Spectra in the text formats of multichannel analysers, whose counts stand in a marked section."""

import re
from pathlib import Path

import numpy as np

from daq.errors import FileError
from daq.readers import limits
from daq.readers.charges import Histogram, histogram_of
from daq.readers.formats.format import Clue, DataFile, FileFormat
from daq.readers.names import choose_objects

_N42 = r"<(?:\w+:)?ChannelData\b([^<>]*)>([^<]*)<"
_HEAD_CHARACTERS = 20_000


def _ortec_range(file: DataFile) -> re.Match[str] | None:
    return re.search(r"(?m)^\$DATA: *\n *([0-9]{1,9}) +([0-9]{1,9}) *$", file.text[:_HEAD_CHARACTERS])


def _read_ortec(file: DataFile) -> list[Histogram]:
    found = _ortec_range(file)
    assert found
    first, last = int(found[1]), int(found[2])
    counts = _numbers(file.path, file.text[found.end() :].partition("$")[0])
    # Some writers give the number of channels for the last one.
    if len(counts) not in (last - first + 1, last - first):
        raise FileError(
            f"{file.path}: it lists {len(counts)} of its {last - first + 1} channels. Copy or save it again."
        )
    return [_histogram(file, counts, first)]


def _is_amptek(file: DataFile) -> bool:
    return "<<DATA>>" in file.text[:_HEAD_CHARACTERS]


def _read_amptek(file: DataFile) -> list[Histogram]:
    section, end, _ = file.text.partition("<<DATA>>")[2].partition("<<END>>")
    if not end:
        raise FileError(f"{file.path}: it stops before its <<END>>. Copy or save it again.")
    return [_histogram(file, _numbers(file.path, section))]


def _is_canberra(file: DataFile) -> bool:
    return file.is_text and file.path.suffix.lower() == ".tka"


def _read_canberra(file: DataFile) -> list[Histogram]:
    """The first two channels hold the live and the real time."""
    return [_histogram(file, _numbers(file.path, file.text)[2:], 2)]


def _is_n42(file: DataFile) -> bool:
    return file.text[:_HEAD_CHARACTERS].lstrip().startswith("<") and bool(re.search(_N42, file.text))


def _read_n42(file: DataFile) -> list[Histogram]:
    spectra = {str(place): one for place, one in enumerate(re.findall(_N42, file.text), 1)}
    chosen = choose_objects(file.path, list(spectra), file.options.object, "spectra")
    return [_histogram(file, _n42(file.path, *spectra[key]), name=name) for key, name in chosen]


def _numbers(path: Path, section: str) -> list[float]:
    words = section.split(maxsplit=limits.BINS)
    limits.check_size(str(path), len(words), limits.BINS, "bins")
    if wrong := [word for word in words if not re.fullmatch(r"[0-9]{1,15}(\.[0-9]*)?", word)]:
        raise FileError(f"{path}: {wrong[0][:40]!r} stands among its counts. Correct it, or save it again.")
    return list(map(float, words))


def _n42(path: Path, attributes: str, section: str) -> list[float]:
    numbers = iter(_numbers(path, section))
    if "CountedZeroes" not in attributes:
        return list(numbers)
    counts: list[float] = []
    for number in numbers:
        times = 1 if number else int(next(numbers, 1))
        limits.check_size(str(path), len(counts) + times, limits.BINS, "bins")
        counts += [number] * times
    return counts


def _histogram(file: DataFile, counts: list[float], first: int = 0, name: str = "") -> Histogram:
    source, channels = str(file.path), first + np.arange(len(counts), dtype=np.float64)
    return histogram_of(source, name or file.path.stem, channels, np.array(counts), None, file.notes)


FORMATS = (
    FileFormat("ORTEC spectrum", (".Spe",), _ortec_range, _read_ortec, Clue.KEYWORD),
    FileFormat("Amptek spectrum", (".mca",), _is_amptek, _read_amptek, Clue.KEYWORD),
    FileFormat("Canberra spectrum", (".TKA",), _is_canberra, _read_canberra, Clue.KEYWORD),
    FileFormat("N42 spectrum", (".n42",), _is_n42, _read_n42, Clue.KEYWORD),
)
