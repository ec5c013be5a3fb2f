"""An open bench: what scripts, the command line and the window all drive."""

import atexit
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Self

from analysis.message import Command, Message, Option, has_code
from daq.acquire.acquisition import Acquisition
from daq.acquire.launch import default_path, launch, relaunch
from daq.acquire.repeating import Follow, RepeatDue, Series
from daq.acquire.self_planning import survey_before, with_survey
from daq.acquire.setter import PromptHandler, check_handler
from daq.errors import ERRORS, MAY_BE_LIVE, BenchError, PlanError, add_to_message, may_be_live, tell
from daq.hardware.check import Finding, check_instruments
from daq.hardware.instruments import Instruments
from daq.plans.plan import Plan, at_bias
from daq.plans.schedule import Schedule
from daq.plans.spectra import Preview
from daq.processes import interrupts
from daq.runs.events import Event, Prompt
from daq.runs.run import Run
from daq.runs.runfile.recorder import free_name, refuse_existing
from daq.settings.bench_file import BenchDescription, read_bench
from drivers.errors import LinkError
from drivers.roles import BiasReading

OnEvent = Callable[[Event], None]

PATIENCE_S = 1.0
"""How long `bias_off` lets a run finish its last read. It does not wait out a stage that has stalled."""


class Bench:
    """An open bench, from `open_bench` or `simulated_bench`.

    Use it in a `with`. However that ends, a bias that it has set is ramped down and off. Instruments are
    connected when they are first needed.

    Parameters
    ----------
    description
        The checked bench file.
    hands
        Answers prompts in place of the operator: see `open_bench`.
    watchdog
        Whether a second process turns the bias off if this one dies. Only an emulator can do without.

    Examples
    --------
    >>> with sipmlab.simulated_bench() as bench:
    ...     round(bench.set_bias(69.5).volts, 1)
    69.5
    """

    def __init__(
        self, description: BenchDescription, hands: PromptHandler | None = None, *, watchdog: bool = True
    ) -> None:
        check_handler(hands)
        self.description, self.hands = description, hands
        self._instruments = Instruments(description, watchdog)
        self._set_volts: float | None = None
        self._acquisition: Acquisition | None = None
        self._series: Series | None = None
        self._stops = 0
        """How often `bias_off` or `close` was called. A run that was being set up meanwhile must not go on."""
        self._keep_bias = self._closed = self._told_live = False
        self.resources = ExitStack()
        """Closed with the bench, after its instruments."""
        self.resources.enter_context(interrupts.handled(interrupts.interrupt, only_deadly=True))
        self.resources.enter_context(interrupts.on_console_close(partial(self._close_at_exit, False)))
        atexit.register(self._close_at_exit)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._keep_bias &= kind is None
        self.close()

    def close(self) -> None:
        """End any run, ramp down a bias that was set from here, and let go of the instruments."""
        if self._closed:
            return
        with interrupts.deferred():
            self._closed = True
            self._hold_back_new_runs()
            self.announce_end()
            with ExitStack() as steps:  # The last comes first, and none is skipped.
                steps.callback(atexit.unregister, self._close_at_exit)
                steps.callback(self._instruments.close)
                steps.callback(self._end_acquisition)
                steps.callback(self._leave_bias)
                self._end_acquisition(PATIENCE_S)
        self.resources.close()

    def announce_end(self) -> None:
        """From now on a program that wants this bench waits until it is closed, and is not refused."""
        self._instruments.announce_end()

    @property
    def working_volts(self) -> float | None:
        """The bias of a plan that names none: the last one of `set_bias`, or else the bench file's."""
        return self._set_volts or (self.description.bias.volts if self.description.bias else None)

    @property
    def supply_log(self) -> Path | None:
        """The file that keeps every command to the supply."""
        return self._instruments.log_path

    def run(self, plan: Plan, path: str | Path | None = None, on_event: OnEvent | None = None) -> Run:
        """Take a plan to its end. Prompts are asked in the terminal.

        After an error or Ctrl-C the run is stored as far as it got, and can be resumed.

        Parameters
        ----------
        plan
            What to measure.
        path
            The run file. By default a new name in the current folder.
        on_event
            Gets every event in this thread. A slow one cannot hold up the readout.

        Examples
        --------
        >>> with sipmlab.simulated_bench() as bench:
        ...     bench.run(sipmlab.AttenuationScan(points=2, shots=500)).complete
        True
        """
        if isinstance(plan, Preview):
            raise PlanError("A preview has no end and no file. Use `start`, and `stop` it.")
        plan, path = at_bias(plan, self._set_volts, self.description), self._path_for(plan, path)
        stops = self._stops
        with self._minding_bias():
            if survey := survey_before(plan, self.description):
                refuse_existing(path)
        if survey:
            surveyed = self.run(survey, free_name(path.parent, f"{path.stem}-survey"), on_event)
            self._keep_bias = False
            plan = with_survey(plan, surveyed)
        return self._follow(lambda: self._unless_stopped(stops, self.start(plan, path)), on_event)

    def repeat(
        self,
        plan: Plan,
        repeat: int | None = None,
        every_s: float | None = None,
        path: str | Path | None = None,
        on_event: OnEvent | None = None,
    ) -> list[Path]:
        """Take a `plan` again and again, as `run` does. Returns the files of the finished runs, for `trend`.

        An error, Ctrl-C, `bias_off` or `close` ends the series with the bias off, also between two runs.

        Parameters
        ----------
        repeat
            The number of runs. By default it goes on until it is stopped.
        every_s
            The time from one start to the next, in s. By default each run follows the last at once.
        path
            night.h5 gives night-001.h5, night-002.h5 and so on. By default a new name in the current folder.
        on_event
            Gets every event of every run, and a `RepeatDue` before the wait for each.

        Examples
        --------
        >>> with sipmlab.simulated_bench() as bench:
        ...     paths = bench.repeat(sipmlab.AttenuationScan(points=1, shots=500), 2, path="night.h5")
        >>> [path.name for path in paths]
        ['night-001.h5', 'night-002.h5']
        """
        if not (schedule := Schedule(repeat=repeat, every_s=every_s)):
            text = "Give {repeat}, {every} or both."
            raise PlanError(Message("no_schedule", text, repeat=Option("repeat"), every=Option("every_s")))
        follow = partial(self._follow, on_event=on_event)
        return self._take_series(plan, schedule, self._path_for(plan, path), follow, on_event)

    def resume(
        self,
        run: Run | str | Path,
        on_event: OnEvent | None = None,
        force: bool = False,
        *,
        plan: Plan | None = None,
    ) -> Run:
        """Finish a `run`, with `on_event` as in `run`. Unless `force`d, it first checks that the bench is the same.

        A `CustomScan` with actions needs its `plan` again, since no file holds a function.
        """
        return self._follow(lambda: self.start_resume(run, force, plan=plan), on_event)

    def start(self, plan: Plan, path: str | Path | None = None) -> Acquisition:
        """Begin a `plan` as `run` does, into `path`, and return at once. The caller answers the prompts."""
        self._require_idle()
        return self._start(at_bias(plan, self._set_volts, self.description), path)

    def _start(self, plan: Plan, path: str | Path | None, afresh: bool = True) -> Acquisition:
        stops = self._stops
        with self._minding_bias():
            if survey_before(plan, self.description):
                raise PlanError(
                    "This plan needs a survey of the light first. Use `run`, or give extinction_deg."
                )
            target = None if isinstance(plan, Preview) else self._path_for(plan, path)
            self._acquisition = launch(plan, target, self._instruments, self.hands, afresh)
        self._keep_bias = plan.keep_bias and target is not None
        return self._unless_stopped(stops, self._acquisition)

    def start_resume(
        self, run: Run | str | Path, force: bool = False, *, plan: Plan | None = None
    ) -> Acquisition:
        """Go on with a `run` as `resume` does, with `force` and `plan` as there, and return at once."""
        self._require_idle()
        stops = self._stops
        with self._minding_bias():
            run = run if isinstance(run, Run) else Run(run)
            self._acquisition = relaunch(run, self._instruments, self.hands, force, plan)
        self._keep_bias = bool(run.plan.get("keep_bias"))
        return self._unless_stopped(stops, self._acquisition)

    def _unless_stopped(self, stops: int, acquisition: Acquisition) -> Acquisition:
        if self._stops != stops:
            self._keep_bias = False
            acquisition.stop(bias_off=True)
        return acquisition

    def check(self) -> list[Finding]:
        """Try each instrument. No output changes, and nothing moves."""
        self._require_idle()
        self._told_live = True
        return check_instruments(self._instruments)

    def set_bias(self, volts: float) -> BiasReading:
        """Ramp to `volts`, within the bench file's limits. From now on that is the `working_volts`, unless it is 0."""
        self._require_idle(but_preview=True)
        with self._minding_bias(), interrupts.deferred() as state:
            guard, self._keep_bias = self._instruments.bias, False
            guard.check(volts)
            guard.clear_fault()
            if guard.ramp_to(volts, lambda: state.interrupted):
                self._set_volts = float(volts) or None
            if state.interrupted:
                guard.off()
            return guard.measure()

    def read_bias(self) -> BiasReading:
        """The voltage and the current. If the bias was turned off for a fault, it raises that fault, once."""
        guard = self._instruments.bias
        if guard.fault and not (self._running or self._series):
            fault, guard.fault = guard.fault, None
            raise fault
        return guard.latest if guard.ours and guard.latest else guard.measure()

    def bias_off(self) -> None:
        """Stop any run, and ramp down and off, whoever turned the bias on. Any thread may call it."""
        with interrupts.deferred():
            self._hold_back_new_runs()
            self._end_acquisition(PATIENCE_S)
            try:
                if self.description.driven("bias"):
                    self._switch_off()
            finally:
                self._end_acquisition()

    def move(self, angle_deg: float | None = None, slot: int | None = None) -> None:
        """Turn the rotator to `angle_deg` degrees, and the wheel to a `slot` counted from 1. None stays as it is."""
        self._require_idle(but_preview=True)
        if angle_deg is not None and not -360 <= angle_deg <= 360:
            raise PlanError(f"{angle_deg} is no angle. Give -360 to 360 degrees.")
        if angle_deg is not None:
            self._instruments.rotator.move_to(angle_deg % 360)
        if slot is not None:
            self._instruments.wheel.move_to(slot)

    def position(self) -> tuple[float | None, int | None]:
        """The angle and the slot, where the bench can read them."""
        self._require_idle(but_preview=True)
        angle = self._instruments.rotator.angle_deg() if self.description.driven("rotator") else None
        return angle, self._instruments.wheel.slot() if self.description.driven("wheel") else None

    @property
    def _running(self) -> bool:
        return self._acquisition is not None and not self._acquisition.done

    def _require_idle(self, but_preview: bool = False) -> None:
        if self._closed:
            raise BenchError("The bench is closed. Open it again.")
        if self._series or (
            self._acquisition and self._running and (self._acquisition.path or not but_preview)
        ):
            raise BenchError("A run is under way on this bench. Stop it first.")

    @contextmanager
    def _minding_bias(self) -> Iterator[None]:
        """Around all that means to set the bias. It takes over from the watchdog of a program that died, and
        ends that one's work if it is refused. A refusal that leaves the output live says so."""
        watchdog = self._instruments.watchdog
        try:
            if watchdog.another_at_work:
                watchdog.start()
            yield
        except BaseException as error:
            guard = self._instruments.guard
            if watchdog.inherited and not self._running:
                self._switch_off()
            elif (
                isinstance(error, ERRORS)
                and not (guard and guard.ours)
                and (remark := self._left_live(error))
            ):
                add_to_message(error, remark)
            raise

    def _left_live(self, error: Exception) -> str:
        section = self.description.bias
        if not (section and self.description.driven("bias")) or has_code(error, MAY_BE_LIVE.code):
            return ""
        self._told_live = True
        if not (isinstance(error, LinkError) and error.instrument.endswith(section.address)):
            with suppress(Exception):
                volts = self._instruments.bias.live_volts()
                return "" if volts is None else _live_at(volts)
        return may_be_live("If it was on before, {live}: the supply could not be read.")

    def _switch_off(self) -> None:
        with suppress(Exception):  # So that the way down outlives this program too.
            self._instruments.watchdog.start()
        try:
            guard = self._instruments.bias
        except ERRORS as error:
            add_to_message(error, may_be_live("{live}. Turn it down at the supply by hand."))
            raise
        guard.off()

    def _leave_bias(self) -> None:
        guard = self._instruments.guard
        if guard and (guard.ours or self._running) and not (self._keep_bias and guard.settled):
            guard.off()
        elif guard and not (guard.ours or self._told_live) and guard.latest and guard.latest.volts:
            tell(_live_at(guard.latest.volts))

    def _take_series(
        self,
        plan: Plan,
        schedule: Schedule,
        path: Path,
        follow: Follow,
        announce: Callable[[RepeatDue], object] | None,
    ) -> list[Path]:
        """For `repeat`, and for the window, which follows a run in its own way."""
        self._require_idle()
        plan = at_bias(plan, self._set_volts, self.description)
        series = self._series = Series(plan, schedule, path, self._instruments)
        try:
            with self._minding_bias():
                series.check()
            series.take(self._start, follow, announce or (lambda _: None))
        finally:
            self._series = None
        return series.finished

    def _hold_back_new_runs(self) -> None:
        self._stops += 1
        if series := self._series:
            series.ended, self._keep_bias = True, False

    def _end_acquisition(self, seconds: float = math.inf) -> None:
        if self._acquisition and self._running:
            self._keep_bias = False
            self._acquisition.stop(bias_off=True)
            self._acquisition.wait(seconds)

    def _path_for(self, plan: Plan, path: str | Path | None) -> Path:
        return Path(path) if path else default_path(plan, Path(), self.description.sensor.id)

    def _follow(self, begin: Callable[[], Acquisition], on_event: OnEvent | None) -> Run:
        def stop() -> None:
            if self._acquisition:
                self._acquisition.stop(bias_off=True)

        with interrupts.deferred(stop) as state:
            acquisition = begin()
            try:
                if state.interrupted:
                    stop()
                for event in acquisition.events():
                    if on_event:
                        on_event(event)
                    if isinstance(event, Prompt) and not state.interrupted:
                        _ask_in_terminal(event, state)
                        acquisition.proceed()
            finally:
                self._end_acquisition()
                # It may say that the bias is live, which matters more than how the block was left.
                if acquisition.error:
                    self._keep_bias = False
                    raise acquisition.error
        assert acquisition.path
        return Run(acquisition.path)

    def _close_at_exit(self, normal: bool = True) -> None:
        """For a script with no `with`, and one that is interrupted just as it leaves it."""
        self._keep_bias &= normal and not hasattr(sys, "last_value")  # That is an uncaught exception.
        try:
            with suppress(KeyboardInterrupt):
                self.close()
        except ERRORS as error:
            tell(error)


