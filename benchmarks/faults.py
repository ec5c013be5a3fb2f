"""A thousand random sequences of faults and commands, judged by the emulators' own records."""

import argparse
import os
import tempfile

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.daq.fault_sequences import FaultyBench


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    many = settings(
        max_examples=asked.sequences,
        stateful_step_count=12,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        deadline=None,
        database=None,
    )
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(XDG_STATE_HOME=home, XDG_DATA_HOME=home)
        run_state_machine_as_test(seed(asked.seed)(FaultyBench), settings=many)
    print(
        "{sequences} sequences, {runs} runs, {shots} shots: no limit or ramp passed, no wrong shot.\n"
        "In {unreachable} the supply was out of reach at the end, and the message said so.".format(
            **FaultyBench.judged
        )
    )


if __name__ == "__main__":
    main()
