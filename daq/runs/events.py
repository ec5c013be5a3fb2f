"""The one stream that the engine gives, the run file keeps, and every view shows. Times are Unix seconds."""

import time
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from daq.runs.point import Point


@dataclass(frozen=True, eq=False)
class Event:
    """Something that happened in a run, at the Unix `time` in seconds."""

    time: float = field(default_factory=time.time, kw_only=True)


@dataclass(frozen=True, eq=False)
class RunStarted(Event):
    """The first event of a run: what is to be measured, and on which bench."""

    run_id: str
    plan: dict[str, Any]
    """As `Plan.to_dict` gives it. Its `kind` picks the analysis."""
    bench: dict[str, Any]
    points: tuple[Point, ...]
    instruments: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By role: `identity`, and the settings."""
    channels: tuple[int, ...] = (0,)
    """The QDC input of each column of the shots."""
    top_channel: int = 0
    """A shot above it is an overflow."""
    picocoulombs_per_channel: float | None = None
    version: str = ""
    """Of sipmlab."""


@dataclass(frozen=True, eq=False)
class RunResumed(Event):
    """A stopped or crashed run goes on, with these instruments."""

    instruments: dict[str, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class PointStarted(Event):
    """It comes again for an index that gets more shots. A retaken point has its old name and a new index."""

    index: int
    point: Point
    angle_deg: float | None = None
    """Read back, like the slot."""
    slot: int | None = None


@dataclass(frozen=True, eq=False)
class Shots(Event):
    """New shots, maybe none, and every other gate since the last such event."""

    index: int
    values: NDArray[np.uint16]
    """One row for each shot, one column for each recorded channel."""
    missed: int = 0
    """Gates that the QDC was too busy to take, or whose event was corrupt."""
    discarded: int = 0
    """Gates that belong to no point: during a move, a ramp or a pause, or after the last shot asked for."""
    corrupt_words: int = 0


@dataclass(frozen=True, eq=False)
class Records(Event):
    """New scope records."""

    index: int
    volts: NDArray[np.float32]
    clipped: NDArray[np.bool_]
    start_ns: float
    interval_ns: float


@dataclass(frozen=True, eq=False)
class Reading(Event):
    """The supply's read-back, or one step of a sweep."""

    index: int
    volts: float | None = None
    amps: float | None = None
    amps_error: float | None = None
    threshold_volts: float | None = None
    rate_hz: float | None = None
    seconds: float | None = None
    """For which the rate was counted."""


@dataclass(frozen=True, eq=False)
class MonitorReading(Event):
    """What the monitor of that `name` has read. It belongs to no point."""

    name: str
    value: float
    unit: str


@dataclass(frozen=True, eq=False)
class Histogram(Event):
    """A whole spectrum from another program, as it was read. Its single shots, if kept, came before it."""

    index: int
    counts: NDArray[np.int64]
    first: float
    width: float
    unit: str
    overflows: int | None = None
    parts: NDArray[np.int64] | None = None
    """The counts again, one row for each stretch of time."""


@dataclass(frozen=True, eq=False)
class PointFinished(Event):
    """A point is over. It is "spoilt", and not analysed, if the bias may have failed during its last data."""

    index: int
    outcome: Literal["done", "skipped", "spoilt"] = "done"


@dataclass(frozen=True, eq=False)
class Prompt(Event):
    """The operator must do something. The run waits for `Acquisition.proceed`."""

    text: str
    action: Literal["block", "unblock", "angle", "slot", "bias"]
    value: float = 0.0


@dataclass(frozen=True, eq=False)
class Paused(Event):
    """The run waits, or goes on again."""

    paused: bool


@dataclass(frozen=True, eq=False)
class Notice(Event):
    """A remark for the operator, which the run keeps."""

    text: str


@dataclass(frozen=True, eq=False)
class RunFinished(Event):
    """By now the sensor is safe, or `reason` says that it may not be."""

    outcome: Literal["complete", "stopped", "failed"] = "complete"
    reason: str = ""
