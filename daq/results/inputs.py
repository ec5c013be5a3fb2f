"""Whatever the user hands in, as one dataset: runs, other programs' files, or histograms in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Unpack

from analysis.message import Command, Message, Option, wrong_option
from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.readers.charges import Shots
from daq.readers.names import bias_from_name
from daq.readers.options import ReadOptions
from daq.readers.reading import KINDS, kind_of, read_curves, read_scan
from daq.results.measurements import MEASUREMENTS, measurement_of
from daq.results.options import ReadKeywords, documented, read_options
from daq.results.sources import Inputs, lit_and_dark, sources_of
from daq.runs.dataset import Dataset, dataset_of
from daq.runs.run import Run
from daq.runs.tally import Tally

_LEAST_BIAS_VOLTS = 20
"""A lower voltage in a file's name may be the drive of a light source."""


@documented
def read_spectra(inputs: Inputs, **options: Unpack[ReadKeywords]) -> list[Spectrum]:
    """The spectra of runs, files or histograms, unanalysed. What a reader had to assume comes as a warning.

    Parameters
    ----------
    inputs
        Runs, other programs' files (wildcards work), or histograms in memory. A run's dark spectra come first.

    Examples
    --------
    >>> [(one.name, one.shots) for one in sipmlab.read_spectra("led.txt")]
    [('led', 5000)]
    """
    sources, reading = sources_of(inputs), read_options(options)
    runs = [dataset_of(one, reading.channel) for one in sources if isinstance(one, Tally)]
    files = [one for one in sources if not isinstance(one, Tally)]
    of_runs = [spectrum for run in runs for spectrum in (*run.darks, *run.spectra)]
    return [*of_runs, *read_scan(files, options=reading).lit]


def load(
    inputs: Inputs,
    dark: Inputs | None = None,
    kind: str | None = None,
    biases: Sequence[float] | None = None,
    options: ReadOptions | None = None,
    shots: dict[str, Shots] | None = None,
) -> Dataset:
    """`shots` is filled with the single shots of other programs' files, by the name of their spectrum."""
    options = options or ReadOptions()
    if kind not in (None, *MEASUREMENTS):
        raise FileError(wrong_option("kind", kind, f"Give one of: {', '.join(MEASUREMENTS)}."))
    sources, darks = lit_and_dark(inputs, dark)
    notes: list[str] = []
    biases = None if biases is None else [float(volts) for volts in biases]
    kind = kind or ("bias" if biases else _kind_of(sources, options, notes))
    parts = [_from_run(one, kind, options, len(sources) > 1) for one in sources if isinstance(one, Tally)]
    files = [one for one in sources if not isinstance(one, Tally)]
    dark_runs = [dataset_of(one, options.channel) for one in darks if isinstance(one, Tally)]
    darks = [one for one in darks if not isinstance(one, Tally)]
    if dark_runs and not any(run.darks for run in dark_runs):
        raise FileError(
            Message("no_dark_point", "The run given as {dark=} has no dark point. Give one that has.")
        )
    if darks or dark_runs:
        parts = [replace(part, darks=()) for part in parts]
    parts += [Dataset(kind, darks=run.darks) for run in dark_runs]
    if files or darks:
        parts.append(_from_files(files, darks, kind, options, notes, {} if shots is None else shots))
    elif idle := [name for name, value in asdict(options).items() if value is not None and name != "channel"]:
        text = "{option} is for other programs' files, and changes nothing in a run."
        note = Message("option_without_effect", text, option=Option(idle[0]))
        parts[0] = replace(parts[0], notes=(note, *parts[0].notes))
    dataset = _joined(parts)
    dataset = replace(dataset, notes=tuple(dict.fromkeys(dataset.notes)))
    return _with_biases(dataset, biases) if measurement_of(kind).needs_biases else dataset


def _kind_of(sources: list[Any], options: ReadOptions, notes: list[str]) -> str:
    first = sources[0]
    if isinstance(first, Tally):
        return first.kind
    held = (kind_of(first, options) if isinstance(first, Path) else KINDS.get(type(first))) or "spectrum"
    volts = {(bias_from_name(one.stem) if isinstance(one, Path) else None) or 0.0 for one in sources}
    usual = next(kind for kind, row in MEASUREMENTS.items() if row.reads == held)
    if held == "spectrum" and len(volts) == len(sources) >= 3 and min(volts) >= _LEAST_BIAS_VOLTS:
        text = (
            "The names give biases from {low:g} to {high:g} V, so this was taken as a bias scan. "
            "If it is the light that changes, give {kind}."
        )
        notes.append(
            Message("taken_as_bias_scan", text, low=min(volts), high=max(volts), kind=Option("kind", usual))
        )
        return "bias"
    return usual


def _from_run(run: Tally, kind: str, options: ReadOptions, named: bool) -> Dataset:
    name = run.path.stem if isinstance(run, Run) else "the run"
    reads = measurement_of(run.kind).reads
    if run.kind != kind and not (reads and reads == measurement_of(kind).reads):
        text = "{name} is a run of the kind {found}, not {wanted}. Leave out {kind=}, or that run."
        raise FileError(Message("run_of_other_kind", text, name=name, found=run.kind, wanted=kind))
    dataset = replace(dataset_of(run, options.channel), kind=kind)
    if not named:
        return dataset
    return replace(
        dataset,
        spectra=tuple(replace(one, name=f"{name}/{one.name}") for one in dataset.spectra),
        staircases=tuple(replace(one, name=name) for one in dataset.staircases),
    )


