"""Formats that other packages add. One that fails is named in a note, and the file goes on to the next format."""

import math
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from analysis.measurements import IvCurve, Staircase, Waveforms
from analysis.message import Message, message_of
from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.files.wording import about, refusal
from daq.readers.formats.format import DataFile, FileFormat, Item
from daq.readers.sheet import Sheet

PLUGIN_FAILED = "plugin_failed"
_CRASHES = (Exception, SystemExit)
_ARRAYS: dict[type, dict[str, type]] = {
    Spectrum: {"counts": np.int64, "parts": np.int64},
    Staircase: {"thresholds": np.float64, "rates_hz": np.float64, "seconds": np.float64},
    IvCurve: {"volts": np.float64, "amps": np.float64, "errors_amps": np.float64},
    Waveforms: {"volts": np.float32, "clipped": np.bool_},
}
"""What a plugin may give besides a table, with the arrays of each."""


def short_reason(error: BaseException) -> str:
    return " ".join(str(error).split())[:120] or type(error).__name__


@dataclass(frozen=True, eq=False)
class Plugin:
    name: str
    package: str
    format: FileFormat | None
    error: str = ""
    """Why it has no format."""

    def suits(self, path: Path) -> bool:
        return self.format is not None and self.format.suits(path)

    def load_failure(self, path: Path) -> Message:
        return self._failure(path, "did not load", self.error)

    def read(self, file: DataFile) -> list[Item]:
        """Nothing if the file is not its own, or if it fails."""
        if self.format is None:
            file.notes.append(self.load_failure(file.path))
            return []
        # Whole, and with notes of its own, which count only if it succeeds.
        own, claimed = DataFile(file.path, file.options), False
        try:
            if not (claimed := bool(self.format.recognises(own))):
                return []
            items = _checked(self.format.read(own), file.path)
        except _CRASHES as error:
            if claimed and isinstance(error, FileError):
                cause = str(error).removeprefix(f"{file.path}: ")
                cause = message_of(error) if message_of(error).options else cause
                template = "the format plugin {plugin!r} refuses it: {cause}"
                raise refusal(file.path, "plugin_refused", template, plugin=self.name, cause=cause) from error
            what = "failed to read it" if claimed else "failed to tell whether it is its own"
            file.notes.append(
                self._failure(file.path, what, f"{type(error).__name__}: {short_reason(error)}")
            )
            return []
        file.notes.extend(own.notes)
        return items

    def _failure(self, path: Path, what: str, reason: str) -> Message:
        template = (
            "the format plugin {plugin!r} {what} ({reason}), and was passed over. Update or uninstall the "
            "package {package}."
        )
        return about(
            path, PLUGIN_FAILED, template, plugin=self.name, package=self.package, what=what, reason=reason
        )


@cache
def installed_plugins() -> tuple[Plugin, ...]:
    return tuple(map(_load, sorted(entry_points(group="sipmlab.formats"), key=lambda point: point.name)))


def _load(point: EntryPoint) -> Plugin:
    package = point.dist.name if point.dist else point.value
    try:
        found = point.load()
    except _CRASHES as error:
        return Plugin(point.name, package, None, f"{type(error).__name__}: {short_reason(error)}")
    if not isinstance(found, FileFormat):
        return Plugin(point.name, package, None, f"{point.value} is not a sipmlab.FileFormat")
    return Plugin(point.name, package, found)


def _checked(given: Any, path: Path) -> list[Item]:
    """What is nonsense fails here, where its author is known, and not in the analysis."""
    items = list(given) if isinstance(given, list | tuple) or hasattr(given, "__next__") else [given]
    if not items:
        raise ValueError("it gave nothing")
    checked: list[Item] = []
    for place, item in enumerate(items, 1):
        if not isinstance(item, Sheet) and type(item) not in _ARRAYS:
            raise TypeError(f"it gave a {type(item).__name__}, not a table, a spectrum, a curve or waveforms")
        if item.name in (path.stem, getattr(type(item), "name", None)):  # It has no name of its own.
            item = replace(item, name=path.stem if len(items) == 1 else f"{path.stem}:{place}")
        checked.append(item if isinstance(item, Sheet) else _validated(item))
    return checked


def _validated(item: Any) -> Item:
    """With numpy's arrays in place of any lists."""
    kind, arrays = type(item), dict[str, Any]()
    for field in fields(item):
        value: Any = getattr(item, field.name)
        if dtype := _ARRAYS[kind].get(field.name):
            if value is None and field.default is None:
                continue
            arrays[field.name] = np.asarray(value, dtype)
            valid = bool(np.isfinite(arrays[field.name]).all())
        elif field.type is str:
            valid = isinstance(value, str)
        else:
            valid = value is field.default is None or (isinstance(value, Real) and math.isfinite(value))
        if not valid:
            raise ValueError(f"its {kind.__name__} has no valid {field.name}")
    first, *others = arrays.values()
    # A spectrum's parts are rows of counts. Every other array has one value for each row of the first.
    shapes = {one.shape[1:] if kind is Spectrum else one.shape for one in others}
    if first.ndim != (2 if kind is Waveforms else 1) or shapes - {first.shape[:1]}:
        raise ValueError(f"the arrays of its {kind.__name__} have the wrong shapes")
    if not first.any():
        raise ValueError(f"its {kind.__name__} is empty")
    if kind is Waveforms and item.interval_ns <= 0:
        raise ValueError("its Waveforms has no valid interval_ns")
    return replace(item, **arrays)
