"""Joins the simulated bench to the acquisition, which knows nothing of it."""

import inspect
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack

from daq.acquire.bench import Bench, OnEvent
from daq.acquire.launch import require_resumable
from daq.acquire.setter import ACTIONS
from daq.errors import BenchError
from daq.processes import interrupts
from daq.runs.run import Run
from daq.runs.runfile.recorder import close_leftover
from daq.settings.bench_file import describe_bench, read_bench
from drivers.table import ChosenModels
from simulators.bench import SimulatedBench, Simulation, simulation_of
from simulators.world import Optic

SERVED_HEADER = "# Written by `sipmlab simulate`, and good for as long as that command runs.\n"


class SimulationSettings(ChosenModels, total=False):
    """The keywords of `simulated_bench`, which describes them."""

    light: Literal["coherent", "thermal"]
    modes: float
    seed: int | None
    realtime: bool
    timed: bool
    used: bool
    rate_hz: float
    pace_hz: float | None
    brightness: float
    cells: int
    crosstalk: float
    dark_rate_hz: float
    afterpulse: float
    channels: int | Sequence[int]
    optic: Optic
    extinction_deg: float
    temperature_c: float
    drift_kelvin_per_hour: float
    breakdown_per_kelvin: float


def _simulation(settings: Mapping[str, Any]) -> Simulation:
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


def simulated_bench(**settings: Unpack[SimulationSettings]) -> Bench:
    """Start emulators in this process, and open them with the real drivers. By default it is the paper's bench.

    Parameters
    ----------
    light, modes
        "coherent" (the default) or "thermal", and the number of modes of thermal light (1).
    brightness
        Of the laser, as a multiple of the paper's (1).
    seed
        Outside real time, the same seed gives the same shots.
    realtime
        Gates come at `rate_hz`, and moves take time. By default gates come as fast as they are read.
    rate_hz
        The laser's rate in Hz (500).
    pace_hz
        Outside real time, the most gates in a second, so that a person can watch. None is missed.
    timed
        Links and measurements are as slow as on the real instruments.
    used
        Each instrument starts in a random state that an earlier user has left.
    cells
        The sensor's number of cells (100).
    crosstalk, afterpulse, dark_rate_hz
        The sensor's two probabilities, and its dark rate in Hz, at 69.45 V and 25 °C.
    temperature_c, drift_kelvin_per_hour
        The sensor's temperature at the start in °C (25), and its drift in K for each hour on the clock (0).
    breakdown_per_kelvin
        The rise of its breakdown voltage, in V/K (0.056).
    channels
        The QDC inputs that have a sensor (0).
    optic, extinction_deg
        What the rotator turns: "polarizer" (the default), "half-wave-plate" or "nd-disc"; and the angle in
        degrees of least light (90), or at which a disc is clear.
    bridge, qdc, bias, rotator, wheel, shutter, scope
        The model in each role, by its driver's name, or None. A supply or a stage may be "manual".
        By default there is no shutter.
    monitors
        Any of "pm100", "scpi" and "bias", which give the readings "power", "temperature" and
        "supply_temperature". The last needs a supply with a probe, and makes "a7585" the default one.

    Examples
    --------
    >>> with sipmlab.simulated_bench(light="thermal", bias="keithley2450", seed=1) as bench:
    ...     run = bench.run(sipmlab.AttenuationScan(points=3, shots=500), "thermal.h5")
    >>> run.simulated
    True
    """
    return _open(_simulation(settings))


def simulate(path: str | Path, seconds: float | None = None, **settings: Unpack[SimulationSettings]) -> None:
    """Serve emulators in real time, and write a bench file with which other programs can open them.

    Parameters
    ----------
    path
        The bench file to write.
    seconds
        How long to serve. By default until Ctrl-C.
    **settings
        As for `simulated_bench`, but `realtime` is on by default, and the bridge must be "socket" or None.

    Examples
    --------
    >>> sipmlab.simulate("served.toml", seconds=0.1, bias="c11204")
    """
    from daq.files.output import drafting

    path, simulation = Path(path), _simulation({"realtime": True, **settings})
    if (bridge := simulation.models["bridge"]) not in ("socket", None):
        raise BenchError(f"A simulated {bridge} lives inside one program. Serve the socket bridge.")
    with SimulatedBench(simulation) as emulated, interrupts.handled(interrupts.interrupt):
        tables = emulated.tables | {"simulation": {"served": True}}
        with drafting(path, "simulated bench's file") as draft:
            draft.write_text(SERVED_HEADER + describe_bench(tables).to_toml(), encoding="utf-8")
        end = time.monotonic() + (float("inf") if seconds is None else seconds)
        with suppress(KeyboardInterrupt):
            while time.monotonic() < end:
                time.sleep(0.1)


# `help(simulate)` lists the settings too.
_SETTINGS = (inspect.getdoc(simulated_bench) or "").partition("----------")[2].partition("\n\n")[0]
simulate.__doc__ = (inspect.getdoc(simulate) or "").replace("\n\nExamples", f"{_SETTINGS}\n\nExamples")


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
    """Take what a stopped or crashed run still lacks, and return it. A complete run is returned as it is.

    Parameters
    ----------
    run
        The run, or its file.
    bench
        A bench file. By default the run goes on with the bench that it stores; a simulated one starts again.
    on_event
        Called with each `Event` of the run.
    force
        Go on although the bench, its pedestal or its gain has changed since the run began.

    Examples
    --------
    >>> sipmlab.resume("scan.h5").complete
    True
    """
    run = Run(run)
    if not run.complete:
        require_resumable(run)
        with Bench(read_bench(bench)) if bench else bench_of(run) as opened:
            # The program that was ending on this bench may have completed it.
            if not (run := Run(run.path)).complete:
                return opened.resume(run, on_event, force)
    close_leftover(run.path)
    return Run(run.path)