def _from_files(
    files: list[Any],
    darks: list[Any],
    kind: str,
    options: ReadOptions,
    notes: list[str],
    shots: dict[str, Shots],
) -> Dataset:
    row, option = measurement_of(kind), Option("kind", kind)
    if row.reads is None:
        text = "{kind} needs the settings of each point, which only a run of its own holds. Give that run."
        raise FileError(Message("kind_needs_run", text, kind=option))
    if row.reads == "spectrum":
        scan = read_scan(files, darks, options, notes)
        shots.update(scan.shots)
        doubts = _doubts(scan.lit, scan.dark, row.needs_biases, dark_given=bool(darks))
        return Dataset(kind, scan.lit, scan.dark, notes=(*notes, *doubts))
    if darks:
        text = "{kind} takes no dark run. Leave out {dark=}."
        raise FileError(Message("kind_without_dark", text, kind=option))
    found: list[Any] = []
    for file in files:
        if KINDS.get(type(file)) != row.reads and not isinstance(file, Path):
            text = "An input is of the type {type}. For {kind}, give files."
            raise FileError(Message("input_of_other_type", text, type=type(file).__name__, kind=option))
        found += read_curves(file, row.reads, options, notes) if isinstance(file, Path) else [file]
    if row.reads == "staircase":
        return Dataset(kind, staircases=tuple(found), notes=tuple(notes))
    if len(found) > 1:
        text = "{kind} takes one file at a time, and got {count}. Use {batch}."
        raise FileError(
            Message("one_file_at_a_time", text, kind=option, count=len(found), batch=Command("batch"))
        )
    iv, waveforms = (found[0], None) if row.reads == "iv" else (None, found[0])
    return Dataset(kind, iv=iv, waveforms=waveforms, notes=tuple(notes))


def _doubts(
    lit: Sequence[Spectrum], dark: Sequence[Spectrum], biases_vary: bool, dark_given: bool
) -> Iterator[Message]:
    """Signs that the files are not the scan that they are taken for."""
    if not biases_vary and len(volts := {one.bias_volts for one in lit if one.bias_volts}) > 1:
        text = (
            "The files give biases from {low:g} to {high:g} V, but are analysed as one scan of the light. "
            "For a bias scan, give {kind=bias}."
        )
        yield Message("biases_differ", text, low=min(volts), high=max(volts))
    first_with: dict[bytes, Spectrum] = {}
    for one in (*dark, *lit):
        if one.counts.any() and (first := first_with.setdefault(one.counts.tobytes(), one)) is not one:
            text = "{name} has the very counts of {first}, so the errors come out too small. Give it once."
            yield Message("spectrum_given_twice", text, name=one.name, first=first.name)
            break
    if not dark_given and len(lit) > 1 and (named := [one.name for one in lit if "dark" in one.name.lower()]):
        text = "{name} is taken as a lit point. If it is the dark run, give it with {dark=}."
        yield Message("dark_taken_as_lit", text, name=named[0])


def _joined(parts: list[Dataset]) -> Dataset:
    if len(parts) == 1:
        return parts[0]
    if not measurement_of(parts[0].kind).reads or any(part.iv or part.waveforms for part in parts):
        raise FileError(f"Runs of the kind {parts[0].kind} are analysed one at a time. Give only one.")
    keys = ("spectra", "darks", "staircases", "notes")
    return replace(parts[0], **{key: sum((getattr(part, key) for part in parts), ()) for key in keys})  # type: ignore[arg-type]


def _with_biases(dataset: Dataset, biases: Sequence[float] | None) -> Dataset:
    if biases and len(biases) != len(dataset.spectra):
        text = "{biases=} has {count} values. Give one for each of these, in order: {names}."
        names = ", ".join(one.name for one in dataset.spectra)
        raise FileError(Message("biases_miscounted", text, count=len(biases), names=names))
    spectra = _biased(dataset.spectra, biases, "Give {biases=}, or names such as 54.5V.csv.")
    remedy = "A dark run serves one bias: give it a name such as dark-54.5V.csv, or leave out {dark=}."
    darks = _biased(dataset.darks, biases if len(dataset.darks) == len(spectra) else None, remedy)
    return replace(dataset, spectra=spectra, darks=darks)


def _biased(spectra: Sequence[Spectrum], given: Sequence[float] | None, remedy: str) -> tuple[Spectrum, ...]:
    volts: Sequence[float | None] = given or [one.bias_volts or bias_from_name(one.name) for one in spectra]
    if None in volts:
        text, name = "The bias of {name} is unknown. " + remedy, spectra[volts.index(None)].name
        raise FileError(Message("bias_unknown", text, name=name))
    return tuple(replace(one, bias_volts=bias) for one, bias in zip(spectra, volts, strict=True))
