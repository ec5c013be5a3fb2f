"""Kills a scan at random moments, and judges what is left by the emulated QDC's own record.

Every second kill is also a power cut: all of the journal past its last fsync is overwritten with noise.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sipmlab
from daq.runs.runfile.journal import journal_path
from daq.settings.bench_file import describe_bench
from simulators.bench import SimulatedBench, Simulation
from simulators.vme.v792 import V792Board

SHOTS = 800
"""They take longer than the second that may be lost."""
AT_ONCE = 4
SCAN = f"""
import sipmlab
from daq.runs.runfile.journal import JournalWriter

sync = JournalWriter.sync
JournalWriter.sync = lambda journal: (sync(journal), print(journal.end, flush=True))
with sipmlab.open_bench("bench.toml") as bench:
    bench.run(sipmlab.AttenuationScan(points=2, shots={SHOTS}, channels=range(32)), "run.h5")
"""


class Kill(NamedTuple):
    after_s: float
    during: str
    lost_s: float
    """The age of the oldest shot that the run lacks."""


def timed_shots(board: V792Board) -> list[float]:
    """A list that grows with the time at which each shot was read. Those of one read share it."""
    times, read_block = [], board.read_block

    def timed(*arguments: int) -> np.ndarray:
        block = read_block(*arguments)
        times.extend([time.monotonic()] * (len(board.given) - len(times)))
        return block

    board.record, board.read_block = True, timed
    return times


def oldest_loss_s(kept: list[int], times: list[float], killed: float) -> float:
    lacking = times[kept[-1] + 1 :] if kept else times
    if kept and len(kept) % SHOTS == 0:
        # The read that fills a point may bring a few shots too many, which are discarded.
        lacking = [one for one in lacking if one > times[kept[-1]]]
    return max(killed - lacking[0], 0.0) if lacking else 0.0


def phase_of(run: sipmlab.Run, path: Path) -> str:
    if not journal_path(path).exists():
        return "the exit"
    if sum(one.shots for one in run.points) == 3 * SHOTS:
        return "the closing"
    return "a point" if any(one.status == "started" for one in run.points) else "a move"


def kill_once(seed: int, within_s: float) -> Kill:
    """With no end to `within_s`, the scan is left to finish."""
    rng = np.random.default_rng(seed)
    simulation = Simulation(seed=seed, realtime=True, scope=None)
    with SimulatedBench(simulation) as emulated, tempfile.TemporaryDirectory() as folder:
        path, board = Path(folder, "run.h5"), emulated.emulators["qdc"]
        times = timed_shots(board)
        tables = emulated.tables | {"simulation": {"served": True}}
        tables["bias"]["ramp_volts_per_s"] = 500.0
        Path(folder, "bench.toml").write_text(describe_bench(tables).to_toml())
        child = subprocess.Popen([sys.executable, "-c", SCAN], cwd=folder, stdout=subprocess.PIPE)
        while not (path.exists() or child.poll() is not None):
            time.sleep(0.001)
        began, wait_s = time.monotonic(), rng.uniform() * within_s
        while time.monotonic() - began < wait_s and child.poll() is None:
            time.sleep(0.005)
        child.kill()
        killed = time.monotonic()
        synced = int(child.communicate()[0].split()[-1])
        if seed % 2 and journal_path(path).exists():
            with journal_path(path).open("r+b") as journal:
                size = journal.seek(0, os.SEEK_END)
                journal.seek(synced)
                journal.write(rng.bytes(size - synced))

        left, kept = sipmlab.open_run(path), places_of(path, board.given)
        assert not left.verify()
        counted = sum(one.discarded + one.missed for one in left.points)
        assert kept == sorted(set(kept)) and (not kept or kept[-1] + 1 - len(kept) <= counted)
        kill = Kill(killed - began, phase_of(left, path), oldest_loss_s(kept, times, killed))

        run = sipmlab.resume(path)
        assert run.complete and [one.shots for one in run.points] == [SHOTS] * 3
        assert places_of(path, board.given)[: len(kept)] == kept
        return kill


def places_of(path: Path, given: list) -> list[int]:
    """Of the stored shots among those that the QDC gave. The noise on 32 inputs makes each unique."""
    places = {one.values.tobytes(): place for place, one in enumerate(given)}
    blocks = (event.values for event in sipmlab.open_run(path).events() if isinstance(event, sipmlab.Shots))
    return [places[row.tobytes()] for block in blocks for row in block]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    count = parser.parse_args().kills
    whole_s = kill_once(count, math.inf).after_s
    with ThreadPoolExecutor(AT_ONCE) as pool:
        kills = list(pool.map(partial(kill_once, within_s=whole_s), range(count)))
    phases = ", ".join(f"{n} in {phase}" for phase, n in Counter(one.during for one in kills).most_common())
    print(f"{count} kills within a scan of {whole_s:.1f} s: {phases}.")
    print("Every run opened, and resumed to a complete one.")
    by_kill, by_cut = (max((one.lost_s for one in kills[first::2]), default=0.0) for first in (0, 1))
    print(f"Oldest shot lost: {by_kill:.2f} s by a kill, {by_cut:.2f} s by a power cut (goal: under 1 s)")


if __name__ == "__main__":
    main()
