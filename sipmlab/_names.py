"""Our packages have plain names, such as `analysis`, which a user's script may have too.

Python looks in the script's folder first. So ours are found here, beside `sipmlab`, and a real clash with a
module of the user's gets a message.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

PACKAGES = ("analysis", "daq", "drivers", "gui", "simulators")
ROOT = Path(__file__).resolve().parents[1]


def _is_foreign(origin: str | None, name: str) -> bool:
    return origin is not None and Path(origin).resolve() != ROOT / name / "__init__.py"


def _clash(name: str, origin: str | None) -> ImportError:
    return ImportError(
        f"sipmlab has a package called {name!r}, and so does your program ({origin}). "
        f"One program cannot import both: rename yours, such as to my_{name}."
    )


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        name, theirs = module.__name__, PathFinder.find_spec(module.__name__)
        if theirs is None or not _is_foreign(theirs.origin, name):
            return

        def missing(attribute: str) -> None:
            """Their `import` gave them ours, and this is where that shows."""
            own = ROOT / name / attribute
            if attribute.startswith("_") or own.is_dir() or own.with_suffix(".py").exists():
                raise AttributeError(attribute)
            raise _clash(name, theirs.origin)

        module.__getattr__ = missing  # type: ignore[method-assign]


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if name not in PACKAGES or (spec := PathFinder.find_spec(name, [str(ROOT)])) is None:
            return None
        spec.loader = _Loader(name, str(spec.origin))
        return spec


def claim() -> None:
    for name in PACKAGES:
        if module := sys.modules.get(name):
            origin = getattr(module, "__file__", None) or f"the folder {name}"
            if _is_foreign(origin, name):
                raise _clash(name, origin)
    sys.meta_path.insert(0, _Finder)
