"""The rates at which no gate is missed, with a CAEN bridge that takes 320 µs a call.

Each run is a whole scan in real time: the CAEN driver and caen-libs over the emulated library, the watch on
the supply, the journal and the file. A rate passes if the median run misses no gate.

The V792 holds 32 events, so any pause of the process for longer than those take loses gates. Beside each
rate stands a bare loop that does nothing but wait out the same calls, at the readout's priority: what it
misses, the system alone costs. That priority needs root or an rtprio limit on Linux, so the goal is also
tried without it.

The emulator's shots are drawn beforehand. The rest of its work is done within each call's 320 µs, but holds
the interpreter, as a real library would not.
"""

import statistics
import tempfile
import time
from itertools import takewhile
from pathlib import Path
from unittest import mock

import numpy as np

import sipmlab
from daq.processes.urgency import priority
from simulators.vme.crate import BYTE_S, CALL_S
from simulators.vme.v792 import BUFFER_EVENTS
from tests.benches import opened

GOAL_HZ = 25_000
GOAL_RUNS, GOAL_POINTS, GOAL_SHOTS = 5, 5, 20_000
LADDER_HZ = range(5_000, 45_000, 5_000)
LADDER_RUNS, LADDER_POINTS = 3, 2
"""Each point takes one second."""
DRAWN_SHOTS = 8192
EVENT_BYTES = 4 * 34
BENCH = {"realtime": True, "timed": True, "bridge": "v1718", "rotator": "manual", "wheel": None}


def scan(rate_hz: int, inputs: int, points: int, shots: int) -> int:
    """Returns the gates that were missed."""
    channels = tuple(range(inputs))
    plan = sipmlab.AttenuationScan(points=points, shots=shots, dark_shots=0, channels=channels)
    with (
        tempfile.TemporaryDirectory() as folder,
        opened({"bias": {"ramp_volts_per_s": 500}}, rate_hz=rate_hz, channels=channels, **BENCH) as both,
    ):
        bench, emulated = both
        emulated.emulators["bias"].baud_rate = None  # Its ramps would take most of the benchmark's time.
        converter, rng = emulated.emulators["qdc"].converter, np.random.default_rng(0)
        drawn, starts = converter.convert(DRAWN_SHOTS, 180, True), iter(rng.integers(8000, size=10**6))
        converter.convert = lambda shots, *_, **__: drawn[next(starts) :][:shots]
        run = bench.run(plan, Path(folder, "run.h5"))
        assert [len(run.shots(point)) for point in run.points] == [shots] * points
        assert not any(point.corrupt_words for point in run.points)
        return sum(point.missed for point in run.points)


def bare_loop(rate_hz: int, gates: int) -> tuple[int, float]:
    """Returns the gates that it would have missed, and the median by which its sleeps ran over."""
    missed, held, late = 0, 0, []
    start = last = time.perf_counter()
    while last - start < gates / rate_hz:
        asked_s = CALL_S + held * EVENT_BYTES * BYTE_S
        time.sleep(asked_s)
        now = time.perf_counter()
        came = int(now * rate_hz) - int(last * rate_hz)
        late.append(now - last - asked_s)
        held, last = min(came, BUFFER_EVENTS), now
        missed += came - held
    return missed, statistics.median(late)


def passes(rate_hz: int, inputs: int, runs: int, points: int, shots: int) -> bool:
    missed, bare, late = [], [], []
    for _ in range(runs):
        missed.append(scan(rate_hz, inputs, points, shots))
        with priority():
            lost, late_s = bare_loop(rate_hz, points * shots)
        bare.append(lost)
        late.append(late_s)
    print(
        f"{rate_hz / 1e3:2.0f} kHz, {inputs:2} channels, {points * shots:6} shots a run: missed {missed}; "
        f"the bare loop {bare}; the system adds {statistics.median(late) * 1e6:.0f} µs to a call",
        flush=True,
    )
    return statistics.median(missed) == 0


def main() -> None:
    with priority() as granted:
        print(f"The system {'grants' if granted else 'REFUSES'} the readout its priority.")
    met = passes(GOAL_HZ, 1, GOAL_RUNS, GOAL_POINTS, GOAL_SHOTS)
    passed = [passes(rate, 32, LADDER_RUNS, LADDER_POINTS, rate) for rate in LADDER_HZ]
    print("With no priority:")
    with mock.patch("daq.processes.urgency._raise_priority", return_value=False):
        plain = passes(GOAL_HZ, 1, GOAL_RUNS, GOAL_POINTS, GOAL_SHOTS)
    words = {True: "met", False: "NOT met"}
    print(
        f"No missed gate at {GOAL_HZ / 1e3:g} kHz on one channel: {words[met]}; with no priority: {words[plain]}"
    )
    highest_hz = [0, *LADDER_HZ][len(list(takewhile(bool, passed)))]
    print(f"On 32 channels, the highest rate that passed with all below it: {highest_hz / 1e3:g} kHz")


if __name__ == "__main__":
    main()
