"""The append-only file that holds a run until its HDF5 file is closed.

HDF5 promises nothing after a crash. Here each event is one record with a checksum, so that whatever
reached the disk can be read.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from daq.runs.events import Event
from daq.runs.runfile.codec import decode, encode

MAGIC = b"SPJ1"
HEAD = struct.Struct("<4sI")
"""The magic, and the checksum of all that follows in the record."""
SIZES = struct.Struct("<IQII")
"""The run's tag, the event's number in the run, and the bytes of its JSON and of its arrays."""
RESERVE_BYTES = 1 << 18
SEARCH_BYTES = 1 << 20


def journal_path(run_path: Path) -> Path:
    return Path(f"{run_path}.journal")


def tag_of(run_id: str) -> int:
    return zlib.crc32(run_id.encode())


class Entry(NamedTuple):
    tag: int
    number: int
    event: Event
    end: int
    """The offset after it."""


def read_journal(file: BinaryIO) -> Iterator[Entry]:
    """Every whole record. After damage it goes on at the next one; the numbers show what is missing."""
    size, offset = file.seek(0, os.SEEK_END), 0
    while offset < size:
        if entry := _entry_at(file, offset, size):
            yield entry
            offset = entry.end
        else:
            offset = _next_magic(file, offset + 1, size)


def is_journal(path: Path, run_id: str | None = None) -> bool:
    """Whether it has a record with a true checksum, of that run if one is named. A damaged file may have."""
    with path.open("rb") as file:
        return any(run_id is None or entry.tag == tag_of(run_id) for entry in read_journal(file))


def is_unused(path: Path, run_id: str) -> bool:
    """Whether it holds only the room that a run had claimed, or the start of its first record."""
    with path.open("rb") as file:
        head = file.read(HEAD.size + 4)
        if head.startswith(MAGIC):
            return struct.pack("<I", tag_of(run_id)).startswith(head[HEAD.size :])
        file.seek(0)
        return not any(block.strip(b"\0") for block in iter(lambda: file.read(SEARCH_BYTES), b""))


def _entry_at(file: BinaryIO, offset: int, size: int) -> Entry | None:
    file.seek(offset)
    head = file.read(HEAD.size + SIZES.size)
    if len(head) < HEAD.size + SIZES.size or not head.startswith(MAGIC):
        return None
    tag, number, line_bytes, array_bytes = SIZES.unpack_from(head, HEAD.size)
    end = offset + len(head) + line_bytes + array_bytes
    if end > size:
        return None
    body = file.read(line_bytes + array_bytes)
    if zlib.crc32(body, zlib.crc32(head[HEAD.size :])) != HEAD.unpack_from(head)[1]:
        return None
    try:
        return Entry(tag, number, decode(body[:line_bytes], memoryview(body)[line_bytes:]), end)
    except ValueError:
        return None


def _next_magic(file: BinaryIO, offset: int, size: int) -> int:
    while offset < size:
        file.seek(offset)
        if (found := file.read(SEARCH_BYTES + len(MAGIC)).find(MAGIC)) >= 0:
            return offset + found
        offset += SEARCH_BYTES
    return size


class JournalWriter:
    """Appends from `end` on. All its methods raise OSError."""

    def __init__(self, path: Path, run_id: str, number: int = 0, end: int = 0) -> None:
        path.touch()
        self._file = path.open("r+b", buffering=0)
        self._file.truncate(end)
        self._path, self._tag, self._reserved = path, tag_of(run_id), end
        self.number, self.end = number, end

    def append(self, event: Event) -> None:
        line, arrays = encode(event)
        sizes = SIZES.pack(self._tag, self.number, len(line), len(arrays))
        checksum = zlib.crc32(arrays, zlib.crc32(sizes + line))
        record = memoryview(b"".join([HEAD.pack(MAGIC, checksum), sizes, line, arrays]))
        self._file.seek(self.end)
        written = 0
        while written < len(record):
            written += self._file.write(record[written:])
        self.number, self.end = self.number + 1, self.end + written

    def reserve(self, more_bytes: int = 0) -> None:
        """Claim room ahead, so that a full disk shows while the shots under way still fit."""
        wanted = RESERVE_BYTES + more_bytes
        if self._reserved >= self.end + wanted:
            return
        if allocate := getattr(os, "posix_fallocate", None):
            allocate(self._file.fileno(), self.end, 2 * wanted)
        else:
            self._file.truncate(self.end + 2 * wanted)
        self._reserved = self.end + 2 * wanted

    def sync(self) -> None:
        os.fsync(self._file.fileno())
        # Writes to a deleted file go on without an error.
        self._path.stat()

    def close(self) -> None:
        self._file.close()
