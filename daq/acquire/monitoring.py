"""Reads the monitors beside a run, each in a thread of its own, and holds the run to their limits."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from analysis.message import Message
from daq.acquire.control import Control
from daq.errors import SafetyError, in_words
from daq.hardware.compensation import Compensation
from daq.hardware.monitors import MonitorPort
from daq.runs.events import Event, MonitorReading, Notice
from daq.runs.monitors import in_celsius, scale_of
from drivers.errors import LinkError, OverloadError

CALM_READINGS = 3
"""So many in a row must be sound before a trouble is over, so that one that comes and goes is told once."""


class _Trouble:
    """Whether something is wrong. It begins at once, and ends only after a calm."""

    def __init__(self) -> None:
        self._calm = CALM_READINGS

    def changes(self, wrong: bool) -> bool:
        before = self._calm < CALM_READINGS
        self._calm = 0 if wrong else self._calm + 1
        return before != (self._calm < CALM_READINGS)


class _Watch:
    """Of one monitor."""

    def __init__(
        self,
        port: MonitorPort,
        control: Control,
        emit: Callable[[Event], None],
        compensation: Compensation | None,
        may_pause: bool,
    ) -> None:
        self._port, self._control, self._emit, self._may_pause = port, control, emit, may_pause
        self._compensation = compensation if compensation and compensation.thermometer == port.name else None
        self._lost, self._beyond, self._doubted = _Trouble(), _Trouble(), _Trouble()
        self._lock, self._ended = threading.Lock(), threading.Event()
        self.tried = isinstance(port.failure, LinkError)
        """One that was silent just now is not waited for again."""

    def keep(self) -> None:
        while True:
            outcome = self._read()
            if isinstance(outcome, float) and self._port.section.breach(outcome):
                outcome = self._read()  # One wrong reading must not end a night's run.
            with self._lock:
                if self._ended.is_set():
                    return
                self._judge(outcome)
            self.tried = True
            if self._ended.wait(self._port.section.every_s):
                return

    def end(self) -> None:
        """It does not wait for a monitor that is slow to answer. No event comes after it."""
        with self._lock:
            self._ended.set()

    def _read(self) -> float | Exception:
        try:
            value = self._port.read()
        except Exception as error:  # Whatever a driver raises, the run goes on.
            # Too much light is what a limit is for. But a thermometer's overload is an open probe.
            beyond = self._port.section.high is not None and not scale_of(self._port.unit)
            return math.inf if beyond and isinstance(error, OverloadError) else error
        with self._lock:
            if not self._ended.is_set():
                self._emit(MonitorReading(self._port.name, value, self._port.unit))
        return value

    def _judge(self, outcome: float | Exception) -> None:
        error = outcome if isinstance(outcome, Exception) else None
        if self._lost.changes(error is not None):
            self._tell_lost(error)
        if not isinstance(outcome, Exception):
            self._hold_to_limits(outcome)
            self._compensate(outcome)

    def _tell_lost(self, error: Exception | None) -> None:
        section = self._port.section
        text = "The monitor {monitor} gave no reading, and the run went on without it"
        text += " and its limits" * (section.low is not None or section.high is not None)
        if self._port.name in self._control.held_by:
            text = "The monitor {monitor} gave no reading, and the run stayed paused"
        text += ", with the bias as it stood" * bool(self._compensation)
        if error:
            self._tell("monitor_lost", text + ". {cause}", cause=in_words(error))
        else:
            self._tell("monitor_back", "The monitor {monitor} reads again.")

    def _hold_to_limits(self, value: float) -> None:
        section = self._port.section
        breach = section.breach(value)
        if not self._beyond.changes(bool(breach)):
            return
        facts = {"value": value, "unit": self._port.unit}
        if not breach:
            self._control.held_by.discard(self._port.name)
            self._tell("monitor_within", "The monitor {monitor} is within its limits again.", **facts)
            return
        read = "read {value:.5g} {unit}" if math.isfinite(value) else "was overloaded"
        text = f"The monitor {{monitor}} {read}, {breach}"
        if section.on_limit == "stop":
            text += ", so the run was stopped. Mend that, and resume it."
            stop = Message("monitor_stopped_run", text, monitor=self._port.name, **facts)
            self._control.failure = self._control.failure or SafetyError(stop)
        elif section.on_limit == "pause" and self._may_pause:
            self._tell("monitor_paused_run", text + ", so the run waits until it is back.", **facts)
            self._control.held_by.add(self._port.name)
        else:
            self._tell("monitor_beyond_limit", text + ".", **facts)

    def _compensate(self, value: float) -> None:
        if self._compensation is None:
            return
        doubt = self._compensation.follow(in_celsius(value, self._port.unit))
        if self._doubted.changes(bool(doubt)):
            if doubt:
                text = "The bias did not follow the monitor {monitor}: {doubt}."
                self._tell("temperature_not_followed", text, doubt=doubt)
            else:
                self._tell("temperature_followed", "The bias follows the monitor {monitor} again.")

    def _tell(self, code: str, text: str, **facts: object) -> None:
        self._emit(Notice(Message(code, text, monitor=self._port.name, **facts)))


@contextmanager
def monitoring(
    ports: dict[str, MonitorPort],
    control: Control,
    emit: Callable[[Event], None],
    compensation: Compensation | None,
    may_pause: bool,
) -> Iterator[None]:
    """The block begins once each monitor has been tried, so that the limits hold from the first shot on."""
    watches = [_Watch(port, control, emit, compensation, may_pause) for port in ports.values()]
    try:
        for watch in watches:
            threading.Thread(target=watch.keep, name="monitor", daemon=True).start()
        control.wait_until(lambda: all(watch.tried for watch in watches))
        control.check()
        yield
    finally:
        for watch in watches:
            watch.end()
