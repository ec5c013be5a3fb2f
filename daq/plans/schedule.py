"""How often and when a plan is repeated."""

import math
from dataclasses import dataclass

from daq.plans.listed import MOST_WAIT_S
from daq.settings.fields import check_settings, setting

MOST_REPEATS = 100_000


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """With neither field it is false in an `if`, and stands for one run."""

    repeat: int | None = setting(
        None, "Take the plan so many times, each into a file of its own", 1, MOST_REPEATS
    )
    every_s: float | None = setting(
        None, "The time from one start to the next. Alone, it repeats until it is stopped", 0, MOST_WAIT_S
    )

    def __post_init__(self) -> None:
        check_settings(self)

    def __bool__(self) -> bool:
        return self.repeat is not None or self.every_s is not None

    def seconds(self, each_s: float) -> float:
        """For all runs, if one takes `each_s`."""
        return ((self.repeat or math.inf) - 1) * max(each_s, self.every_s or 0) + each_s if self else each_s
