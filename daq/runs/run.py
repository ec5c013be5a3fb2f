"""A stored run, finished or not. Reading never changes it."""

import contextlib
import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from analysis.message import Command, Message
from analysis.result import Table, finite
from daq.errors import FileError, for_the_front
from daq.files.locks import holder_of
from daq.runs.as_hist import to_hist
from daq.runs.events import Event, Shots
from daq.runs.monitors import MonitorReadings
from daq.runs.runfile.journal import is_journal, journal_path
from daq.runs.runfile.reader import has_run_header
from daq.runs.runfile.source import RunSource
from daq.runs.tally import PointTally, Tally

if TYPE_CHECKING:
    import hist


class Run(Tally):
    """A stored run, from `open_run`: its description and histograms as they were then. Shots are read on demand.

    Examples
    --------
    >>> run = sipmlab.open_run("scan.h5")
    >>> len(run.shots("dark")) == run.point("dark").shots
    True
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.suffix == ".journal":
            self.path = self.path.with_suffix("")
        with RunSource(self.path) as source:
            vars(self).update(vars(source.tally()))
            self.format_version = source.format_version
            self.damage = source.damage
            """What could not be read, in words."""

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def running(self) -> bool:
        """Whether a program on this machine is taking it now."""
        return journal_path(self.path).exists() and holder_of(str(self.path.resolve())) is not None

    @property
    def caveats(self) -> tuple[str, ...]:
        taken, asked = self.progress
        partial = Message(
            "run_incomplete",
            "The run is not complete: it has {percent} % of its data. {resume} finishes one that has stopped.",
            percent=100 * taken // max(asked, 1),
            resume=Command("resume"),
        )
        damage = (Message("run_damaged", "{loss}", loss=loss) for loss in self.damage)
        return (*[partial] * (not self.complete), *damage, *super().caveats)

    def events(self) -> Iterator[Event]:
        """The events that the engine gave, again."""
        with RunSource(self.path) as source:
            yield from source.events()
            self._note(source.damage)

    def shots(self, point: str | PointTally, channel: int | None = None) -> NDArray[np.uint16]:
        """Every shot of one point and QDC input, in order. A value above `start.top_channel` is an overflow."""
        entry, column = self.point(point), self.column(channel)
        if entry.imported and entry.parts is None:
            raise FileError(f"{self.path} holds only the histogram of {entry.name}. Use its spectrum.")
        with RunSource(self.path) as source:
            # All channels are read, so that damage drops the same shots from each.
            blocks = (
                [block[:, column].copy() for block in source.reader.shots(entry)] if source.reader else []
            )
            for event in source.journal_events():
                if isinstance(event, Shots) and event.index == entry.index:
                    blocks.append(event.values[:, column].copy())
            self._note(source.damage)
        return np.concatenate([np.empty(0, np.uint16), *blocks])[: entry.shots]

    def hist(self, point: str | PointTally, channel: int | None = None) -> "hist.Hist":
        """The spectrum of one point and QDC input, as an object of the hist package."""
        return to_hist(self.spectrum(point, channel))

    def verify(self) -> list[str]:
        """Read every shot against its checksum. Returns `damage`."""
        for _ in self.events():
            pass
        return self.damage

    def to_json(self) -> dict[str, Any]:
        """What `sipmlab info --json` prints."""
        document = {
            "path": str(self.path),
            "format_version": self.format_version,
            "kind": self.kind,
            "simulated": self.simulated,
            "complete": self.complete,
            "outcome": self.outcome,
            "reason": self.finish.reason if self.finish else "",
            "started": datetime.fromtimestamp(self.start.time).astimezone().isoformat(timespec="seconds"),
            "sensor_id": self.sensor_id,
            "channels": list(self.channels),
            "points": [self._point_json(entry) for entry in self.points],
            "set_aside": [self._point_json(entry) for entry in self.set_aside],
            "plan": self.plan,
            "bench": self.bench,
            "instruments": self.start.instruments,
            "monitors": {name: _summary(one) for name, one in self.monitors.items()},
            "notices": self.notices,
            "damage": self.damage,
        }
        return finite(for_the_front(document))

    @property
    def outcome(self) -> str:
        """complete, stopped, failed, running, or unfinished after a crash."""
        if self.finish:
            return self.finish.outcome
        return "running" if self.running else "unfinished"

    def table(self) -> Table:
        about = self.to_json()
        header = (
            "name",
            "status",
            "angle_deg",
            "slot",
            "bias_volts",
            "shots",
            "overflows",
            "missed",
            "discarded",
        )
        rows = tuple(
            tuple(f"{point[key]:g}" if isinstance(point[key], float) else point[key] for key in header)
            for point in about["points"]
        )
        notes = [
            f"Started {about['started']}. Format {self.format_version}. Channels {about['channels']}.",
            *(
                Message(
                    "instrument", "{role}: {identity}", role=role, identity=one["identity"] or "no answer"
                )
                for role, one in self.start.instruments.items()
            ),
            *(
                Message(
                    "instrument",
                    "{role}: {readings} readings from {lowest:.5g} to {highest:.5g} {unit}",
                    role=name,
                    **one,
                )
                for name, one in about["monitors"].items()
            ),
            *(
                f"{label}: {text}"
                for label, text in (("Sensor", self.sensor_id), ("Notes", self.plan.get("notes")))
                if text
            ),
            *filter(None, [about["reason"], *self.notices, *self.damage]),
        ]
        title = f"{self.path}: {'SIMULATED ' if self.simulated else ''}{self.kind} run, {about['outcome']}"
        return Table(title, header, rows, tuple(notes))

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def _note(self, damage: list[str]) -> None:
        self.damage = list(dict.fromkeys(self.damage + damage))

    def _point_json(self, entry: PointTally) -> dict[str, Any]:
        return {
            **{key: getattr(entry.point, key) for key in ("name", "dark", "angle_deg", "slot", "bias_volts")},
            **{
                key: getattr(entry, key)
                for key in ("status", "shots", "missed", "discarded", "corrupt_words")
            },
            "overflows": 0 if entry.parts is None else int(entry.parts[..., -1].sum()),
            "taken": entry.taken,
            "planned": entry.point.count,
        }


def _summary(readings: MonitorReadings) -> dict[str, Any]:
    values = readings.values.tolist()
    return {"unit": readings.unit, "readings": len(values), "lowest": min(values), "highest": max(values)}


def open_run(path: str | Path) -> Run:
    """Open a run as it is: finished, still going on, left by a crash, or damaged.

    Parameters
    ----------
    path
        The run's HDF5 file, or its journal.

    Examples
    --------
    >>> sipmlab.open_run("scan.h5").outcome
    'complete'
    """
    return Run(path)


def is_run(path: Path) -> bool:
    """Whether a file is one of ours, even if it is damaged or too new to read."""
    path = path.with_suffix("") if path.suffix == ".journal" else path
    with contextlib.suppress(OSError):
        if path.is_file() and has_run_header(path):
            return True
    with contextlib.suppress(OSError):
        # Another program's file may have a journal of its own beside it.
        return journal_path(path).is_file() and is_journal(journal_path(path))
    return False