def _live_at(volts: float) -> Message:
    text = "The bias is still ON, at {volts:.2f} V, as it was found. {off} ramps it down."
    return Message("bias_found_on", text, volts=volts, off=Command("bias-off"))


def _ask_in_terminal(prompt: Prompt, state: interrupts.Deferral) -> None:
    print(f"\n{prompt.text} Then press Enter.", file=sys.stderr, flush=True)
    state.waiting_for_input = True
    try:
        input()
    except (EOFError, OSError, RuntimeError):
        raise PlanError(
            f"Nobody is there to answer: “{prompt.text}” Run it in a terminal, or give the bench a driver for that."
        ) from None
    finally:
        state.waiting_for_input = False


def open_bench(path: str | Path, hands: PromptHandler | None = None) -> Bench:
    """Read a bench file, and claim its instruments against other programs.

    Parameters
    ----------
    path
        The bench file, as `init_bench` writes it.
    hands
        Answers prompts in place of the operator, who gets the rest. Either a function for each of the actions
        "block", "unblock", "angle", "slot" and "bias" that it takes on, of which the last three get the value
        in degrees, slots or volts. Or one function that gets every `Prompt`, and returns False to pass it on.

    Examples
    --------
    >>> with sipmlab.open_bench("bench.toml") as bench:
    ...     bench.read_bias().volts
    0.0
    """
    return Bench(read_bench(path), hands)
