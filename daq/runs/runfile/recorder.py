"""Takes a run's events to the disk: into the journal while it goes on, into HDF5 when it has ended."""

import contextlib
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import platformdirs

from analysis.message import Command, Message, joined
from daq.errors import FileError
from daq.files.locks import Claim
from daq.files.replacing import draft_beside, remove, replace, sync_folder, unused_name
from daq.runs.events import Event, Notice, RunStarted
from daq.runs.runfile.journal import JournalWriter, is_journal, is_unused, journal_path, tag_of
from daq.runs.runfile.reader import NotARun, RunReader, has_run_header
from daq.runs.runfile.source import RunSource
from daq.runs.runfile.writer import write_run

SYNC_S = 0.25
AHEAD_EVENTS = 8
"""Room is claimed for this many events like the last: those under way when the run is told to stop."""


def refuse_existing(path: Path) -> None:
    for taken in (path, journal_path(path)):
        if os.path.lexists(taken):
            text = (
                "{path} exists, and a run is never overwritten. Choose another name; "
                "or if that run is unfinished, {resume} goes on with it."
            )
            raise FileError(Message("run_exists", text, path=str(taken), resume=Command("resume")))


def free_name(folder: Path, stem: str) -> Path:
    names = (folder / f"{stem}{f'-{number}' if number > 1 else ''}.h5" for number in range(1, 100_000))
    return next(path for path in names if not path.exists() and not journal_path(path).exists())


