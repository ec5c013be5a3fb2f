"""A thousand random sequences of faults and commands, judged by the emulators' own records."""

import argparse
import os
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.daq.hardware.fault_sequences import FaultyBench

AT_ONCE = 4
"""They spend most of their time waiting for time-outs."""
SHARE = 50


def run_share(number: int, sequences: int) -> Counter:
    many = settings(
        max_examples=sequences,
        stateful_step_count=12,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        deadline=None,
        database=None,
    )
    FaultyBench.judged.clear()
    try:
        run_state_machine_as_test(seed(number)(FaultyBench), settings=many)
    except Exception as error:
        print(f"Seed {number} FAILED: {error!r}", *getattr(error, "__notes__", ()), sep="\n", flush=True)
        FaultyBench.judged["FAILED seeds"] += 1
    return FaultyBench.judged


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help=f"The first. Each gives {SHARE} sequences.")
    asked = parser.parse_args()
    seeds = range(asked.seed, asked.seed - (-asked.sequences // SHARE))
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(XDG_STATE_HOME=home, XDG_DATA_HOME=home)
        with ProcessPoolExecutor(AT_ONCE) as pool:
            judged = sum(pool.map(partial(run_share, sequences=SHARE), seeds), Counter())
    for what, count in sorted(judged.items()):
        print(f"{count:9}  {what}")
    if judged["FAILED seeds"]:
        raise SystemExit(1)
    print(
        "No limit passed, no ramp but as counted, and no wrong shot. Each output that ended on was said to be so."
    )


if __name__ == "__main__":
    main()
