"""Reads a run's HDF5 file, as far as it is whole. It reads only what has a checksum."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from analysis.message import Command, Message
from daq.errors import FileError
from daq.runs.events import Event, Histogram, MonitorReading, Reading, Records, RunStarted, Shots
from daq.runs.monitors import MonitorReadings
from daq.runs.runfile import layout
from daq.runs.runfile.codec import announces_monitors, decode
from daq.runs.runfile.disk import HDF5_ERRORS, EndlessFile
from daq.runs.runfile.remains import parts_of
from daq.runs.tally import PARTS, PointTally, Tally

SIGNATURE = b"\x89HDF\r\n\x1a\n"
END_ADDRESS = slice(28, 36)
"""Where the superblock states the file's length."""
BLOCK_VALUES = 1 << 21
RECOVERED = "Histograms were recovered from other parts of the file."


class NotARun(FileError):
    """It holds no description of a run, or none that can be read."""


def has_run_header(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    return head.startswith(SIGNATURE[:4]) and b"next_event" in head


class RunReader:
    """`damage` grows as reading finds what is lost."""

    def __init__(self, disk: BinaryIO, name: str) -> None:
        self.damage: list[str] = []
        self._disk = disk
        disk.seek(0)
        head = disk.read(48)
        if not head.startswith(SIGNATURE):
            raise NotARun(f"{name} is not a sipmlab run: it is no HDF5 file. Check the name.")
        try:
            self._file = h5py.File(EndlessFile(disk), "r")
            if "format_version" not in self._file.attrs:
                text = "{path} is an HDF5 file, but not a sipmlab run. {analyze} may read it."
                raise NotARun(Message("not_a_run", text, path=name, analyze=Command("analyze")))
            self.format_version = int(self._file.attrs["format_version"])
            if self.format_version > layout.FORMAT_VERSION:
                raise FileError(
                    f"{name} has the newer run format {self.format_version}, and this sipmlab reads up to "
                    f"{layout.FORMAT_VERSION}. Upgrade sipmlab."
                )
            self.next_number = int(self._file.attrs["next_event"])
            self._messages = self._read_messages()
        except HDF5_ERRORS:
            raise NotARun(
                f"{name} is damaged where it describes the run, so nothing in it can be placed. Use a copy of it."
            ) from None
        assert isinstance(self._messages[0], RunStarted)
        self.start = self._messages[0]
        size, stated = disk.seek(0, 2), int.from_bytes(head[END_ADDRESS], "little")
        if size < stated:
            self.damage.insert(
                0, f"The file is cut: {size} of {stated} bytes are there. Single shots are missing."
            )

    def close(self) -> None:
        self._file.close()

    def tally(self) -> Tally:
        """Without reading the single shots, unless a histogram must be made again from them."""
        tally = self._outline()
        for entry in tally.all_points.values():
            with self._saving(f"The point {entry.name} is lost."):
                self._fill_histograms(entry)
            entry.readings, entry.records = self._readings(entry), self._records(entry)
            if entry.parts is None and entry.imported is None:
                entry.shots = 0
        tally.monitors = dict(self._monitors().values())
        return tally

    def events(self) -> Iterator[Event]:
        points = self._outline().all_points
        messages = iter(self._messages)
        shots = {index: _Rows(self.shots(entry)) for index, entry in points.items()}
        small: dict[tuple[int, int], Iterator[Event]] = {}
        monitors = {place: _events_of(*monitor) for place, monitor in self._monitors().items()}
        for kind, index, time, rows, *counts in self._timeline():
            if kind == layout.MESSAGE:
                yield next(messages)
            elif kind == layout.MONITOR:
                yield from islice(monitors.get(index, ()), 1)
            elif index not in points:
                continue
            elif kind == layout.SHOTS:
                yield Shots(index, shots[index].take(rows, len(self.start.channels)), *counts, time=time)
            else:
                if (kind, index) not in small:
                    small[kind, index] = iter(self._small_events(kind, points[index], time))
                if event := next(small[kind, index], None):
                    yield event
        # Without a timeline the order is lost, but not the data.
        for index, rest in shots.items():
            for block in rest.rest():
                yield Shots(index, block, time=self._messages[-1].time)
        yield from chain(*monitors.values(), messages)

    def shots(self, entry: PointTally, channels: tuple[int, ...] = ()) -> Iterator[NDArray[np.uint16]]:
        """Blocks of rows, without those that fail their checksum."""
        with self._saving(f"The single shots of {entry.name} are lost."):
            group = self._group(entry)
            if not group.attrs["part_shots"]:
                return
            datasets = [group[layout.channel_group(c)]["shots"] for c in channels or self.start.channels]
            total, chunk = len(datasets[0]), datasets[0].chunks[0]
            step, lost = chunk * max(BLOCK_VALUES // chunk // len(datasets), 1), 0
            for start in range(0, total, step):
                if (block := _columns(datasets, start, step)) is not None:
                    yield block
                    continue
                for part in range(start, min(start + step, total), chunk):
                    if (block := _columns(datasets, part, chunk)) is not None:
                        yield block
                    else:
                        lost += min(chunk, total - part)
            if lost:
                self._report(f"{lost} of the {total} single shots of {entry.name} are lost.")

    def _read_messages(self) -> list[Event]:
        try:
            lines = self._file[layout.MESSAGES][:]
        except HDF5_ERRORS:
            lines = self._file[layout.BACKUP]["messages"][:]
            self._report("The run's description is damaged, and was read from its backup.")
        return [decode(line) for line in lines.tobytes().split(b"\n")]

    def _outline(self) -> Tally:
        tally = Tally(self.start)
        for message in self._messages:
            tally.add(message)
        return tally

    def _group(self, entry: PointTally) -> h5py.Group:
        return self._file[layout.point_group(entry.index, entry.point)]

    def _report(self, loss: str) -> None:
        if loss not in self.damage:
            self.damage.append(loss)

    @contextmanager
    def _saving(self, loss: str) -> Iterator[None]:
        try:
            yield
        except HDF5_ERRORS:
            self._report(loss)

    def _timeline(self) -> Iterator[tuple]:
        with self._saving("The order and the times of the shots are partly lost."):
            timeline = self._file[layout.TIMELINE]
            for start in range(0, len(timeline), timeline.chunks[0]):
                yield from timeline[start : start + timeline.chunks[0]].tolist()

    def _small_events(self, kind: int, entry: PointTally, time: float) -> list:
        if kind != layout.HISTOGRAM:
            return self._readings(entry) if kind == layout.READING else self._records(entry)
        with self._saving(f"The point {entry.name} is lost."):
            return [self._imported(entry, time)]
        return []

    def _fill_histograms(self, entry: PointTally) -> None:
        """From the first place in which they are whole."""
        for read in (self._from_point, self._from_backup, self._from_remains):
            with suppress(*HDF5_ERRORS):
                read(entry)
                if read != self._from_point:
                    self._report(RECOVERED)
                return
        self._read_counters(entry)
        if not entry.part_shots:
            raise KeyError(entry.name)
        entry.shots, entry.parts = 0, None
        for block in self.shots(entry):
            entry.count(block, self.start.top_channel)
        self._report(f"The histogram of {entry.name} is damaged. {entry.shots} single shots stand in for it.")

    def _read_counters(self, entry: PointTally) -> None:
        about = self._group(entry).attrs
        vars(entry).update({name: int(about[name]) for name in layout.COUNTERS})

    def _from_point(self, entry: PointTally) -> None:
        self._read_counters(entry)
        point, names = self._group(entry), list(map(layout.channel_group, self.start.channels))
        if not entry.shots and names[0] not in point:
            return
        if entry.part_shots:
            entry.parts = np.stack([point[name]["parts"][:] for name in names], axis=1)
        if not entry.part_shots or "first" in point[names[0]].attrs:
            entry.imported = self._imported(entry, self.start.time)

    def _from_backup(self, entry: PointTally) -> None:
        backup = self._file[layout.backup_of(entry.index)]
        vars(entry).update(zip(layout.COUNTERS, backup.attrs["counters"].tolist(), strict=True))
        if backup.ndim == 1:
            entry.imported = self._imported(entry, self.start.time)
        else:
            entry.parts = backup[:]

    def _from_remains(self, entry: PointTally) -> None:
        self._read_counters(entry)
        shape = (PARTS, self.start.top_channel + 2)
        point, names = self._group(entry), map(layout.channel_group, self.start.channels)
        parts = [parts_of(self._disk, point, name, shape, entry.shots) for name in names]
        entry.parts = np.stack(parts, axis=1)

    def _imported(self, entry: PointTally, time: float) -> Histogram:
        name, parts = (
            f"{layout.point_group(entry.index, entry.point)}/{layout.channel_group(self.start.channels[0])}",
            None,
        )
        try:
            group = self._file[name]
            counts, axis = group["counts"][:], _axis(group.attrs)
        except HDF5_ERRORS:
            backup = self._file[layout.backup_of(entry.index)]
            counts, axis = backup[:], _axis(backup.attrs)
            self._report(RECOVERED)
        with self._saving(f"How {entry.name} changed with time may be lost."):
            if "parts_as_read" in (group := self._file[name]):
                parts = group["parts_as_read"][:]
        return Histogram(entry.index, counts, *axis, parts, time=time)

    def _readings(self, entry: PointTally) -> list[Reading]:
        with self._saving(f"The readings of {entry.name} are lost."):
            if "readings" in (group := self._group(entry)):
                columns = {name: column[:].tolist() for name, column in group["readings"].items()}
                rows = (zip(columns, row, strict=True) for row in zip(*columns.values(), strict=True))
                return [Reading(entry.index, **{k: v for k, v in row if not np.isnan(v)}) for row in rows]
        return []

    def _monitors(self) -> dict[int, tuple[str, MonitorReadings]]:
        """By their place in the timeline."""
        found, names = {}, []
        with self._saving("The monitors' readings are lost."):
            names = list(self._file[layout.MONITORS]) if any(map(announces_monitors, self._messages)) else []
        for name in names:
            with self._saving(f"The readings of the monitor {name} are lost."):
                group = self._file[layout.MONITORS][name]
                rows = list(zip(group["time"][:].tolist(), group["value"][:].tolist(), strict=True))
                found[int(group.attrs["place"])] = (
                    name,
                    MonitorReadings(group.attrs["unit"].decode().strip(), rows),
                )
        return dict(sorted(found.items()))

    def _records(self, entry: PointTally) -> list[Records]:
        found: list[Records] = []
        with self._saving(f"Scope records of {entry.name} are lost."):
            if entry.point.record != "shots" and "waveforms" in (point := self._group(entry)):
                group, row = point["waveforms"], 0
                volts, clipped = group["volts"][:], group["clipped"][:]
                for time, records, samples, *axis in group["captures"][:].tolist():
                    rows, row = slice(row, row + int(records)), row + int(records)
                    found.append(
                        Records(entry.index, volts[rows, : int(samples)], clipped[rows], *axis, time=time)
                    )
        return found


def _events_of(name: str, readings: MonitorReadings) -> Iterator[Event]:
    return (MonitorReading(name, value, readings.unit, time=time) for time, value in readings.rows)


def _axis(about: h5py.AttributeManager) -> tuple[float, float, str, int | None]:
    overflows = int(about["overflows"]) if "overflows" in about else None
    return float(about["first"]), float(about["width"]), about["unit"].decode().strip(), overflows


def _columns(datasets: list[h5py.Dataset], start: int, rows: int) -> NDArray[np.uint16] | None:
    try:
        return np.column_stack([dataset[start : start + rows] for dataset in datasets])
    except HDF5_ERRORS:
        return None


class _Rows:
    """Hands out the rows of large blocks in the sizes that the timeline asks for."""

    def __init__(self, blocks: Iterator[NDArray[np.uint16]]) -> None:
        self._blocks = blocks
        self._left: NDArray[np.uint16] | None = None

    def take(self, rows: int, columns: int) -> NDArray[np.uint16]:
        left = np.empty((0, columns), np.uint16) if self._left is None else self._left
        while len(left) < rows and (block := next(self._blocks, None)) is not None:
            left = np.concatenate([left, block])
        self._left = left[rows:] if len(left) > rows else None
        return left[:rows]

    def rest(self) -> Iterator[NDArray[np.uint16]]:
        if self._left is not None:
            yield self._left
        yield from self._blocks
