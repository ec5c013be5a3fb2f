"""A bench file as the fields of a form. Saving keeps the file's comments and order."""

import math
import tomllib
import types
import typing
from pathlib import Path
from typing import Any, Literal

import tomlkit
import tomlkit.exceptions

from daq.errors import BenchError
from daq.files.output import drafting
from daq.settings.bench_file import (
    FORMAT_VERSION,
    SECTIONS,
    bytes_of,
    describe_bench,
    shallow,
    text_of,
)
from daq.settings.fields import Setting
from drivers.table import MANUAL, ROLES, known_drivers

RARE = {"options", "settle_s", "timeout_s", "clear_deg", "density_per_deg", "span_deg"}
RARE |= {"breakdown_volts", "breakdown_per_kelvin", "reference_c", "thermometer"}
RARE |= {"sync_channel", "sync_volts", "gate_start_ns", "picocoulombs_per_channel"}

TITLES = {"sensor": "Sensor", "trigger": "Trigger"} | {name: role.title for name, role in ROLES.items()}

Tables = dict[str, Any]


def fields_of(section: str) -> tuple[Setting, ...]:
    """A default of None stands for none. `options` is the text inside an inline table."""
    found = []
    for name, field in SECTIONS[section].model_fields.items():
        hint: Any = field.annotation
        many = typing.get_origin(hint) is list
        while typing.get_origin(hint) in (list, types.UnionType, typing.Union, typing.Annotated):
            hint = typing.get_args(hint)[0]
        choices = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
        if name == "driver":
            choices = (*known_drivers(section), *[MANUAL] * ROLES[section].may_be_manual)
        kind = hint if hint in (int, float) else str
        default = "" if name == "options" else None if field.is_required() else field.default
        default = tuple(default or ()) if many else default
        text = field.description or ""
        found.append(Setting(name, kind, default, many, choices, text, -math.inf, math.inf, name in RARE))
    return tuple(found)


def read_tables(path: Path) -> Tables:
    """Unchecked, so that a file with a fault can be mended."""
    tables = _document(path).unwrap()
    for section in (tables.get(role) for role in ROLES):
        if isinstance(section, dict) and isinstance(section.get("options"), dict):
            inline = tomlkit.inline_table()
            inline.update(section["options"])
            section["options"] = inline.as_string()[1:-1].strip()
    return tables


def checked_tables(tables: Tables) -> Tables:
    """From a form's values to the file's. It raises what reading that file would."""
    stored: Tables = {"format_version": FORMAT_VERSION}
    for key, section in tables.items():
        if isinstance(section, dict):
            section = {name: list(v) if isinstance(v, tuple) else v for name, v in section.items()}
            if options := section.pop("options", ""):
                section["options"] = _options(key, options)
        stored[key] = section
    describe_bench(stored, "Not yet a bench")
    return stored


def write_tables(path: Path, tables: Tables, like: Path | None = None) -> None:
    """`like` is the file that was edited. What the form does not know of stays in it.

    Any other file is replaced only if it is just as this function wrote it.
    """
    stored, document = checked_tables(tables), _document(like) if like else tomlkit.document()
    for key in SECTIONS.keys() - stored.keys():
        document.pop(key, None)
    for key, value in stored.items():
        if isinstance(value, dict) and isinstance(table := document.get(key), dict):
            for name in table.keys() - value.keys():
                del table[name]
            for name in value:
                if table.get(name) != value[name]:
                    table[name] = _item(name, value[name])
        elif isinstance(value, dict):
            document[key] = {name: _item(name, one) for name, one in value.items()}
        elif document.get(key) != value:
            document[key] = value
    text = tomlkit.dumps(document)
    describe_bench(tomllib.loads(text), str(path))
    edited = like is not None and path.exists() and path.samefile(like)
    with drafting(path, "bench file", edited) as draft:
        draft.write_text(text, encoding="utf-8")


def _item(name: str, value: Any) -> Any:
    return tomlkit.value(f"0x{value:08X}") if name == "base_address" else value


def _options(role: str, text: str) -> Any:
    try:
        return tomllib.loads(shallow(f"options = {{{text}}}", f"[{role}] options"))["options"]
    except ValueError:
        raise BenchError(
            f'[{role}] options are not understood. Write them as name = 1, other = "text".'
        ) from None


def _document(path: Path) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(shallow(text_of(bytes_of(path)), str(path)))
    except (tomlkit.exceptions.TOMLKitError, ValueError) as error:
        raise BenchError(f"{path} is not valid TOML: {error}. Mend that line, or make a new file.") from None
