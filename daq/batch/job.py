"""What a worker does with one file. It hands back plain values, which are small and can be stored."""

import textwrap
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from analysis.main_numbers import main_numbers
from analysis.message import Command, Message
from analysis.result import Result
from daq.errors import ERRORS
from daq.reports.subject import spectra_in
from daq.results.analyze import analyze
from daq.runs.run import Run, is_run
from daq.runs.stored_message import stored

Record = dict[str, Any]
"""The fields of a `BatchRow` that do not depend on the limits, as JSON has them."""
_MOST_LETTERS = 2000


@dataclass(frozen=True)
class Job:
    path: Path
    channels: tuple[int, ...] | None
    """None for all that a run has."""
    options: dict[str, Any]
    part: int = 0
    parts: int = 1
    """A few files with many channels are shared out, so that every worker has some."""
    stamp: str = ""
    """Changes when the file does."""

    def failed(self, error: BaseException, **about: Any) -> Record:
        if isinstance(error, ERRORS):
            return {"error": _in_a_row(error, without=f"{self.path}: "), **about}
        if isinstance(error, BrokenExecutor):
            text = "The worker's process died, perhaps for lack of memory. Try this file with {analyze}."
            return {"error": _in_a_row(Message("worker_died", text, analyze=Command("analyze"))), **about}
        text = "The analysis broke down ({kind}: {cause})."
        reason = Message("analysis_broke_down", text, kind=type(error).__name__, cause=error)
        return {"error": _in_a_row(reason), **about}


def work(job: Job) -> list[Record]:
    """It never raises: a fault, even one of ours, costs only the rows that it touches."""
    try:
        run = _shared_run(job.path, job.stamp) if job.parts > 1 else _run_at(job.path)
    except Exception as error:
        return [] if job.part else [job.failed(error)]
    channels: tuple[int | None, ...] = job.channels or (run.channels if run else (None,))
    if run and not any(point.record == "shots" for point in run.start.points):
        channels = (None,)
    records = []
    for channel in channels[job.part :: job.parts]:
        about = {
            "channel": channel,
            "sensor_id": run.sensor_id if run else "",
            "simulated": bool(run and run.simulated),
        }
        try:
            result = _analysed(job, run, channel)
            unit = next((spectrum.unit for spectrum in spectra_in(result)), "")
            records += [about | {"unit": unit} | record for record in _records(result)]
        except Exception as error:
            records.append(job.failed(error, **about))
    return records


def _in_a_row(said: str | BaseException, without: str = "") -> dict[str, Any]:
    """On one line, less a start that the row has anyway."""
    return stored(said, lambda text: textwrap.shorten(text.removeprefix(without), _MOST_LETTERS))


def _run_at(path: Path) -> Run | None:
    return Run(path) if is_run(path) else None


@lru_cache(maxsize=1)
def _shared_run(path: Path, stamp: str) -> Run | None:
    """Opening 32 channels takes longer than analysing one, so a worker keeps the run for its next part."""
    return _run_at(path)


def _analysed(job: Job, run: Run | None, channel: int | None) -> Result:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # A user's own executor has not seen to that.
        return analyze(run or job.path, channel=channel, **job.options)


def _records(result: Result) -> list[Record]:
    return [
        {
            "curve": part.curve,
            # A scan and a staircase name the dark rate differently, and one limit must bind both.
            "values": {name.removesuffix("_hz"): one.to_json() for name, one in part.values.items()},
            "method": part.method,
            "chi2_ndf": part.chi2_ndf,
            "warnings": list(map(_in_a_row, result.messages)),
            "refused": part.refused and _in_a_row(part.refused),
        }
        for part in main_numbers(result)
    ]
