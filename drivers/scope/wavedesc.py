"""LeCroy's binary waveform, template LECROY_2_3: the reply to WF? ALL, and the content of a .trc file."""

import struct
from typing import Any

import numpy as np

from drivers.scope.waveform import Waveform, from_codes

DESCRIPTOR_BYTES = 346
LONGEST_PREFIX = 64

COMM_TYPE, COMM_ORDER = 32, 34
BLOCKS_BEFORE_DATA = (36, 40, 48, 52)
"""The lengths of the descriptor, the user's text, the trigger times and the RIS times."""
WAVE_ARRAY_1, WAVE_ARRAY_COUNT, FIRST_VALID, LAST_VALID = 60, 116, 124, 128
FIRST_POINT, SPARSING_FACTOR, SUBARRAY_COUNT = 132, 136, 144
VERTICAL_GAIN, VERTICAL_OFFSET, MAX_VALUE, MIN_VALUE = 156, 160, 164, 168
HORIZ_INTERVAL, HORIZ_OFFSET, HORUNIT = 176, 180, 244


def decode_wavedesc(data: bytes) -> Waveform:
    """One row for each segment. Raises ValueError with the reason."""
    start = data.find(b"WAVEDESC", 0, LONGEST_PREFIX)
    if start < 0:
        raise ValueError("it has no WAVEDESC descriptor")
    if len(data) < start + DESCRIPTOR_BYTES:
        raise ValueError("it is cut short within its descriptor")
    order = "<" if data[start + COMM_ORDER] else ">"

    def field(offset: int, kind: str = "i") -> Any:
        return struct.unpack_from(order + kind, data, start + offset)[0]

    if field(HORUNIT, "2s").upper().strip(b"\0 ") not in (b"S", b""):
        raise ValueError("it is not a trace against time")
    width = field(COMM_TYPE, "h") + 1
    lengths = [field(offset) for offset in BLOCKS_BEFORE_DATA]
    count, segments = field(WAVE_ARRAY_COUNT), max(field(SUBARRAY_COUNT), 1)
    # An aborted sequence is padded after its last valid point.
    valid = min(field(LAST_VALID) + 1, count) if field(LAST_VALID) > 0 else count
    fits = width in (1, 2) and 0 <= count * width <= field(WAVE_ARRAY_1) and not valid % segments
    if not fits or min(lengths) < 0 or lengths[0] < DESCRIPTOR_BYTES:
        raise ValueError("the lengths in its descriptor do not agree")
    first = start + sum(lengths)
    if len(data) < first + count * width:
        raise ValueError(f"it is cut short: {len(data)} bytes of {first + count * width}")
    codes = np.frombuffer(data, f"{order}i{width}", valid, first).reshape(segments, valid // segments)

    # Sparsing is 0 on some models when there is none.
    interval_s, sparsing = field(HORIZ_INTERVAL, "f"), max(field(SPARSING_FACTOR), 1)
    skipped = max(field(FIRST_VALID), 0) if segments == 1 else 0
    # The edges of the grid. Where they are not filled in, those of the codes stand in.
    low, high, top = field(MIN_VALUE, "f"), field(MAX_VALUE, "f"), 2 ** (8 * width - 1)
    if not (-top <= low < -top / 4 and top / 4 < high <= top):
        low, high = -top, top - 2 ** (8 * width - 8)
    return from_codes(
        codes[:, skipped:],
        volts_per_code=field(VERTICAL_GAIN, "f"),
        zero_volts=-field(VERTICAL_OFFSET, "f"),
        edges=(low, high),
        start_s=field(HORIZ_OFFSET, "d") + (field(FIRST_POINT) + skipped * sparsing) * interval_s,
        interval_s=interval_s * sparsing,
    )
