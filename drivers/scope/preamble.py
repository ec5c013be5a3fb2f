"""The ten fields with which Keysight and Rigol describe a waveform."""

from typing import NamedTuple


class Preamble(NamedTuple):
    format: float
    type: float
    points: float
    averages: float
    x_increment: float
    x_origin: float
    x_reference: float
    y_increment: float
    y_origin: float
    """In volts on a Keysight, and in codes on a Rigol."""
    y_reference: float

    @property
    def start_s(self) -> float:
        return self.x_origin - self.x_reference * self.x_increment


def parse_preamble(reply: str) -> Preamble:
    fields = [float(field) for field in reply.split(",")]
    if len(fields) != len(Preamble._fields):
        raise ValueError(reply)
    return Preamble(*fields)
