"""Which files sipmlab may replace: those that it wrote under that name, and that nobody has changed since.

The proof is a digest of the name and the contents. It ends the file where the format has room for it, and so
travels with it. For the other formats it is kept among the user's own state files.
"""

import contextlib
import hashlib
import re
import tempfile
from pathlib import Path
from typing import Literal

import platformdirs

Purpose = Literal[
    "report or export", "calibration", "file of results", "bench file", "simulated bench's file"
]

_COMMENTS = {
    **dict.fromkeys((".tex", ".pdf"), "%% sipmlab:%s\n"),
    **dict.fromkeys((".html", ".htm", ".svg"), "<!-- sipmlab:%s -->\n"),
}
_AS_WHITE_SPACE = str.maketrans("01", " \t")
"""JSON has no comments, and a key more would make it differ from what `--json` prints."""

_FIRST_RELEASE_MARKS: dict[Purpose, bytes] = {
    "report or export": (
        rb"% Written by sipmlab, which replaces it at the next export\.\n"
        rb'|<!DOCTYPE html>\s+<html lang="en">\s+<head>\s+<meta charset="utf-8">\s+'
        rb'<meta name="generator" content="sipmlab">'
        rb"|%PDF-1\.4\n%\xac\xdc \xab\xba.*/Creator \(sipmlab\)"
        rb"|\x89PNG.{,64}\x10tEXtSoftware\0sipmlab"
        rb"|<\?xml.{,1000}<dc:title>sipmlab</dc:title>"
        rb"|root\0(?!.*written_by).*\x0fsipmlab_version"
    ),
    "simulated bench's file": rb"# Written by `sipmlab simulate`\. Its addresses",
    "calibration": rb'\{\r?\n "format": "sipmlab calibration",.*\}\r?\n\Z',
    "file of results": rb'\{\r?\n "format_version": 1,\r?\n "run_id": "[0-9a-f]{32}",.*\}\r?\n\Z',
}
"""These say that a file began as ours, but not that it is unchanged. Today's files have none of them."""


def _digest(name: str, purpose: Purpose, body: bytes) -> str:
    named = f"{purpose}\0{name.casefold()}\0".encode(errors="backslashreplace")
    return hashlib.sha256(named + body).hexdigest()[:32]


def seal(name: str, purpose: Purpose, body: bytes) -> bytes:
    """The last line for a file of this name and body. Empty where the format has no room for one."""
    suffix, digest = Path(name).suffix.lower(), _digest(name, purpose, body)
    if suffix == ".json":
        return f"{int(digest[:16], 16):064b}\n".translate(_AS_WHITE_SPACE).encode()
    return (_COMMENTS[suffix] % digest).encode() if suffix in _COMMENTS else b""


def _receipts(name: str, purpose: Purpose, body: bytes) -> list[Path]:
    """The second serves where the home folder cannot be written to."""
    folders = (
        platformdirs.user_state_path("sipmlab") / "written",
        Path(tempfile.gettempdir()) / "sipmlab-written",
    )
    return [folder / _digest(name, purpose, body) for folder in folders]


def keep_receipt(name: str, purpose: Purpose, body: bytes) -> None:
    for receipt in _receipts(name, purpose, body):
        with contextlib.suppress(OSError):
            receipt.parent.mkdir(parents=True, exist_ok=True)
            receipt.touch()
            return


def is_ours(name: str, purpose: Purpose, content: bytes) -> bool:
    if size := len(seal(name, purpose, b"")):
        return content[-size:] == seal(name, purpose, content[:-size])
    for receipt in _receipts(name, purpose, content):
        with contextlib.suppress(OSError):
            if receipt.exists():
                return True
    return False


def is_from_first_release(purpose: Purpose, content: bytes) -> bool:
    mark = _FIRST_RELEASE_MARKS.get(purpose)
    return bool(mark and re.match(mark, content, re.DOTALL))
