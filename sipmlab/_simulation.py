"""Joins the simulated bench to the acquisition, which knows nothing of it."""

import time
from contextlib import ExitStack, suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from daq.acquire.bench import Bench, OnEvent
from daq.acquire.launch import require_resumable
from daq.acquire.setter import ACTIONS
from daq.errors import BenchError
from daq.processes import interrupts
from daq.runs.run import Run
from daq.runs.runfile.recorder import close_leftover
from daq.settings.bench_file import describe_bench, read_bench
from simulators.bench import SimulatedBench, Simulation, simulation_of

SERVED_HEADER = "# Written by `sipmlab simulate`, and good for as long as that command runs.\n"


def _simulation(settings: dict[str, Any]) -> Simulation:
    known = [entry.name for entry in fields(Simulation)]
    if unknown := set(settings) - set(known):
        raise BenchError(f"The simulated bench has no setting {min(unknown)!r}. It has {', '.join(known)}.")
    try:
        return Simulation(**settings)
    except ValueError as error:
        raise BenchError(str(error)) from None
    except TypeError:
        raise BenchError(f"A setting of the simulated bench should be a number: {settings}.") from None


def _open(simulation: Simulation) -> Bench:
    with ExitStack() as stack:
        emulated = stack.enter_context(SimulatedBench(simulation))
        hands = {action: partial(emulated.operate, action) for action in ACTIONS}
        # These emulators end with this process.
        bench = Bench(describe_bench(emulated.tables), hands, watchdog=False)
        bench.resources.enter_context(stack.pop_all())
    return bench


def simulated_bench(**settings: Any) -> Bench:
    """Start emulators in this process, and open them with the real drivers.

    The settings are `light`, `modes`, `seed`, `realtime`, `rate_hz`, `brightness`; the sensor's `cells`,
    `crosstalk`, `dark_rate_hz` and `afterpulse`; `channels`, `optic`, `extinction_deg`; and the model in each
    role: `bridge`, `qdc`, `bias`, `rotator`, `wheel`, `scope`. By default it is the paper's bench. With `used`,
    each instrument starts as some earlier user left it, and with `timed` it is as slow as the real one.
    """
    return _open(_simulation(settings))


def simulate(path: str | Path, seconds: float | None = None, **settings: Any) -> None:
    """Serve emulators in real time, and write a bench file for them. It ends on Ctrl-C, or after `seconds`."""
    from daq.files.output import drafting

    path, simulation = Path(path), _simulation({"realtime": True} | settings)
    if simulation.bridge not in ("socket", None):
        raise BenchError(
            f"A simulated {simulation.bridge} lives inside one program. Serve the socket bridge."
        )
    with SimulatedBench(simulation) as emulated, interrupts.handled(interrupts.interrupt):
        tables = emulated.tables | {"simulation": {"served": True}}
        with drafting(path, "simulated bench's file") as draft:
            draft.write_text(SERVED_HEADER + describe_bench(tables).to_toml(), encoding="utf-8")
        end = time.monotonic() + (float("inf") if seconds is None else seconds)
        with suppress(KeyboardInterrupt):
            while time.monotonic() < end:
                time.sleep(0.1)


def bench_of(run: Run) -> Bench:
    """Open the bench on which a run was taken. One that was simulated in the same process is started again."""
    simulation = run.bench.get("simulation")
    if simulation is None or simulation.get("served"):
        return Bench(describe_bench(run.bench, f"the bench in {run.path}"))
    return _open(simulation_of(simulation, more_seed=run.progress[0]))


def resume(
    run: Run | str | Path,
    bench: str | Path | None = None,
    on_event: OnEvent | None = None,
    force: bool = False,
) -> Run:
    """Finish a run: on the bench that it names, or on the one in the file `bench`."""
    run = Run(run)
    if not run.complete:
        require_resumable(run)
        with Bench(read_bench(bench)) if bench else bench_of(run) as opened:
            # The program that was ending on this bench may have completed it.
            if not (run := Run(run.path)).complete:
                return opened.resume(run, on_event, force)
    close_leftover(run.path)
    return Run(run.path)
