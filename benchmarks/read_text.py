"""Lists of shots as text: ten million of them, and the cost of ten times the input."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

ROUNDS = 2
BLOCK = 100_000
FORMS = {
    "channels, one column": ("", "{1:.0f}\n", "utf-8"),
    "event and pC, CSV": ("event,charge (pC)\n", "{0},{2:.4f}\n", "utf-8"),
    "the same with semicolons, decimal commas, CRLF": ("event;charge (pC)\r\n", "{0};{2:.4f}\r\n", "cp1252"),
}


def write(path: Path, shots: int, header: str, row: str, encoding: str) -> None:
    rng = np.random.default_rng(1)
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(header)
        for start in range(0, shots, BLOCK):
            size = min(BLOCK, shots - start)
            channels = 180 + 75 * rng.poisson(3, size) + rng.normal(0, 7, size)
            text = "".join(
                map(row.format, range(start, start + size), channels.tolist(), (channels / 10).tolist())
            )
            file.write(text.replace(".", ",") if ";" in row else text)


def read(path: Path, shots: int) -> tuple[float, float]:
    """From the file to its histogram, as `analyze` does it: the seconds, and the MB that the process grew by."""
    from daq.results.inputs import load

    before, start = psutil.Process().memory_info().rss, time.perf_counter()
    (spectrum,) = load(path).spectra
    seconds = time.perf_counter() - start
    assert spectrum.shots == shots
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, (peak - before) / 1e6


def in_a_new_process(work: Callable[..., Any], *arguments: object) -> Any:
    """So that no peak of memory is left from earlier work."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=10_000_000)
    shots = parser.parse_args().shots
    print(f"{shots:,} shots beside {shots // 10:,}")
    print("(goals: ten million in seconds; at most about 10 times the time and the memory)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "shots.csv"
        for name, form in FORMS.items():
            costs = []
            for size in (shots // 10, shots):
                in_a_new_process(write, path, size, *form)
                costs.append(min(in_a_new_process(read, path, size) for _ in range(ROUNDS)))
            (small_s, small_mb), (seconds, megabytes) = costs
            print(
                f"{name}, {path.stat().st_size / 1e6:.0f} MB: {seconds:.2f} s and {megabytes:.0f} MB of memory; "
                f"{seconds / small_s:.1f} times the time, {megabytes / small_mb:.1f} times the memory",
                flush=True,
            )


if __name__ == "__main__":
    main()
