"""A stored run, played again through the events that the engine gave."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, cast

from daq.errors import PlanError
from daq.results.analyze import evaluate
from daq.results.options import ReplayKeywords, documented, split_options
from daq.runs.dataset import dataset_of
from daq.runs.events import Event
from daq.runs.run import Run
from daq.runs.tally import Tally

if TYPE_CHECKING:
    from daq.results.analyze import ResultOfAnyKind

LONGEST_GAP_S = 2.0
"""A pause, or the night between a crash and a resume, is not waited out."""


@documented
def replay(
    run: Run | str | Path,
    on_event: Callable[[Event], None] | None = None,
    speed: float | None = None,
    **options: Unpack[ReplayKeywords],
) -> ResultOfAnyKind:
    """Give a stored run's events again, and return the analysis of what they add up to, as `analyze` would.

    Parameters
    ----------
    run
        A run, or its file.
    on_event
        Called with each event in turn.
    speed
        A factor on the pace at which the run was taken. By default there is no wait.

    Examples
    --------
    >>> events = []
    >>> result = sipmlab.replay("scan.h5", events.append)
    >>> sum(len(one.values) for one in events if isinstance(one, sipmlab.Shots))
    20000
    """
    if speed is not None and not 0 < speed <= math.inf:
        raise PlanError(f"A speed of {speed} is not possible. Give a positive number.")
    run = run if isinstance(run, Run) else Run(run)
    choices, reading = split_options(options)
    tally, due, last = Tally(run.start), time.monotonic(), run.start.time
    for event in run.events():
        if speed:
            due += min(max(event.time - last, 0.0), LONGEST_GAP_S) / speed
            last = event.time
            time.sleep(max(due - time.monotonic(), 0.0))
        tally.add(event)
        if on_event:
            on_event(event)
    return cast("ResultOfAnyKind", evaluate(dataset_of(tally, reading.channel, run.caveats), choices))
