"""Events as JSON, and their arrays as raw bytes."""

import json
import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from daq.runs import events
from daq.runs.events import Event
from daq.runs.point import Point

KINDS: dict[str, type[Event]] = {
    kind.__name__: kind
    for kind in vars(events).values()
    if isinstance(kind, type) and issubclass(kind, Event)
}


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
    return json.dumps(values, default=_plain, separators=(",", ":")).encode(), b"".join(arrays)


def decode(line: bytes, arrays: bytes | memoryview = b"") -> Event:
    """Raises ValueError for anything that `encode` did not give."""
    try:
        values, offset = json.loads(line), 0
        for name, dtype, shape in values.pop("arrays", ()):
            values[name] = np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape)
            offset += values[name].nbytes
        if "point" in values:
            values["point"] = _point(values["point"])
        if "points" in values:
            values |= {"points": tuple(map(_point, values["points"])), "channels": tuple(values["channels"])}
        return KINDS[values.pop("event")](**values)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"not an event: {error}") from None


def _plain(value: object) -> object:
    if isinstance(value, Point):
        return asdict(value)
    return value.item() if isinstance(value, np.generic) else str(value)


def _point(values: dict[str, Any]) -> Point:
    return Point(sweep_volts=tuple(values.pop("sweep_volts")), **values)
