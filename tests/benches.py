"""Simulated benches whose emulators a test can reach."""

import re
import time
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

from daq.acquire.bench import Bench
from daq.acquire.setter import ACTIONS
from daq.files.locks import holder_of, key_of
from daq.settings.bench_file import describe_bench
from simulators.bench import SimulatedBench, Simulation

QUICK = {"options": {"timeout_s": 0.05}}


def changed(tables, changes):
    """None removes a key."""
    merged = dict(tables)
    for key, value in changes.items():
        merged[key] = changed(merged.get(key, {}), value) if isinstance(value, dict) else value
    return {key: value for key, value in merged.items() if value is not None}


def connect(emulated, changes=None, hands=True):
    operate = (
        {action: partial(emulated.operate, action) for action in ACTIONS} if hands is True else hands or None
    )
    return Bench(describe_bench(changed(emulated.tables, changes or {})), operate)


def emulate(**settings):
    return SimulatedBench(Simulation(**{"seed": 1, "scope": None} | settings))


@contextmanager
def opened(changes=None, hands=True, **settings):
    with emulate(**settings) as emulated, connect(emulated, changes, hands) as bench:
        yield bench, emulated


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.005)


def assert_within_limits(supply, limits, since=0, rest_volts=0.0, trips=(), jump_volts=5e-3):
    """By the emulator's own record. A module jumps between off and its lowest level, and cannot help it.

    `trips` are the times at which the supply itself cut its output.
    """
    history = supply.history[since:]
    assert max(abs(volts) for _, _, volts in history) <= abs(limits["limit_volts"]) + 1e-3
    levels = [(seconds, max(abs(volts), rest_volts)) for seconds, _, volts in history]
    for (before_s, before), (after_s, after) in pairwise(levels):
        if after_s in trips:
            continue
        assert abs(after - before) <= limits["ramp_volts_per_s"] * (after_s - before_s) + jump_volts, (
            before,
            after,
            [one for one in history if abs(one[0] - after_s) < 0.2][:40],
        )


def is_off(supply):
    return supply.history[-1][1:] == (False, 0.0)


def watchdog_of(tables):
    """Its process's number, if one is on duty."""
    space = tables["simulation"].get("id", "")
    holder = holder_of(f"duty {space} {key_of(tables['bias']['address'])}") or ""
    return int(found[1]) if (found := re.match(r"process (\d+)", holder)) else None
