"""One plan again and again, on a fixed grid of times. Each repeat is an ordinary run in a file of its own."""

import itertools
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from analysis.message import Message, Option
from daq.acquire.acquisition import Acquisition
from daq.acquire.self_planning import survey_before, with_survey
from daq.errors import PlanError, add_to_message
from daq.hardware.instruments import Instruments
from daq.plans.plan import BiasedPlan, Plan
from daq.plans.schedule import Schedule
from daq.plans.spectra import Preview
from daq.processes import interrupts
from daq.runs.events import Event, Notice
from daq.runs.run import Run
from daq.runs.runfile.recorder import free_name, refuse_existing

POLL_S = 0.02

Start = Callable[[Plan, Path, bool], Acquisition]
Follow = Callable[[Callable[[], Acquisition]], object]
"""Calls the function that it gets, sees that run to its end, and raises its error."""


@dataclass(frozen=True, eq=False)
class RepeatDue(Event):
    """Run `number` of a repeated plan comes next, into `path`, at the Unix time `due`. No run stores this event."""

    number: int
    of: int | None
    path: Path
    due: float


class Series:
    """The runs of one plan. Any thread may set `ended`, and then no more of them begins."""

    def __init__(self, plan: Plan, schedule: Schedule, path: Path, instruments: Instruments) -> None:
        self._plan, self._schedule, self._path, self._instruments = plan, schedule, path, instruments
        self.ended = self._begun = False
        self.finished: list[Path] = []

    def take(self, start: Start, follow: Follow, announce: Callable[[RepeatDue], object]) -> None:
        """After an error or Ctrl-C, a bias that the runs have kept on goes off."""
        try:
            with interrupts.handled(interrupts.interrupt):
                self._take_all(partial(self._take_one, start, follow), announce)
        except BaseException as error:
            if self._begun and (guard := self._instruments.guard) and guard.settled:
                guard.off(after=error if isinstance(error, Exception) else None)
            raise

    def _take_one(self, start: Start, follow: Follow, plan: Plan, path: Path, remark: str = "") -> bool:
        def begin() -> Acquisition:
            acquisition = start(plan, path, not self._begun)
            self._begun = True
            if self.ended:  # While it was setting up.
                acquisition.stop(bias_off=True)
            if remark:
                acquisition.publish(Notice(remark))
            return acquisition

        follow(begin)
        return Run(path).complete

    def _take_all(self, take_one: Callable[..., bool], announce: Callable[[RepeatDue], object]) -> None:
        plan, schedule = self._plan, self._schedule
        if survey := survey_before(plan, self._instruments.description):
            if not take_one(survey, surveyed := free_name(self._path.parent, f"{self._path.stem}-survey")):
                return
            plan = with_survey(plan, Run(surveyed))
        origin, slot, every_s = time.monotonic(), 0, schedule.every_s or 0.0
        for number in itertools.count(1):
            path, late_s, remark = self._path_of(number), time.monotonic() - origin - slot * every_s, ""
            if slot and every_s and late_s > 0:
                text = "This run began {late_s:.3g} s late, as the last took longer than {every} allows."
                remark = Message("repeat_overran", text, late_s=late_s, every=Option("every_s"))
            if schedule:
                announce(RepeatDue(number, schedule.repeat, path, time.time() + max(-late_s, 0)))
            if not (self._wait_until(origin + slot * every_s) and take_one(plan, path, remark)):
                return
            self.finished.append(path)
            if number == schedule.repeat or not schedule or self.ended:
                return
            if isinstance(plan, BiasedPlan) and plan.hold_overvoltage and plan.reference_c is None:
                plan = replace(plan, reference_c=Run(path).plan["reference_c"])
            # Times that have passed are not made up for.
            slot += 1 + (int(late_s // every_s) if remark else 0)

    def _path_of(self, number: int) -> Path:
        return self._path.with_stem(f"{self._path.stem}-{number:03d}") if self._schedule else self._path

    def check(self) -> None:
        """Refuse now what would end the series later. Nothing moves."""
        if isinstance(self._plan, Preview):
            raise PlanError("A preview has no end and no file, so it cannot be repeated.")
        bench = self._instruments.description
        survey_before(self._plan, bench)
        refuse_existing(self._path_of(1))
        if not self._schedule:
            return
        names = " ".join(one.name for one in self._path.parent.glob("*"))
        for number in sorted(map(int, re.findall(r"-([0-9]{3,9})", names))):
            if 0 < number <= (self._schedule.repeat or math.inf):
                refuse_existing(self._path_of(number))
        points = self._plan.points_for(bench)
        if points[-1].dark and not (points[-1].slot or points[0].dark or bench.driven("shutter")):
            raise PlanError(
                "This plan ends with the light blocked by hand, so its next run would begin in the dark. "
                "Put the dark step first."
            )

    def _wait_until(self, due: float) -> bool:
        """Returns whether to go on. A fault of a bias that was kept on is raised, once the bias is off."""
        guard = self._instruments.guard if self._begun else None
        while not self.ended:
            if guard and (fault := guard.fault):
                guard.off(after=fault)
                add_to_message(fault, "That was between two runs, and no more were begun.")
                raise fault
            if (left_s := due - time.monotonic()) <= 0:
                return True
            time.sleep(min(left_s, POLL_S))
        return False
