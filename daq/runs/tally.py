"""What a stream of events adds up to. It keeps histograms, not shots, so its size does not follow theirs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.measurements import Waveforms
from analysis.message import Command, Message, message_of
from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.runs.events import (
    Event,
    Histogram,
    MonitorReading,
    Notice,
    Paused,
    PointFinished,
    PointStarted,
    Reading,
    Records,
    RunFinished,
    RunResumed,
    RunStarted,
    Shots,
)
from daq.runs.monitors import MonitorReadings, drift_warning, temperatures
from daq.runs.point import Point

PARTS = 4
"""Each point's histogram is kept for this many stretches of time, so that a drift shows."""
MONITOR_TROUBLES = ("monitor_lost", "monitor_beyond_limit", "temperature_not_followed", "bias_at_limit")
"""The codes of the notices that a reader of the results should see too."""


@dataclass(eq=False)
class PointTally:
    index: int
    point: Point
    status: str = "waiting"
    """Or started, done, skipped, spoilt."""
    started: PointStarted | None = None
    end_time: float | None = None
    shots: int = 0
    missed: int = 0
    discarded: int = 0
    corrupt_words: int = 0
    parts: NDArray[np.uint32] | None = None
    """Counts by stretch of time, recorded channel and value. The last value is the overflows."""
    part_shots: int = 0
    readings: list[Reading] = field(default_factory=list)
    records: list[Records] = field(default_factory=list)
    imported: Histogram | None = None

    @property
    def name(self) -> str:
        return self.point.name

    @property
    def usable(self) -> bool:
        return self.status not in ("skipped", "spoilt")

    @property
    def taken(self) -> int:
        """How much of `point.count` is there."""
        if self.point.record == "shots":
            return self.shots
        if self.point.record == "waveforms":
            return sum(len(records.volts) for records in self.records)
        return len(self.steps)

    @property
    def steps(self) -> list[Reading]:
        """The readings that a sweep is after."""
        return [one for one in self.readings if (one.rate_hz is not None) == (self.point.record == "rate")]

    def waveforms(self) -> Waveforms | None:
        """A resumed run may have met another time base; the records that fit the first are given."""
        if not self.records:
            return None
        first = self.records[0]
        base = (first.volts.shape[1], first.interval_ns)
        alike = [one for one in self.records if (one.volts.shape[1], one.interval_ns) == base]
        volts, clipped = (
            np.concatenate([getattr(one, key) for one in alike]) for key in ("volts", "clipped")
        )
        return Waveforms(volts, first.start_ns, first.interval_ns, self.name, clipped)

    def count(self, values: NDArray[np.uint16], top_channel: int) -> None:
        bins, columns = top_channel + 2, values.shape[1]
        if self.parts is None:
            # Written now: the system hands out untouched zeros only at their first use, which would hold up a read.
            self.parts = np.full((PARTS, columns, bins), 0, np.uint32)
            self.part_shots = max(-(-self.point.count // PARTS), 1)
        while len(values):
            part, filled = divmod(self.shots, self.part_shots)
            if part == PARTS:
                self.parts[: PARTS // 2] = self.parts[0::2] + self.parts[1::2]
                self.parts[PARTS // 2 :] = 0
                self.part_shots *= 2
                continue
            now, values = values[: self.part_shots - filled], values[self.part_shots - filled :]
            cells = np.minimum(now, bins - 1) + np.arange(0, columns * bins, bins)
            np.add.at(self.parts[part].reshape(-1), cells.ravel(), np.uint32(1))
            self.shots += len(now)


class Tally:
    """A run so far. Live view, replay and recovery all feed one with `add`."""

    def __init__(self, start: RunStarted) -> None:
        self.start = start
        self.finish: RunFinished | None = None
        self.notices: list[str] = []
        self.all_points = {index: PointTally(index, point) for index, point in enumerate(start.points)}
        self.current: PointTally | None = None
        self.monitors: dict[str, MonitorReadings] = {}
        """By their names in the bench file."""
        self.resumed_at: list[float] = []
        self._spans: list[list[float]] = []
        """From when to when data were taken."""

    def add(self, event: Event) -> None:
        if isinstance(event, PointStarted | PointFinished | Paused | RunResumed | RunFinished):
            self._mark_span(event)
        match event:
            case Shots() if entry := self.all_points.get(event.index):
                entry.missed += event.missed
                entry.discarded += event.discarded
                entry.corrupt_words += event.corrupt_words
                if len(event.values):
                    entry.count(event.values, self.start.top_channel)
            case Reading() if entry := self.all_points.get(event.index):
                entry.readings.append(event)
            case Records() if entry := self.all_points.get(event.index):
                entry.records.append(event)
            case Histogram() if entry := self.all_points.get(event.index):
                entry.imported = event
                entry.shots = int(event.counts.sum()) + (event.overflows or 0)
            case PointStarted():
                entry = self.all_points.setdefault(event.index, PointTally(event.index, event.point))
                entry.point, entry.status, entry.started = event.point, "started", entry.started or event
                self.current = entry
            case PointFinished() if entry := self.all_points.get(event.index):
                entry.status, entry.end_time = event.outcome, event.time
            case MonitorReading():
                readings = self.monitors.setdefault(event.name, MonitorReadings(event.unit))
                readings.rows.append((event.time, event.value))
            case Notice():
                self.notices.append(event.text)
            case RunResumed():
                self.finish = None
                self.resumed_at.append(event.time)
            case RunFinished():
                self.finish = event

    def _mark_span(self, event: Event) -> None:
        if self._spans:
            self._spans[-1][1] = min(self._spans[-1][1], event.time)
        going_on = isinstance(event, Paused) and not event.paused and self.current
        if isinstance(event, PointStarted) or (going_on and going_on.status == "started"):
            self._spans.append([event.time, math.inf])

    @property
    def kind(self) -> str:
        return str(self.start.plan["kind"])

    @property
    def plan(self) -> dict[str, Any]:
        return self.start.plan

    @property
    def bench(self) -> dict[str, Any]:
        return self.start.bench

    @property
    def channels(self) -> tuple[int, ...]:
        return self.start.channels

    @property
    def sensor_id(self) -> str:
        return str(self.plan.get("sensor_id") or self.bench.get("sensor", {}).get("id", ""))

    @property
    def simulated(self) -> bool:
        return "simulation" in self.bench

    @property
    def complete(self) -> bool:
        return self.finish is not None and self.finish.outcome == "complete"

    @property
    def points(self) -> list[PointTally]:
        """In the plan's order, the dark run too. Of a retaken point, the newest take."""
        return list({one.name: one for one in self.all_points.values() if not one.point.check}.values())

    @property
    def set_aside(self) -> list[PointTally]:
        """Earlier takes and checks: stored, but not analysed."""
        points = self.points
        return [one for one in self.all_points.values() if one not in points]

    @property
    def progress(self) -> tuple[int, int]:
        """What is taken, and what is asked for."""
        points = [one for one in self.points if one.status != "skipped"]
        return sum(one.taken for one in points if one.usable), sum(one.point.count for one in points)

    @property
    def caveats(self) -> tuple[str, ...]:
        """What a reader of the results should know of the data."""
        text = "{point} is left out, as the bias failed during it. {resume} takes it again."
        found = [
            Message("bias_failed_in_point", text, point=one.name, resume=Command("resume"))
            for one in self.points
            if one.status == "spoilt"
        ]
        if corrupt := sum(one.corrupt_words for one in self.points):
            text = "The QDC gave {words} corrupt words, and their events were dropped."
            found.append(Message("corrupt_words", text, words=corrupt))
        troubles = (one for one in map(message_of, self.notices) if one.code in MONITOR_TROUBLES)
        found += {(one.code, one.facts.get("monitor")): one for one in troubles}.values()
        return (*found, *filter(None, [drift_of([self])]))

    def point(self, point: str | PointTally) -> PointTally:
        if isinstance(point, PointTally):
            return point
        by_name = {one.name: one for one in self.points}
        if point not in by_name:
            raise FileError(f"The run has no point {point!r}. It has {', '.join(by_name)}.")
        return by_name[point]

    def column(self, channel: int | None) -> int:
        if channel is not None and channel not in self.channels:
            raise FileError(f"The run did not record channel {channel}. It has {list(self.channels)}.")
        return 0 if channel is None else self.channels.index(channel)

    def as_read(self, entry: PointTally) -> dict[str, Any]:
        """Of an imported point: the fields of its spectrum, staircase or records that no event holds."""
        return dict(self.plan.get("as_read", {}).get(entry.name, {}))

    def spectrum(self, point: str | PointTally, channel: int | None = None) -> Spectrum:
        """Of one QDC input; by default the first that was recorded."""
        entry, column = self.point(point), self.column(channel)
        about: dict[str, Any] = {
            "name": entry.name,
            "bias_volts": entry.point.bias_volts,
            "gate_ns": self.bench.get("trigger", {}).get("gate_ns"),
        }
        if stored := entry.imported:
            return Spectrum(
                stored.counts,
                stored.first,
                stored.width,
                unit=stored.unit,
                overflows=stored.overflows,
                parts=stored.parts,
                **about | self.as_read(entry),
            )
        if entry.parts is None:
            return Spectrum(np.zeros(self.start.top_channel + 1, np.int64), overflows=0, **about)
        parts = entry.parts[:, column].astype(np.int64)
        total = parts.sum(axis=0)
        return Spectrum(total[:-1], overflows=int(total[-1]), parts=parts[parts.any(axis=1), :-1], **about)


def drift_of(runs: Sequence[Tally]) -> Message | None:
    """The warning, if the temperature has moved the overvoltage of these runs of one plan by much."""
    if not any(run.monitors for run in runs):
        return None
    sensor, working = runs[0].bench.get("sensor", {}), runs[0].bench.get("bias", {}).get("volts", 0.0)
    steady = (one.point for one in runs[0].points if one.point.record != "current")
    lowest = min((abs(point.bias_volts or working) for point in steady), default=None)
    seen = [temperatures(sensor, run.monitors, run._spans) for run in runs]
    return drift_warning(sensor, lowest, np.hstack(seen))
