"""From a plan to a run under way. Everything is checked before anything moves."""

import time
import uuid
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from analysis.message import has_code
from daq.acquire.acquisition import Acquisition
from daq.acquire.engine import Engine
from daq.acquire.holding import belief_in, with_compensation
from daq.acquire.resuming import require_same_bench
from daq.acquire.setter import PromptHandler
from daq.errors import FileError, PlanError, SafetyError
from daq.files.locks import Claim
from daq.hardware.instruments import Instruments
from daq.plans.listed import CustomScan
from daq.plans.plan import Plan, biases_of, cannot_hold
from daq.plans.spectra import Preview, SpectrumPlan
from daq.results.measurements import plan_from_dict
from daq.runs.events import Notice, RunResumed, RunStarted
from daq.runs.point import Point
from daq.runs.run import Run
from daq.runs.runfile.recorder import Recorder, check_space, free_name, refuse_existing
from daq.runs.runfile.source import JOURNAL_DAMAGED
from daq.runs.tally import Tally
from drivers.roles import Qdc

WHEN_NEEDED = ("bridge", "qdc", "rotator", "wheel", "scope")
"""Every run connects to the other roles."""
COARSEST_IV_AMPS = 1e-8
FIXED_BYTES = 600_000
SPECTRUM_BYTES = 20_000
EVENT_BYTES_PER_S = 5_000


def default_path(plan: Plan, folder: Path, sensor_id: str = "") -> Path:
    """A name that no run has."""
    sensor = "".join(c if c.isalnum() or c in "-_" else "_" for c in plan.sensor_id or sensor_id)[:40]
    return free_name(folder, "-".join(filter(None, [time.strftime("%Y-%m-%d-%H%M%S"), sensor, plan.command])))


def launch(
    plan: Plan, path: Path | None, instruments: Instruments, on_prompt: PromptHandler | None, afresh: bool
) -> Acquisition:
    """Only a preview has no path. A run that begins `afresh` forgets an earlier fault of the bias."""
    description = instruments.description
    plan.points_for(description)
    if isinstance(plan, Preview) and plan.hold_overvoltage:
        raise cannot_hold("a run. In a preview the bias is set by hand")
    if path:
        refuse_existing(path)
    if any(point.record in ("waveforms", "rate") for point in plan.points_for(description)):
        plan = plan.for_scope(instruments.scope)
    points = plan.points_for(description)
    qdc = connect_for(plan, points, instruments, afresh)
    plan, compensation = with_compensation(plan, instruments, instruments.temperature)
    start = RunStarted(
        run_id=uuid.uuid4().hex,
        plan=plan.to_dict(),
        bench=description.to_dict(),
        points=points,
        instruments=instruments.identities(),
        channels=_channels(plan, instruments, qdc),
        top_channel=qdc.top_channel if qdc else 0,
        picocoulombs_per_channel=qdc.picocoulombs_per_channel if qdc else None,
        version=version("sipmlab"),
    )
    tally = Tally(start)
    acquisition = _recording(path, tally, start)
    engine = Engine(
        plan, tally, instruments, qdc, acquisition.control, acquisition.publish, on_prompt, compensation
    )
    acquisition.begin(engine, [start], compare=False)
    return acquisition


def relaunch(
    run: Run, instruments: Instruments, on_prompt: PromptHandler | None, force: bool, plan: Plan | None = None
) -> Acquisition:
    """Its events are the new ones only. They go on from the tally that `open_run` gives."""
    run = Run(run.path)
    require_resumable(run)
    if run.simulated != instruments.description.simulated:
        raise PlanError(f"{run.path} would mix simulated and measured shots. Resume it on its own bench.")
    if not force:  # Before anything is set up for it.
        require_same_bench(run, instruments.description, {})
    plan = _plan_of(run, plan)
    qdc = connect_for(plan, tuple(one.point for one in run.points), instruments)
    if qdc and (qdc.top_channel != run.start.top_channel or max(run.channels) >= qdc.inputs):
        raise PlanError(f"{run.path} was taken with another digitiser. Resume it on its own bench.")
    resumed = RunResumed(instruments.identities())
    remark = require_same_bench(run, instruments.description, resumed.instruments, force)
    plan, compensation = with_compensation(plan, instruments, None if force else belief_in(run))
    acquisition = _recording(run.path, run, None)
    for event in (resumed, Notice(remark)) if remark else (resumed,):
        run.add(event)
        acquisition.publish(event)
    engine = Engine(
        plan, run, instruments, qdc, acquisition.control, acquisition.publish, on_prompt, compensation
    )
    acquisition.begin(engine, [], compare=not force)
    return acquisition


