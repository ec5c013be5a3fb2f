"""The files that HDF5 gets to see. It crashes on a failed write and refuses a cut file, so it meets neither."""

import io
import os
from pathlib import Path
from typing import Any, BinaryIO

LARGEST_FILE = 1 << 62
HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError)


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
