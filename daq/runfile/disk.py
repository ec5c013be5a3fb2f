"""The files that HDF5 gets to see. It crashes on a failed write and refuses a cut file, so it meets neither."""

import io
import itertools
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

LARGEST_FILE = 1 << 62
HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError)
HELD_S = 2.0 if sys.platform == "win32" else 0.0
"""Windows neither replaces nor deletes an open file. A virus scanner or a reader lets go within this time."""


class ForgivingFile(io.FileIO):
    """A new file that keeps in memory what it cannot write. `check` raises the error that HDF5 was spared."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._error:
            raise self._error

    def write(self, data: Any, /) -> int:
        view, start = memoryview(data).cast("B"), self.tell()
        try:
            self.check()
            written = 0
            while written < len(view):
                written += super().write(view[written:])
        except OSError as error:
            self._error = error
            self._unwritten.append((start, bytes(view)))
        return len(view)

    def readinto(self, buffer: Any, /) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        _fill(view, super().readinto(view) or 0)
        for offset, data in self._unwritten:
            low, high = max(offset, start), min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0


class EndlessFile(io.RawIOBase):
    """A file that goes on in zeros past its end. The checksums tell those from data."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._offset = file, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._offset = offset + (0, self._offset, LARGEST_FILE)[whence]
        return self._offset

    def tell(self) -> int:
        return self._offset

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        self._file.seek(self._offset)
        data = self._file.read(len(view))
        view[: len(data)] = data
        _fill(view, len(data))
        self._offset += len(view)
        return len(view)


def _fill(view: memoryview, start: int) -> None:
    view[start:] = bytes(len(view) - start)


def draft_beside(path: Path, token: str = "") -> Path:
    """A name that no other file has. With the same `token`, the draft that a crash left is used again."""
    return path.parent / f".sipmlab-{token or os.urandom(6).hex()}.draft"


def unused_name(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(one for one in itertools.chain([path], numbered) if not os.path.lexists(one))


def replace(source: Path, target: Path) -> None:
    _patiently(lambda: source.replace(target))


def remove(path: Path) -> None:
    _patiently(path.unlink)


def _patiently(action: Callable[[], object]) -> None:
    deadline = time.monotonic() + HELD_S
    while True:
        try:
            action()
            return
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)


def sync_folder(folder: Path) -> None:
    """Make a new name survive a power cut. Windows and some network drives neither need nor allow it."""
    try:
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError:
        pass
