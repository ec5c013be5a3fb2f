"""The readers' front: from files or objects to what the analysis takes.

Each function appends what it had to assume to `notes`. Without that list, each note is a Python warning.
"""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np

from analysis.measurements import IvCurve, Staircase, Waveforms
from analysis.message import Message, Option, has_code, joined, message_of
from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.files.wording import about, refusal
from daq.readers.charges import Charges, Histogram, Shots
from daq.readers.formats.arrays import from_object
from daq.readers.formats.format import DataFile, Item
from daq.readers.formats.plugins import PLUGIN_FAILED
from daq.readers.formats.table import open_file
from daq.readers.meaning.binning import bin_shots
from daq.readers.meaning.header import header_settings
from daq.readers.meaning.iv import is_iv, iv_of
from daq.readers.meaning.polarity import is_negative, turned
from daq.readers.meaning.spectra import charges_of
from daq.readers.meaning.staircase import is_staircase, staircases_of
from daq.readers.meaning.trace import is_trace, waveforms_of
from daq.readers.names import FilePath, listed
from daq.readers.options import ReadOptions
from daq.readers.sheet import Sheet

Kind = Literal["spectrum", "staircase", "iv", "scope"]

KINDS: dict[type, Kind] = {Staircase: "staircase", IvCurve: "iv", Waveforms: "scope"}
"""Of the data that are no spectra."""
_DESCRIPTIONS = {
    "spectrum": "a spectrum",
    "staircase": "a staircase of rates against thresholds",
    "iv": "an I-V curve",
    "scope": "an oscilloscope's trace",
}


@contextmanager
def _noting(notes: list[str] | None) -> Iterator[list[str]]:
    found: list[str] = []
    try:
        with np.errstate(all="ignore"):  # Judging a column means trying sums on numbers of any size.
            yield found
    except FileError as error:
        # A plugin that failed on the last file may be the true cause.
        if failed := [note for note in found if has_code(note, PLUGIN_FAILED)]:
            last = message_of(failed[-1]).facts["source"]
            failed = [note for note in failed if message_of(note).facts["source"] == last]
            error.args = (joined(error, *dict.fromkeys(failed)),)
        raise
    if notes is not None:
        notes += dict.fromkeys(found)
    else:
        for note in dict.fromkeys(found):
            warnings.warn(note, stacklevel=4)


def _kind(item: Item) -> Kind | None:
    """None for a table, unless its names or its numbers plainly rule out a spectrum."""
    if not isinstance(item, Sheet):
        return KINDS.get(type(item), "spectrum")
    if item.contents or len(item.headers) < 2 or len(item.values) < 4 or len(item.filled()) < 2:
        return None
    return "scope" if is_trace(item) else "staircase" if is_staircase(item) else "iv" if is_iv(item) else None


def _wrong_kind(source: object, found: Kind, wanted: str) -> FileError:
    remedy = "Leave out {kind=}." if found == "spectrum" else f"Analyse it with {{kind={found}}}."
    template = "this is {found}, not {wanted}. " + remedy
    return refusal(source, "wrong_kind", template, found=_DESCRIPTIONS[found], wanted=_DESCRIPTIONS[wanted])


def kind_of(path: FilePath, options: ReadOptions | None = None) -> Kind | None:
    """What a file plainly holds. None where it does not say, or cannot be read."""
    try:
        with _noting([]) as found:
            start = DataFile(Path(path), options or ReadOptions(), found, most_bytes=1 << 18)
            return _kind(open_file(start)[0])
    except FileError:
        return None


def _read_charges(sources: Sequence[object], options: ReadOptions, notes: list[str]) -> list[list[Charges]]:
    """Each source's histograms or shots, all with one sign and each with its own name."""
    groups = [_charges(source, place, options, notes) for place, source in enumerate(sources, 1)]
    names = Counter(item.name for group in groups for item in group)
    for place, (source, group) in enumerate(zip(sources, groups, strict=True), 1):
        for i, item in enumerate(group):
            if names[item.name] > 1:
                folder = Path(source).absolute().parent.name if isinstance(source, str | os.PathLike) else ""
                name = f"{folder}/{item.name}" if folder else f"{item.name}-{place}"
                name = f"{name}-{place}" if name in names else name
                names[name] = 1
                group[i] = item.described(name=name)
    items = [item for group in groups for item in group]
    if len(units := {item.unit for item in items} - {None, "ch", "a.u."}) > 1:
        raise FileError(
            f"{items[0].source} and the other spectra mix the units {sorted(map(str, units))}. "
            "Convert them to one."
        )
    given = [source for source in sources if isinstance(source, Spectrum)]
    # One in another unit says nothing of where the others lie.
    usual = max((item.unit for item in items), key=[item.unit for item in items].count, default=None)
    alike = [item for item in items if usual is None or item.unit in (usual, None)]
    if options.polarity == "negative" or (
        not options.polarity and not given and items and is_negative(alike, notes)
    ):
        groups = [[turned(item) for item in group] for group in groups]
    for item in (item for group in groups for item in group):
        if isinstance(item, Histogram) and item.underflows:
            template = "{shots} shots lie below the first bin, and were left out."
            notes.append(about(item.source, "underflows_left_out", template, shots=item.underflows))
    return groups


