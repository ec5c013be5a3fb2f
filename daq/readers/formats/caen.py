"""What CAEN's programs write: CoMPASS's binary lists, and the V792 demo's words and lists."""

import re

import numpy as np
from numpy.typing import NDArray

from daq.errors import FileError
from daq.files.wording import about
from daq.readers.charges import Shots
from daq.readers.formats.format import Clue, DataFile, FileFormat
from daq.readers.formats.text import read_table
from daq.readers.names import pick_channel
from daq.readers.sheet import Sheet
from drivers.qdc import v792_words

_V792_FULL_SCALE = 3840
"""With the sliding scale, which is on by default, larger values are wrong (V792 manual, section 2.2)."""
_HEX_WORD = r"(?:0[xX])?([0-9A-Fa-f]{8})"


def _is_v792_binary(file: DataFile) -> bool:
    if file.is_text:
        return False
    words = np.frombuffer(file.head, "<u4", len(file.head) // 4)
    events = v792_words.decode(words, v792_words.count_inputs(words), suppressed=True)
    return bool(
        len(events.counters)
        and 2 * events.corrupt_words < len(words)
        and (events.values != v792_words.ABSENT).any()
    )


def _read_v792_binary(file: DataFile) -> list[Shots]:
    content = file.read_bytes()
    return [_v792_shots(file, np.frombuffer(content, "<u4", len(content) // 4))]


def _is_v792_hex(file: DataFile) -> bool:
    """A dump with one or more words on each line, such as `FA001000`."""
    head = file.text[:2000]
    words = head.split()[:-1]
    return bool(
        words and all(re.fullmatch(_HEX_WORD, one) for one in words) and re.search("[a-dfA-DFx]", head)
    )


def _read_v792_hex(file: DataFile) -> list[Shots]:
    content = bytes.fromhex("".join(re.findall(_HEX_WORD, file.text)))
    return [_v792_shots(file, np.frombuffer(content, ">u4").astype(np.uint32))]


def _v792_shots(file: DataFile, words: NDArray[np.uint32]) -> Shots:
    source, name, notes = str(file.path), file.path.stem, file.notes
    inputs = v792_words.count_inputs(words[:100_000])
    events = v792_words.decode(words, inputs, suppressed=True)
    present = np.flatnonzero((events.values != v792_words.ABSENT).any(axis=0)).tolist()
    if not present:
        raise FileError(
            f"{source}: its words hold no whole V792 event. Check that they are a V792's or V792N's."
        )
    values = events.values[:, pick_channel(source, present, file.options.channel)]
    new = np.diff(events.counters, prepend=-1) != 0
    if not new.all():
        new[1:] |= (events.values[1:] != events.values[:-1]).any(axis=1)
    if not new.all():
        template = "{events} events repeat the one before, counter and all, and were left out."
        notes.append(about(source, "repeated_events", template, events=np.sum(~new)))
    if lost := events.corrupt_words + len(events.rest):
        template = "{words} words belong to no whole event, and were left out."
        notes.append(about(source, "stray_words", template, words=lost))
    values = values[new]
    if absent := int(np.sum(values == v792_words.ABSENT)):
        template = (
            "the QDC suppressed this channel in {events} events, so the pedestal or the top of the spectrum "
            "is incomplete."
        )
        notes.append(about(source, "channel_suppressed", template, events=absent))
    return Shots(source, name, values[values != v792_words.ABSENT].astype(np.float64), "ch", _V792_FULL_SCALE)


def _is_v792_list(file: DataFile) -> bool:
    return file.options.column is None and bool(re.search(r"(?m)^Event Num\. +\d+ +\d", file.text[:4096]))


def _read_v792_list(file: DataFile) -> list[Shots]:
    """From the demo's rows of `Event Num.`, a serial number and each channel's value."""
    (sheet,), channel = read_table(file), file.options.channel
    inputs = 32 if sheet.values.shape[1] > 34 else 16
    if sheet.values.shape[1] < inputs + 3:
        raise FileError(f"{sheet.source}: its events do not list every channel. Give the raw words instead.")
    column = sheet.values.shape[1] - inputs + pick_channel(sheet.source, list(range(inputs)), channel)
    values = sheet.column(column)
    return [Shots(sheet.source, sheet.name, values[~np.isnan(values)], "ch", _V792_FULL_SCALE)]


def _is_compass_list(file: DataFile) -> bool:
    return not file.is_text and len(file.head) > 2 and file.head[1] == 0xCA and file.head[0] >> 4 == 0xE


def _read_compass_list(file: DataFile) -> list[Sheet]:
    """CoMPASS 2's binary list. The low bits of its first word say which fields each event has."""
    source, content, notes = str(file.path), file.read_bytes(), file.notes
    flags = content[0]
    if not flags & 1:
        raise FileError(
            f"{source}: CoMPASS saved no energy in ADC channels. Turn that on, or give its spectrum."
        )
    size = 12 + 2 + 8 * bool(flags & 2) + 2 * bool(flags & 4) + 4
    if flags & 8:
        size += 5 + 2 * int.from_bytes(content[size + 3 : size + 7], "little")
    count, spare = divmod(len(content) - 2, size)
    if not count:
        raise FileError(f"{source}: this CoMPASS list holds no whole event. Check that the acquisition ran.")
    if spare:
        notes.append(about(source, "last_event_cut", "its last event is cut off, and was left out."))
    offsets = {"BOARD": 2, "CHANNEL": 4, "ENERGY": 14}
    sheet = file.table(
        {key: np.ndarray(count, "<u2", content, at, size) for key, at in offsets.items()}, "shots"
    )
    if sheet.values[:, 1].max() >= 128:
        raise FileError(
            f"{source}: its events differ in length, or are damaged. Have CoMPASS save CSV instead."
        )
    return [sheet]


FORMATS = (
    FileFormat("V792 words as text", (".txt",), _is_v792_hex, _read_v792_hex, Clue.KEYWORD),
    FileFormat("V792 event list", (".txt",), _is_v792_list, _read_v792_list, Clue.KEYWORD),
    FileFormat("V792 words", (".bin", ".dat"), _is_v792_binary, _read_v792_binary, Clue.LIKENESS),
    FileFormat("CoMPASS list", (".bin",), _is_compass_list, _read_compass_list, Clue.LIKENESS),
)
