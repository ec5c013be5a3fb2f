"""Runs every benchmark, or those that are named, each in a process of its own."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent
SPEED = ("fit_speed", "readout", "commands", "batch", "read_text", "long_run")
"""These come first: the rest are long trials and studies."""


def main() -> None:
    known = dict.fromkeys([*SPEED, *sorted(path.stem for path in FOLDER.glob("[a-z]*.py"))])
    asked = sys.argv[1:] or list(known)
    if unknown := set(asked) - set(known):
        sys.exit(f"There is no benchmark {min(unknown)}. There are: {', '.join(known)}.")
    print(f"Python {platform.python_version()} on {platform.platform()}, {os.cpu_count()} cores")
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    failed = []
    for name in asked:
        print(f"\n== {name}", flush=True)
        start = time.monotonic()
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, cwd=FOLDER.parent, env=one_thread).returncode:
            failed.append(name)
        print(f"({time.monotonic() - start:.0f} s)")
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
