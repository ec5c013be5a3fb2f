"""File names, column names and what they tell."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from analysis.message import Option
from daq.errors import FileError
from daq.files.wording import refusal

FilePath = str | os.PathLike[str]

ERROR_WORDS = {"error", "errors", "err", "sigma", "std", "stdev", "uncertainty", "fit"}
TIME_WORDS = {"time", "t", "second", "seconds", "timestamp", "timetag"}

_PREFIXES = dict(zip("fpnuµμmkM", (1e-15, 1e-12, 1e-9, 1e-6, 1e-6, 1e-6, 1e-3, 1e3, 1e6), strict=True))
UNIT = r"(?:[fpnuµμmkM]?(?:V[·*. ]?[pnuµμ]?s|Wb|Hz|eV|C|V|A|s)|cps|p\.?e\.?|a\.u\.)"

_SPELLINGS = {
    unit.casefold(): unit for unit in ["mV", "uV", "pC", "fC", "nC", "ps", "ns", "us", "ms", "pVs", "nVs"]
}
"""Headers are often all in one case, and nobody here means megavolts."""


def natural_order(name: object) -> list[tuple[float, str]]:
    """A sorting key that puts 2 before 10, and 54 V before 54.5 V."""
    pieces = re.findall(r"([0-9]+(?:\.[0-9]+)?)|([^0-9]+)", str(name))
    return [(float(digits), "") if digits else (-1.0, text.casefold()) for digits, text in pieces]


def one_or_several(paths: FilePath | Iterable[FilePath]) -> Iterable[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else paths


def expand(patterns: FilePath | Iterable[FilePath]) -> list[Path]:
    """The paths, with wildcards filled in, since Windows shells leave that to the program."""
    paths: list[Path] = []
    for pattern in one_or_several(patterns):
        text = os.path.expanduser(pattern)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
        if os.path.lexists(text) or not re.search(r"[*?[]", text):
            paths.append(Path(text))
            continue
        # A folder may have brackets in its name, so they are taken literally first.
        for attempt in (text.replace("[", "[[]"), text):
            if found := glob.glob(attempt, recursive=True):  # noqa: PTH207
                break
        else:
            raise FileError(f"{text}: no file matches. Check the folder and the spelling.")
        paths += map(Path, sorted(found, key=natural_order))
    return paths


def bias_from_name(name: str) -> float | None:
    """The one voltage in a name such as `54.5v`, `run_54,5 V`, `54p5V` or `54V5`."""
    found = re.findall(
        r"(?<![0-9.])([0-9]{1,3})(?:[.,p]([0-9]+))?[ _]?v(?:olts?)?([0-9]{0,2})(?![a-z0-9])", name.lower()
    )
    found += [
        (*pair, "") for pair in re.findall(r"(?<![0-9])([0-9]{2})_([0-9]{1,2})v(?![a-z0-9])", name.lower())
    ]
    volts = {float(f"{whole}.{before or after or 0}") for whole, before, after in found}
    # No SiPM works below 10 V: such a number is a light source's drive.
    volts = {value for value in volts if value >= 10}
    return volts.pop() if len(volts) == 1 else None


def words_of(header: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header).casefold()))


def unit_of(header: str) -> str | None:
    """The unit in `Charge (pC)`, `area [V·s]`, `Thr mV` or `rate_kHz`."""
    match = re.search(r"(?i)(?:^|[\s_/(\[])([fpnm] ?[a-z]{1,2}|u[vs])\s*[)\]]?\s*$", header)
    if match and (unit := _SPELLINGS.get(match[1].casefold().replace(" ", ""))):
        return unit
    if match := re.search(r"[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]\s*$", header):
        channels = r"(adc|qdc|adu|lsb|ch|chan|channels?)\.?( (counts|units|ch|channels?))?"
        return "ch" if re.fullmatch(channels, match[1].casefold()) else match[1]
    match = re.search(rf"(?:^|[\s_/])({UNIT})\s*$", header)
    return match[1] if match else None


def scale_of(text: str | None, base: str) -> float | None:
    """What one of a unit such as nA is in its base unit, if the text names such a unit."""
    match = re.search(rf"(?<![^\W_])([{''.join(_PREFIXES)}]?){base}(?![^\W_])", text or "")
    return _PREFIXES.get(match[1], 1.0) if match else None


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(name[:40] for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def choose(source: str, names: Sequence[str], wanted: str | int, option: str) -> list[int]:
    """The places of the names that an option asks for: by name, number from 1, list or wildcard."""
    folded = [name.strip().casefold() for name in names]
    bare = [re.sub(r"\s*[(\[].*", "", name).rpartition("/")[2] for name in folded]

    def places(text: str) -> list[int]:
        for known in (folded, bare):
            if found := [i for i, name in enumerate(known) if name and name == text.lstrip("/")]:
                return found
        if re.fullmatch(r"[0-9]{1,9}", text):
            return [int(text) - 1] if 1 <= int(text) <= len(names) else []
        return [i for i, name in enumerate(folded) if text == "all" or fnmatch.fnmatchcase(name, text)]

    text = str(wanted).strip().casefold()
    groups = [places(text)] if places(text) else [places(part.strip()) for part in text.split(",")]
    if not all(groups):
        choices = listed([name or str(i + 1) for i, name in enumerate(names)])
        template = "{option} names nothing in it. Choose from: {choices}."
        raise refusal(source, "no_such_name", template, option=Option(option, wanted), choices=choices)
    return list(dict.fromkeys(place for group in groups for place in group))


def choose_objects(path: Path, names: Sequence[str], wanted: str | None, what: str) -> list[tuple[str, str]]:
    """The wanted objects of a file, each with the name for its results."""
    if not names:
        raise FileError(f"{path}: it holds no {what} of numbers. Check that this is the right file.")
    if wanted is None and len(names) > 1:
        template = "it holds several {what}: {objects}. Name one with {object=}, or give {object=all}."
        raise refusal(path, "object_unclear", template, what=what, objects=listed(names))
    chosen = [names[i] for i in ([0] if wanted is None else choose(str(path), names, wanted, "object"))]
    return [(name, path.stem if len(chosen) == 1 else f"{path.stem}:{name}") for name in chosen]


def pick_channel(source: str, present: list[int], wanted: int | None) -> int:
    if wanted is None and len(present) == 1:
        return present[0]
    if wanted is None or wanted not in present:
        whole = len(present) > 2 and present == list(range(present[0], present[-1] + 1))
        choices = f"{present[0]} to {present[-1]}" if whole else listed([str(number) for number in present])
        lacking = "" if wanted is None else f", not {wanted}"
        template = "it holds channels {channels}{lacking}. Choose one with {channel=}."
        raise refusal(source, "channel_unclear", template, channels=choices, lacking=lacking)
    return wanted
