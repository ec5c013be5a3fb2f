"""From stored runs to the trend of their results. One run is open at a time."""

import math
import os
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from analysis.main_numbers import headline_numbers, main_numbers
from analysis.message import Command, Message, message_of
from analysis.method import MethodResult
from analysis.quantity import Quantity
from analysis.trend import TrendResult, TrendRow
from daq.errors import FileError, in_words
from daq.hardware.compensation import MOST_JUMP_K
from daq.plans.plan import biases_of
from daq.plans.spectra import LightSurvey
from daq.readers.folders import find_files
from daq.results.analyze import analyze
from daq.results.options import ReplayKeywords, documented, split_options
from daq.results.sources import FilePath
from daq.runs.monitors import MonitorReadings, temperatures
from daq.runs.run import Run, is_run
from daq.runs.tally import PointTally, Tally, drift_of

_OF_A_FIT = {"mean_photons", *(one.name for one in fields(MethodResult))}
"""The full fit's other parameters come and go with the data."""
_NOT_COMPARED = ("notes", "keep_bias", "sensor_id", "bias_volts", "as_read")
_ALIKE: dict[str, Callable[[Tally], object]] = {
    "plan": lambda run: {key: value for key, value in run.plan.items() if key not in _NOT_COMPARED},
    "bias": lambda run: {volts for point in run.start.points for volts in biases_of(point)},
    "sensor": lambda run: (run.sensor_id, run.simulated),
}


class Digest(NamedTuple):
    """What a trend keeps of a run."""

    row: TrendRow
    warnings: tuple[Message, ...]
    run: Tally
    """Without its data."""


@documented
def trend(runs: FilePath | Iterable[FilePath], **options: Unpack[ReplayKeywords]) -> TrendResult:
    """Analyse runs of one kind each on its own, and give their results against time and temperature.

    A run that cannot be read or analysed costs only its row. A survey of the light among other runs is left out.

    Parameters
    ----------
    runs
        Runs, their files (wildcards work), or a folder of them.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=1) as bench:
    ...     runs = bench.repeat(sipmlab.AttenuationScan(points=1, shots=3000), repeat=2, path="night.h5")
    >>> sipmlab.trend(runs).quantities["gain"].mean
    75... ± 0...
    """
    split_options(options)  # A wrong option is no fault of the runs.
    paths = find_files([runs] if isinstance(runs, str | os.PathLike) else runs)
    digests, unread = [], []
    for path in dict.fromkeys(one.with_suffix("") if one.suffix == ".journal" else one for one in paths):
        try:
            digests.append(digest_of(path, **options))
        except FileError as error:
            unread.append(message_of(error))
    if not digests:
        raise FileError(unread[0] if unread else "There is no run for a trend. Give some.")
    return trend_of(digests, [Message("run_left_out", "Left out: {why}", why=why) for why in unread])


def digest_of(path: Path, **options: Any) -> Digest:
    if not is_run(path):
        text = "{path} is no run, and a trend needs a run's time. {batch} takes other files too."
        raise FileError(Message("not_a_run", text, path=path, batch=Command("batch")))
    run = Run(path)
    celsius, _ = temperatures(run.bench.get("sensor", {}), run.monitors, [[-math.inf, math.inf]])
    row = TrendRow(
        path=path,
        time=run.start.time,
        monitors={name: _mean_of(run.monitors[name]) for name in sorted(run.monitors)},
        monitor_units={name: run.monitors[name].unit for name in sorted(run.monitors)},
        temperature_c=float(celsius.mean()) if len(celsius) else None,
    )
    try:
        result = analyze(run, **options)
        main, warnings = main_numbers(result)[0], result.messages
        values = {k: one for k, one in headline_numbers(result).items() if k in _OF_A_FIT or not main.method}
        values.pop("fall_ns", None)  # A staircase assumes it, and a pulse's fall time says the same.
        row = replace(row, values=values, reason=main.refused, unit=getattr(result, "unit", ""))
    except Exception as error:  # Even a fault of ours costs only this row.
        row, warnings = replace(row, reason=in_words(error)), tuple(map(message_of, run.caveats))
    if row.reason:
        warnings = (Message("no_result", "There is no result. {reason}", reason=row.reason), *warnings)
    return Digest(row, warnings, _without_data(run))


def _without_data(run: Run) -> Tally:
    """What `drift_of` needs stays."""
    run.all_points = {index: PointTally(index, one.point) for index, one in run.all_points.items()}
    run.current = None
    return run


def trend_of(digests: Sequence[Digest], warnings: Iterable[Message] = ()) -> TrendResult:
    measured = [one for one in digests if one.run.kind != LightSurvey.kind]
    digests = sorted(measured or digests, key=lambda one: one.row.time)
    first = digests[0]
    if other := next((one for one in digests if one.run.kind != first.run.kind), None):
        raise FileError(
            f"{first.row.path} is of the kind {first.run.kind}, and {other.row.path} of the kind "
            f"{other.run.kind}. Give runs of one kind for a trend."
        )
    drift = drift_of([one.run for one in digests]) if digests[1:] else None
    across = [drift.within("Over all runs: {}")] if drift else []
    rows = [one.row for one in digests]
    spikes = list(_without_spikes(rows))
    return TrendResult(
        tuple(rows), (*warnings, *_differences(digests), *spikes, *across, *_own_warnings(digests))
    )


def _without_spikes(rows: list[TrendRow]) -> Iterator[Message]:
    """Takes the temperature from each row whose neighbours belie it, as one such would decide a slope."""
    text = "{run} reads {celsius:.4g} °C, unlike the runs around it. It is left out of the slopes per kelvin."
    celsius = [math.nan if row.temperature_c is None else row.temperature_c for row in rows]
    for place in range(1, len(rows) - 1):
        before, own, after = celsius[place - 1 : place + 2]
        if abs(own - statistics.median([before, own, after])) > MOST_JUMP_K:
            rows[place] = replace(rows[place], temperature_c=None)
            yield Message("temperature_spike", text, run=rows[place].path.name, celsius=own)


def _mean_of(readings: MonitorReadings) -> Quantity:
    values = readings.values
    if len(values) == 1 or values.min() == values.max():
        return Quantity(values[0], None, "its readings show no scatter")
    return Quantity(values.mean(), values.std(ddof=1) / math.sqrt(len(values)))


def _differences(digests: Sequence[Digest]) -> Iterator[Message]:
    text = (
        "{other} differs from {first} in its {what}, so a trend may be due to that ({runs} of {of} runs do)."
    )
    for what, read in _ALIKE.items():
        if others := [one.row.path.name for one in digests if read(one.run) != read(digests[0].run)]:
            facts = {"other": others[0], "first": digests[0].row.path.name, "runs": len(others)}
            yield Message("runs_differ", text, what=what, of=len(digests), **facts)


def _own_warnings(digests: Sequence[Digest]) -> Iterator[Message]:
    """Each kind once, in the words of the first run that has it."""
    kinds: dict[tuple[str, object], dict[Path, Message]] = defaultdict(dict)
    for digest in digests:
        for one in digest.warnings:
            detail = str(one) if one.code == "remark" else one.facts.get("monitor")
            kinds[one.code, detail].setdefault(digest.row.path, one)
    for by_run in kinds.values():
        path, warning = next(iter(by_run.items()))
        frame = "In {runs_with_it} of {all_runs} runs, first in {first_run}: {}"
        yield warning.within(frame, runs_with_it=len(by_run), all_runs=len(digests), first_run=path.name)
