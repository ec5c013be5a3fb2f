"""`sipmlab batch` on one core and on two: a run of 32 channels, and a folder of many runs."""

import argparse
import contextlib
import csv
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

import sipmlab

DIFFERENT_RUNS = 10
"""The others are copies, which cost the batch as much."""


class Cost(NamedTuple):
    seconds: float
    main_mb: float
    worker_mb: float
    """The peak of the largest."""


def take(path: Path, seed: int, channels: int, points: int, shots: int) -> None:
    inputs = tuple(range(channels))
    with sipmlab.simulated_bench(seed=seed, channels=inputs) as bench:
        bench.run(
            sipmlab.AttenuationScan(points=points, shots=shots, light="coherent", channels=inputs), path
        )


def batch(inputs: Path, table: Path, workers: int, rows: int) -> Cost:
    """The whole command, with the start of its processes."""
    words = [sys.executable, "-m", "sipmlab", "batch", inputs, "-o", table, "--workers", str(workers)]
    main_mb = worker_mb = 0.0
    start = time.perf_counter()
    command = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    # Unbound, the command would do its own share on a second core. macOS cannot bind it.
    if hasattr(command, "cpu_affinity"):
        command.cpu_affinity(command.cpu_affinity()[:workers])
    while command.poll() is None:
        with contextlib.suppress(psutil.Error):
            main_mb = max(main_mb, command.memory_info().rss / 1e6)
            worker_mb = max([worker_mb, *(child.memory_info().rss / 1e6 for child in command.children())])
            command.wait(0.25)
    seconds = time.perf_counter() - start
    with table.open(encoding="utf-8-sig", newline="") as file:
        assert [row["verdict"] for row in csv.DictReader(file)] == ["done"] * rows
    return Cost(seconds, main_mb, worker_mb)


def compare(name: str, inputs: Path, rows: int) -> Cost:
    one, two = (batch(inputs, inputs.with_name(f"{inputs.stem}-{n}.csv"), n, rows) for n in (1, 2))
    again = batch(inputs, inputs.with_name(f"{inputs.stem}-2.csv"), 2, rows)
    print(
        f"{name}: {one.seconds:.1f} s on one core, {two.seconds:.1f} s on two, "
        f"{one.seconds / two.seconds:.2f} times faster (goal: 1.8). A second call: {again.seconds:.1f} s",
        flush=True,
    )
    return two


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=32)
    parser.add_argument("--runs", type=int, default=1000)
    sizes = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if sizes.channels:
            take(folder / "array.h5", 0, sizes.channels, 15, 20_000)
            compare(f"{sizes.channels} channels of 15 × 20000 shots", folder / "array.h5", sizes.channels)
        if not sizes.runs:
            return
        many, few, tenth = folder / "many", folder / "few", max(sizes.runs // 10, 1)
        for place in range(sizes.runs):
            if place < DIFFERENT_RUNS:
                take(many / f"{place}.h5", place, 1, 1, 5000)
            else:
                shutil.copy(many / f"{place % DIFFERENT_RUNS}.h5", many / f"{place}.h5")
        few.mkdir()
        for place in range(tenth):
            shutil.copy(many / f"{place}.h5", few)
        large = compare(f"{sizes.runs} runs of one point and its dark run, 5000 shots each", many, sizes.runs)
        small = batch(few, folder / "few.csv", 2, tenth)
        print(
            f"Peak memory for {tenth} and {sizes.runs} runs: the command {small.main_mb:.0f} and "
            f"{large.main_mb:.0f} MB, a worker {small.worker_mb:.0f} and {large.worker_mb:.0f} MB (goal: flat)"
        )


if __name__ == "__main__":
    main()