def check_space(path: Path, needed_bytes: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(path.parent).free
    except OSError as error:
        raise _cannot_write(path, error) from None
    if free < needed_bytes:
        raise FileError(
            f"{path} needs {needed_bytes / 1e6:.1f} MB, and its disk has {free / 1e6:.1f} MB free. "
            "Make room, or choose another folder."
        )


def store(path: Path, events: Iterable[Event]) -> None:
    """Write a new run from events that are all at hand."""
    kept = list(events)
    refuse_existing(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _replacing(path) as draft:
            write_run(draft, lambda: kept, len(kept))
    except OSError as error:
        raise _cannot_write(path, error) from None


def close_leftover(path: Path) -> None:
    """Take a journal into the HDF5 file of a run that has ended."""
    if journal_path(path).exists():
        claim = Claim(str(path.resolve()), f"The run {path}")
        try:
            if remark := Recorder(path).close():
                raise FileError(remark)
        finally:
            claim.release()


class Recorder:
    """After a failure of the disk it keeps the events in memory, and `close` looks for another place."""

    def __init__(self, path: Path, start: RunStarted | None = None) -> None:
        """A new run if `start` is given, and otherwise more of the one at `path`."""
        self.path = path
        self.failure: OSError | None = None
        self._unwritten: list[Event] = []
        self._synced = 0.0
        try:
            self._journal = self._continued() if start is None else self._created(start)
            sync_folder(path.parent)
        except OSError as error:
            raise _cannot_write(path, error) from None
        # Open from now on, so that the run can be saved even if its folder is deleted.
        self._source = RunSource(path)

    def add(self, event: Event) -> None:
        before = self._journal.end
        try:
            if self._unwritten:
                self._unwritten.append(event)
            else:
                self._journal.append(event)
        except OSError as error:
            self.failure = self.failure or error
            self._unwritten.append(event)
        with self._watching():
            self._journal.reserve(AHEAD_EVENTS * (self._journal.end - before))
        self.sync()

    def sync(self, now: bool = False) -> None:
        if now or time.monotonic() - self._synced >= SYNC_S:
            with self._watching():
                self._journal.sync()
            self._synced = time.monotonic()

    def close(self) -> str:
        """Returns what the user must know of where the run is, if anything. `path` may have changed."""
        self.sync(now=True)
        self._journal.close()
        with self._source:
            try:
                self._fold(self.path)
            except (OSError, FileError) as error:
                return self._after_failed_fold(getattr(error, "strerror", None) or str(error))
        journal = journal_path(self.path)
        # A journal that stays does no harm: the file says which of its records it already holds.
        with contextlib.suppress(OSError):
            if self._source.journal_damage:
                replace(journal, unused_name(journal.with_suffix(".damaged-journal")))
            elif _is_journal_of(journal, self._source.start.run_id):
                remove(journal)
        return ""

    def _created(self, start: RunStarted) -> JournalWriter:
        refuse_existing(self.path)
        journal_path(self.path).touch(exist_ok=False)
        journal = JournalWriter(journal_path(self.path), start.run_id)
        try:
            journal.append(start)
            journal.reserve()
            journal.sync()
            with _replacing(self.path, start.run_id) as draft:
                write_run(draft, lambda: [start], journal.number)
        except (OSError, FileError):
            journal.close()
            journal_path(self.path).unlink(missing_ok=True)
            raise
        return journal

    def _continued(self) -> JournalWriter:
        if self.path.exists():
            self.path.open("r+b").close()
        with RunSource(self.path) as source:
            journal, run_id = journal_path(self.path), source.start.run_id
            if journal.exists() and not _is_journal_of(journal, run_id):
                raise FileError(f"{journal} is not this run's journal, which needs the name. Move it away.")
            _refuse_other(self.path, run_id)
            for _ in source.journal_events():
                pass
            return JournalWriter(journal, run_id, source.next_number, source.journal_end)

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error

    def _events(self) -> Iterator[Event]:
        yield from chain(self._source.events(), self._unwritten)
        for loss in self._source.journal_damage:
            yield Notice(loss)

    def _fold(self, path: Path) -> None:
        with _replacing(path, self._source.start.run_id) as draft:
            write_run(draft, self._events, self._journal.number + len(self._unwritten))
            if path == self.path:
                if self._source.reader and self._source.reader.damage:
                    raise FileError("the file is damaged, and is kept as it is")
                if not self._unwritten:
                    self._source.close()  # Windows does not replace an open file.

    def _after_failed_fold(self, cause: str) -> str:
        journal = journal_path(self.path)
        in_journal = Message(
            "run_left_in_journal",
            "{path} could not be closed ({cause}). The run is in {journal} beside it: keep the two together. "
            "Every command reads them as they are, and {resume} closes the file.",
            path=str(self.path),
            cause=cause,
            journal=journal.name,
            resume=Command("resume"),
        )
        if not self._unwritten and os.path.exists(journal):  # noqa: PTH110  (Path.exists can raise)
            return in_journal
        try:
            folder = platformdirs.user_data_path("sipmlab") / "rescued"
            folder.mkdir(parents=True, exist_ok=True)
            rescue = free_name(folder, self.path.stem)
            self._fold(rescue)
        except (OSError, ValueError, FileError):
            lost = sum(len(getattr(event, "values", ())) for event in self._unwritten)
            return joined(in_journal, f"The last {lost} shots could not be written anywhere.")
        failed, self.path = self.path, rescue
        return f"{failed} could not be written ({cause}). The whole run was saved as {rescue}."


def _is_journal_of(journal: Path, run_id: str) -> bool:
    return is_unused(journal, run_id) or is_journal(journal, run_id)


def _refuse_other(path: Path, run_id: str) -> None:
    """While a run goes on or lies unfinished, another file may take its name."""
    if not path.exists() or is_unused(path, run_id):
        return
    with path.open("rb") as disk:
        try:
            with contextlib.closing(RunReader(disk, str(path))) as reader:
                ours = reader.start.run_id == run_id
        except NotARun:
            ours = has_run_header(path)
    if not ours:
        raise FileError(f"{path} is no longer this run's file, and is never overwritten. Move it away.")


@contextlib.contextmanager
def _replacing(path: Path, run_id: str = "") -> Iterator[Path]:
    """The file changes at one stroke, or not at all."""
    draft = draft_beside(path, run_id and f"{tag_of(run_id + ascii(path.name)):08x}")
    try:
        yield draft
        _refuse_other(path, run_id)
        replace(draft, path)
        sync_folder(path.parent)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def _cannot_write(path: Path, error: OSError) -> FileError:
    return FileError(f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to.")
