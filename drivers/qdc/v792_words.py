"""The output words of a CAEN V792 or V792N (manual, section 4.5), decoded many events at a time."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

OVERFLOW = 4095
"""Stands for a datum with OV set, whatever its value bits hold."""
ABSENT = 0xFFFF
"""Stands for an input that the board suppressed."""
COUNTER_MODULUS = 1 << 24

GEO = 0xF8000000
TYPE = 0x07000000
OV = 0x1000
MOST_FILLERS = 2
"""After an event, as seen from a real board. More take the slow way."""
NO_WORDS = np.empty(0, np.uint32)


class Word(IntEnum):
    DATUM = 0x00000000
    HEADER = 0x02000000
    END_OF_BLOCK = 0x04000000
    NOT_VALID = 0x06000000


@dataclass(frozen=True)
class Events:
    values: NDArray[np.uint16]
    """One row for each event, one column for each input."""
    counters: NDArray[np.int64]
    corrupt_words: int
    rest: NDArray[np.uint32]
    """An unfinished event at the end, to put in front of the next block."""


def count_inputs(words: NDArray[np.uint32]) -> int:
    """32 or 16, for words of unknown origin: a V792N has no use for bit 16 of a datum."""
    data = words[words & TYPE == Word.DATUM.value]
    return 32 if np.count_nonzero(data & 0x10000) > len(data) / 64 else 16


def decode(words: NDArray[np.uint32], inputs: int, *, suppressed: bool = False) -> Events:
    """The events among `words`. All else but fillers is corrupt, and skipped up to the next header.

    An event is a header, each input once, and an end of block, all with one GEO. With `suppressed` inputs
    may be missing. The header's own count of words is not used: some boards get it wrong.
    """
    if events := _regular(words, inputs, NO_WORDS):
        return events
    words = words[words & TYPE != Word.NOT_VALID.value]
    whole = len(words) - _unfinished(words, inputs)
    words, rest = words[:whole], words[whole:].copy()
    return _regular(words, inputs, rest) or _irregular(words, inputs, rest, suppressed)


def _unfinished(words: NDArray[np.uint32], inputs: int) -> int:
    kinds = words[-(inputs + 1) :] & TYPE
    marks = kinds.nonzero()[0]
    return len(kinds) - int(marks[-1]) if len(marks) and kinds[marks[-1]] == Word.HEADER.value else 0


def _channels(data: NDArray[np.uint32], inputs: int) -> NDArray[np.uint32]:
    return np.bitwise_and(data >> (16 if inputs == 32 else 17), inputs - 1)


_VALUE_AND_OV, _OVERFLOW = np.uint16(OV | OVERFLOW), np.uint16(OVERFLOW)


def _values(data: NDArray[np.uint32]) -> NDArray[np.uint16]:
    # OV is the bit above the value, so with it the number is past every valid one.
    values = data.astype(np.uint16)
    values &= _VALUE_AND_OV
    return np.minimum(values, _OVERFLOW, out=values)


def _counters(ends: NDArray[np.uint32]) -> NDArray[np.int64]:
    return (ends & (COUNTER_MODULUS - 1)).astype(np.int64)


@lru_cache(maxsize=16)
def _layout_bits(inputs: int, fillers: int) -> NDArray[np.uint32]:
    channel = 0x1F0000 if inputs == 32 else 0x1E0000
    return np.array([GEO | TYPE, *[GEO | TYPE | channel] * inputs, GEO | TYPE, *[TYPE] * fillers], np.uint32)


def _regular(words: NDArray[np.uint32], inputs: int, rest: NDArray[np.uint32]) -> Events | None:
    """The fast way, for whole events that are all laid out like the first."""
    for fillers in range(MOST_FILLERS + 1):
        width = inputs + 2 + fillers
        if not len(words) or len(words) % width:
            continue
        rows = words.reshape(-1, width)
        layouts = (rows & _layout_bits(inputs, fillers)).tobytes()
        first = layouts[: 4 * width]
        if layouts == first * len(rows) and (places := _places(first, inputs)) is not None:
            return Events(_values(rows).take(places, axis=1), _counters(rows[:, inputs + 1]), 0, rest)
    return None


@lru_cache(maxsize=8)
def _places(layout: bytes, inputs: int) -> NDArray[np.intp] | None:
    """Where each input stands in an event with this layout, if that is a sound one."""
    event, fillers = np.split(np.frombuffer(layout, np.uint32), [inputs + 2])
    if _irregular(event, inputs, NO_WORDS, False).corrupt_words or (fillers != Word.NOT_VALID.value).any():
        return None
    return 1 + np.argsort(_channels(event[1:-1], inputs))


def _irregular(words: NDArray[np.uint32], inputs: int, rest: NDArray[np.uint32], suppressed: bool) -> Events:
    kinds = words & TYPE
    marks = kinds.nonzero()[0]
    starts, ends = marks[:-1], marks[1:]
    sizes = ends - starts - 1
    framed = (kinds[starts] == Word.HEADER.value) & (kinds[ends] == Word.END_OF_BLOCK.value)
    framed &= (words[starts] ^ words[ends]) & GEO == 0
    framed &= sizes <= inputs if suppressed else sizes == inputs
    starts, ends, sizes = starts[framed], ends[framed], sizes[framed]

    event = np.repeat(np.arange(len(starts)), sizes)
    data = words[np.arange(len(event)) + np.repeat(starts + 1 - (sizes.cumsum() - sizes), sizes)]
    ours = (data ^ words[starts][event]) & GEO == 0
    values = np.full((len(starts), inputs), ABSENT, np.uint16)
    values[event[ours], _channels(data[ours], inputs)] = _values(data[ours])
    # A foreign GEO, or an input that comes twice, leaves fewer values than there were words.
    sound = np.count_nonzero(values != ABSENT, axis=1) == sizes
    corrupt = len(words) - int((sizes[sound] + 2).sum())
    return Events(values[sound], _counters(words[ends[sound]]), corrupt, rest)
