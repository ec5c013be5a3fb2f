"""Our digitiser's lists: the word OURLAB, then a channel and a charge for each shot."""

import numpy as np

import sipmlab

MAGIC = b"OURLAB"
EVENT = np.dtype([("channel", "u1"), ("adc", "<u2")])


def recognises(file: sipmlab.DataFile) -> bool:
    return file.head.startswith(MAGIC)


def read(file: sipmlab.DataFile) -> list:
    content = file.read_bytes()[len(MAGIC) :]
    count, spare = divmod(len(content), EVENT.itemsize)
    if not count:
        raise sipmlab.FileError("it holds no event. Check that the digitiser ran.")
    if spare:
        file.note("its last event is cut off, and was left out.")
    events = np.frombuffer(content, EVENT, count)
    return [file.table({"channel": events["channel"], "adc": events["adc"]}, "shots")]


FORMAT = sipmlab.FileFormat("Our lab's list", (".lab",), recognises, read)
