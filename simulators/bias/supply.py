"""A supply's output stage, and the sensor as its load."""

import math
from collections.abc import Callable

import numpy as np

from simulators.mppc import WORKING_VOLTS
from simulators.server import LoopbackEmulator
from simulators.world import World

RELATIVE_NOISE = 1e-3
TICK_S = 0.02
USED_VOLTS = (25.0, 70.0)


class SupplyEmulator(LoopbackEmulator):
    noise_amps = 1e-13
    has_probe = False

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.history: list[tuple[float, bool, float]] = []
        """Seconds, whether on, and volts, at each change. A sag under the current limit is not in it."""
        self._rng = world.generator("supply")
        self.probe_connected = self.has_probe
        self._probe_rng = world.generator("supply's probe")
        self._ticking = False

    @staticmethod
    def role_description(world: World) -> dict[str, object]:
        return {
            "volts": WORKING_VOLTS,
            "limit_volts": 71.0,
            "limit_amps": 100e-6,
            "ramp_volts_per_s": 20.0 if world.realtime else 5000.0,
            "settle_s": 0.05 if world.realtime else 0.0,
        }

    def leave_on(self, volts: float) -> None:
        """Put it in the state in which another program might have left it."""
        raise NotImplementedError

    def leave_used(self, rng: np.random.Generator) -> None:
        super().leave_used(rng)
        if rng.random() < 0.5:
            self.leave_on(rng.uniform(*USED_VOLTS))

    def drive(
        self, on: bool, volts: float, compliance_amps: float = math.inf, at_s: float | None = None
    ) -> bool:
        """Set the output. Returns whether the current limit holds it down."""
        volts = volts if on else 0.0
        if not self.history or self.history[-1][1:] != (on, volts):
            self.history.append((self.world.now() if at_s is None else at_s, on, volts))
        held_down = abs(self.load_amps(volts)) > compliance_amps
        if held_down:
            low, high = 0.0, volts
            for _ in range(40):
                middle = (low + high) / 2
                low, high = (low, middle) if abs(self.load_amps(middle)) > compliance_amps else (middle, high)
            volts = low
        if volts != self.world.bias_volts:
            self.world.change(bias_volts=volts)
        return held_down

    def tick(self, settle: Callable[[], None]) -> None:
        """For an output that moves with no command. Only one tick waits at a time."""

        def act() -> None:
            self._ticking = False
            settle()

        if not self._ticking:
            self._ticking = True
            self.later(TICK_S, act)

    def load_amps(self, volts: float) -> float:
        """What the sensor would draw."""
        with self.world.lock:
            present, self.world.bias_volts = self.world.bias_volts, volts
            try:
                return self.world.current_amps()
            finally:
                self.world.bias_volts = present

    def measured_amps(self) -> float:
        amps = self.world.current_amps()
        return amps + self._rng.normal(0, math.hypot(RELATIVE_NOISE * amps, self.noise_amps))
