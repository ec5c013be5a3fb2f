"""The events that wait for a run's reader. Those that nobody reads wait in the run's file, not in memory."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path

from daq.runs.events import Event, Records, Shots
from daq.runs.runfile.source import RunSource

MOST_BYTES = 1 << 20
EVENT_BYTES = 500
ABSENT_S = 5.0
"""A reader that has asked for nothing in this time is taken to have left."""
POLL_S = 0.1
"""Windows delivers Ctrl-C only between waits."""


@dataclass
class _InFile:
    """Stands for the events from `first` up to `end`, counted from the first that was put."""

    first: int
    end: int


class Backlog:
    """For one reader. `path` gives the run's file; without one, the shots that nobody reads are dropped."""

    def __init__(self, path: Callable[[], Path | None]) -> None:
        self._path = path
        self._waiting: deque[Event | _InFile] = deque()
        self._changed = threading.Condition()
        self._bytes = self._count = 0
        self._first: Event | None = None
        self._asked_at = -math.inf
        self._from_file: Iterator[Event] = iter(())
        self._closed = False

    def put(self, event: Event, stored: bool = False) -> None:
        """Those that are `stored` come in the order of the file, and none of them is left out."""
        with self._changed:
            self._first = self._first or event
            last = self._waiting[-1] if self._waiting else None
            unread = self._bytes > MOST_BYTES and time.monotonic() - self._asked_at > ABSENT_S
            if stored and isinstance(last, _InFile):
                last.end += 1
            elif stored and unread:
                self._waiting.append(_InFile(self._count, self._count + 1))
            elif not (unread and self._path() is None and isinstance(event, Shots | Records)):
                self._waiting.append(event)
                self._bytes += _bytes_of(event)
            self._count += 1
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def get(self) -> Event | None:
        """None after the last."""
        while (event := next(self._from_file, None)) is None:
            with self._changed:
                self._asked_at = time.monotonic()
                if not self._waiting:
                    if self._closed:
                        return None
                    self._changed.wait(POLL_S)
                elif isinstance(item := self._waiting.popleft(), _InFile):
                    self._from_file = self._read(item)
                else:
                    self._bytes -= _bytes_of(item)
                    return item
        return event

    def _read(self, part: _InFile) -> Iterator[Event]:
        path, first = self._path(), self._first
        assert path and first
        with RunSource(path) as source:
            # A resumed run's file begins with earlier events.
            ours = dropwhile(lambda one: (type(one), one.time) != (type(first), first.time), source.events())
            yield from islice(ours, part.first, part.end)


def _bytes_of(event: Event) -> int:
    if isinstance(event, Shots):
        return EVENT_BYTES + event.values.nbytes
    return EVENT_BYTES + (event.volts.nbytes if isinstance(event, Records) else 0)
