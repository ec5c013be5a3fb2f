"""Photon counting on runs and files: a calibration from a scan, and then any light by that calibration."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from analysis import counting
from analysis.counting import Calibration, Correlation, PhotonStatistics
from analysis.counting.calibration import FORMAT
from analysis.counting.matching import changed_settings
from analysis.quantity import Quantity
from analysis.scan import ScanResult
from daq.errors import FileError
from daq.files.output import check_ours, drafting
from daq.plans import PLANS
from daq.readers.names import listed
from daq.readers.options import ReadOptions
from daq.results.analyze import analyze
from daq.results.inputs import load
from daq.results.sources import sources_of
from daq.runs.output_name import check_output
from daq.runs.run import Run, is_run

FilePath = str | os.PathLike[str]
Counted = TypeVar("Counted", PhotonStatistics, Correlation)

MOST_CALIBRATION_BYTES = 1_000_000


def calibrate(inputs: Any, output: FilePath | None = None, **options: Any) -> Calibration:
    """Learn the sensor from an attenuation scan with its dark run, and save that to `output` (.json).

    `inputs` and `options` are those of `analyze`. In place of the inputs, their `ScanResult` will do.
    """
    if output is not None:
        check_output(Path(output), (".json",))
        check_ours(Path(output), "calibration")
    if isinstance(inputs, ScanResult):
        if options:
            raise TypeError(f"A result is analysed already, so {min(options)!r} cannot change it.")
        calibration = Calibration.from_scan(inputs)
    else:
        sources = sources_of(inputs)
        runs = [source for source in sources if isinstance(source, Run)]
        for run in runs:
            _require_kind(run, "attenuation")
        calibration = Calibration.from_scan(analyze(sources, kind="attenuation", **options))
        for run in runs[:1]:
            channel = run.channels[run.column(options.get("channel"))]
            calibration = replace(
                calibration, sensor_id=run.sensor_id, channel=channel, simulated=run.simulated
            )
    if output is not None:
        with drafting(Path(output), "calibration") as draft:
            text = json.dumps(calibration.to_json(), indent=1, allow_nan=False)
            draft.write_text(text + "\n", encoding="utf-8")
    return calibration


def read_calibration(path: FilePath) -> Calibration:
    """A file that `calibrate` has saved."""
    try:
        with Path(path).open("rb") as file:
            text = file.read(MOST_CALIBRATION_BYTES)
    except OSError as error:
        raise FileError(f"Cannot read the calibration {path}: {error.strerror}. Check its name.") from None
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        if FORMAT.encode() in text:
            raise FileError(f"{path} is damaged: it is not whole. Save it again from its scan.") from None
        document = None
    return Calibration.from_json(document, str(path))


def count_photons(
    inputs: Any,
    calibration: Calibration | FilePath,
    *,
    efficiency: float | Quantity | None = None,
    points: str | Sequence[str] = (),
    **options: Any,
) -> list[PhotonStatistics]:
    """The photon statistics of the light behind each lit spectrum of the inputs, or behind the `points` named.

    `calibration` is one, or its file, or the run of a scan to make it from. The detection `efficiency`, from 0
    to 1 and perhaps a `Quantity`, adds the incident photons. The `options` are the fields of `ReadOptions`.
    A run is read at the calibration's channel, unless `channel` names another.
    """
    reading = ReadOptions(**options)
    known = _calibration_of(calibration, reading.channel)
    sources, found = sources_of(inputs), []
    for source in sources:
        channel, notes, prefix = reading.channel, [], ""
        if isinstance(source, Run):
            _require_kind(source, "attenuation", "bias")
            if channel is None:
                channel = known.channel if known.channel in source.channels else source.channels[0]
            notes = list(_differences(source, channel, known))
            prefix = f"{source.path.stem}/" if len(sources) > 1 else ""
        dataset = load([source], kind="attenuation", options=replace(reading, channel=channel))
        notes += dataset.notes
        spectra = (*dataset.darks, *dataset.spectra) if points else dataset.spectra or dataset.darks
        found += [(replace(one, name=prefix + one.name), notes) for one in spectra]
    wanted = _chosen([spectrum.name for spectrum, _ in found], points)
    return [
        _with_notes(counting.count_photons(spectrum, known, efficiency), notes)
        for spectrum, notes in found
        if spectrum.name in wanted
    ]


def correlate(
    run: Any,
    calibrations: Calibration | FilePath | Sequence[Calibration | FilePath],
    *,
    channels: Sequence[int] | None = None,
    points: str | Sequence[str] = (),
) -> list[Correlation]:
    """The photon-number correlation of two channels, for each lit point of a run or for the `points` named.

    `calibrations` are one for each channel, each as for `count_photons`; a single one serves both. The
    `channels` are by default the calibrations' own, or the run's only two. In place of a run, a pair of arrays
    with the charges of the same gates will do.
    """
    given = list(calibrations) if isinstance(calibrations, list | tuple) else [calibrations]
    if len(given) not in (1, 2):
        raise FileError(f"Two channels cannot use {len(given)} calibrations. Give one for each.")
    given = [_read_unless_run(one) for one in (given[0], given[-1])]
    if not isinstance(run, str | os.PathLike):
        if not (isinstance(run, list | tuple | np.ndarray) and len(run) == 2):
            raise FileError("A correlation needs the shots of two channels. Give a run, or a pair of arrays.")
        a, b = map(_calibration_of, given, channels or (None, None))
        return [counting.correlate(run[0], run[1], a, b)]

    if Path(run).is_file() and not is_run(Path(run)):
        raise FileError(f"{run} is not a run, and only a run keeps the shots of two channels paired.")
    run = run if isinstance(run, Run) else Run(run)
    _require_kind(run, "attenuation", "bias")
    pair = _two_channels(run, given, channels)
    taken = [one for one in run.points if one.shots and one.usable]
    lit = [one.name for one in taken if points or not one.point.dark]
    wanted = _chosen(lit or [one.name for one in taken], points)
    a, b = map(_calibration_of, given, pair)
    results = []
    for name in wanted:
        result = counting.correlate(_shots(run, name, pair[0]), _shots(run, name, pair[1]), a, b, name)
        notes = list(run.caveats)
        for channel, known in zip(pair, (a, b), strict=True):
            changes = changed_settings(run.spectrum(name, channel), known)
            notes += [*_differences(run, channel, known), *(f"{run.path}: {text}" for text in changes)]
        results.append(_with_notes(result, notes))
    return results


def _require_kind(run: Run, *kinds: str) -> None:
    if run.kind not in kinds:
        raise FileError(
            f"{run.path} is a run of `sipmlab {PLANS[run.kind].command}`. Give one of `sipmlab scan`."
        )


def _read_unless_run(given: Any) -> Calibration | Run:
    if isinstance(given, Calibration | Run):
        return given
    if not isinstance(given, str | os.PathLike):
        raise FileError(f"{given!r:.40} is not a calibration. Give one from `calibrate`, or its file.")
    return Run(given) if is_run(Path(given)) else read_calibration(given)


def _calibration_of(given: Any, channel: int | None) -> Calibration:
    known = _read_unless_run(given)
    if isinstance(known, Calibration):
        return known
    return calibrate(known, channel=channel if len(known.channels) > 1 else None)


def _differences(run: Run, channel: int, known: Calibration) -> Iterator[str]:
    if known.sensor_id and run.sensor_id and known.sensor_id != run.sensor_id:
        yield f"{run.path} is of the sensor {run.sensor_id}, but the calibration of {known.sensor_id}."
    if known.simulated and not run.simulated:
        yield f"{run.path} is measured, but the calibration is simulated."
    if known.channel not in (None, channel):
        yield f"Channel {channel} uses the calibration of channel {known.channel}, as if the two were alike."


def _chosen(names: list[str], points: str | Sequence[str]) -> list[str]:
    wanted = [points] if isinstance(points, str) else list(points)
    if not names:
        raise FileError("The run holds no shots. Give one of `sipmlab scan`.")
    if unknown := [name for name in wanted if name not in names]:
        raise FileError(f"There is no point {unknown[0]!r}. Choose from: {listed(names)}.")
    return wanted or names


def _two_channels(run: Run, given: list[Any], channels: Sequence[int] | None) -> tuple[int, int]:
    if len(run.channels) < 2:
        raise FileError(
            f"{run.path} has only one channel. Record two, as with `sipmlab scan --channels 0,1`."
        )
    own = [one.channel for one in given if isinstance(one, Calibration) and one.channel in run.channels]
    pair = channels or (own if len(set(own)) == 2 else run.channels)
    if len(pair) != 2 or pair[0] == pair[1]:
        raise FileError(
            f"{run.path} has the channels {list(run.channels)}. Name two of them with --channels."
        )
    for channel in pair:
        run.column(channel)
    return pair[0], pair[1]


def _shots(run: Run, point: str, channel: int) -> NDArray[np.float32]:
    """An overflow is infinite."""
    values = run.shots(point, channel)
    return np.where(values > run.start.top_channel, np.float32(np.inf), values)


def _with_notes(result: Counted, notes: Sequence[str]) -> Counted:
    return replace(result, warnings=tuple(dict.fromkeys([*notes, *result.warnings])))
