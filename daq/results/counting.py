"""Photon counting on runs and files: a calibration from a scan, and then any light by that calibration."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis import counting
from analysis.counting import Calibration, Correlation, PhotonStatistics
from analysis.counting.calibration import FORMAT
from analysis.counting.matching import changed_settings
from analysis.message import Message, Option, joined
from analysis.quantity import Quantity
from analysis.scan import ScanResult
from daq.errors import FileError
from daq.files.output import check_ours, drafting
from daq.readers.names import listed
from daq.results.analyze import analyze, with_notes
from daq.results.inputs import load
from daq.results.measurements import measurement_of
from daq.results.options import CalibrateKeywords, ReadKeywords, documented, read_options
from daq.results.sources import FilePath, Inputs, sources_of
from daq.runs.output_name import check_output
from daq.runs.run import Run, is_run

MOST_CALIBRATION_BYTES = 1_000_000


@documented
def calibrate(
    inputs: Inputs | ScanResult, output: FilePath | None = None, **options: Unpack[CalibrateKeywords]
) -> Calibration:
    """Learn the sensor from an attenuation scan with its dark run, for counting photons.

    Parameters
    ----------
    inputs
        The scan as `analyze` takes it, or its result. A result takes no further options.
    output
        A .json file to save the calibration in.

    Examples
    --------
    >>> calibration = sipmlab.calibrate("scan.h5", "sensor.json", cells=100)
    >>> calibration.simulated
    True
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
            _require_spectra(run, one_bias=True)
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
    """Open a calibration that `calibrate` has saved.

    Parameters
    ----------
    path
        Its .json file.

    Examples
    --------
    >>> _ = sipmlab.calibrate("scan.h5", "sensor.json")
    >>> sipmlab.read_calibration("sensor.json").channel
    0
    """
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


@documented
def count_photons(
    inputs: Inputs,
    calibration: Calibration | FilePath,
    *,
    efficiency: float | Quantity | None = None,
    points: str | Sequence[str] = (),
    **options: Unpack[ReadKeywords],
) -> list[PhotonStatistics]:
    """The photon statistics of the light behind each lit spectrum of the inputs.

    Parameters
    ----------
    inputs
        Runs, other programs' files (wildcards work), or histograms in memory.
    calibration
        A calibration, its file, or the run of a scan to make it from.
    efficiency
        The detection efficiency, from 0 to 1. With it the result gives the incident photons too.
    points
        Only the spectra of these names.
    channel : int, optional
        The QDC's or digitiser's input. By default a run is read at the calibration's.

    Examples
    --------
    >>> (light,) = sipmlab.count_photons("led.txt", "scan.h5", efficiency=0.15)
    >>> light.g2
    1... ± 0...
    """
    reading = read_options(options)
    known = _calibration_of(calibration, reading.channel)
    sources, found = sources_of(inputs), []
    for source in sources:
        notes: list[str] = []
        channel, prefix = reading.channel, ""
        if isinstance(source, Run):
            _require_spectra(source)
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
        with_notes(counting.count_photons(spectrum, known, efficiency), notes)
        for spectrum, notes in found
        if spectrum.name in wanted
    ]


def correlate(
    run: FilePath | Sequence[ArrayLike] | NDArray[np.number],
    calibrations: Calibration | FilePath | Sequence[Calibration | FilePath],
    *,
    channels: Sequence[int] | None = None,
    points: str | Sequence[str] = (),
) -> list[Correlation]:
    """The photon-number correlation of two channels, for each lit point of a run.

    Parameters
    ----------
    run
        A run of two channels or more, or a pair of arrays with the charges of the same gates.
    calibrations
        One for each channel, each as for `count_photons`. A single one serves both.
    channels
        The two QDC inputs. By default the calibrations' own, or the run's only two.
    points
        Only the points of these names.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=2, channels=(0, 1)) as bench:
    ...     twins = bench.run(sipmlab.AttenuationScan(points=1, shots=2000, brightest=0.3), "twins.h5")
    >>> [result.name for result in sipmlab.correlate(twins, "scan.h5")]
    ['point-01']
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
    _require_spectra(run)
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
            notes += [*_differences(run, channel, known), *(joined(f"{run.path}:", one) for one in changes)]
        results.append(with_notes(result, notes))
    return results


def _require_spectra(run: Run, one_bias: bool = False) -> None:
    row = measurement_of(run.kind)
    if not row.fits_spectra or (one_bias and row.needs_biases):
        raise FileError(f"{run.path} is a run of the kind {run.kind}. Give an attenuation scan.")


def _read_unless_run(given: Any) -> Calibration | Run:
    if isinstance(given, Calibration | Run):
        return given
    if not isinstance(given, str | os.PathLike):
        raise FileError(f"{given!r:.40} is not a calibration. Give one, or its file.")
    return Run(given) if is_run(Path(given)) else read_calibration(given)


def _calibration_of(given: Any, channel: int | None) -> Calibration:
    known = _read_unless_run(given)
    if isinstance(known, Calibration):
        return known
    return calibrate(known, channel=channel if len(known.channels) > 1 else None)


def _differences(run: Run, channel: int, known: Calibration) -> Iterator[Message]:
    path = str(run.path)
    if known.sensor_id and run.sensor_id and known.sensor_id != run.sensor_id:
        text = "{path} is of the sensor {sensor}, but the calibration of {calibrated}."
        yield Message(
            "calibration_of_other_sensor", text, path=path, sensor=run.sensor_id, calibrated=known.sensor_id
        )
    if known.simulated and not run.simulated:
        text = "{path} is measured, but the calibration is simulated."
        yield Message("calibration_simulated", text, path=path)
    if known.channel not in (None, channel):
        text = "Channel {channel} uses the calibration of channel {calibrated}, as if the two were alike."
        yield Message("calibration_of_other_channel", text, channel=channel, calibrated=known.channel)


def _chosen(names: list[str], points: str | Sequence[str]) -> list[str]:
    wanted = [points] if isinstance(points, str) else list(points)
    if not names:
        raise FileError("The run holds no shots. Give an attenuation scan.")
    if unknown := [name for name in wanted if name not in names]:
        raise FileError(f"There is no point {unknown[0]!r}. Choose from: {listed(names)}.")
    return wanted or names


def _two_channels(run: Run, given: list[Any], channels: Sequence[int] | None) -> tuple[int, int]:
    path = str(run.path)
    if len(run.channels) < 2:
        text = "{path} has only one channel. Record two, as with {channels} in the scan."
        raise FileError(Message("one_channel_only", text, path=path, channels=Option("channels", (0, 1))))
    own = [one.channel for one in given if isinstance(one, Calibration) and one.channel in run.channels]
    pair = channels or (own if len(set(own)) == 2 else run.channels)
    if len(pair) != 2 or pair[0] == pair[1]:
        text = "{path} has the channels {found}. Name two of them with {channels=}."
        raise FileError(Message("which_channels", text, path=path, found=list(run.channels)))
    for channel in pair:
        run.column(channel)
    return pair[0], pair[1]


def _shots(run: Run, point: str, channel: int) -> NDArray[np.float32]:
    """An overflow is infinite."""
    values = run.shots(point, channel)
    return np.where(values > run.start.top_channel, np.float32(np.inf), values)
