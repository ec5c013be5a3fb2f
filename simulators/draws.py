"""Random numbers for an emulator that draws shots ahead, in batches."""

from collections import Counter

from simulators.world import World

TEMPERATURE_STEP_KELVIN = 0.005
"""Under a drift, what was drawn ahead is used within one such step, which moves breakdown by 0.3 mV."""


class Draws:
    """Starts afresh when the settings change, so that shots do not depend on how many were read before."""

    def __init__(self, world: World, name: str) -> None:
        self._world = world
        self._name = name
        self._settings: tuple[object, ...] = ()
        self._visits: Counter[str] = Counter()
        self.rng = world.generator(name)

    def restarted(self, *own_settings: object) -> bool:
        """If so, what was drawn ahead is void."""
        world = self._world
        light = (world.incident_photons, world.modes, world.rate_hz, world.laser_on, world.gate_ns)
        sensor = (world.bias_volts, world.mppc, world.amplifier_gain, world.noise_pc, world.sensor_inputs)
        settings = (light, sensor, round(world.temperature_c / TEMPERATURE_STEP_KELVIN), own_settings)
        if settings == self._settings:
            return False
        self._settings = settings
        stream = f"{self._name} {world.incident_photons:.9g} {world.bias_volts:.6f}"
        self._visits[stream] += 1
        self.rng = world.generator(f"{stream} {self._visits[stream]}")
        return True
