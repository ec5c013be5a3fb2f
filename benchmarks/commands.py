"""Whole commands as a user waits for them, and a simulated scan beside the time that it takes at 500 Hz."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import sipmlab

ROUNDS = 5
REAL_S = 600.0
"""15 points of 20000 shots at 500 Hz."""


def median_s(work: Callable[[Path], object]) -> float:
    times = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            work(Path(folder))
            times.append(time.perf_counter() - start)
    return statistics.median(times)


def command_s(line: str) -> float:
    words = [sys.executable, "-m", "sipmlab", *line.split()]
    return median_s(lambda folder: subprocess.run(words, cwd=folder, check=True, capture_output=True))


def scan(folder: Path) -> None:
    with sipmlab.simulated_bench() as bench:
        bench.run(sipmlab.AttenuationScan(points=15, shots=20_000), folder / "run.h5")


def main() -> None:
    print(f"sipmlab --help: {command_s('--help'):.2f} s (goal: under 0.5)")
    for flags in ("coherent --points 15 --shots 20000", "thermal --points 10 --shots 50000"):
        line = f"scan --simulate --light {flags}"
        print(f"sipmlab {line}: {command_s(line):.2f} s with its analysis (goal: under 15)")
    seconds = median_s(scan)
    print(f"The scan alone: {seconds:.2f} s, {REAL_S / seconds:.0f} times faster than at 500 Hz (goal: 300)")


if __name__ == "__main__":
    main()
