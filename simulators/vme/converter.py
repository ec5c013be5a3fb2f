"""The analogue half of a V792: from the charge in each gate to a number for each input."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from simulators.draws import Draws
from simulators.world import World

PC_PER_COUNT = 0.1
OVERFLOW_BIT = 0x1000
OFFSET_COUNTS = 77
IPED_SETTINGS = (55, 60, 100, 160, 205, 255)
IPED_MICROAMPS = (0.0, 1.9, 18.0, 43.1, 61.8, 82.7)
NOISE_COUNTS = 0.6
_NOISE = np.array([round(NormalDist(0, NOISE_COUNTS).inv_cdf((k + 0.5) / 256)) for k in range(256)], np.int16)
POOL_CHARGES = 4096


class Converter:
    """Out of real time, the shots depend on the seed and the world's settings, and not on who reads when."""

    def __init__(self, world: World, inputs: int) -> None:
        self._world = world
        self._inputs = inputs
        self._draws = Draws(world, "v792")
        self._pool = np.empty((0, inputs), np.int16)

    def convert(self, shots: int, iped: int, sliding_scale: bool) -> NDArray[np.int16]:
        """Twelve bits of value, and the overflow bit above them."""
        world = self._world
        if world.realtime:
            return self._draw(shots, iped, sliding_scale)
        if self._draws.restarted(iped, sliding_scale):
            self._pool = self._pool[:0]
        batch = max(POOL_CHARGES // len(world.sensor_inputs), 512)
        while len(self._pool) < shots:
            self._pool = np.concatenate([self._pool, self._draw(batch, iped, sliding_scale)])
        counts, self._pool = self._pool[:shots], self._pool[shots:]
        return counts

    def _draw(self, shots: int, iped: int, sliding_scale: bool) -> NDArray[np.int16]:
        world, rng = self._world, self._draws.rng
        if iped < IPED_SETTINGS[0]:
            return np.zeros((shots, self._inputs), np.int16)
        pedestal_pc = np.interp(iped, IPED_SETTINGS, IPED_MICROAMPS) * world.gate_ns * 1e-3
        spread = (np.arange(self._inputs) * 7 + 8) % 17 - 8
        pedestals = OFFSET_COUNTS + spread + min(round(pedestal_pc / PC_PER_COUNT), 5000)
        noise = np.frombuffer(rng.bytes(shots * self._inputs), np.uint8).reshape(shots, -1)
        counts = _NOISE.take(noise) + pedestals.astype(np.int16)

        signals = np.rint(world.charges_pc(rng, shots) / PC_PER_COUNT)
        for column, sensor_input in enumerate(world.sensor_inputs):
            if sensor_input < self._inputs:
                counts[:, sensor_input] = np.clip(counts[:, sensor_input] + signals[:, column], 0, 5000)

        top = 3840 if sliding_scale else 4095
        if counts.max() > top:
            # The sliding scale makes its last 255 values wrong, and an overflow's value bits mean nothing.
            over, wrong = counts > 4095, counts > top
            counts[wrong] = rng.integers(3841, 4096, np.count_nonzero(wrong))
            counts[over] = OVERFLOW_BIT | rng.integers(4096, size=np.count_nonzero(over))
        return counts
