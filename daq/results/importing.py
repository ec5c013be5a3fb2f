"""Other programs' files into a run, which then opens, replays and analyses like any other."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.measurements import IvCurve, Staircase, Waveforms
from analysis.message import Message
from analysis.options import Light
from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.readers.charges import Shots
from daq.readers.folders import RUN_SUFFIXES
from daq.readers.names import scale_of
from daq.readers.shapes import is_whole
from daq.results.inputs import load
from daq.results.options import ReadKeywords, documented, read_options
from daq.results.sources import FilePath, Inputs, lit_and_dark
from daq.runs import events
from daq.runs.dataset import HISTOGRAMS_ONLY, Dataset
from daq.runs.point import Point
from daq.runs.run import Run
from daq.runs.runfile.recorder import refuse_existing, store
from daq.runs.tally import Tally

_BLOCK_SHOTS = 1 << 16
_TOP_CHANNEL = 0xFFFE


class _ImportedPoint(NamedTuple):
    point: Point
    data: list[events.Event]
    as_read: dict[str, Any]
    """The fields of the measurement that neither the point nor the events hold."""


@documented
def import_files(
    inputs: Inputs,
    path: FilePath,
    dark: Inputs | None = None,
    *,
    kind: str | None = None,
    biases: Sequence[float] | None = None,
    light: Light | None = None,
    cells: int | None = None,
    gate_ns: float | None = None,
    sensor_id: str = "",
    notes: str = "",
    **options: Unpack[ReadKeywords],
) -> Run:
    """Write other programs' files as a new run, which remembers the options and needs none of them again.

    Parameters
    ----------
    inputs
        Files (wildcards and folders work), or histograms in memory.
    path
        The run to write, ending in .h5. An existing file is never overwritten.
    sensor_id
        The sensor's name or serial number.
    notes
        Any remarks to keep with the run.

    Returns
    -------
    Run
        What the readers had to assume stands in its `notices`.

    Examples
    --------
    >>> run = sipmlab.import_files("led.txt", "imported.h5", light="coherent", sensor_id="no. 7")
    >>> run.sensor_id, run.complete
    ('no. 7', True)
    """
    path, reading = Path(path), read_options(options)
    refuse_existing(path)
    if path.suffix.lower() not in RUN_SUFFIXES:
        raise FileError(f"{path}: a run is an HDF5 file. Give a name that ends in .h5.")
    if light not in (None, *get_args(Light)) or not all(
        0 < n < np.inf for n in (cells, gate_ns) if n is not None
    ):
        text = "{light=} is coherent or thermal, and {cells=} and {gate_ns=} are positive. Correct them."
        raise FileError(Message("wrong_option", text))
    sources, darks = lit_and_dark(inputs, dark)
    if any(isinstance(source, Tally) for source in (*sources, *darks)):
        raise FileError("One of the inputs is a run already. Give only other programs' files.")
    shots: dict[str, Shots] = {}
    dataset = load(sources, darks or None, kind, biases, reading, shots)
    notices = list(dataset.notes)
    all_spectra = (*dataset.darks, *dataset.spectra)
    top_channel = _top_channel(all_spectra, shots, notices)
    taken = list(_with_unique_names(_points(dataset, shots, top_channel, gate_ns)))
    gates = {gate_ns or spectrum.gate_ns for spectrum in all_spectra} - {None}
    bench = {"trigger": {"gate_ns": gates.pop()}} if len(gates) == 1 else {}
    names = [source.name for source in (*sources, *darks) if isinstance(source, Path)]
    start = events.RunStarted(
        uuid.uuid4().hex,
        {"kind": dataset.kind, "light": light, "sensor_id": sensor_id, "notes": notes, "imported": names}
        | {"gate_ns": gate_ns, "as_read": {one.point.name: one.as_read for one in taken}},
        bench | ({"sensor": {"cells": cells}} if cells else {}),
        tuple(one.point for one in taken),
        channels=(reading.channel or 0,),
        top_channel=top_channel,
        version=version("sipmlab"),
    )
    stream: list[events.Event] = [start, *map(events.Notice, notices)]
    for index, (point, data, _) in enumerate(taken):
        numbered = (replace(event, index=index) for event in data)  # type: ignore[call-arg]
        stream += [events.PointStarted(index, point), *numbered, events.PointFinished(index)]
    store(path, [*stream, events.RunFinished()])
    return Run(path)


def _top_channel(spectra: Sequence[Spectrum], shots: dict[str, Shots], notices: list[str]) -> int:
    """Of the single shots, if a run can hold them: it keeps only a converter's channels. Otherwise 0."""
    lists = [(one, item) for one in spectra if (item := shots.get(one.name))]
    if not lists:
        return 0
    top = max(len(spectrum.counts) for spectrum, _ in lists) - 1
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
    dataset: Dataset, shots: dict[str, Shots], top_channel: int, gate_ns: float | None
) -> Iterator[_ImportedPoint]:
    for dark, spectra in ((True, dataset.darks), (False, dataset.spectra)):
        for one in spectra:
            single = _shots(shots[one.name].values, top_channel) if top_channel and one.name in shots else []
            whole = events.Histogram(0, one.counts, one.first, one.width, one.unit, one.overflows, one.parts)
            point = Point(one.name, count=one.shots, dark=dark, bias_volts=one.bias_volts)
            yield _ImportedPoint(point, [*single, whole], {"gate_ns": one.gate_ns or gate_ns})
    yield from map(_staircase, dataset.staircases)
    if dataset.iv:
        yield _iv(dataset.iv)
    if dataset.waveforms:
        yield _waveforms(dataset.waveforms)


