"""Spectra in the text formats of multichannel analysers, whose counts stand in a marked section."""

import re
from pathlib import Path

import numpy as np

from daq.errors import FileError
from daq.readers import limits
from daq.readers.charges import Histogram, histogram_of
from daq.readers.names import choose_objects

_N42 = r"<(?:\w+:)?ChannelData\b([^<>]*)>([^<]*)<"


def read_analyser(path: Path, text: str, wanted: str | None, notes: list[str]) -> list[Histogram] | None:
    """ORTEC's .Spe, Amptek's .mca, Canberra's .TKA, and N42 as CoMPASS writes it. None for any other."""
    head = text[:20_000]
    if found := re.search(r"(?m)^\$DATA: *\n *([0-9]{1,9}) +([0-9]{1,9}) *$", head):
        first, last = int(found[1]), int(found[2])
        counts = _numbers(path, text[found.end() :].partition("$")[0])
        # Some writers give the number of channels for the last one.
        if len(counts) not in (last - first + 1, last - first):
            raise FileError(
                f"{path}: it lists {len(counts)} of its {last - first + 1} channels. Copy or save it again."
            )
        return [_histogram(path, path.stem, counts, first, notes)]
    if "<<DATA>>" in head:
        section, end, _ = text.partition("<<DATA>>")[2].partition("<<END>>")
        if not end:
            raise FileError(f"{path}: it stops before its <<END>>. Copy or save it again.")
        return [_histogram(path, path.stem, _numbers(path, section), 0, notes)]
    if path.suffix.lower() == ".tka":  # The first two channels hold the live and the real time.
        return [_histogram(path, path.stem, _numbers(path, text)[2:], 2, notes)]
    if head.lstrip().startswith("<") and (spectra := re.findall(_N42, text)):
        chosen = choose_objects(path, [str(place + 1) for place in range(len(spectra))], wanted, "spectra")
        return [_histogram(path, name, _n42(path, *spectra[int(key) - 1]), 0, notes) for key, name in chosen]
    return None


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


def _histogram(path: Path, name: str, counts: list[float], first: int, notes: list[str]) -> Histogram:
    channels = first + np.arange(len(counts), dtype=np.float64)
    return Histogram(str(path), histogram_of(str(path), name, channels, np.array(counts), None, notes))
