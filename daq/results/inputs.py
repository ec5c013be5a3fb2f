"""Whatever the user hands in, as one dataset: runs, other programs' files, or histograms in memory."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

from analysis.measurements import IvCurve, Staircase, Waveforms
from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.readers.charges import Shots
from daq.readers.names import bias_from_name
from daq.readers.options import ReadOptions
from daq.readers.reading import kind_of, read_iv, read_scan, read_staircases, read_waveforms
from daq.results.sources import lit_and_dark, sources_of
from daq.runs.dataset import Dataset, Kind, dataset_of
from daq.runs.run import Run
from daq.runs.tally import Tally

MEASUREMENTS = {Staircase: "staircase", IvCurve: "iv", Waveforms: "scope"}
_LEAST_BIAS_VOLTS = 20
"""A lower voltage in a file's name may be the drive of a light source."""


def read_spectra(inputs: Any, **options: Any) -> list[Spectrum]:
    """The spectra of runs, files or histograms, unanalysed. What a reader had to assume comes as a warning.

    `options` are those of `analyze` that say how to read, such as `column` or `channel`.
    """
    sources, reading = sources_of(inputs), ReadOptions(**options)
    runs = [dataset_of(one, reading.channel) for one in sources if isinstance(one, Tally)]
    files = [one for one in sources if not isinstance(one, Tally)]
    of_runs = [spectrum for run in runs for spectrum in (*run.darks, *run.spectra)]
    return [*of_runs, *read_scan(files, options=reading).lit]


def load(
    inputs: Any,
    dark: Any = None,
    kind: str | None = None,
    biases: Sequence[float] | None = None,
    options: ReadOptions | None = None,
    shots: dict[str, Shots] | None = None,
) -> Dataset:
    """`shots` is filled with the single shots of other programs' files, by the name of their spectrum."""
    options = options or ReadOptions()
    if kind not in (None, *get_args(Kind)):
        raise FileError(f"--kind cannot be {kind!r}. Give one of: {', '.join(get_args(Kind))}.")
    sources, darks = lit_and_dark(inputs, dark)
    notes: list[str] = []
    biases = None if biases is None else [float(volts) for volts in biases]
    kind = kind or ("bias" if biases else _kind_of(sources, options, notes))
    parts = [_from_run(one, kind, options, len(sources) > 1) for one in sources if isinstance(one, Tally)]
    files = [one for one in sources if not isinstance(one, Tally)]
    dark_runs = [dataset_of(one, options.channel) for one in darks if isinstance(one, Tally)]
    darks = [one for one in darks if not isinstance(one, Tally)]
    if dark_runs and not any(run.darks for run in dark_runs):
        raise FileError("The run given as --dark has no dark point. Give one that has.")
    if darks or dark_runs:
        parts = [replace(part, darks=()) for part in parts]
    parts += [Dataset(kind, darks=run.darks) for run in dark_runs]
    if files or darks:
        parts.append(_from_files(files, darks, kind, options, notes, {} if shots is None else shots))
    elif idle := [name for name, value in asdict(options).items() if value is not None and name != "channel"]:
        text = f"--{idle[0].replace('_', '-')} is for other programs' files, and changes nothing in a run."
        parts[0] = replace(parts[0], notes=(text, *parts[0].notes))
    dataset = _joined(parts)
    dataset = replace(dataset, notes=tuple(dict.fromkeys(dataset.notes)))
    return _with_biases(dataset, biases) if kind == "bias" else dataset


def _kind_of(sources: list[Any], options: ReadOptions, notes: list[str]) -> str:
    first = sources[0]
    if isinstance(first, Tally):
        return first.kind
    found = kind_of(first, options) if isinstance(first, Path) else MEASUREMENTS.get(type(first))
    if found not in (None, "spectrum"):
        return str(found)
    volts = {(bias_from_name(one.stem) if isinstance(one, Path) else None) or 0.0 for one in sources}
    if len(volts) == len(sources) >= 3 and min(volts) >= _LEAST_BIAS_VOLTS:
        notes.append(
            f"The names give biases from {min(volts):g} to {max(volts):g} V, so this was taken as a bias scan. "
            "If it is the light that changes, give --kind attenuation."
        )
        return "bias"
    return "attenuation"


