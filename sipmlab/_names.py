"""Our packages have plain names, such as `analysis`, which a lab's own modules may have too.

A program has one module of each name. So every import statement gets the one that its writer meant, or an
ImportError if the other one has the name already. Python asks no finder about a module that it has loaded,
which is why `__import__` itself is wrapped.
"""

import builtins
import sys
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

ALWAYS_NEEDED = ("analysis", "daq", "drivers")
PACKAGES = (*ALWAYS_NEEDED, "gui", "simulators")
ROOT = Path(__file__).resolve().parents[1]

_plain_import = getattr(builtins.__import__, "plain", builtins.__import__)  # A reload must not wrap twice.


def claim() -> None:
    """Called by `import sipmlab`."""
    for name in ALWAYS_NEEDED:
        _load_ours(name)
    # Warnings skip a frame with such a file name, and so still point at the importing line.
    _import.__code__ = _import.__code__.replace(co_filename="<sipmlab's wrapper of importlib._bootstrap>")
    vars(_import)["plain"] = _plain_import
    builtins.__import__ = _import
    sys.meta_path.append(_LastFinder)


def give_way(name: str) -> None:
    """Called by a package of ours that is imported without sipmlab, and may be standing in a user's way.

    Python prefers an installed package to the user's folder without an `__init__.py`.
    """
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    asked = [frame.f_locals["name"] for frame in frames if frame.f_code.co_name == "_find_and_load"]
    inner = next((one for one in asked if one.startswith(f"{name}.")), "")
    if inner and not _their_spec(inner) and PathFinder.find_spec(inner.split(".")[1], [str(ROOT / name)]):
        with suppress(ImportError):  # Ours is meant, as when a worker unpickles a result.
            __import__("sipmlab")
    elif theirs := _their_spec(name):
        _load(theirs)


def _import(
    name: str,
    globals: Mapping[str, Any] | None = None,
    locals: Mapping[str, Any] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    try:
        # pickle passes no globals, or a list. It asks on behalf of an object, and not of the calling file.
        if not level and globals and not isinstance(fromlist, list) and name.partition(".")[0] in PACKAGES:
            _choose(name if fromlist else name.partition(".")[0], globals.get("__file__"))
        return _plain_import(name, globals, locals, fromlist, level)
    except BaseException as error:
        # Else every failed import of the user's would seem to pass through sipmlab.
        error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
        raise


def _choose(name: str, importer: str | None) -> None:
    package = name.partition(".")[0]
    loaded = sys.modules.get(package)
    if _is_ours(importer):
        _load_ours(package)
    elif loaded is None:
        if theirs := _their_spec(name):
            _load(_their_spec(package) or theirs)
        else:
            _load_ours(package)
    elif _is_ours(getattr(loaded, "__file__", None)) and _their_spec(name):
        raise _clash(package, _their_spec(package))


class _LastFinder:
    """Explains why `importlib.import_module`, which pytest uses, misses a module in the user's package."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None = None, target: object = None) -> None:
        if "." in name and name.partition(".")[0] in PACKAGES:
            _choose(name, None)


@cache
def _is_ours(file: str | None) -> bool:
    return file is not None and any(
        ROOT / one in Path(file).resolve().parents for one in (*PACKAGES, "sipmlab")
    )


def _their_spec(name: str) -> ModuleSpec | None:
    """What the name would import if sipmlab were not installed. A folder with no Python in it is only data."""
    package, _, inner = name.partition(".")
    path = [entry for entry in sys.path if not PathFinder.find_spec("_names", [f"{entry or '.'}/sipmlab"])]
    # The later finders are those of editable installs.
    later = (one.find_spec(package, None) for one in sys.meta_path[sys.meta_path.index(PathFinder) + 1 :])
    spec = PathFinder.find_spec(package, path) or next(filter(None, later), None)
    if spec is None or _is_ours(spec.origin):
        return None
    folders = list(spec.submodule_search_locations or ())
    if inner:
        return PathFinder.find_spec(inner.partition(".")[0], folders)
    return spec if spec.origin or any(any(Path(one).rglob("*.py")) for one in folders) else None


def _load_ours(name: str) -> None:
    if (loaded := sys.modules.get(name)) is None:
        spec = PathFinder.find_spec(name, [str(ROOT)])
        assert spec
        vars(_load(spec))["__getattr__"] = partial(_no_attribute, name)
    elif not _is_ours(getattr(loaded, "__file__", None)):
        raise _clash(name, getattr(loaded, "__spec__", None))


def _load(spec: ModuleSpec) -> ModuleType:
    module = sys.modules[spec.name] = module_from_spec(spec)
    try:
        if spec.loader:
            spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[spec.name]
        raise
    return module


def _no_attribute(name: str, attribute: str) -> None:
    """For pickle and `importlib.import_module`, which take a loaded module without an import statement."""
    raise AttributeError(
        f"sipmlab's package {name!r} has no {attribute!r}. If you meant your own, rename yours."
    )


def _clash(name: str, theirs: ModuleSpec | None) -> ImportError:
    places = (theirs.submodule_search_locations or [str(theirs.origin)]) if theirs else ()
    return ImportError(
        f"sipmlab has a package called {name!r}, and so does your program ({next(iter(places), name)}). "
        f"One program cannot import both: rename yours, such as to my_{name}. In a notebook, restart the kernel then."
    )
