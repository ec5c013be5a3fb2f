"""Kills a scan at random moments, and judges what is left by the emulated QDC's own record.

Every second kill is also a power cut: all of the journal past its last fsync is overwritten with noise.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from bisect import bisect_right
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import sipmlab
from daq.bench_file import describe_bench
from daq.runfile.journal import journal_path
from simulators.bench import SimulatedBench, Simulation

RUN_S = 4.0
"""A little longer than the scan takes, so that kills also fall into the closing of the file."""
SCAN = """
import sipmlab
from daq.runfile.journal import JournalWriter

sync = JournalWriter.sync
JournalWriter.sync = lambda journal: (sync(journal), print(journal.end, flush=True))
with sipmlab.open_bench("bench.toml") as bench:
    bench.run(sipmlab.AttenuationScan(points=2, shots=400, channels=range(32)), "run.h5")
"""


def kill_once(seed: int) -> tuple[str, float]:
    """Returns the state in which the run was left, and the age of the oldest shot that it lacks."""
    rng = np.random.default_rng(seed)
    simulation = Simulation(seed=seed, realtime=True, scope=None)
    with SimulatedBench(simulation) as emulated, tempfile.TemporaryDirectory() as folder:
        path, board = Path(folder, "run.h5"), emulated.emulators["qdc"]
        board.record = True
        tables = emulated.tables | {"simulation": {"served": True}}
        tables["bias"]["ramp_volts_per_s"] = 500.0
        Path(folder, "bench.toml").write_text(describe_bench(tables).to_toml())
        child = subprocess.Popen([sys.executable, "-c", SCAN], cwd=folder, stdout=subprocess.PIPE)
        while not (path.exists() or child.poll() is not None):
            time.sleep(0.001)
        clock, given, end = [time.monotonic()], [0], time.monotonic() + rng.uniform(0, RUN_S)
        while clock[-1] < end and child.poll() is None:
            time.sleep(0.005)
            clock.append(time.monotonic())
            given.append(len(board.given))
        child.kill()
        synced = int(child.communicate()[0].split()[-1])
        if seed % 2 and journal_path(path).exists():
            with journal_path(path).open("r+b") as journal:
                size = journal.seek(0, os.SEEK_END)
                journal.seek(synced)
                journal.write(rng.bytes(size - synced))

        left, kept = sipmlab.open_run(path), places_of(path, board.given)
        assert not left.verify()
        state = "closed" if not journal_path(path).exists() else "open"
        # The shots past a point's last are given by the QDC, and counted as discarded.
        counted = sum(one.discarded + one.missed for one in left.points)
        assert kept == sorted(set(kept)) and (not kept or kept[-1] + 1 - len(kept) <= counted)
        lacking = bisect_right(given, kept[-1] + 1 if kept else 0)
        age_s = clock[-1] - clock[lacking - 1] if lacking < len(clock) and not left.complete else 0.0

        run = sipmlab.resume(path)
        assert run.complete and [one.shots for one in run.points] == [400] * 3
        assert places_of(path, board.given)[: len(kept)] == kept
        return state, age_s


def places_of(path: Path, given: list) -> list[int]:
    """Of the stored shots among those that the QDC gave. The noise on 32 inputs makes each unique."""
    places = {one.values.tobytes(): place for place, one in enumerate(given)}
    blocks = (event.values for event in sipmlab.open_run(path).events() if isinstance(event, sipmlab.Shots))
    return [places[row.tobytes()] for block in blocks for row in block]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    kills = parser.parse_args().kills
    with ThreadPoolExecutor(2) as pool:
        states, ages_s = zip(*pool.map(kill_once, range(kills)), strict=True)
    print(f"{kills} kills: every run opened, and resumed to a complete one. Left as {dict(Counter(states))}.")
    print(
        f"Oldest shot lost: {max(ages_s[0::2]):.2f} s by a kill, {max(ages_s[1::2]):.2f} s by a power cut "
        "(goal: under 1 s)"
    )


if __name__ == "__main__":
    main()