def _from_run(run: Tally, kind: str, options: ReadOptions, named: bool) -> Dataset:
    name = run.path.stem if isinstance(run, Run) else "the run"
    if run.kind != kind and not {run.kind, kind} <= {"attenuation", "bias"}:
        raise FileError(f"{name} is a run of the kind {run.kind}, not {kind}. Leave out --kind, or that run.")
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
    if kind == "survey":
        raise FileError("A survey needs the angles, which only a run of `sipmlab survey` holds.")
    if kind in ("attenuation", "bias"):
        scan = read_scan(files, darks, options, notes)
        lit, dark = scan.lit, scan.dark
        shots.update(scan.shots)
        if kind == "attenuation" and len(volts := {one.bias_volts for one in lit if one.bias_volts}) > 1:
            notes.append(
                f"The files give biases from {min(volts):g} to {max(volts):g} V, but are analysed as one "
                "scan of the light. For a bias scan, give --kind bias."
            )
        notes += _copies((*dark, *lit))[:1]
        if not darks and len(lit) > 1 and (named := [one.name for one in lit if "dark" in one.name.lower()]):
            notes.append(f"{named[0]} is taken as a lit point. If it is the dark run, give it with --dark.")
        return Dataset(kind, lit, dark, notes=tuple(notes))
    if darks:
        raise FileError(f"--kind {kind} takes no dark run. Leave out --dark.")
    readers = {"staircase": read_staircases, "iv": read_iv, "scope": read_waveforms}
    found: list[Any] = []
    for file in files:
        if MEASUREMENTS.get(type(file)) != kind and not isinstance(file, Path):
            raise FileError(f"An input is of the type {type(file).__name__}. For --kind {kind}, give files.")
        one = readers[kind](file, options, notes) if isinstance(file, Path) else file
        found += one if isinstance(one, list) else [one]
    if kind == "staircase":
        return Dataset(kind, staircases=tuple(found), notes=tuple(notes))
    if len(found) > 1:
        raise FileError(f"--kind {kind} takes one file at a time, and got {len(found)}. Use `sipmlab batch`.")
    iv, waveforms = (found[0], None) if kind == "iv" else (None, found[0])
    return Dataset(kind, iv=iv, waveforms=waveforms, notes=tuple(notes))


def _copies(spectra: Sequence[Spectrum]) -> list[str]:
    first_with: dict[bytes, Spectrum] = {}
    return [
        f"{one.name} has the very counts of {first.name}, so the errors come out too small. Give it once."
        for one in spectra
        if one.counts.any() and (first := first_with.setdefault(one.counts.tobytes(), one)) is not one
    ]


def _joined(parts: list[Dataset]) -> Dataset:
    if len(parts) == 1:
        return parts[0]
    if parts[0].kind == "survey" or any(part.iv or part.waveforms for part in parts):
        raise FileError(f"Runs of the kind {parts[0].kind} are analysed one at a time. Give only one.")
    keys = ("spectra", "darks", "staircases", "notes")
    return replace(parts[0], **{key: sum((getattr(part, key) for part in parts), ()) for key in keys})  # type: ignore[arg-type]


def _with_biases(dataset: Dataset, biases: Sequence[float] | None) -> Dataset:
    if biases and len(biases) != len(dataset.spectra):
        names = ", ".join(one.name for one in dataset.spectra)
        raise FileError(f"--biases has {len(biases)} values. Give one for each of these, in order: {names}.")

    def biased(
        spectra: tuple[Spectrum, ...], given: Sequence[float] | None, remedy: str
    ) -> tuple[Spectrum, ...]:
        volts: Sequence[float | None] = given or [
            one.bias_volts or bias_from_name(one.name) for one in spectra
        ]
        if None in volts:
            name = spectra[volts.index(None)].name
            raise FileError(f"The bias of {name} is unknown. {remedy}")
        return tuple(replace(one, bias_volts=bias) for one, bias in zip(spectra, volts, strict=True))

    spectra = biased(dataset.spectra, biases, "Give --biases, or names such as 54.5V.csv.")
    darks = biased(
        dataset.darks,
        biases if len(dataset.darks) == len(spectra) else None,
        "A dark run serves one bias: give it a name such as dark-54.5V.csv, or leave out --dark.",
    )
    return replace(dataset, spectra=spectra, darks=darks)
