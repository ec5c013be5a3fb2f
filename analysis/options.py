"""What the user may tell the analysis. None of it is needed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Light = Literal["coherent", "thermal"]
CrosstalkLaw = Literal["first-order", "three-generations", "chain", "branching"]


@dataclass(frozen=True)
class FitOptions:
    light: Light | None = None
    """With None the data decide."""
    cells: int | None = None
    crosstalk_law: CrosstalkLaw = "branching"
    """Of the full fit. Models I and II have their own."""
    fixed: Mapping[str, float] = field(default_factory=dict)
    """Parameters by their names in the results, such as `crosstalk`, `dark_counts` or `modes`."""
    model2_fixed: Mapping[str, float] = field(default_factory=dict)
    """Values from another measurement, such as a staircase. They have errors, so only Model II takes them."""
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    profile: tuple[str, ...] = ()
    """Parameters of the full fit that get a profile-likelihood interval."""
    leave_out: tuple[str, ...] = ()
    """Points, by name."""
    fit_range: tuple[float, float] | None = None
    """The part of each spectrum that the full fit sees, in the spectrum's unit."""
    gate_ns: float | None = None
    """Turns dark counts into a rate."""
    electrons_per_unit: float | None = None
    """The sensor's charge for one unit of the spectrum. It turns the gain into electrons."""
    fall_ns: float | None = None
    """Of a staircase: the time constant of a pulse's fall, which sets the pile-up."""
    dead_time_ns: float | None = None
    """Of a staircase: how long the counter is blind after a count."""
