"""The one loop that takes every plan: set, record, next; and at the end make the sensor safe."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from typing import Literal

import numpy as np

from daq.acquire.control import Control, Stopped
from daq.acquire.monitoring import monitoring
from daq.acquire.precision import shots_for_precision
from daq.acquire.resuming import check_point_for, require_agreement
from daq.acquire.sampler import Sampler
from daq.acquire.setter import PromptHandler, Setter
from daq.errors import SafetyError, in_words
from daq.hardware.compensation import Compensation
from daq.hardware.instruments import Instruments
from daq.hardware.supply_log import warnings_to
from daq.plans.plan import Plan
from daq.plans.spectra import Preview
from daq.runs.events import (
    Event,
    Notice,
    Paused,
    PointFinished,
    PointStarted,
    Reading,
    Records,
    RunFinished,
    Shots,
)
from daq.runs.point import Point
from daq.runs.tally import PointTally, Tally
from drivers.roles import Qdc


class Engine:
    """Takes whatever the tally still lacks, so a new run and a resumed one are the same to it."""

    def __init__(
        self,
        plan: Plan,
        tally: Tally,
        instruments: Instruments,
        qdc: Qdc | None,
        control: Control,
        publish: Callable[[Event], None],
        on_prompt: PromptHandler | None = None,
        compensation: Compensation | None = None,
    ) -> None:
        self._plan, self._tally, self._instruments = plan, tally, instruments
        self._control, self._publish = control, publish
        self._setter = Setter(instruments, control, self._emit, on_prompt, compensation)
        self._sampler = Sampler(instruments, qdc, tally.channels, self._emit, self._setter.set_bias)
        self._compensation, self._actions = compensation, plan._actions()
        self._indexes = count(max(tally.all_points) + 1)
        self._todo: deque[tuple[int, Point]] = deque()
        self._last_data: dict[int, float] = {}

    def run(self, compare: bool = False) -> BaseException | None:
        """Returns what ended it early, if not the operator. With `compare`, it first checks the bench."""
        outcome: Literal["complete", "stopped", "failed"] = "complete"
        error: BaseException | None = None
        try:
            with warnings_to(lambda text: self._emit(Notice(text))):
                if guard := self._instruments.guard:
                    guard.adopt_live_output()
                ports, may_pause = self._instruments.monitors, not isinstance(self._plan, Preview)
                with monitoring(ports, self._control, self._emit, self._compensation, may_pause):
                    self._take_all(compare)
                if guard and guard.fault:
                    raise guard.fault
        except Stopped:
            outcome = "stopped"
        except BaseException as failure:
            outcome, error = "failed", failure
        keep = self._plan.keep_bias and not error and not self._control.bias_off
        guard = self._instruments.guard
        # Also an output that was found live, if the run ended before it took that over.
        if guard and not keep:
            try:
                guard.off(after=error)
            except SafetyError as unsafe:
                error = unsafe
        if guard and error and guard.unsound_since is not None:
            for index in [index for index, time in self._last_data.items() if time > guard.unsound_since]:
                self._emit(PointFinished(index, "spoilt"))
        if self._tally.current:
            with contextlib.suppress(Exception):  # Whatever the QDC raises now, the run must be closed.
                self._sampler.account(self._tally.current.index)
        self._setter.leave()
        self._emit(RunFinished(outcome, in_words(error) if error else ""))
        return error

    def _emit(self, event: Event) -> None:
        # A preview has no end, and nothing in it depends on what it has taken.
        if not isinstance(self._plan, Preview) or isinstance(event, PointStarted):
            self._tally.add(event)
        match event:
            case Shots() if not len(event.values):
                pass
            case Shots() | Records() | Reading(rate_hz=float()):
                self._last_data[event.index] = event.time
        self._publish(event)

    def _take_all(self, compare: bool) -> None:
        points = self._tally.points
        if any(one.point.slot for one in points) and (doubt := self._instruments.doubt_of_slots()):
            self._emit(Notice(doubt))
        if self._tally.current and any(one.point.dark and one.point.slot is None for one in points):
            self._setter.blocked = None
        if compare and (reference := check_point_for(self._tally)):
            index = next(self._indexes)
            self._visit(
                index, replace(reference.point, name="check", check=True, count=min(reference.shots, 20_000))
            )
            if remark := require_agreement(self._tally, reference, self._tally.all_points[index]):
                self._emit(Notice(remark))
        self._todo.extend(
            (next(self._indexes) if one.status == "spoilt" else one.index, one.point)
            for one in points
            if one.status in ("waiting", "started", "spoilt")
        )
        while self._todo or self._control.retakes or self._todo_for_precision():
            self._queue_retakes()
            if self._todo:
                self._visit(*self._todo.popleft())

    def _todo_for_precision(self) -> bool:
        """Queue another round over all points, if the plan's precision asks for one."""
        shots, remark = shots_for_precision(self._plan, self._tally)
        if remark:
            self._emit(Notice(remark))
        lacking = (one for one in self._tally.points if one.status == "done" and one.shots < shots)
        self._todo.extend((one.index, replace(one.point, count=shots)) for one in lacking)
        return bool(self._todo)

    def _queue_retakes(self) -> None:
        """The earlier take stays in the file, set aside."""
        while self._control.retakes:
            name = self._control.retakes.popleft()
            earlier = next((one for one in self._tally.points if one.name == name and one.started), None)
            if earlier:
                self._todo = deque(step for step in self._todo if step[1].name != name)
                self._todo.appendleft((next(self._indexes), earlier.point))

    def _visit(self, index: int, point: Point) -> None:
        self._control.skipping = False
        self._pause_if_asked()
        # An action that is called again for a later point needs its own point's wait again too.
        acted = self._setter.act(point, self._actions)
        wait_s = max(point.wait_s, self._tally.point(point.action).point.wait_s if acted else 0.0)
        angle, slot = self._setter.set_light(point)
        self._pause_if_asked()
        guard = self._instruments.guard
        if guard and guard.fault:
            raise guard.fault
        if not (isinstance(self._plan, Preview) and guard and guard.settled):
            self._setter.hold_bias(point.bias_volts)
        self._setter.wait(wait_s)
        self._emit(PointStarted(index, point, angle, slot))
        entry = self._tally.all_points[index]
        if point.record == "shots":  # Makes room for its histograms before the gates count.
            entry.count(np.empty((0, len(self._tally.channels)), np.uint16), self._tally.start.top_channel)
        while entry.taken < point.count and not self._leaving(entry):
            self._pause_if_asked()
            if self._setter.bias_is_stale:
                self._setter.hold_bias(point.bias_volts)
            with contextlib.closing(self._sampler.take(index, point, entry.taken)) as reads:
                self._read_until_asked(reads, entry)
        self._emit(PointFinished(index, "done" if entry.taken >= point.count else "skipped"))

    def _read_until_asked(self, reads: Iterable[None], entry: PointTally) -> None:
        for _ in reads:
            self._control.check()
            if self._control.waiting or self._leaving(entry) or self._setter.bias_is_stale:
                return

    def _leaving(self, entry: PointTally) -> bool:
        return self._control.skipping or entry.name in tuple(self._control.retakes)

    def _pause_if_asked(self) -> None:
        self._control.check()
        if self._control.waiting:
            self._emit(Paused(True))
            self._setter.wait_until(lambda: not self._control.waiting)
            self._emit(Paused(False))
