"""The table of formats, and opening a file by it.

Each module of this folder adds the formats in its `FORMATS`. All are imported, so one that needs a heavy
library imports it in its reader.
"""

import pkgutil
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from analysis.errors import AnalysisError
from daq.errors import FileError
from daq.files.wording import refusal
from daq.readers.formats.format import Clue, DataFile, FileFormat, Item
from daq.readers.formats.plugins import Plugin, installed_plugins, short_reason


@cache
def our_formats() -> tuple[FileFormat, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(import_module(__package__).__path__))
    modules = (import_module(f"{__package__}.{name}") for name in names)
    found = (one for module in modules for one in getattr(module, "FORMATS", ()))
    return tuple(sorted(found, key=lambda one: one.clue))


def known_formats() -> list[FileFormat]:
    """Ours and other packages', by name. One with no suffixes only refuses, and is not listed."""
    added = [plugin.format for plugin in installed_plugins() if plugin.format]
    return sorted([*(one for one in our_formats() if one.suffixes), *added], key=lambda one: one.name.lower())


def open_file(file: DataFile) -> Sequence[Item]:
    """What the file holds. A plugin comes before our formats, unless the suffix is another format's."""
    _check_readable(file)
    noted = len(file.notes)
    usual = any(one.suits(file.path) for one in known_formats())
    first = [one for one in installed_plugins() if not usual or one.suits(file.path)]
    last = [one for one in installed_plugins() if one not in first]
    try:
        items = _ask_plugins(first, file) or _ask_ours(file)
    except FileError:
        file.notes.extend(plugin.load_failure(file.path) for plugin in last if not plugin.format)
        raise
    if items := items or _ask_plugins(last, file):
        return items
    if len(file.notes) > noted:  # A plugin has failed, which is the likelier cause.
        raise refusal(file.path, "unknown_format", "no format that works can read it.")
    template = "this binary format is unknown. Save the data in one of these: {formats}."
    raise refusal(file.path, "unknown_format", template, formats=", ".join(f.name for f in known_formats()))


def _check_readable(file: DataFile) -> None:
    path = file.path
    if path.is_dir():
        raise FileError(f"{path}: this is a folder. Name the files in it, as in {path / '*.txt'}.")
    if path.exists() and not path.is_file():
        raise FileError(f"{path}: this is a pipe or a device. Save the data in a file first.")
    try:
        file.head  # noqa: B018 (it reads, and keeps what it read)
    except FileNotFoundError:
        raise FileError(f"{path}: there is no such file. Check the folder and the spelling.") from None
    except OSError as error:
        raise FileError(
            f"{path}: it cannot be opened ({error.strerror}). "
            "Check its permissions, and close programs that hold it."
        ) from None


def _ask_plugins(plugins: list[Plugin], file: DataFile) -> Sequence[Item]:
    return next(filter(None, (plugin.read(file) for plugin in plugins)), ())


def _ask_ours(file: DataFile) -> Sequence[Item]:
    for one in our_formats():
        try:
            if one.recognises(file):
                return one.read(file)
        except (FileError, AnalysisError):
            raise
        except Exception as error:  # Each library has its own errors for a damaged file, and some have many.
            if one.clue > Clue.SIGNATURE:
                raise
            raise FileError(
                f"{file.path}: the file is damaged or incomplete ({short_reason(error)}). Copy or save it again."
            ) from error
    return ()
