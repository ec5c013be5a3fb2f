"""One program at a time on an instrument or a run. The system frees a lock when its holder dies."""

import contextlib
import getpass
import hashlib
import os
import sys
import tempfile
import time
from pathlib import Path

import filelock

from daq.errors import BenchError


def _paths(key: str) -> tuple[Path, Path]:
    """In a folder that all users of the machine share."""
    folder = Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir()) / "sipmlab-locks"
    folder.mkdir(exist_ok=True)
    with contextlib.suppress(OSError):
        folder.chmod(0o777)
    name = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:24]
    return folder / f"{name}.lock", folder / f"{name}.holder"


def _this_program() -> str:
    try:
        user = getpass.getuser()
    except (OSError, KeyError):
        user = "an unknown user"
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
    return f"process {os.getpid()} of {user} (`{command}`), since {time.strftime('%Y-%m-%d %H:%M:%S')}"


class Claim:
    def __init__(self, key: str, what: str) -> None:
        try:
            lock_path, self._holder = _paths(key)
            self._lock = filelock.FileLock(lock_path, mode=0o666, thread_local=False)
            # `holder_of` holds a lock for an instant.
            self._lock.acquire(timeout=0.1)
        except filelock.Timeout:
            raise BenchError(
                f"{what} is in use by {_read(self._holder)}. Wait for that program, or end it."
            ) from None
        except OSError as error:
            raise BenchError(f"Cannot lock {what}: {error}. Check the rights of that folder.") from None
        with contextlib.suppress(OSError):
            self._holder.unlink(missing_ok=True)
            self._holder.write_text(_this_program(), encoding="utf-8", errors="replace")

    def release(self) -> None:
        if self._lock.is_locked:
            with contextlib.suppress(OSError):
                self._holder.unlink()
            self._lock.release()


def holder_of(key: str) -> str | None:
    try:
        lock_path, holder = _paths(key)
        with filelock.FileLock(lock_path, timeout=0, mode=0o666):
            return None
    except filelock.Timeout:
        return _read(holder)
    except OSError:
        return None


def _read(holder: Path) -> str:
    try:
        return holder.read_text(encoding="utf-8")
    except OSError:
        return "another program"
