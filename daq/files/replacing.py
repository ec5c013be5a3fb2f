"""Giving a finished file its name, so that a crash or a power cut leaves the old one or the new one."""

import contextlib
import itertools
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

HELD_S = 2.0 if sys.platform == "win32" else 0.0
"""Windows neither replaces nor deletes an open file. A virus scanner or a reader lets go within this time."""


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
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
