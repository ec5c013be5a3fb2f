"""Writes a run's HDF5 file, in NeXus style.

A backup of the messages and the histograms comes first. It takes less than half of the file, and nothing
that leads to it changes later, so that a file that is cut short can still be analysed.
"""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tomli_w
from numpy.typing import ArrayLike, NDArray

from daq.runs.events import Event, Histogram, MonitorReading, Reading, Records, RunStarted, Shots
from daq.runs.runfile import layout
from daq.runs.runfile.codec import announces_monitors, encode, format_for
from daq.runs.runfile.disk import ForgivingFile
from daq.runs.tally import PointTally, Tally

CHUNK_BYTES = 1 << 16
BUFFER_VALUES = 1 << 21
TIMELINE_ROWS = 1 << 14
CHECKED = {"compression": "gzip", "compression_opts": 0}
"""Deflate at level 0 only copies and adds a checksum. Fletcher-32 would pass a chunk wiped to zeros."""
PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def write_run(path: Path, events: Callable[[], Iterable[Event]], next_number: int) -> None:
    """Write the events, which it goes through twice. It raises OSError, and HDF5 never sees one.

    `next_number` is the number of the first journal record that the file does not hold.
    """
    tally, messages, rows = _survey(events())
    with ForgivingFile(path) as disk:
        # This version of the format has checksums on its own structure.
        with h5py.File(disk, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file:
            lines = np.frombuffer(b"\n".join(encode(one)[0] for one in messages), np.uint8)
            _write_root(file, tally, next_number, max(map(format_for, messages)))
            _write_backup(file, tally, lines)
            file.flush()
            _write_description(file["entry"], tally)
            _dataset(file, layout.MESSAGES, lines)
            for entry in tally.all_points.values():
                _write_point(file, tally, entry)
                disk.check()
            if any(map(announces_monitors, messages)):
                _write_monitors(file, tally)
            _point_to_default_plot(file, tally)
            file.flush()
            _write_stream(file, tally, events(), rows, disk.check)
        disk.check()
        os.fsync(disk.fileno())


def _survey(events: Iterable[Event]) -> tuple[Tally, list[Event], int]:
    stream = iter(events)
    start = next(stream)
    assert isinstance(start, RunStarted)
    tally, messages, rows = Tally(start), list[Event]([start]), 1
    for event in stream:
        tally.add(event)
        rows += 1
        if not isinstance(event, Shots | Records | Reading | Histogram | MonitorReading):
            messages.append(event)
    return tally, messages, rows


def _group(parent: h5py.Group, name: str, nexus_class: str, /, **attributes: Any) -> h5py.Group:
    group = parent.create_group(name)
    known = {key: _storable(value) for key, value in attributes.items() if value is not None}
    group.attrs.update(known, NX_class=nexus_class)
    return group


def _storable(value: Any) -> Any:
    """HDF5 text holds neither NUL nor the stray surrogates of an undecodable file name."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode().replace("\0", " ")
    return value


def _dataset(group: h5py.Group, name: str, data: ArrayLike, units: str = "") -> None:
    array = np.asarray(data)
    rows = max(min(len(array), 16 * CHUNK_BYTES // max(array[:1].nbytes, 1)), 1)
    chunks = (rows, *array.shape[1:])
    dataset = group.create_dataset(name, data=array, chunks=chunks, **PACKED)
    if units:
        dataset.attrs["units"] = _storable(units)


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time).astimezone().isoformat(timespec="milliseconds")


def _write_root(file: h5py.File, tally: Tally, next_number: int, format_version: int) -> None:
    file.attrs.update(
        NX_class="NXroot",
        default="entry",
        creator=f"sipmlab {tally.start.version}",
        format_version=format_version,
        simulated=tally.simulated,
        complete=tally.complete,
        next_event=next_number,
    )
    _group(file, "entry", "NXentry")


def _write_backup(file: h5py.File, tally: Tally, messages: NDArray[np.uint8]) -> None:
    _dataset(_group(file, layout.BACKUP, "NXcollection"), "messages", messages)
    file.flush()
    for entry in tally.all_points.values():
        counts = entry.imported.counts if entry.imported else entry.parts
        if counts is not None:
            _dataset(file, name := layout.backup_of(entry.index), counts)
            file[name].attrs["counters"] = [getattr(entry, key) for key in layout.COUNTERS]
            file[name].attrs.update(_axis_of(entry.imported) if entry.imported else {})


def _write_description(entry: h5py.Group, tally: Tally) -> None:
    start = tally.start
    _group(entry, "events", "NXcollection")
    _group(entry, "points", "NXcollection")
    texts = {
        "title": f"{'Simulated ' if tally.simulated else ''}{tally.kind} run {tally.sensor_id}".strip(),
        "start_time": _iso(start.time),
        "bench": tomli_w.dumps(start.bench),
        "plan": json.dumps(start.plan, indent=1),
    }
    if tally.finish:
        texts["end_time"] = _iso(tally.finish.time)
    for name, text in texts.items():
        entry[name] = _storable(text)
    instruments = _group(entry, "instrument", "NXinstrument")
    for role, settings in start.instruments.items():
        _group(instruments, role, "NXcollection").attrs.update({k: _storable(v) for k, v in settings.items()})


def _write_point(file: h5py.File, tally: Tally, entry: PointTally) -> None:
    started = entry.started
    group = _group(
        file,
        layout.point_group(entry.index, entry.point),
        "NXcollection",
        **{
            key: getattr(entry.point, key)
            for key in ("name", "dark", "angle_deg", "slot", "transmission", "bias_volts")
        },
        **{key: getattr(entry, key) for key in layout.COUNTERS},
        status="set aside" if entry in tally.set_aside else entry.status,
        angle_read_deg=started and started.angle_deg,
        slot_read=started and started.slot,
        start_time=started and _iso(started.time),
        end_time=entry.end_time and _iso(entry.end_time),
    )
    if entry.imported or entry.parts is not None:
        for column, channel in enumerate(tally.channels):
            _write_spectrum(group, tally, entry, column, channel)
    if entry.readings:
        _write_readings(group, entry)
    if entry.records:
        _write_records(group, entry.records)


def _write_spectrum(parent: h5py.Group, tally: Tally, entry: PointTally, column: int, channel: int) -> None:
    spectrum = tally.spectrum(entry, channel)
    group = _group(
        parent,
        layout.channel_group(channel),
        "NXdata",
        signal="counts",
        axes="charge",
        title=f"{entry.name}, channel {channel}",
        overflows=spectrum.overflows,
    )
    _dataset(group, "counts", spectrum.counts, "counts")
    if entry.parts is not None:
        _dataset(group, "parts", entry.parts[:, column], "counts")
    if entry.imported:
        _dataset(group, "charge", spectrum.centres, spectrum.unit)
        group.attrs.update(_axis_of(entry.imported))
        if entry.imported.parts is not None:
            _dataset(group, "parts_as_read", entry.imported.parts, "counts")
    else:
        # All spectra have one axis, which is stored once and linked.
        if "charge" not in (points := parent.parent):
            _dataset(points, "charge", spectrum.centres, spectrum.unit)
        group["charge"] = points["charge"]


def _axis_of(histogram: Histogram) -> dict[str, Any]:
    # The unit is in bytes, because only attributes of fixed size have a checksum.
    unit = np.bytes_(histogram.unit.encode(errors="replace") or b" ")
    overflows = {} if histogram.overflows is None else {"overflows": histogram.overflows}
    return {"first": histogram.first, "width": histogram.width, "unit": unit} | overflows


def _write_readings(parent: h5py.Group, entry: PointTally) -> None:
    signal, axis = {"rate": ("rate_hz", "threshold_volts"), "current": ("amps", "volts")}.get(
        entry.point.record, ("amps", "time")
    )
    rows = [asdict(reading) for reading in entry.readings]
    group = _group(parent, "readings", "NXdata", signal=signal, axes=axis)
    for name, units in layout.READING_UNITS.items():
        column = np.array([row[name] for row in rows], dtype=float)
        if name in (signal, axis) or not np.isnan(column).all():
            _dataset(group, name, column, units)


def _write_records(parent: h5py.Group, captures: list[Records]) -> None:
    """Rows shorter than the longest end in NaN."""
    samples = max(capture.volts.shape[1] for capture in captures)
    volts = np.full((sum(len(capture.volts) for capture in captures), samples), np.nan, np.float32)
    row = 0
    for capture in captures:
        volts[row : row + len(capture.volts), : capture.volts.shape[1]] = capture.volts
        row += len(capture.volts)
    group = _group(parent, "waveforms", "NXdata", signal="volts", axes=[".", "time"])
    _dataset(group, "volts", volts, "V")
    group["volts"].attrs["interpretation"] = "spectrum"
    _dataset(group, "time", captures[0].start_ns + captures[0].interval_ns * np.arange(samples), "ns")
    _dataset(group, "clipped", np.concatenate([capture.clipped for capture in captures]))
    # For each capture: its time, records, samples, start_ns and interval_ns.
    _dataset(group, "captures", [[c.time, *c.volts.shape, c.start_ns, c.interval_ns] for c in captures])


def _write_monitors(file: h5py.File, tally: Tally) -> None:
    monitors = _group(file, layout.MONITORS, "NXcollection")
    for place, (name, readings) in enumerate(tally.monitors.items()):
        unit = np.bytes_(readings.unit.encode(errors="replace") or b" ")
        group = _group(monitors, name, "NXdata", signal="value", axes="time", place=place, unit=unit)
        _dataset(group, "time", readings.times, "s")
        _dataset(group, "value", readings.values, readings.unit)


def _point_to_default_plot(file: h5py.File, tally: Tally) -> None:
    """The brightest spectrum, or what else the run has."""
    for entry in reversed(tally.points):
        point = file[layout.point_group(entry.index, entry.point)]
        for name in (layout.channel_group(tally.channels[0]), "waveforms", "readings"):
            if name in point:
                file["entry/data"] = point[name]
                file["entry"].attrs["default"] = "data"
                return


class _Appender:
    """Gathers small blocks of rows, since each HDF5 write costs as much as thousands of values."""

    def __init__(self, write: Callable[[slice, NDArray], None], limit: int, chunk_rows: int) -> None:
        self._write, self._limit, self._chunk_rows = write, limit, chunk_rows
        self._blocks: list[NDArray] = []
        self._values = self._row = 0

    def add(self, block: NDArray) -> None:
        self._blocks.append(block)
        self._values += block.size
        if self._values >= self._limit:
            self.flush(whole_chunks=True)

    def flush(self, whole_chunks: bool = False) -> None:
        """HDF5 reads a chunk back and writes it anew when more of it comes."""
        if self._values:
            rows = np.concatenate(self._blocks)
            end = self._row + len(rows)
            end -= end % self._chunk_rows if whole_chunks else 0
            rows, rest = np.split(rows, [end - self._row])
            self._write(slice(self._row, end), rows)
            self._blocks, self._values, self._row = [rest], rest.size, end


def _shots_appender(file: h5py.File, tally: Tally, entry: PointTally) -> _Appender:
    point = file[layout.point_group(entry.index, entry.point)]
    chunks = (min(entry.shots, CHUNK_BYTES // 2),)
    datasets = [
        point[layout.channel_group(channel)].create_dataset(
            "shots", entry.shots, "<u2", chunks=chunks, **CHECKED
        )
        for channel in tally.channels
    ]
    for dataset in datasets:
        dataset.attrs["units"] = "ch"

    def write(place: slice, rows: NDArray) -> None:
        for dataset, column in zip(datasets, np.ascontiguousarray(rows.T), strict=True):
            dataset[place] = column

    return _Appender(write, max(BUFFER_VALUES, 2 * chunks[0] * len(datasets)), chunks[0])


def _write_stream(
    file: h5py.File, tally: Tally, events: Iterable[Event], rows: int, check: Callable[[], None]
) -> None:
    chunks = (min(rows, CHUNK_BYTES // layout.ROW.itemsize),)
    dataset = file.create_dataset(layout.TIMELINE, rows, layout.ROW, chunks=chunks, **CHECKED)
    timeline = _Appender(dataset.__setitem__, TIMELINE_ROWS, chunks[0])
    appenders: dict[int, _Appender] = {}
    last = None
    for event in events:
        timeline.add(np.array([_row_of(event, tally)], layout.ROW))
        if isinstance(event, Shots) and len(event.values) and event.index in tally.all_points:
            if event.index not in appenders:
                appenders[event.index] = _shots_appender(file, tally, tally.all_points[event.index])
            if last and last is not appenders[event.index]:
                last.flush()
            last = appenders[event.index]
            last.add(event.values)
        check()
    for appender in (timeline, *appenders.values()):
        appender.flush()


def _row_of(event: Event, tally: Tally) -> tuple:
    if isinstance(event, MonitorReading):
        return (layout.MONITOR, list(tally.monitors).index(event.name), event.time, 0, 0, 0, 0)
    if isinstance(event, Shots):
        counts = (len(event.values), event.missed, event.discarded, event.corrupt_words)
        return (layout.SHOTS, event.index, event.time, *counts)
    kinds = {Records: layout.RECORDS, Reading: layout.READING, Histogram: layout.HISTOGRAM}
    return (kinds.get(type(event), layout.MESSAGE), getattr(event, "index", -1), event.time, 0, 0, 0, 0)