def _with_unique_names(points: Iterator[_ImportedPoint]) -> Iterator[_ImportedPoint]:
    """In a run, a second point of one name would be a retake, and set the first aside."""
    names: set[str] = set()
    for point, data, as_read in points:
        numbered = (f"{point.name}-{number}" for number in itertools.count(2))
        name = next(one for one in itertools.chain([point.name], numbered) if one not in names)
        names.add(name)
        yield _ImportedPoint(
            replace(point, name=name), data, as_read | ({} if name == point.name else {"name": point.name})
        )


def _as_list(values: ArrayLike | None, length: int) -> list[Any]:
    return [None] * length if values is None else np.broadcast_to(np.asarray(values, float), length).tolist()


def _staircase(curve: Staircase) -> _ImportedPoint:
    """Thresholds in a unit that is no voltage stand among the readings as if they were mV."""
    steps = len(curve.thresholds)
    volts = _as_list(np.multiply(curve.thresholds, scale_of(curve.unit, "V") or 1e-3), steps)
    readings = zip(volts, _as_list(curve.rates_hz, steps), _as_list(curve.seconds, steps), strict=True)
    return _ImportedPoint(
        Point(curve.name, "rate", steps, bias_volts=curve.bias_volts, sweep_volts=tuple(volts)),
        [events.Reading(0, threshold_volts=at, rate_hz=rate, seconds=time) for at, rate, time in readings],
        {name: getattr(curve, name) for name in ("unit", "fall_ns", "dead_time_ns", "same_pulses")}
        | {"thresholds": _as_list(curve.thresholds, steps)},
    )


def _iv(curve: IvCurve) -> _ImportedPoint:
    steps = len(curve.volts)
    volts, amps, errors = (_as_list(values, steps) for values in (curve.volts, curve.amps, curve.errors_amps))
    point = Point(curve.name, "current", steps, sweep_volts=tuple(volts))
    return _ImportedPoint(
        point, [events.Reading(0, *one) for one in zip(volts, amps, errors, strict=True)], {}
    )


def _waveforms(traces: Waveforms) -> _ImportedPoint:
    records, samples = traces.volts.shape
    clipped = np.zeros(records, bool) if traces.clipped is None else traces.clipped
    return _ImportedPoint(
        Point(traces.name, "waveforms", records, length_ns=samples * traces.interval_ns, samples=samples),
        [events.Records(0, traces.volts, clipped, traces.start_ns, traces.interval_ns)],
        {"clipped": None} if traces.clipped is None else {},
    )


def _shots(values: NDArray[np.float64], top_channel: int) -> list[events.Event]:
    channels = np.minimum(values, top_channel + 1).astype(np.uint16)[:, None]
    return [
        events.Shots(0, channels[start : start + _BLOCK_SHOTS])
        for start in range(0, len(channels), _BLOCK_SHOTS)
    ]
