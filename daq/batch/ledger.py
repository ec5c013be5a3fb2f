"""What earlier calls have done: one line of JSON for each file, added as soon as it is finished."""

import hashlib
import json
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from daq.batch.job import Record
from daq.errors import FileError
from daq.files.output import cannot_write
from daq.runs.runfile.journal import journal_path

_CUT_LINES = rb'(\r?\n(\[("[0-9a-f]{,24}|"[0-9a-f]{24}".*)?)?|\0)*+'
"""What a crash leaves of a ledger that has no whole line, whose checksum would prove it ours."""


def ledger_path(output: Path) -> Path:
    """The same for each format of one table, so that asking for another costs no new work."""
    return output.parent / f"{output.stem}.done.jsonl"


def _stamp(path: Path) -> list[object]:
    """Changes when the file does, or when a run goes on in its journal."""
    stamp: list[object] = [str(path.resolve())]
    for part in (path, journal_path(path)):
        try:
            status = part.stat()
            stamp += [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        except OSError:
            stamp.append(None)
    return stamp


class Ledger:
    """Without a path it remembers nothing."""

    def __init__(self, path: Path | None, settings: dict[str, Any]) -> None:
        self._path = path
        files = [settings[name] for name in ("dark", "staircase") if isinstance(settings.get(name), Path)]
        self._settings = repr([version("sipmlab"), sorted(settings.items()), *map(_stamp, files)])
        self._done: dict[str, list[Record]] = {}
        try:
            content = path.read_bytes() if path and path.exists() else b""
        except OSError as error:
            raise FileError(
                f"Cannot read {path}: {error.strerror}. Delete it, or check its rights."
            ) from None
        for line in content.splitlines():
            try:
                key, checksum, records = json.loads(line)
            except (ValueError, TypeError, RecursionError):
                continue  # Cut off by a crash; that file is done again.
            if checksum == _digest(json.dumps(records)):
                self._done[key] = records
        if not self._done and not re.fullmatch(_CUT_LINES, content):
            raise FileError(
                f"{path} exists, and is not the notes of a batch. Rename it, or choose another name for the table."
            )

    def key(self, path: Path) -> str:
        """Take it before the work, so that a change during the work counts as a change."""
        return _digest(repr([self._settings, _stamp(path)]))

    def get(self, key: str) -> list[Record] | None:
        return self._done.get(key)

    def add(self, key: str, records: list[Record]) -> None:
        """A file that gave an error is tried again next time, as its cause may have gone."""
        if self._path is None or any("error" in record for record in records):
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="ascii") as file:
                file.write("\n" + json.dumps([key, _digest(json.dumps(records)), records]))
        except OSError as error:
            raise cannot_write(self._path, error) from None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("ascii", "backslashreplace")).hexdigest()[:24]
