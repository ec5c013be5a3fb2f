"""Events as JSON, and their arrays as raw bytes."""

import json
import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from analysis.message import message_of
from daq.runs import events
from daq.runs.events import Event
from daq.runs.point import Point
from daq.runs.stored_message import restored, stored

KINDS: dict[str, type[Event]] = {
    kind.__name__: kind
    for kind in vars(events).values()
    if isinstance(kind, type) and issubclass(kind, Event)
}
POINT_KEYS_OF_2 = ("wait_s", "action")
"""Those that format 2 added. They are left out unless they are in use."""


def encode(event: Event) -> tuple[bytes, bytes]:
    """One line of JSON, and the arrays that it describes, end to end."""
    values: dict[str, Any] = {"event": type(event).__name__}
    arrays = []
    for entry in fields(event):
        value = getattr(event, entry.name)
        if isinstance(value, np.ndarray):
            arrays.append(value.tobytes())
            values.setdefault("arrays", []).append([entry.name, value.dtype.str, value.shape])
        else:
            values[entry.name] = value
    if _has_code(event):
        values["message"] = stored(values["text"])
    return json.dumps(values, default=_plain, separators=(",", ":")).encode(), b"".join(arrays)


def decode(line: bytes, arrays: bytes | memoryview = b"") -> Event:
    """Raises ValueError for anything that `encode` did not give."""
    try:
        values, offset = json.loads(line), 0
        for name, dtype, shape in values.pop("arrays", ()):
            values[name] = np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape)
            offset += values[name].nbytes
        if "message" in values:
            values["text"] = restored(values.pop("message"))
        if "point" in values:
            values["point"] = _point(values["point"])
        if "points" in values:
            values |= {"points": tuple(map(_point, values["points"])), "channels": tuple(values["channels"])}
        return KINDS[values.pop("event")](**values)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"not an event: {error}") from None


def format_for(event: Event) -> int:
    """The lowest version of the run format that can hold it, and what it announces."""
    if isinstance(event, events.RunStarted):
        listed = any(getattr(point, name) for point in event.points for name in POINT_KEYS_OF_2)
        if listed or "steps" in event.plan:
            return 2
    return 2 if announces_monitors(event) or _has_code(event) else 1


def announces_monitors(event: Event) -> bool:
    if isinstance(event, events.RunStarted):
        return "monitors" in event.bench
    return isinstance(event, events.RunResumed) and any(
        one.startswith("monitors.") for one in event.instruments
    )


def _has_code(event: Event) -> bool:
    """A notice may become a warning of the results, and so keeps its code."""
    return isinstance(event, events.Notice) and message_of(event.text).code != "remark"


def _plain(value: object) -> object:
    if isinstance(value, Point):
        return {name: one for name, one in asdict(value).items() if one or name not in POINT_KEYS_OF_2}
    return value.item() if isinstance(value, np.generic) else str(value)


def _point(values: dict[str, Any]) -> Point:
    return Point(sweep_volts=tuple(values.pop("sweep_volts")), **values)
