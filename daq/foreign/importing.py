"""Other programs' files into a run, which then opens, replays and analyses like any other."""

import os
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.spectrum import Spectrum
from daq import events
from daq.dataset import HISTOGRAMS_ONLY, Dataset
from daq.errors import FileError
from daq.foreign.charges import Shots
from daq.foreign.names import scale_of
from daq.foreign.options import ReadOptions
from daq.foreign.reading import read_scan
from daq.foreign.shapes import is_whole
from daq.inputs import kind_of_sources, lit_and_dark, load
from daq.point import Point
from daq.run import Run
from daq.runfile.recorder import refuse_existing, store
from daq.tally import Tally

_BLOCK_SHOTS = 1 << 16
_TOP_CHANNEL = 0xFFFE

_Taken = tuple[Point, list[events.Event]]


def import_files(
    inputs: Any,
    path: str | os.PathLike[str],
    dark: Any = None,
    *,
    kind: str | None = None,
    biases: Sequence[float] | None = None,
    light: str | None = None,
    cells: int | None = None,
    gate_ns: float | None = None,
    sensor_id: str = "",
    notes: str = "",
    **options: Any,
) -> Run:
    """Write the inputs as a new run. The arguments are those of `analyze`, and the run remembers them.

    `options` are the fields of `ReadOptions`. What the readers assumed is kept in the run's `notices`.
    """
    path, reading = Path(path), ReadOptions(**options)
    refuse_existing(path)
    if path.suffix.lower() not in (".h5", ".hdf5", ".nxs"):
        raise FileError(f"{path}: a run is an HDF5 file. Give a name that ends in .h5.")
    if light not in (None, "coherent", "thermal") or not all(
        0 < n < np.inf for n in (cells, gate_ns) if n is not None
    ):
        raise FileError(
            "--light is coherent or thermal, and --cells and --gate-ns are positive. Correct them."
        )
    sources, darks = lit_and_dark(inputs, dark)
    if any(isinstance(source, Tally) for source in (*sources, *darks)):
        raise FileError("One of the inputs is a run already. Give only other programs' files.")
    notices: list[str] = []
    biases = None if biases is None else list(biases)
    kind = kind or ("bias" if biases else kind_of_sources(sources, reading, notices))
    shots: dict[str, Shots] = {}
    if kind in ("attenuation", "bias"):
        scan = read_scan(sources, darks, reading, notices)
        shots, dataset = scan.shots, load(list(scan.lit), list(scan.dark) or None, kind, biases)
    else:
        dataset = load(sources, darks or None, kind, biases, reading)
    notices += dataset.notes
    all_spectra = (*dataset.darks, *dataset.spectra)
    top_channel = _top_channel(all_spectra, shots, notices)
    taken = list(_points(dataset, shots, top_channel, notices))
    gates = {gate_ns or spectrum.gate_ns for spectrum in all_spectra} - {None}
    bench = {"trigger": {"gate_ns": gates.pop()}} if len(gates) == 1 else {}
    names = [source.name for source in (*sources, *darks) if isinstance(source, Path)]
    start = events.RunStarted(
        uuid.uuid4().hex,
        {"kind": kind, "light": light, "sensor_id": sensor_id, "notes": notes, "imported": names},
        bench | ({"sensor": {"cells": cells}} if cells else {}),
        tuple(point for point, _ in taken),
        channels=(reading.channel or 0,),
        top_channel=top_channel,
        version=version("sipmlab"),
    )
    stream: list[events.Event] = [start, *map(events.Notice, dict.fromkeys(notices))]
    for index, (point, data) in enumerate(taken):
        numbered = (replace(event, index=index) for event in data)  # type: ignore[call-arg]
        stream += [events.PointStarted(index, point), *numbered, events.PointFinished(index)]
    store(path, [*stream, events.RunFinished()])
    return Run(path)


def _top_channel(spectra: Sequence[Spectrum], shots: dict[str, Shots], notices: list[str]) -> int:
    """Of the single shots, if a run can hold them: it keeps only a converter's channels. Otherwise 0."""
    lists = [(one, item) for one in spectra if (item := shots.get(one.name))]
    if not lists:
        return 0
    top = min(len(spectrum.counts) for spectrum, _ in lists) - 1
    if top <= _TOP_CHANNEL and all(
        (spectrum.first, spectrum.width, spectrum.unit) == (0, 1, "ch")
        and item.values.min() >= 0
        and is_whole(item.values)
        for spectrum, item in lists
    ):
        return top
    notices.append(HISTOGRAMS_ONLY)
    return 0


def _points(
    dataset: Dataset, shots: dict[str, Shots], top_channel: int, notices: list[str]
) -> Iterator[_Taken]:
    for spectrum in (*dataset.darks, *dataset.spectra):
        point = Point(
            spectrum.name,
            count=spectrum.shots,
            dark=spectrum in dataset.darks,
            bias_volts=spectrum.bias_volts,
        )
        if top_channel and (item := shots.get(spectrum.name)):
            yield point, _shots(item.values, top_channel)
        else:
            yield (
                point,
                [
                    events.Histogram(
                        0, spectrum.counts, spectrum.first, spectrum.width, spectrum.unit, spectrum.overflows
                    )
                ],
            )
    for curve in dataset.staircases:
        if (scale := scale_of(curve.unit, "V")) is None:
            notices.append(f"The thresholds of {curve.name} have no known unit, and are stored as mV.")
        volts = (curve.thresholds * (scale or 1e-3)).tolist()
        point = Point(curve.name, "rate", len(volts), bias_volts=curve.bias_volts, sweep_volts=tuple(volts))
        steps = zip(volts, curve.rates_hz.tolist(), strict=True)
        yield point, [events.Reading(0, threshold_volts=threshold, rate_hz=rate) for threshold, rate in steps]
    if iv := dataset.iv:
        volts = iv.volts.tolist()
        errors = [None] * len(volts) if iv.errors_amps is None else iv.errors_amps.tolist()
        readings = zip(volts, iv.amps.tolist(), errors, strict=True)
        yield (
            Point(iv.name, "current", len(volts), sweep_volts=tuple(volts)),
            [events.Reading(0, *one) for one in readings],
        )
    if traces := dataset.waveforms:
        records, samples = traces.volts.shape
        clipped = np.zeros(records, bool) if traces.clipped is None else traces.clipped
        point = Point(
            traces.name, "waveforms", records, length_ns=samples * traces.interval_ns, samples=samples
        )
        yield point, [events.Records(0, traces.volts, clipped, traces.start_ns, traces.interval_ns)]


def _shots(values: NDArray[np.float64], top_channel: int) -> list[events.Event]:
    channels = np.minimum(values, top_channel + 1).astype(np.uint16)[:, None]
    return [
        events.Shots(0, channels[start : start + _BLOCK_SHOTS])
        for start in range(0, len(channels), _BLOCK_SHOTS)
    ]
