"""Lists of shots as text: ten million of them, and the cost of ten times the input."""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from daq.inputs import load

ROUNDS = 3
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


def read(path: Path, shots: int) -> float:
    """From the file to its histogram, as `analyze` does it. Returns the seconds."""
    start = time.perf_counter()
    (spectrum,) = load(path).spectra
    seconds = time.perf_counter() - start
    assert spectrum.shots == shots
    return seconds


def cost(path: Path, shots: int) -> tuple[float, float]:
    """The least seconds of some rounds, and the peak of the memory taken, in MB."""
    seconds = min(read(path, shots) for _ in range(ROUNDS))
    tracemalloc.start()  # It slows the reading, so that round is not timed.
    read(path, shots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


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
                write(path, size, *form)
                costs.append(cost(path, size))
            (small_s, small_mb), (seconds, megabytes) = costs
            print(
                f"{name}, {path.stat().st_size / 1e6:.0f} MB: {seconds:.2f} s and {megabytes:.0f} MB of memory; "
                f"{seconds / small_s:.1f} times the time, {megabytes / small_mb:.1f} times the memory",
                flush=True,
            )


if __name__ == "__main__":
    main()
