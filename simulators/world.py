"""The one world that all emulators share: the stages set the light, and the bias sets the sensor."""

import math
import threading
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from simulators.light import draw_photons
from simulators.mppc import ELECTRON_COULOMBS, REFERENCE_C, WORKING_VOLTS, Mppc
from simulators.sensor import Avalanches, Sensor

Optic = Literal["polarizer", "half-wave-plate", "nd-disc"]

POLARIZER_LEAK = 1e-3
"""A crossed polarizer is not dark."""
DISC_DENSITY_PER_DEG = 2.0 / 270
ROOM_PHOTONS_PER_S = 1e11
"""What reaches the sensor when the dark box is open."""
THERMOMETER_NOISE_KELVIN = 0.01


class _DriftingTemperature:
    """A field of the world that drifts, by the world's clock, from the value that it was last given."""

    def __get__(self, world: "World | None", owner: type) -> float:
        if world is None:
            return REFERENCE_C
        celsius, since_s = world._last_set_temperature
        return celsius + world.drift_kelvin_per_hour * (world.now() - since_s) / 3600

    def __set__(self, world: "World", celsius: float) -> None:
        world._last_set_temperature = (celsius, world.now())


@dataclass
class World:
    """Emulators hold `lock` while they handle a command, and change the world through its methods."""

    _born: float = field(default_factory=time.monotonic, init=False)
    _last_set_temperature: tuple[float, float] = field(init=False)

    seed: int | None = None
    realtime: bool = False
    """If not, gates come as fast as they are read and stages move at once."""
    timed: bool = False
    """Whether links and measurements take the time that they take on the instruments."""
    rate_hz: float = 500.0
    pace_hz: float | None = None
    """Outside real time, the QDC gives at most so many gates a second, so that a person can watch."""
    gate_ns: float = 200.0
    photons: float = 94.0
    """Incident on the sensor in one pulse, with no attenuation. About 6 are detected at the working point."""
    modes: float | None = None
    """Of thermal light. None is coherent light."""
    mppc: Mppc = field(default_factory=Mppc)
    amplifier_gain: float = 50.0
    noise_pc: float = 0.7
    """The amplifier's noise, integrated over the gate."""
    sensor_inputs: tuple[int, ...] = (0,)
    """The QDC inputs that have a sensor. All of them see the same pulses of light."""
    optic: Optic = "polarizer"
    extinction_deg: float = 90.0
    """Where the rotator lets the least light through. For an ND disc, where it is clear."""
    densities: tuple[float, ...] = (0.0, 0.2, 0.4, 0.7, 1.0, math.inf)

    bias_volts: float = WORKING_VOLTS
    """Stays as it is on a bench with no supply, as if set by hand."""
    angle_deg: float | None = None
    slot: int | None = None
    blocked: bool = False
    """The shutter is closed, or the operator has covered the sensor."""
    laser_on: bool = True
    """With the laser go the gates."""
    box_open: bool = False
    temperature_c: _DriftingTemperature = _DriftingTemperature()
    """Of the sensor and of every thermometer's probe, at this moment."""
    drift_kelvin_per_hour: float = 0.0

    def __post_init__(self) -> None:
        self.lock = threading.RLock()
        self._entropy = np.random.SeedSequence(self.seed).entropy
        self._watchers: list[Callable[[], None]] = []

    def now(self) -> float:
        """Seconds since the world began."""
        return time.monotonic() - self._born

    def generator(self, stream: str) -> np.random.Generator:
        """Random numbers of one's own, so that one instrument's traffic does not change another's."""
        sequence = np.random.SeedSequence(self._entropy, spawn_key=(zlib.crc32(stream.encode()),))
        return np.random.default_rng(sequence)

    def before_change(self, watcher: Callable[[], None]) -> None:
        """For an emulator that works out its gates late, and must catch up under the old settings."""
        self._watchers.append(watcher)

    def change(self, **state: object) -> None:
        with self.lock:
            for watcher in self._watchers:
                watcher()
            self.temperature_c = self.temperature_c  # A new drift starts from here.
            for name, value in state.items():
                getattr(self, name)  # A misspelt name must not pass unnoticed.
                setattr(self, name, value)

    @property
    def sensor(self) -> Sensor:
        return self.mppc.at(self.bias_volts, self.temperature_c)

    @property
    def incident_photons(self) -> float:
        if self.blocked or not self.laser_on:
            return 0.0
        wheel = 1.0 if self.slot is None else 10 ** -self.densities[self.slot - 1]
        return self.photons * wheel * self._rotator_transmission()

    @property
    def cell_pc(self) -> float:
        """One cell's charge after the amplifier."""
        return self.sensor.gain_electrons * ELECTRON_COULOMBS * self.amplifier_gain * 1e12

    def current_amps(self) -> float:
        room = ROOM_PHOTONS_PER_S if self.box_open else 0.0
        return self.mppc.current_amps(
            self.bias_volts, self.incident_photons * self.rate_hz + room, self.temperature_c
        )

    def measured_celsius(self, rng: np.random.Generator) -> float:
        return self.temperature_c + rng.normal(0, THERMOMETER_NOISE_KELVIN)

    def charges_pc(self, rng: np.random.Generator, shots: int) -> NDArray[np.float64]:
        """The charge in each gate after the amplifier: one row for each shot, one column for each sensor."""
        sensor, count = self.sensor, len(self.sensor_inputs)
        photons = draw_photons(rng, self.incident_photons * count, shots, self.modes)
        shares = rng.multinomial(photons, np.full(count, 1 / count))
        cells = np.column_stack([sensor.charge_cells(rng, share, self.gate_ns) for share in shares.T])
        return cells * self.cell_pc + self.noise_pc * rng.standard_normal(cells.shape)

    def avalanches(
        self, rng: np.random.Generator, shots: int, start_ns: float, stop_ns: float, lit: bool = True
    ) -> Avalanches:
        """What a scope sees of one sensor between two times. If `lit`, the light arrives at time zero."""
        photons = draw_photons(rng, self.incident_photons if lit else 0.0, shots, self.modes)
        return self.sensor.avalanches(rng, photons, start_ns, stop_ns)

    def _rotator_transmission(self) -> float:
        if self.angle_deg is None:
            return 1.0
        turned = (self.angle_deg - self.extinction_deg) % 360
        if self.optic == "nd-disc":
            return 10 ** (-DISC_DENSITY_PER_DEG * turned)
        polarisation = math.radians(turned * (2 if self.optic == "half-wave-plate" else 1))
        return POLARIZER_LEAK + (1 - POLARIZER_LEAK) * math.sin(polarisation) ** 2
