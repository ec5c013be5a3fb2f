"""The file that keeps every command to a bias supply, with its time."""

import logging
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import platformdirs

log = logging.getLogger("sipmlab.supply")


class _LogFile(logging.FileHandler):
    users = 0

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk must not get in the way of a ramp down."""


class _Warnings(logging.Handler):
    """Hands on what a supply's driver warns of, such as a limit that the supply cannot hold."""

    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._show, self._thread = show, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING and record.thread == self._thread:
            self._show(record.getMessage())


@contextmanager
def warnings_to(show: Callable[[str], None]) -> Iterator[None]:
    handler = _Warnings(show)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@cache
def _handler(path: Path) -> _LogFile:
    handler = _LogFile(path, encoding="utf-8", errors="backslashreplace", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s [%(process)d] %(message)s"))
    return handler


def _writable_path() -> Path | None:
    for folder in (platformdirs.user_log_path("sipmlab"), Path(tempfile.gettempdir())):
        path = folder / time.strftime("supply-%Y-%m-%d.log")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            path.open("a").close()
        except OSError:
            continue
        return path
    return None


@contextmanager
def supply_log() -> Iterator[Path | None]:
    """Benches that are open together share the day's file."""
    if (path := _writable_path()) is None:
        yield None
        return
    handler = _handler(path)
    handler.users += 1
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield path
    finally:
        handler.users -= 1
        if not handler.users:
            log.removeHandler(handler)