def _plan_of(run: Run, given: Plan | None) -> Plan:
    """The stored one, with the actions that only a script has."""
    plan = plan_from_dict(run.plan)
    if given and isinstance(plan, CustomScan):
        if not isinstance(given, CustomScan) or given.to_dict()["steps"] != plan.to_dict()["steps"]:
            raise PlanError(f"{run.path} was begun with other steps. Give the plan that began it.")
        plan = replace(plan, steps=given.steps)
    elif given:
        raise PlanError(f"{run.path} holds its whole plan. Resume it without one.")
    plan._actions()
    return plan


def require_resumable(run: Run) -> None:
    if run.complete:
        raise FileError(f"{run.path} is complete. There is nothing to resume.")
    if lost := [loss for loss in run.damage if not has_code(loss, JOURNAL_DAMAGED)]:
        raise FileError(f"{run.path} is damaged, and is left as it is. {lost[0]} Start a new run.")


def connect_for(
    plan: Plan, points: tuple[Point, ...], instruments: Instruments, afresh: bool = True
) -> Qdc | None:
    """Connect to all that the points need, and check them against it. No output changes."""
    description = instruments.description
    if description.driven("bias"):
        guard = instruments.bias
        try:
            guard.check(*(volts for point in points for volts in biases_of(point)))
        except SafetyError as error:
            raise PlanError(str(error)) from None
        if afresh:
            guard.clear_fault()
        step = guard.supply.current_step_amps
        if step > COARSEST_IV_AMPS and any(point.record == "current" for point in points):
            raise PlanError(
                f"{guard.supply.identity} reads the current in steps of {step * 1e6:g} µA, too coarse for an "
                "I-V curve. Find the breakdown voltage with a bias scan."
            )
    for role in description.instruments:
        if role not in WHEN_NEEDED and description.driven(role):
            instruments.connect(role)
    instruments.try_monitors()
    if description.driven("rotator") and any(point.angle_deg is not None for point in points):
        instruments.connect("rotator")
    last_slot = max(point.slot or 0 for point in points)
    # Also for a run that does not move it: connecting darkens its position sensors.
    if (
        description.driven("wheel")
        and not isinstance(plan, Preview)
        and last_slot > (slots := instruments.wheel.slots)
    ):
        raise PlanError(f"The wheel has {slots} slots, so no slot {last_slot}. Correct [wheel] densities.")
    if any(point.record in ("waveforms", "rate") for point in points):
        instruments.connect("scope")
    if not any(point.record == "shots" for point in points):
        return None
    qdc = instruments.digitiser(isinstance(plan, SpectrumPlan) and plan.use_scope)
    qdc.set_up()
    return qdc


def _channels(plan: Plan, instruments: Instruments, qdc: Qdc | None) -> tuple[int, ...]:
    if qdc is None or not isinstance(plan, SpectrumPlan):
        return (0,)
    section = None if plan.use_scope else instruments.description.qdc
    channels = tuple(dict.fromkeys(plan.channels or (section.channels if section else (0,))))
    if max(channels) >= qdc.inputs:
        raise PlanError(f"{qdc.identity} has no channel {max(channels)}. Give 0 to {qdc.inputs - 1}.")
    return channels


def _recording(path: Path | None, tally: Tally, start: RunStarted | None) -> Acquisition:
    if path is None:
        return Acquisition(None, None)
    check_space(path, _bytes_needed(tally))
    claim = Claim(str(path.resolve()), f"The run {path}")
    try:
        return Acquisition(Recorder(path, start), claim)
    except BaseException:
        claim.release()
        raise


def _bytes_needed(tally: Tally) -> int:
    """At the end the journal and the HDF5 file stand side by side."""
    needed = float(FIXED_BYTES)
    for entry in tally.points:
        point, left = entry.point, max(entry.point.count - entry.taken * entry.usable, 0)
        if point.record == "shots":
            needed += (2 * (point.count + left) + SPECTRUM_BYTES) * len(tally.channels)
            needed += EVENT_BYTES_PER_S * left / tally.bench["trigger"]["rate_hz"]
        elif point.record == "waveforms":
            needed += 4 * point.samples * (point.count + left)
    return round(needed)
