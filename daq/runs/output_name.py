"""Whether results may be written under a name: never over an input or a run."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from daq.errors import FileError
from daq.files.output import cannot_write
from daq.runs.run import is_run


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
