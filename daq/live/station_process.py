"""The process that holds the window's bench. No drawing can delay its readout, and if the window dies, it
ends the run and ramps the bias down."""

import contextlib
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.message import has_code, message_of
from daq.acquire.launch import default_path
from daq.errors import ERRORS, MAY_BE_LIVE, in_words, tell
from daq.plans.plan import Plan
from daq.plans.schedule import Schedule
from daq.plans.spectra import Preview
from daq.processes import interrupts
from daq.processes.side_process import Pipe
from daq.runs.run import Run

if TYPE_CHECKING:
    from daq.acquire.acquisition import Acquisition
    from daq.acquire.bench import Bench

READ_ON_S, READ_OFF_S = 0.25, 2.0
ON_VOLTS = 0.5


@dataclass(frozen=True)
class Changed:
    """New values for attributes of the `Station`."""

    values: dict[str, Any]


@dataclass(frozen=True)
class Trouble:
    text: str


@dataclass(frozen=True)
class Done:
    """One for each job, in order, and for each `bias_off`."""

    command: str
    succeeded: bool


class _Cancelled(Exception):
    """The operator has stopped the job, or asked for the bias off."""


def explained(error: BaseException) -> str:
    if not isinstance(error, ERRORS):
        with contextlib.suppress(OSError):
            traceback.print_exception(error)
    return in_words(error)


def serve(open_bench: "Callable[[], Bench]", pipe: Pipe) -> None:
    """The bench lives in other threads, so that a signal does nothing but end the commands."""

    sys.argv = ["sipmlab", "gui"]  # As a second program is told, when it asks for the same bench.

    def hold() -> None:
        try:
            bench = open_bench()
        except Exception as error:
            pipe.send(Trouble(explained(error)))
        else:
            _Server(bench, pipe).serve()

    with interrupts.handled(lambda: pipe.inbox.put(None)):
        thread = threading.Thread(target=hold, name="commands")
        thread.start()
        while thread.is_alive():
            thread.join(0.2)


