"""Kills commands, scripts and the window's processes at random moments, and judges the bias by the supply
emulator's own record.

After most kills the output must go off by itself, and the run is resumed then. After the rest a `resume` starts
at once, and must take over.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import sipmlab
from daq.settings.bench_file import describe_bench
from simulators.bench import SimulatedBench, Simulation
from tests.benches import assert_within_limits, is_off, wait_for, watchdog_of

AT_ONCE = 3
SHOTS = 600
LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 30.0}
GRACE_S = 10.0
WITHIN_S = 9.0
"""From the output going on: about the whole of a run, with both ramps."""
SUPPLIES = ("keithley2400", "keithley2450", "keithley6487", "c11204", "a7585")
PLAN = f"sipmlab.AttenuationScan(points=2, shots={SHOTS})"
SCRIPT = f"""
import sipmlab
with sipmlab.open_bench("bench.toml") as bench:
    bench.run({PLAN}, "run.h5")
"""
WINDOW = f"""
from pathlib import Path
import sipmlab
from gui.application import run_window
from gui.desk import Benches

def begin(window):
    window.bench.choose(Path("bench.toml"))
    window.bench.connect_chosen()
    window.station.start({PLAN}, Path("run.h5"))
    window.go_to("Measure")

run_window(Benches(None, None), begin)
"""
COMMAND = [
    "-m",
    "sipmlab",
    "scan",
    "--bench",
    "bench.toml",
    "--points",
    "2",
    "--shots",
    str(SHOTS),
    "-o",
    "run.h5",
]
VICTIMS = ("command", "script", "window", "bench", "command", "script", "fits", "watchdog")


class Death(NamedTuple):
    victim: str
    during: str
    beyond_ramp_s: float | None
    """From the kill until off, less the ramp. None if a resume took over."""
    lowest_volts: float
    """Before a resume at once had the bias up again."""


def process_of(victim: str, program: psutil.Process, tables: dict) -> psutil.Process | None:
    if victim == "watchdog":
        return psutil.Process(number) if (number := watchdog_of(tables)) else None
    if victim in ("bench", "fits"):  # Only the bench's process leads a session.
        return next(
            one for one in program.children() if (os.getsid(one.pid) == one.pid) == (victim == "bench")
        )
    return program


def phase_of(history: list[tuple[float, bool, float]]) -> str:
    (_, on, volts), top = (
        history[-1],
        max(volts for _, _, volts in history[history.index(first_on(history)) :]),
    )
    if not on:
        return "the end"
    return "the scan" if volts > 69.4 else "the ramp down" if top > 69.4 else "the ramp up"


def first_on(history: list[tuple[float, bool, float]]) -> tuple[float, bool, float] | None:
    """A C11204 is on from the start, so the first change that leaves it on."""
    return next((one for one in history[1:] if one[1]), None)


def kill_once(seed: int, at_once: bool) -> Death:
    rng, victim, model = (
        np.random.default_rng(seed),
        VICTIMS[seed % len(VICTIMS)],
        SUPPLIES[seed % len(SUPPLIES)],
    )
    victim = (
        "window" if at_once and victim in ("fits", "watchdog") else victim
    )  # These leave the bench in use.
    rest_volts = 0.0 if model.startswith("keithley") else 20.0
    simulation = Simulation(seed=seed, realtime=True, scope=None, bias=model)
    with SimulatedBench(simulation) as emulated, tempfile.TemporaryDirectory() as folder:
        supply, tables = emulated.emulators["bias"], emulated.tables | {"simulation": {"served": True}}
        tables["bias"] |= LIMITS
        Path(folder, "bench.toml").write_text(describe_bench(tables).to_toml())
        homes = {f"XDG_{name}_HOME": folder for name in ("STATE", "DATA", "CONFIG")}
        quiet = {"cwd": folder, "env": os.environ | homes | {"QT_QPA_PLATFORM": "offscreen"}}
        quiet |= {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        words = {"command": COMMAND, "script": ["-c", SCRIPT]}.get(victim, ["-c", WINDOW])
        program = psutil.Popen([sys.executable, *words], **quiet)
        try:
            wait_for(lambda: first_on(supply.history), 120)
            time.sleep(rng.uniform() * WITHIN_S)
            during, level, killed = phase_of(supply.history), supply.history[-1][2], emulated.world.now()
            since = len(supply.history) - 1
            with suppress(psutil.NoSuchProcess):
                if process := process_of(victim, program, tables):
                    process.send_signal(signal.SIGSEGV if seed % 3 == 2 else signal.SIGKILL)
            beyond_s = None
            if not at_once:
                ramp_s = max(level - rest_volts, 0) / LIMITS["ramp_volts_per_s"]
                wait_for(lambda: is_off(supply), GRACE_S + ramp_s)
                beyond_s = max(supply.history[-1][0] - killed, 0) - ramp_s
                program.terminate()
                program.wait()
            resume = [sys.executable, "-m", "sipmlab", "resume", "run.h5"]
            resumed = subprocess.run(resume, **quiet | {"stderr": subprocess.PIPE}, text=True)
            assert resumed.returncode == 0, resumed.stderr
            # A run that was complete needs no bench, and leaves the way down to the watchdog.
            wait_for(lambda: is_off(supply), GRACE_S)
        finally:
            with suppress(psutil.NoSuchProcess):
                program.kill()
        run = sipmlab.open_run(Path(folder, "run.h5"))
        assert run.complete and [one.shots for one in run.points] == [SHOTS] * 3
        assert_within_limits(supply, LIMITS, rest_volts=rest_volts)
        after = [volts for _, _, volts in supply.history[since:]]
        last_up = max((at for at, volts in enumerate(after) if volts > 69.4), default=len(after))
        return Death(victim, during, beyond_s, min(after[: last_up + 1]))


def judged(seed: int, at_once: bool) -> Death | None:
    try:
        return kill_once(seed, at_once)
    except Exception as error:
        print(f"Seed {seed} FAILED: {error!r}", flush=True)
        return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument(
        "--at-once", type=int, default=24, help="More kills, after which a resume starts at once."
    )
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    kinds = [False] * asked.kills + [True] * asked.at_once
    with ThreadPoolExecutor(AT_ONCE) as pool:
        outcomes = list(pool.map(judged, range(asked.seed, asked.seed + len(kinds)), kinds))
    for title, deaths in (
        ("Left alone", outcomes[: asked.kills]),
        ("Resumed at once", outcomes[asked.kills :]),
    ):
        sound = [one for one in deaths if one]
        print(f"{title}: {len(sound)} of {len(deaths)} ended off, within limit and ramp, and resumed.")
        for key in ("victim", "during"):
            print(
                "  "
                + ", ".join(f"{name} {n}" for name, n in Counter(getattr(one, key) for one in sound).items())
            )
        if times := [one.beyond_ramp_s for one in sound if one.beyond_ramp_s is not None]:
            print(
                f"  Off after the ramp's time and {np.median(times):.1f} s, at most {max(times):.1f} s (goal: 10)"
            )
        else:
            print(
                f"  {sum(one.lowest_volts > 0 for one in sound)} were taken over before the output was off."
            )
    if None in outcomes:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
