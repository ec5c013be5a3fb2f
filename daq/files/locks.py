"""One program at a time on an instrument or a run. The system frees a lock when its holder dies."""

import contextlib
import getpass
import hashlib
import os
import re
import sys
import time
from pathlib import Path
from typing import Self

import filelock

from daq.errors import BenchError

PATIENCE_S = 1.0
"""A program that was killed just now takes a moment to let go."""
POLL_S = 0.02
ENDING = ", which is ending"


def _paths(key: str) -> tuple[Path, Path]:
    """In a folder that all users of the machine share, whatever their TMPDIR."""
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp"
    folder = Path(shared, "sipmlab-locks")
    folder.mkdir(exist_ok=True)
    with contextlib.suppress(OSError):
        folder.chmod(0o777)
    name = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:24]
    return folder / f"{name}.lock", folder / f"{name}.holder"


def key_of(address: str) -> str:
    """One key for the ways in which a port or a VISA resource can be spelt."""
    address = re.sub(r"(?i)::INSTR$", "", address.strip())
    address = re.sub(r"(?i)^ASRL(\d+)$", r"COM\1", address)
    address = re.sub(r"(?i)^ASRL", "", address)
    if address.startswith("/"):
        address = os.path.realpath(address)
    address = re.sub(r"^(tcpip|gpib|usb)0::", r"\1::", address.lower().replace("localhost", "127.0.0.1"))
    return re.sub(r"::inst0$", "", address)


def _this_program() -> str:
    try:
        user = getpass.getuser()
    except (OSError, KeyError):
        user = "an unknown user"
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
    return f"process {os.getpid()} of {user} (`{command}`), since {time.strftime('%Y-%m-%d %H:%M:%S')}"


class Claim:
    """It waits `patience_s` for another holder, and for as long as it takes for one that is ending."""

    def __init__(self, key: str, what: str, patience_s: float = PATIENCE_S) -> None:
        try:
            lock_path, self._holder = _paths(key)
            self._lock = filelock.FileLock(lock_path, mode=0o666, thread_local=False)
            self._acquire(what, patience_s)
        except OSError as error:
            raise BenchError(f"Cannot lock {what}: {error}. Check the rights of that folder.") from None
        self._name = _this_program()
        self._sign(self._name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def announce_end(self) -> None:
        """The next program then waits, where it would have been refused."""
        if self._lock.is_locked:
            self._sign(self._name + ENDING)

    def release(self) -> None:
        if self._lock.is_locked:
            with contextlib.suppress(OSError):
                self._holder.unlink()
            self._lock.release()

    def _acquire(self, what: str, patience_s: float) -> None:
        deadline, told = time.monotonic() + patience_s, False
        while True:
            with contextlib.suppress(filelock.Timeout):
                self._lock.acquire(timeout=0)
                return
            if (holder := _read(self._holder)).endswith(ENDING):
                if time.monotonic() > deadline - patience_s / 2 and not told:
                    told = True
                    print(f"{what} is in use by {holder}. Waiting for it.", file=sys.stderr, flush=True)
                deadline = max(deadline, time.monotonic() + patience_s / 2)
            elif time.monotonic() > deadline:
                raise BenchError(f"{what} is in use by {holder}. Wait for that program, or end it.")
            time.sleep(POLL_S)

    def _sign(self, name: str) -> None:
        with contextlib.suppress(OSError):
            self._holder.unlink(missing_ok=True)
            self._holder.write_text(name, encoding="utf-8", errors="replace")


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
