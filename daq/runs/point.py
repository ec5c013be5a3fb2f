"""One setting of a plan: what to set, what to record, and when to stop."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Point:
    """What is None is left as it stands."""

    name: str
    record: Literal["shots", "waveforms", "rate", "current"] = "shots"
    count: int = 0
    """The shots, the scope records or the steps of the sweep that finish it."""
    dark: bool = False
    check: bool = False
    """Taken only to compare the bench with what it was, before a run goes on."""
    angle_deg: float | None = None
    slot: int | None = None
    transmission: float | None = None
    """The share of the full light that the angle and the slot should let through."""
    bias_volts: float | None = None
    sweep_volts: tuple[float, ...] = ()
    """The thresholds of a rate, or the biases of a current."""
    trigger: Literal["laser", "self", "free"] = "laser"
    """Of the scope, like the next three."""
    threshold_volts: float = 0.0
    length_ns: float = 400.0
    samples: int = 800
    wait_s: float = 0.0
    """After all is set."""
    action: str = ""
    """The point whose action of the script's holds here: itself, or an earlier one."""
