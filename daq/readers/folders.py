"""Which files of a folder are taken."""

import os
from collections.abc import Iterable
from pathlib import Path

from analysis.message import joined
from daq.errors import FileError
from daq.readers.formats.plugins import installed_plugins
from daq.readers.formats.table import known_formats
from daq.readers.names import FilePath, expand, natural_order, one_or_several

RUN_SUFFIXES = (".h5", ".hdf5", ".nxs")


def files_in(folder: Path) -> list[Path]:
    """Its runs, since what lies beside them is mostly their results. Failing those, the files of any format."""
    try:
        files = [one for one in folder.iterdir() if not (one.is_dir() or one.name.startswith((".", "~$")))]
    except OSError as error:
        raise FileError(f"{folder}: it cannot be listed ({error.strerror}). Check its permissions.") from None
    if runs := [one for one in files if one.suffix.lower() in (*RUN_SUFFIXES, ".journal")]:
        return sorted(runs, key=natural_order)
    formats = known_formats()
    if others := [one for one in files if any(known.suits(one) for known in formats)]:
        return sorted(others, key=natural_order)
    suffixes = ", ".join(sorted({suffix.lower() for known in formats for suffix in known.suffixes}))
    refused = (
        f"{folder} holds no runs, and no file that ends in {suffixes}. For other files, or for folders in it, "
        f'give a wildcard such as "{folder / "*"}" or "{folder / "**" / "*.h5"}".'
    )
    raise FileError(
        joined(refused, *(one.load_failure(folder) for one in installed_plugins() if not one.format))
    )


def find_files(patterns: FilePath | Iterable[FilePath]) -> list[Path]:
    """As `expand`, with the files of each folder that is named. A wildcard does not open the folders it meets."""
    paths = []
    for pattern in one_or_several(patterns):
        found = expand(pattern)
        named = found == [Path(os.path.expanduser(pattern))]  # noqa: PTH111
        paths += files_in(found[0]) if named and found[0].is_dir() else found
    return paths
