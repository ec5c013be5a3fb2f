"""Writing an output file: whole or not at all, and never over what is not ours."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from daq.errors import FileError
from daq.files.ownership import Purpose, is_from_first_release, is_ours, keep_receipt, seal
from daq.files.replacing import draft_beside, replace, unused_name

SIGNATURE = f"sipmlab {version('sipmlab')}"
_LARGEST_OUTPUT_BYTES = 500_000_000
"""A larger file is not read to see whether it is ours."""


def printable(text: str) -> str:
    """Without control characters, and without the stand-ins for a file name's undecodable bytes."""
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "\ufffd", re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text))


def check_ours(path: Path, purpose: Purpose = "report or export") -> None:
    """Refuses early what `drafting` would refuse after the work."""
    try:
        _earlier(path, purpose, b"")
    except OSError as error:
        raise cannot_write(path, error) from None


def _earlier(path: Path, purpose: Purpose, body: bytes) -> bytes:
    """What must be kept of the file that `body` is to replace. It raises if that file is somebody else's."""
    if not path.exists():
        return b""
    if path.is_file() and path.stat().st_size <= _LARGEST_OUTPUT_BYTES:
        content = path.read_bytes()
        if content in (b"", body) or is_ours(path.resolve().name, purpose, content):
            return b""
        if is_from_first_release(purpose, content):
            return content
    raise FileError(
        f"{path} exists and is not a {purpose} as sipmlab wrote it: it has been changed, or comes from "
        "elsewhere. Delete it, or choose another name."
    )


@contextlib.contextmanager
def drafting(path: Path, purpose: Purpose = "report or export", edited: bool = False) -> Iterator[Path]:
    """A place to write to, which takes the name `path` only if all went well, and no other's file has it.

    `edited` says that the user opened this very file in order to change it.
    """
    target = Path(os.path.realpath(path))  # A link stays a link.
    draft = draft_beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        body = draft.read_bytes()
        if not edited and (earlier := _earlier(path, purpose, body)):
            (kept := unused_name(target.with_stem(f"{target.stem}.old"))).write_bytes(earlier)
            print(
                f"The earlier {target.name} may have been edited, and is kept as {kept.name}.",
                file=sys.stderr,
            )
        if last_line := seal(target.name, purpose, body):
            draft.write_bytes(body + last_line)
        else:
            keep_receipt(target.name, purpose, body)
        replace(draft, target)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def cannot_write(path: Path, error: OSError) -> FileError:
    return FileError(
        f"Cannot write {path}: {error.strerror}. Close any program that shows it, or choose another folder."
    )
