"""How fast 32 channels are decoded, histogrammed, journalled and stored on one core, beside plain h5py.

The words are made beforehand, so that the emulator's time is not counted.
"""

import os
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import sipmlab
from drivers.bridge.socket_bridge import SocketBridge
from simulators.vme.v792 import V792Board
from simulators.world import World

EVENTS = 1_024_000
BLOCK = 32
CHANNELS = tuple(range(32))
V792_EVENTS_PER_S = 145_000
ROUNDS = 3


def blocks_of_words() -> tuple[np.ndarray, np.ndarray]:
    """One block in each row, and the values that the words hold."""
    board = V792Board(World(seed=0, sensor_inputs=CHANNELS, photons=40))
    board.record = True
    # Nothing is suppressed.
    board.write(0x1032, 0x18)
    for threshold in range(0x1080, 0x10C0, 2):
        board.write(threshold, 0)
    drawn = np.concatenate([board.read_block(0, 34 * BLOCK, True) for _ in range(100)]).reshape(-1, 34)
    words = np.resize(drawn, (EVENTS, 34))
    words[:, -1] = words[:, -1] & 0xFF000000 | np.arange(EVENTS)
    values = np.resize([one.values for one in board.given], (EVENTS, 32))
    return words.reshape(-1, 34 * BLOCK), values


def ours(words: np.ndarray, values: np.ndarray, path: Path) -> float:
    plan = sipmlab.AttenuationScan(points=1, shots=EVENTS, dark_shots=0, channels=CHANNELS)
    blocks, read_block = iter(words), SocketBridge.read_block
    SocketBridge.read_block = lambda *_: next(blocks)
    try:
        with sipmlab.simulated_bench(bias=None, rotator=None, wheel=None, scope=None) as bench:
            start = time.perf_counter()
            run = bench.run(plan, path)
            seconds = time.perf_counter() - start
    finally:
        SocketBridge.read_block = read_block
    assert run.points[0].missed == 0
    assert all(np.array_equal(run.shots(run.points[0], channel), values[:, channel]) for channel in (0, 31))
    return seconds


def plain_h5py(values: np.ndarray, path: Path) -> float:
    """It only appends blocks that are already decoded."""
    start = time.perf_counter()
    with h5py.File(path, "w") as file:
        shots = file.create_dataset("shots", (0, 32), "u2", maxshape=(None, 32), chunks=(4096, 32))
        for row in range(0, EVENTS, BLOCK):
            shots.resize(row + BLOCK, axis=0)
            shots[row:] = values[row : row + BLOCK]
    return time.perf_counter() - start


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    words, values = blocks_of_words()
    times = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            times.append(
                (ours(words, values, Path(folder, "a.h5")), plain_h5py(values, Path(folder, "b.h5")))
            )
    ours_s, plain_s = np.median(times, axis=0)
    rate = EVENTS / ours_s
    print(f"Readout: {rate:.0f} events/s, {rate / V792_EVENTS_PER_S:.2f} times the V792's limit (goal: 2)")
    print(
        f"Plain h5py: {EVENTS / plain_s:.0f} events/s. We are {plain_s / ours_s:.2f} times as fast (goal: 2)"
    )


if __name__ == "__main__":
    main()
