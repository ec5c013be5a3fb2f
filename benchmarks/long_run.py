"""A run of 100 million shots: its memory, and `info` and `analyze` on it beside a run of 300000."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

POINTS = 15
COMMAND = [sys.executable, "-m", "sipmlab"]
UNREAD = """
import sys, sipmlab
with sipmlab.simulated_bench(seed=1) as bench:
    bench.start(sipmlab.AttenuationScan(points=int(sys.argv[2]), shots=int(sys.argv[3])), sys.argv[1]).wait()
"""


def scan(path: Path, shots: int, unread: bool = False) -> list[float]:
    """Returns the resident megabytes of the command, emulators included, ten times a second."""
    each = -(-shots // (POINTS + 1))
    flags = [
        "--simulate",
        "--seed",
        "1",
        "--light",
        "coherent",
        "--points",
        str(POINTS),
        "--shots",
        str(each),
    ]
    script = [sys.executable, "-c", UNREAD, path, str(POINTS), str(each)]
    command = script if unread else [*COMMAND, "scan", *flags, "-o", path]
    child = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    megabytes = []
    while child.poll() is None:
        megabytes.append(child.memory_info().rss / 1e6)
        time.sleep(0.1)
    assert child.returncode == 0, child.communicate()
    return megabytes


def seconds_of(command: str, path: Path) -> float:
    start = time.perf_counter()
    subprocess.run([*COMMAND, command, path, "--json"], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=100_000_000)
    shots = parser.parse_args().shots
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.h5"), Path(folder, "large.h5")
        scan(small, 300_000)
        for path, reader in ((large, "the command"), (Path(folder, "unread.h5"), "nobody")):
            megabytes = scan(path, shots, unread=reader == "nobody")
            early, late = (megabytes[len(megabytes) * tenths // 10] for tenths in (1, 9))
            print(
                f"{shots} shots in {path.stat().st_size / 1e6:.0f} MB, read by {reader}. Memory: {early:.0f} MB "
                f"after a tenth, {late:.0f} MB after nine, {max(megabytes):.0f} MB at most (goal: flat, under 500)"
            )
        for command in ("info", "analyze"):
            times = [[seconds_of(command, path) for path in (small, large)] for _ in range(5)]
            small_s, large_s = map(statistics.median, zip(*times, strict=True))
            print(
                f"{command}: {large_s:.2f} s against {small_s:.2f} s, {large_s / small_s:.2f} times (goal: under 2)"
            )


if __name__ == "__main__":
    main()