class _Server:
    """Jobs take their turn in a thread of their own. Steering and `bias_off` do not wait for them."""

    def __init__(self, bench: "Bench", pipe: Pipe) -> None:
        self._bench, self._pipe = bench, pipe
        self._jobs: queue.SimpleQueue[tuple[int, str, tuple] | None] = queue.SimpleQueue()
        self._received = self._cancelled = self._job = 0
        """The numbers of the last job that came, of the last that is cancelled, and of the present one."""
        self._acquisition: Acquisition | None = None
        self._preview: threading.Thread | None = None
        self._raising = False
        """A job may be about to raise the bias."""
        self._kept = self._repeating = False
        self._supply_answers = False
        self._read_now = threading.Event()
        self._told = ""

    def serve(self) -> None:
        self._change(description=self._bench.description, working_volts=self._bench.working_volts)
        worker = threading.Thread(target=self._work, name="jobs", daemon=True)
        worker.start()
        if self._bench.description.driven("bias"):
            threading.Thread(target=self._watch_bias, name="read-back", daemon=True).start()
        try:
            while (command := self._pipe.inbox.get()) is not None:
                self._obey(*command)
        finally:
            self._cancelled, self._supply_answers = self._received, False
            self._bench.announce_end()
            if self._raising or self._kept or (self._acquisition and not self._acquisition.done):
                self._attempt(self._bias_off)
            self._attempt(self._bench.close)
            self._jobs.put(None)
            worker.join(5)
            if has_code(self._told, MAY_BE_LIVE.code):
                tell(self._told)  # The window may be gone.

    def _obey(self, name: str, *arguments: Any) -> None:
        if name == "bias_off":
            self._pipe.send(Done(name, self._attempt(self._bias_off)))
        elif name == "stop":
            self._cancelled = self._received
            if self._repeating:  # Maybe between two runs.
                self._attempt(self._bias_off)
            elif self._acquisition:
                self._acquisition.stop(bias_off=self._acquisition.path is not None)
        elif name == "steer":
            if self._acquisition:
                getattr(self._acquisition, arguments[0])(*arguments[1:])
        else:
            self._received += 1
            self._jobs.put((self._received, name, arguments))

    def _work(self) -> None:
        while job := self._jobs.get():
            self._job, name, arguments = job
            wanted = self._job > self._cancelled
            self._pipe.send(Done(name, wanted and self._attempt(getattr(self, f"_{name}"), *arguments)))

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> bool:
        try:
            action(*arguments)
        except _Cancelled:
            return False
        except Exception as error:
            self._told = explained(error)
            self._pipe.send(Trouble(self._told))
            return False
        return True

    def _change(self, **values: Any) -> None:
        self._pipe.send(Changed(values))

    def _bias_off(self) -> None:
        self._cancelled = self._received
        while True:
            overtaken = self._raising
            self._bench.bias_off()
            if not overtaken:
                break
            time.sleep(0.05)
        self._kept, self._told = False, ""
        if self._bench.description.driven("bias"):
            self._read_bias()
            self._supply_answers = True

    @contextlib.contextmanager
    def _raising_bias(self) -> Iterator[None]:
        self._raising = True
        try:
            if self._job <= self._cancelled:
                raise _Cancelled
            self._supply_answers = True
            self._read_now.set()
            yield
        finally:
            self._raising = False

    def _watch_bias(self) -> None:
        """A supply that is silent is left alone, so that these questions cannot delay a ramp down."""
        on = False
        while True:
            busy = self._raising or (self._acquisition and not self._acquisition.done)
            self._read_now.wait(READ_ON_S if on or busy else READ_OFF_S)
            self._read_now.clear()
            try:
                on = self._supply_answers and self._read_bias()
            except ERRORS as error:
                if self._supply_answers and in_words(error) not in message_of(self._told).parts():
                    self._told = in_words(error)
                    self._pipe.send(Trouble(self._told))
                # The guard raises its own fault once. Only a second failure is the supply's.
                try:
                    self._read_bias()
                except ERRORS:
                    self._supply_answers = False
                    self._change(bias=None)

    def _read_bias(self) -> bool:
        reading = self._bench.read_bias()
        self._change(bias=(reading.volts, reading.amps))
        return abs(reading.volts) > ON_VOLTS

    def _check(self) -> None:
        self._end_preview()
        findings = self._bench.check()
        working = {one.role for one in findings if one.identity}
        self._supply_answers = "bias" in working
        self._read_now.set()
        if all(one.state != "fault" for one in findings if one.role in ("rotator", "wheel")):
            self._change(position=self._bench.position())
        self._change(findings=findings)

    def _set_bias(self, volts: float) -> None:
        with self._raising_bias():
            self._bench.set_bias(volts)
        self._change(working_volts=self._bench.working_volts)

    def _move(self, angle_deg: float | None, slot: int | None) -> None:
        self._bench.move(angle_deg, slot)
        self._change(position=self._bench.position())

    def _run(self, plan: Plan, folder: Path, path: Path | None, schedule: Schedule) -> None:
        def follow(begin: "Callable[[], Acquisition]") -> None:
            self._take(begin)
            self._kept = True  # Between two runs the bias may be on.

        self._end_preview()
        self._change(repeat=None)
        path = path or default_path(plan, folder, self._bench.description.sensor.id)
        self._repeating = bool(schedule)
        try:
            self._bench._take_series(plan, schedule, path, follow, lambda due: self._change(repeat=due))
        finally:
            self._repeating = False
        if schedule and self._job <= self._cancelled:
            raise _Cancelled
        self._kept = plan.keep_bias

    def _resume(self, path: Path, force: bool) -> None:
        earlier = Run(path)
        self._change(repeat=None)
        self._take(partial(self._bench.start_resume, path, force), earlier)
        self._kept = bool(earlier.plan.get("keep_bias"))

    def _take(self, begin: "Callable[[], Acquisition]", earlier: Run | None = None) -> None:
        self._end_preview()
        acquisition = self._begin(begin)
        self._kept = False
        self._change(path=acquisition.path, tally=earlier)
        self._hand_on(acquisition)
        if acquisition.control.stopping:
            raise _Cancelled

    def _start_preview(self, plan: Preview) -> None:
        self._end_preview()
        acquisition = self._begin(partial(self._bench.start, plan))
        self._preview = threading.Thread(target=self._attempt, args=(self._hand_on, acquisition), daemon=True)
        self._preview.start()

    def _end_preview(self) -> None:
        if self._preview and self._acquisition:
            self._acquisition.stop()
            self._preview.join()
            self._preview = None

    def _begin(self, begin: "Callable[[], Acquisition]") -> "Acquisition":
        with self._raising_bias():
            acquisition = self._acquisition = begin()
        if self._job <= self._cancelled:
            acquisition.stop(bias_off=True)
        return acquisition

    def _hand_on(self, acquisition: "Acquisition") -> None:
        for event in acquisition.events():
            self._pipe.send(event)
        self._read_now.set()
        if acquisition.path:
            self._change(path=acquisition.path)
        if acquisition.error:
            raise acquisition.error
