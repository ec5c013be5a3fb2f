"""What the user may tell the analysis. None of it is needed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Light = Literal["coherent", "thermal"]
CrosstalkLaw = Literal["first-order", "three-generations", "chain", "branching"]


@dataclass(frozen=True)
class FitOptions:
    """What the analysis was told, as a result keeps it. `help(sipmlab.analyze)` describes each, with its unit.

    Examples
    --------
    >>> sipmlab.analyze("scan.h5", fixed={"afterpulse": 0}).options.fixed
    {'afterpulse': 0...}
    """

    light: Light | None = None
    cells: int | None = None
    crosstalk_law: CrosstalkLaw = "branching"
    fixed: Mapping[str, float] = field(default_factory=dict)
    model2_fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    profile: tuple[str, ...] = ()
    leave_out: tuple[str, ...] = ()
    fit_range: tuple[float, float] | None = None
    gate_ns: float | None = None
    electrons_per_unit: float | None = None
    fall_ns: float | None = None
    dead_time_ns: float | None = None
