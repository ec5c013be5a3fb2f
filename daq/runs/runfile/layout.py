"""The names in a run's HDF5 file that its writer and its reader share."""

import re

import numpy as np

from daq.runs.point import Point

FORMAT_VERSION = 2
"""The newest. A run that holds nothing of what it added is stored as format 1."""
MONITORS = "entry/monitors"
MESSAGES = "entry/events/messages"
BACKUP = "backup"
"""The messages and each point's histograms once more, at the very start of the file."""
TIMELINE = "entry/events/timeline"

MESSAGE, SHOTS, RECORDS, READING, HISTOGRAM, MONITOR = range(6)
ROW = np.dtype(
    [
        ("kind", "u1"),
        ("index", "<i4"),
        ("time", "<f8"),
        ("rows", "<u4"),
        ("missed", "<u8"),
        ("discarded", "<u8"),
        ("corrupt_words", "<u8"),
    ]
)
"""One event. Its data are the next rows of that point's datasets, or the next message."""

COUNTERS = ("shots", "missed", "discarded", "corrupt_words", "part_shots")
READING_UNITS = {
    "time": "s",
    "volts": "V",
    "amps": "A",
    "amps_error": "A",
    "threshold_volts": "V",
    "rate_hz": "Hz",
    "seconds": "s",
}


def point_group(index: int, point: Point) -> str:
    return f"entry/points/p{index:03d}_{re.sub('[^A-Za-z0-9]', '_', point.name)[:60]}"


def backup_of(index: int) -> str:
    return f"{BACKUP}/p{index:03d}"


def channel_group(channel: int) -> str:
    return f"channel_{channel:02d}"
