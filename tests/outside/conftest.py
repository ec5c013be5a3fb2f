"""Puts packages on the path with their metadata, as an installer would."""

import sys
import tomllib
from pathlib import Path

import pytest

from daq.readers.formats.plugins import installed_plugins

PACKAGE = Path(__file__).with_name("package")


@pytest.fixture
def install(tmp_path_factory, monkeypatch):
    def install(name, entry_points, source=""):
        site = tmp_path_factory.mktemp("site")
        metadata = site / f"{name}-1.0.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        lines = []
        for group, points in entry_points.items():
            lines += [f"[{group}]", *map(" = ".join, points.items())]
        (metadata / "entry_points.txt").write_text("\n".join(lines))
        if source:
            (site / f"{name}.py").write_text(source)
            sys.modules.pop(name, None)
        monkeypatch.syspath_prepend(site)
        installed_plugins.cache_clear()

    yield install
    installed_plugins.cache_clear()


@pytest.fixture
def ourlab(install, monkeypatch):
    project = tomllib.loads((PACKAGE / "pyproject.toml").read_text())["project"]
    monkeypatch.syspath_prepend(PACKAGE)
    install(project["name"], project["entry-points"])
