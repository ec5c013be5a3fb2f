"""Lazy imports of the names in the stub, so that one list serves both Python and the type checkers."""

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def exports(namespace: dict[str, Any]) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    stub = ast.parse(Path(__file__).with_name("__init__.pyi").read_text(encoding="utf-8"))
    imports = (node for node in stub.body if isinstance(node, ast.ImportFrom))
    homes = {alias.name: str(node.module) for node in imports for alias in node.names}

    def find(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("sipmlab")
        if name not in homes:
            raise AttributeError(f"module 'sipmlab' has no attribute {name!r}")
        return namespace.setdefault(name, getattr(import_module(homes[name]), name))

    return sorted(homes), find, lambda: sorted(homes)
