"""A stored run is its HDF5 file, followed by whatever its journal holds beyond that."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, Self

from analysis.message import Message
from daq.errors import FileError
from daq.runs.events import Event, RunStarted
from daq.runs.runfile.codec import format_for
from daq.runs.runfile.journal import journal_path, read_journal, tag_of
from daq.runs.runfile.reader import NotARun, RunReader
from daq.runs.tally import Tally

JOURNAL_DAMAGED = "journal_damaged"


class RunSource:
    """Holds both files open, with no lock, so that it neither stops a run nor minds one that goes on."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.reader: RunReader | None = None
        self.journal_damage: list[str] = []
        self.journal_end = 0
        """Like `next_number`, it is known once the journal has been read."""
        with ExitStack() as files:
            # The journal comes first: it is deleted only after the file that takes over its events is in place.
            self._journal = self._open(files, journal_path(path))
            self.start = self._read_start(files)
            self._files = files.pop_all()
        self.next_number = self._first_in_journal

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._files.close()

    @property
    def format_version(self) -> int:
        return self.reader.format_version if self.reader else format_for(self.start)

    @property
    def damage(self) -> list[str]:
        return (self.reader.damage if self.reader else []) + self.journal_damage

    def tally(self) -> Tally:
        tally = self.reader.tally() if self.reader else Tally(self.start)
        for event in self.journal_events():
            tally.add(event)
        return tally

    def events(self) -> Iterator[Event]:
        if self.reader:
            yield from self.reader.events()
        yield from self.journal_events()

    def journal_events(self) -> Iterator[Event]:
        if self._journal is None:
            return
        tag, expected, lost = tag_of(self.start.run_id), self._first_in_journal, 0
        for entry in read_journal(self._journal):
            self.journal_end = entry.end
            if entry.tag == tag and entry.number >= expected:
                lost += entry.number - expected
                self.next_number = expected = entry.number + 1
                yield entry.event
        if lost:
            text = "{records} records of the journal are damaged, and their shots are lost."
            self.journal_damage = [Message(JOURNAL_DAMAGED, text, records=lost)]

    @property
    def _first_in_journal(self) -> int:
        return self.reader.next_number if self.reader else 0

    def _open(self, files: ExitStack, path: Path) -> BinaryIO | None:
        try:
            return files.enter_context(path.open("rb", buffering=0))
        except FileNotFoundError:
            return None
        except OSError as error:
            raise FileError(f"Cannot read {path}: {error.strerror}. Check the path and its rights.") from None

    def _read_start(self, files: ExitStack) -> RunStarted:
        try:
            if (disk := self._open(files, self.path)) is None:
                raise NotARun(f"There is no file {self.path}. Check the path.")
            self.reader = RunReader(disk, str(self.path))
            files.callback(self.reader.close)
            return self.reader.start
        except NotARun:
            first = next(read_journal(self._journal), None) if self._journal else None
            if first and isinstance(first.event, RunStarted):
                return first.event
            raise
