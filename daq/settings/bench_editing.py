"""A bench file as the fields of a form. Saving keeps the file's comments and order."""

import copy
import math
import re
import tomllib
import types
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import tomlkit
import tomlkit.exceptions

from daq.errors import BenchError
from daq.files.output import drafting
from daq.settings.bench_file import (
    FORMAT_VERSION,
    SECTIONS,
    MonitorSection,
    bytes_of,
    describe_bench,
    shallow,
    text_of,
)
from daq.settings.fields import Setting
from drivers.table import MANUAL, ROLES, SUPPLY_PROBE, known_drivers

RARE = {"options", "settle_s", "timeout_s", "clear_deg", "density_per_deg", "span_deg"}
RARE |= {"breakdown_volts", "breakdown_per_kelvin", "reference_c", "thermometer"}
RARE |= {"sync_channel", "sync_volts", "gate_start_ns", "picocoulombs_per_channel"}

TITLES = {"sensor": "Sensor", "trigger": "Trigger"} | {name: role.title for name, role in ROLES.items()}

_MONITOR_HEADER = re.compile(r"""(?m)^([ \t]*\[[ \t]*monitors[ \t]*\.[ \t]*["']?)([\w-]+)(.*\n?)""")

Tables = dict[str, Any]


def fields_of(section: str) -> tuple[Setting, ...]:
    """A default of None stands for none. `options` is the text inside an inline table."""
    found = []
    for name, field in (MonitorSection if section == "monitor" else SECTIONS[section]).model_fields.items():
        hint: Any = field.annotation
        many = typing.get_origin(hint) is list
        while typing.get_origin(hint) in (list, types.UnionType, typing.Union, typing.Annotated):
            hint = typing.get_args(hint)[0]
        choices = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
        if name == "driver":
            choices = (*known_drivers(section), *[MANUAL] * ROLES[section].may_be_manual)
            choices += (SUPPLY_PROBE,) * (section == "monitor")
        kind = hint if hint in (int, float) else str
        default = "" if name == "options" else None if field.is_required() else field.default
        default = tuple(default or ()) if many else default
        text = field.description or ""
        found.append(Setting(name, kind, default, many, choices, text, -math.inf, math.inf, name in RARE))
    return tuple(found)


def read_tables(path: Path) -> Tables:
    """Unchecked, so that a file with a fault can be mended."""
    tables = _document(path).unwrap()
    for _, section in _sections(tables):
        if isinstance(section.get("options"), dict):
            section["options"] = _item("options", section["options"]).as_string()[1:-1].strip()
    return tables


def checked_tables(tables: Tables) -> Tables:
    """From a form's values to the file's. It raises what reading that file would."""
    stored: Tables = {"format_version": FORMAT_VERSION} | copy.deepcopy(tables)
    for key, section in _sections(stored):
        section |= {name: list(value) for name, value in section.items() if isinstance(value, tuple)}
        if options := section.pop("options", ""):
            section["options"] = _options(key, options)
    describe_bench(stored, "Not yet a bench")
    return stored


def write_tables(
    path: Path, tables: Tables, like: Path | None = None, kept: Mapping[str, str] | None = None
) -> None:
    """`like` is the file that was edited. What the form does not know of stays in it, and so do the comments of
    the monitors that are `kept`, each under its old name with its new one.

    Any other file is replaced only if it is just as this function wrote it.
    """
    stored, document = checked_tables(tables), _document(like) if like else tomlkit.document()
    if kept is not None and document.get("monitors") != stored.get("monitors"):
        document = _with_monitors(document, kept)
    unknown = document.keys() - {*SECTIONS, "monitors"}
    _update(document, {key: document[key] for key in unknown} | stored)
    text = tomlkit.dumps(document)
    describe_bench(tomllib.loads(text), str(path))
    edited = like is not None and path.exists() and path.samefile(like)
    with drafting(path, "bench file", edited) as draft:
        draft.write_text(text, encoding="utf-8")


def monitors_in(tables: Mapping[str, Any]) -> dict[str, Tables]:
    """Of a file that may be faulty."""
    found = tables["monitors"] if isinstance(tables.get("monitors"), dict) else {}
    return {name: one for name, one in found.items() if isinstance(one, dict)}


def _sections(tables: Tables) -> Iterator[tuple[str, Tables]]:
    yield from ((name, tables[name]) for name in SECTIONS if isinstance(tables.get(name), dict))
    yield from ((f"monitors.{name}", one) for name, one in monitors_in(tables).items())


def _with_monitors(document: tomlkit.TOMLDocument, kept: Mapping[str, str]) -> tomlkit.TOMLDocument:
    """Done on the text, since tomlkit drops a table with the comments that lead up to the next one."""
    headed = {line[2] for line in _MONITOR_HEADER.finditer(tomlkit.dumps(document))}
    if monitors_in(document).keys() - headed:  # Inline tables and dotted keys are written afresh.
        del document["monitors"]
    for name, table in monitors_in(document).items():
        if name not in kept:
            _update(table, {})
    text = _MONITOR_HEADER.sub(
        lambda line: line[1] + kept[line[2]] + line[3] if line[2] in kept else "", tomlkit.dumps(document)
    )
    return tomlkit.parse(text)


def _update(table: Any, values: Mapping[str, Any]) -> None:
    """What has not changed is left as it is written."""
    for name in table.keys() - values.keys():
        del table[name]
    for name, value in values.items():
        if table.get(name) == value:
            continue
        if isinstance(value, dict) and isinstance(table.get(name), dict):
            _update(table[name], value)
        else:
            table[name] = _item(name, value)


def _item(name: str, value: Any) -> Any:
    if name == "options" and isinstance(value, dict):
        inline = tomlkit.inline_table()
        inline.update(value)
        return inline
    if isinstance(value, dict):
        return {key: _item(key, one) for key, one in value.items()}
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
