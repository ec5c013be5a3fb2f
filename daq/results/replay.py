"""A stored run, played again through the events that the engine gave."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from daq.errors import PlanError
from daq.results.analyze import evaluate, split_options
from daq.runs.dataset import dataset_of
from daq.runs.events import Event
from daq.runs.run import Run
from daq.runs.tally import Tally

LONGEST_GAP_S = 2.0
"""A pause, or the night between a crash and a resume, is not waited out."""


def replay(
    run: Run | str | Path,
    on_event: Callable[[Event], None] | None = None,
    speed: float | None = None,
    **options: Any,
) -> Any:
    """Give every event to `on_event`, and return the analysis of what they add up to.

    `speed` is against the time that the run took; with None there is no wait.
    The `options` are `channel`, and the fields of `FitOptions`.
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
    return evaluate(dataset_of(tally, reading.channel, run.caveats), choices)