def _charges(source: object, place: int, options: ReadOptions, notes: list[str]) -> list[Charges]:
    items: Sequence[Item]
    if isinstance(source, Spectrum):
        return [Histogram(source.name, source)]
    if isinstance(source, str | os.PathLike):
        items = open_file(DataFile(Path(source), options, notes))
    else:
        name = getattr(source, "name", None)
        name = name if isinstance(name, str) and name else f"spectrum-{place}"
        items = [from_object(name, name, source, notes)]
    charges: list[Charges] = []
    for item in items:
        if isinstance(item, Staircase | IvCurve | Waveforms):
            raise _wrong_kind(source, KINDS[type(item)], "spectrum")
        if not isinstance(item, Sheet):
            charges.append(Histogram(str(source), item) if isinstance(item, Spectrum) else item)
            continue
        if not options.contents and (kind := _kind(item)):
            raise _wrong_kind(item.source, kind, "spectrum")
        if not options.contents and options.column is None:
            item.refuse_empty_readings()
        bias_volts, gate_ns = header_settings(item.preamble, options.channel)
        charges += [
            one.described(bias_volts=bias_volts, gate_ns=gate_ns) for one in charges_of(item, options, notes)
        ]
    return charges


def _spectra_of(groups: list[list[Charges]], options: ReadOptions, notes: list[str]) -> list[list[Spectrum]]:
    items = [item for group in groups for item in group]
    lists = [item for item in items if isinstance(item, Shots)]
    widths = [item.spectrum.width for item in items if isinstance(item, Histogram)]
    binned = iter(bin_shots(lists, options.bin_width or next(iter(widths), None), notes) if lists else [])

    def spectrum(item: Charges) -> Spectrum:
        if isinstance(item, Shots):
            return next(binned)
        # Bins that were printed with few digits give slightly different widths.
        same = abs(item.spectrum.width / widths[0] - 1) * len(item.spectrum.counts) < 0.1
        return replace(item.spectrum, width=widths[0]) if same else item.spectrum

    return [[spectrum(item) for item in group] for group in groups]


@dataclass(frozen=True)
class Scan:
    lit: tuple[Spectrum, ...]
    dark: tuple[Spectrum, ...]
    shots: dict[str, Shots]
    """By the name of their spectrum, where the source has single shots."""


def read_scan(
    sources: Sequence[object],
    darks: Sequence[object] = (),
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
) -> Scan:
    """All with one sign, and with the same bins for all single shots. Alone, a dark run cannot show the sign.

    A dark run that is no file may name a column or an object of the sources.
    """
    options = options or ReadOptions()
    several = options.column is not None or options.object is not None
    inner = [one for one in darks if several and isinstance(one, Path) and not one.exists()]
    outer = [one for one in darks if all(one is not name for name in inner)]
    with _noting(notes) as found:
        groups = _read_charges([*sources, *outer], options, found)
        spectra = _spectra_of(groups, options, found)
    lit, dark = ([*chain(*part)] for part in (spectra[: len(sources)], spectra[len(sources) :]))
    for name in inner:
        named = [one for one in lit if one.name.casefold().endswith(f":{name.as_posix().casefold()}")]
        if not named:
            names = listed([one.name.rpartition(":")[2] for one in lit])
            template = "{dark}: there is no such file. Give a file, or one of: {names}."
            raise FileError(Message("no_such_name", template, dark=Option("dark", str(name)), names=names))
        lit, dark = [one for one in lit if one not in named], dark + named
    return Scan(tuple(lit), tuple(dark), {one.name: one for one in chain(*groups) if isinstance(one, Shots)})


def read_spectra(
    source: object, options: ReadOptions | None = None, notes: list[str] | None = None
) -> list[Spectrum]:
    """From a path, a hist or boost-histogram object, an array, or a pair (counts, edges)."""
    return list(read_scan([source], (), options, notes).lit)


def read_curves(
    path: FilePath, wanted: str, options: ReadOptions, notes: list[str] | None = None
) -> list[Any]:
    """A file's staircases, one for each column of rates; or its one I-V curve; or its one set of waveforms."""
    told = options.axis is not None and options.column is not None
    with _noting(notes) as found:
        items = open_file(DataFile(Path(path), options, found))
        for item in items:
            if (kind := _kind(item)) and kind != wanted and not (told and isinstance(item, Sheet)):
                raise _wrong_kind(path, kind, wanted)
            if isinstance(item, Sheet) and not kind and len(item.filled()) < 2:
                item.refuse_empty_readings()
        if len(items) > 1 and wanted != "staircase":
            template = "only {what} at a time is read. Name one with {object=}."
            raise refusal(path, "object_unclear", template, what=_DESCRIPTIONS[wanted])
        curves: list[Any] = []
        for item in items:
            if not isinstance(item, Sheet):
                curves.append(item)
            elif wanted == "staircase":
                curves += staircases_of(item, options, found)
            else:
                curves.append(iv_of(item, options, found) if wanted == "iv" else waveforms_of(item, options))
        return curves
