"""A bench as the window sees it: commands that return at once, a queue of plans, and the state so far."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from analysis.message import joined
from daq.acquire.bench import Bench
from daq.acquire.repeating import RepeatDue
from daq.errors import may_be_live
from daq.hardware.check import Finding
from daq.live.preview import RecentData
from daq.live.station_process import ON_VOLTS, Changed, Done, Trouble, serve
from daq.plans.plan import Plan
from daq.plans.schedule import Schedule
from daq.plans.spectra import Preview
from daq.processes.side_process import SideProcess
from daq.runs.events import Event, Paused, PointStarted, Prompt, RunFinished, RunResumed, RunStarted
from daq.runs.tally import Tally
from daq.settings.bench_file import BenchDescription

RUNS = ("run", "resume")
POLL_BUDGET_S = 0.015
PACE_WINDOW_S = 120.0

News = Event | Trouble | Done


class Station:
    """Its attributes change only in `poll` and in its commands, so one thread may read them freely."""

    def __init__(self) -> None:
        self.folder = Path.cwd()
        """For new runs."""
        self.queue: list[Plan] = []
        self.tally: Tally | None = None
        """Of the last run, like `path`."""
        self.path: Path | None = None
        self.resuming: Path | None = None
        """The run that was last asked to go on."""
        self.repeat: RepeatDue | None = None
        """If the last plan was a repeated one: the run that is under way, comes next, or came last."""
        self.recent: RecentData | None = None
        """Of the last preview."""
        self._process: SideProcess | None = None
        self._pace: deque[tuple[float, int]] = deque()
        self._polled_at = time.monotonic()
        self._forget_bench()

    def _forget_bench(self) -> None:
        self.description: BenchDescription | None = None
        self.findings: list[Finding] = []
        self.bias: tuple[float, float] | None = None
        """Volts and amperes as read back, if the supply answers."""
        self.working_volts: float | None = None
        """Of a plan that names no bias."""
        self.position: tuple[float | None, int | None] = (None, None)
        self.prompt: Prompt | None = None
        self.retakes: list[str] = []
        """The points that are asked for again, and have not begun."""
        self.jobs: deque[str] = deque()
        """The one under way comes first."""
        self.previewing = self.paused = self.stopping = self.closing = False
        self._offs = 0
        self._queue_goes_on = False

    @property
    def attached(self) -> bool:
        """From `connect` until the bench is safe and closed."""
        return self._process is not None

    @property
    def connected(self) -> bool:
        return self.description is not None and not self.closing

    @property
    def running(self) -> bool:
        return any(job in RUNS for job in self.jobs)

    @property
    def turning_off(self) -> bool:
        return self._offs > 0

    @property
    def bias_is_on(self) -> bool:
        return self.bias is not None and abs(self.bias[0]) > ON_VOLTS

    @property
    def seconds_left(self) -> float | None:
        """Of this run, at its recent pace."""
        if not self.tally or len(self._pace) < 3:
            return None
        (then, before), (now, after) = self._pace[0], self._pace[-1]
        taken, asked = self.tally.progress
        return (asked - taken) * (now - then) / (after - before) if after > before else None

    def connect(self, open_bench: Callable[[], Bench], check: bool = True) -> None:
        """`open_bench` is called in the bench's process, so it must survive pickling."""
        assert not self.attached
        self._process = SideProcess(partial(serve, open_bench))
        if check:
            self.check()

    def disconnect(self) -> None:
        """End any run, and ramp down a bias that was set from here."""
        if self._process and not self.closing:
            self.closing, self._queue_goes_on = True, False
            self._process.close()

    def check(self) -> None:
        self._job("check")

    def set_bias(self, volts: float) -> None:
        self._job("set_bias", volts)

    def move(self, angle_deg: float | None = None, slot: int | None = None) -> None:
        self._job("move", angle_deg, slot)

    def bias_off(self) -> None:
        """At any time. It stops a run or a ramp, drops the commands that wait, and holds the queue."""
        if self._send("bias_off"):
            self._offs += 1
            self.stopping, self._queue_goes_on = self.running, False

    def preview(self, plan: Preview) -> None:
        self._job("start_preview", plan)

    def start(self, plan: Plan, path: Path | None = None, schedule: Schedule | None = None) -> None:
        """The queue follows, if this run and its repeats are completed."""
        self._job("run", plan, self.folder, path, schedule or Schedule())

    def start_queue(self) -> None:
        self.start(self.queue.pop(0))

    def resume_run(self, path: Path, force: bool = False) -> None:
        self.resuming = path
        self._job("resume", path, force)

    def stop(self) -> None:
        """Of a run, with the bias off and the queue held. A preview leaves the bias as it is."""
        self._send("stop")
        self.stopping, self._queue_goes_on = self.running, False

    def pause(self, paused: bool) -> None:
        self._send("steer", "pause" if paused else "resume")

    def skip(self) -> None:
        self._send("steer", "skip")

    def retake(self, name: str) -> None:
        if name not in self.retakes and self._send("steer", "retake", name):
            self.retakes.append(name)

    def proceed(self) -> None:
        self._send("steer", "proceed")
        self.prompt = None

    def poll(self) -> Iterator[News]:
        """Take in what the bench has sent, as far as a moment allows, and give what is worth telling."""
        # After a slow frame it takes more, or the window of a slow computer would fall ever further behind.
        before, self._polled_at = self._polled_at, time.monotonic()
        deadline = self._polled_at + max(POLL_BUDGET_S, (self._polled_at - before) / 3)
        while self._process and not self._process.inbox.empty() and time.monotonic() < deadline:
            message = self._process.inbox.get()
            if message is None:
                yield from self._detach()
            elif isinstance(message, Changed):
                vars(self).update(message.values)
            else:
                if isinstance(message, Event):
                    self._add(message)
                elif isinstance(message, Done):
                    self._finish(message)
                yield message

    def _send(self, *command: Any) -> bool:
        if self._process is None or self.closing:
            return False
        self._process.send(command)
        return True

    def _job(self, name: str, *arguments: Any) -> None:
        if self._send(name, *arguments):
            self.jobs.append(name)
            self._queue_goes_on |= name in RUNS

    def _finish(self, done: Done) -> None:
        if done.command == "bias_off":
            self._offs -= 1
            return
        self.jobs.popleft()
        if done.command in RUNS:
            self.stopping = False
            if done.succeeded and self._queue_goes_on and self.queue:
                self.start_queue()

    def _add(self, event: Event) -> None:
        match event:
            case RunStarted() if event.plan["kind"] == Preview.kind:
                self.recent, self.previewing = RecentData(event), True
            case RunStarted():
                self.tally = Tally(event)
            case Prompt():
                self.prompt = event
            case Paused():
                self.paused = event.paused
            case PointStarted():
                self.retakes = [name for name in self.retakes if name != event.point.name]
                angle, slot = self.position
                self.position = (angle if event.angle_deg is None else event.angle_deg, event.slot or slot)
        if self.previewing and self.recent:
            self.recent.add(event)
        elif self.tally:
            self.tally.add(event)
            self._time(event, self.tally)
        if isinstance(event, RunFinished):
            self.previewing, self.paused, self.prompt, self.retakes = False, False, None, []

    def _time(self, event: Event, tally: Tally) -> None:
        if isinstance(event, RunStarted | RunResumed | Paused | Prompt):
            self._pace.clear()
        elif tally.current and not (self._pace and event.time - self._pace[-1][0] < 0.5):
            self._pace.append((event.time, sum(one.taken for one in tally.all_points.values())))
            if event.time - self._pace[0][0] > PACE_WINDOW_S:
                self._pace.popleft()

    def _detach(self) -> Iterator[News]:
        lost, driven = self.connected, self.description and self.description.driven("bias")
        assert self._process
        self._process.close()
        self._process = None
        self._forget_bench()
        if lost:
            warning = may_be_live("Its watchdog ramps the bias down. Until the supply confirms that, {live}.")
            died = "The bench's process has died."
            yield Trouble(joined(died, warning if driven else "", "Connect again, and resume."))
