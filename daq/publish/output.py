"""Writing an output file: whole or not at all, and never over data."""

import contextlib
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from daq.errors import FileError
from daq.run import is_run

_MARKS = {
    ".csv": rb"\A(\xef\xbb\xbf)?(table,row,column,value,error,note|file,channel,sensor,verdict,)",
    ".json": rb'(?s)\A(?!.*"format": "sipmlab calibration").*"warnings": \[',
    ".tex": rb"\A% Written by sipmlab",
    ".root": rb"sipmlab_version",
    ".html": rb'<meta name="generator" content="sipmlab">',
    ".pdf": rb"/Creator \(sipmlab\)",
    ".png": rb"Software\0sipmlab",
    ".svg": rb"<dc:title>sipmlab</dc:title>",
}
"""What tells our reports, figures and exports from a measurement or a manuscript of the same name."""
_SEARCHED_BYTES = 50_000_000


def printable(text: str) -> str:
    """Without control characters, and without the stand-ins for a file name's undecodable bytes."""
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "\ufffd", re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text))


def check_output(path: Path, suffixes: Collection[str], inputs: Iterable[str | os.PathLike[str]] = ()) -> str:
    """Returns the suffix. Call it before long work too, so that a wrong name does not waste that."""
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise FileError(f"{path}: the suffix picks the format. Give one of: {', '.join(suffixes)}.")
    try:
        if not path.exists():
            return suffix
        if not path.is_file():
            raise FileError(f"{path} is not a file. Give the name of a file to write.")
        if any(Path(source).exists() and path.samefile(source) for source in inputs):
            raise FileError(f"{path} is an input, and is never overwritten. Choose another name.")
        if is_run(path):
            raise FileError(f"{path} is a run, and is never overwritten. Choose another name.")
    except OSError as error:
        raise cannot_write(path, error) from None
    return suffix


def check_ours(path: Path, header: bytes = b"") -> None:
    """Only what sipmlab wrote is replaced. A lone CSV table has no mark but its `header`."""
    try:
        with path.open("rb") as file:
            content = file.read(_SEARCHED_BYTES)
    except FileNotFoundError:
        return
    except OSError as error:
        raise cannot_write(path, error) from None
    mark = _MARKS.get(path.suffix.lower(), _MARKS[".html"])
    if content and not re.search(mark, content) and not (header and content.startswith(header)):
        raise FileError(
            f"{path} exists, and does not look like an earlier report or export. "
            "Delete it, or choose another name."
        )


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A place to write to, which takes the name `path` only if all went well."""
    draft = path.parent / f".sipmlab-{os.urandom(6).hex()}.draft"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def cannot_write(path: Path, error: OSError) -> FileError:
    return FileError(
        f"Cannot write {path}: {error.strerror}. Close any program that shows it, or choose another folder."
    )
