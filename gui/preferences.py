"""What the window remembers from one day to the next."""

import json
from pathlib import Path
from typing import Any, TypeVar

import platformdirs
from PyQt6.QtCore import QSettings

MOST_RECENT = 8

T = TypeVar("T")


class Preferences:
    """A value that is spoilt, or of another type than its default, is forgotten."""

    def __init__(self) -> None:
        path = platformdirs.user_config_path("sipmlab") / "window.ini"
        self._store = QSettings(str(path), QSettings.Format.IniFormat)

    def get(self, key: str, default: T) -> T:
        try:
            value = json.loads(self._store.value(key, ""))
        except (TypeError, ValueError):
            return default
        return value if type(value) is type(default) else default

    def set(self, key: str, value: Any) -> None:
        self._store.setValue(key, json.dumps(value))

    def recent(self, key: str) -> list[list[Path]]:
        """Newest first. Files that were opened together stay together."""
        groups: list[Any] = self.get(key, [])
        return [[Path(str(name)) for name in group] for group in groups if group and isinstance(group, list)]

    def note_recent(self, key: str, paths: list[Path]) -> None:
        paths = [path.absolute() for path in paths]
        groups = [paths, *(group for group in self.recent(key) if group != paths)]
        self.set(key, [list(map(str, group)) for group in groups[:MOST_RECENT]])

    def write(self) -> None:
        self._store.sync()
