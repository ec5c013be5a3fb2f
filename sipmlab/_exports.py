"""Lazy imports of the names in the stub, so that one list serves both Python and the type checkers."""

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def _homes(path: Path) -> dict[str, str]:
    """The module of each name that a file imports, as far as its `__all__` lists them. Nothing is run."""
    homes: dict[str, str] = {}
    listed = None
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        match node:
            case ast.ImportFrom(str(module), [ast.alias("*")]):
                homes |= _homes(Path(__file__).parents[1] / f"{module.replace('.', '/')}.py")
            case ast.ImportFrom(str(module), names):
                homes |= {alias.name: module for alias in names}
            case ast.Assign([ast.Name("__all__")], value):
                listed = ast.literal_eval(value)
    return {name: homes[name] for name in listed or homes}


def exports(namespace: dict[str, Any]) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    homes = _homes(Path(__file__).with_name("__init__.pyi"))

    def find(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("sipmlab")
        if name not in homes:
            raise AttributeError(f"module 'sipmlab' has no attribute {name!r}")
        return namespace.setdefault(name, getattr(import_module(homes[name]), name))

    return sorted(homes), find, lambda: sorted(homes)
