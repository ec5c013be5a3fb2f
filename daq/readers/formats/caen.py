"""What CAEN's programs write: CoMPASS's binary lists, and the V792 demo's words and lists."""

import re

import numpy as np
from numpy.typing import NDArray

from daq.errors import FileError
from daq.files.wording import about
from daq.readers.charges import Shots
from daq.readers.names import pick_channel
from daq.readers.sheet import Sheet
from drivers.qdc import v792_words

_V792_FULL_SCALE = 3840
"""With the sliding scale, which is on by default, larger values are wrong (V792 manual, section 2.2)."""


def is_v792_words(head: bytes) -> bool:
    words = np.frombuffer(head[: len(head) // 4 * 4], "<u4")
    events = v792_words.decode(words, v792_words.count_inputs(words), suppressed=True)
    return bool(
        len(events.counters)
        and 2 * events.corrupt_words < len(words)
        and (events.values != v792_words.ABSENT).any()
    )


def hex_words(text: str) -> NDArray[np.uint32] | None:
    """The words of a dump with one or more on each line, such as `FA001000`."""
    word = r"(?:0[xX])?([0-9A-Fa-f]{8})"
    head = text[:2000].split()[:-1]
    if (
        not head
        or not all(re.fullmatch(word, token) for token in head)
        or not re.search("[a-dfA-DFx]", text[:2000])
    ):
        return None
    return np.frombuffer(bytes.fromhex("".join(re.findall(word, text))), ">u4").astype(np.uint32)


def v792_shots(
    source: str, name: str, words: NDArray[np.uint32], channel: int | None, notes: list[str]
) -> Shots:
    inputs = v792_words.count_inputs(words[:100_000])
    events = v792_words.decode(words, inputs, suppressed=True)
    present = np.flatnonzero((events.values != v792_words.ABSENT).any(axis=0)).tolist()
    if not present:
        raise FileError(
            f"{source}: its words hold no whole V792 event. Check that they are a V792's or V792N's."
        )
    values = events.values[:, pick_channel(source, present, channel)]
    new = np.diff(events.counters, prepend=-1) != 0
    if not new.all():
        new[1:] |= (events.values[1:] != events.values[:-1]).any(axis=1)
    if not new.all():
        notes.append(
            about(
                source,
                "repeated_events",
                "{events} events repeat the one before, counter and all, and were left out.",
                events=np.sum(~new),
            )
        )
    if lost := events.corrupt_words + len(events.rest):
        notes.append(
            about(
                source,
                "stray_words",
                "{words} words belong to no whole event, and were left out.",
                words=lost,
            )
        )
    values = values[new]
    if absent := int(np.sum(values == v792_words.ABSENT)):
        notes.append(
            about(
                source,
                "channel_suppressed",
                "the QDC suppressed this channel in {events} events, so the pedestal or the top of the "
                "spectrum is incomplete.",
                events=absent,
            )
        )
    return Shots(source, name, values[values != v792_words.ABSENT].astype(np.float64), "ch", _V792_FULL_SCALE)


def v792_list(sheet: Sheet, channel: int | None) -> Shots:
    """From the demo's rows of `Event Num.`, a serial number and each channel's value."""
    inputs = 32 if sheet.values.shape[1] > 34 else 16
    if sheet.values.shape[1] < inputs + 3:
        raise FileError(f"{sheet.source}: its events do not list every channel. Give the raw words instead.")
    column = sheet.values.shape[1] - inputs + pick_channel(sheet.source, list(range(inputs)), channel)
    values = sheet.column(column)
    return Shots(sheet.source, sheet.name, values[~np.isnan(values)], "ch", _V792_FULL_SCALE)


def is_compass_list(head: bytes) -> bool:
    return len(head) > 2 and head[1] == 0xCA and head[0] >> 4 == 0xE


def compass_list(source: str, name: str, content: bytes, notes: list[str]) -> Sheet:
    """CoMPASS 2's binary list. The low bits of its first word say which fields each event has."""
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
    columns = [np.ndarray(count, "<u2", content, 2 + offset, size) for offset in (0, 2, 12)]
    sheet = Sheet(
        source, name, np.array(columns, dtype=np.float64).T, ("BOARD", "CHANNEL", "ENERGY"), contents="shots"
    )
    if sheet.values[:, 1].max() >= 128:
        raise FileError(
            f"{source}: its events differ in length, or are damaged. Have CoMPASS save CSV instead."
        )
    return sheet
