"""The voltages at a scope's inputs: the sensor on channel 1, and the laser's sync on channel 2."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from simulators.world import World

SENSOR, SYNC = 1, 2
VOLT_NS_PER_PC = 50 * 1e-3
"""Into 50 ohms."""
RISE_NS = 0.5
"""The time constant. From 10 to 90 % takes about 1 ns."""
SYNC_VOLTS, SYNC_NS = 1.0, 50.0
NOISE_VOLTS = 1e-3
NOISE_CROSSINGS_HZ = 2e8
"""How often the noise passes through zero in one direction."""


class Train(NamedTuple):
    """The signals over a stretch of time, in order of time."""

    time_ns: NDArray[np.float64]
    area: NDArray[np.float64]
    """Of each pulse, in V ns."""
    flash_ns: NDArray[np.float64]
    fall_ns: float


@dataclass
class Records:
    """Records before they are sampled. Times count from each record's trigger."""

    count: int
    pulse_record: NDArray[np.int64]
    flash_record: NDArray[np.int64]
    train: Train
    noise_seed: int
    _sampled: dict[tuple, NDArray[np.float32]] = field(default_factory=dict)

    def volts(self, channel: int, start_ns: float, interval_ns: float, samples: int) -> NDArray[np.float32]:
        key = (channel, start_ns, interval_ns, samples)
        if key not in self._sampled:
            rng = np.random.default_rng([self.noise_seed, channel])
            volts = NOISE_VOLTS * rng.standard_normal((self.count, samples), np.float32)
            if channel == SENSOR:
                volts -= self._pulses(start_ns, interval_ns, samples)
            elif channel == SYNC:
                for record, flash_ns in zip(self.flash_record, self.train.flash_ns, strict=True):
                    first, last = (round((flash_ns + ns - start_ns) / interval_ns) for ns in (0, SYNC_NS))
                    volts[record, max(first, 0) : max(last, 0)] += SYNC_VOLTS
            self._sampled = {key: volts}
        return self._sampled[key]

    def _pulses(self, start_ns: float, interval_ns: float, samples: int) -> NDArray[np.float64]:
        """Each sample is the mean over its interval, so a pulse keeps its area at any rate."""
        fall_ns = self.train.fall_ns
        since_edge = self.train.time_ns - (start_ns - interval_ns / 2)
        first = np.maximum(since_edge // interval_ns, 0).astype(np.int64)
        ages = np.maximum((first + np.arange(4)[:, None]) * interval_ns - since_edge, 0)
        to_come = (fall_ns * np.exp(-ages / fall_ns) - RISE_NS * np.exp(-ages / RISE_NS)) / (
            fall_ns - RISE_NS
        )
        y0, y1, y2 = -np.diff(to_come, axis=0) * self.train.area / interval_ns
        # From its second sample on a pulse is two exponentials, which three kicks start in a recursion.
        slow, fast = math.exp(-interval_ns / fall_ns), math.exp(-interval_ns / RISE_NS)
        a1, a2 = -(slow + fast), slow * fast
        kicks = np.array([y0, y1 + a1 * y0, y2 + a1 * y1 + a2 * y0])
        places = first + np.arange(3)[:, None]
        inside = places < samples
        drive = np.bincount(
            (self.pulse_record * samples + places)[inside], kicks[inside], self.count * samples
        )
        # The tiny level keeps long tails from becoming denormal numbers, which are slow.
        columns = drive.reshape(self.count, samples).T + 1e-30
        # A recursion is a banded triangular system. scipy.signal would take a second to load.
        band = np.tile([1.0, a1, a2], (samples, 1)).T
        return dtbtrs(band, columns, uplo="L", diag="U")[0].T


def on_laser(
    world: World, rng: np.random.Generator, count: int, start_ns: float, stop_ns: float, delay_ns: float
) -> Records:
    """Triggered `delay_ns` after the light arrives."""
    shot, time_ns, cells = world.avalanches(rng, count, start_ns + delay_ns, stop_ns + delay_ns)
    area = cells * world.cell_pc * VOLT_NS_PER_PC
    train = Train(time_ns - delay_ns, area, np.full(count, -delay_ns), world.sensor.fall_ns)
    return Records(count, shot, np.arange(count), train, int(rng.integers(2**63)))


def draw_train(world: World, rng: np.random.Generator, length_ns: float) -> Train:
    """Dark pulses, and the laser's at a random phase."""
    _, time_ns, cells = world.avalanches(rng, 1, 0.0, length_ns, lit=False)
    flash_ns = np.empty(0)
    if world.laser_on and world.rate_hz > 0:
        flash_ns = np.arange(rng.uniform(0, 1e9 / world.rate_hz), length_ns, 1e9 / world.rate_hz)
    if len(flash_ns) and world.incident_photons:
        shot, after_ns, lit_cells = world.avalanches(rng, len(flash_ns), 0.0, 0.0)
        prompt = after_ns == 0  # The dark pulses around a flash are drawn already.
        time_ns = np.concatenate([time_ns, flash_ns[shot[prompt]]])
        cells = np.concatenate([cells, lit_cells[prompt]])
    time_ns, pulse = np.unique(time_ns, return_inverse=True)
    area = np.bincount(pulse, cells, len(time_ns)) * world.cell_pc * VOLT_NS_PER_PC
    return Train(time_ns[area > 0], area[area > 0], flash_ns, world.sensor.fall_ns)


def cut(
    train: Train, rng: np.random.Generator, trigger_ns: NDArray[np.float64], start_ns: float, stop_ns: float
) -> Records:
    def around(times: NDArray[np.float64], before_ns: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        first, last = np.searchsorted(times, [trigger_ns + start_ns - before_ns, trigger_ns + stop_ns])
        record = np.repeat(np.arange(len(trigger_ns)), last - first)
        return record, np.arange(len(record)) + (last - np.cumsum(last - first))[record]

    pulse_record, pulse = around(train.time_ns, 10 * train.fall_ns)
    flash_record, flash = around(train.flash_ns, SYNC_NS)
    time_ns = train.time_ns[pulse] - trigger_ns[pulse_record]
    part = Train(time_ns, train.area[pulse], train.flash_ns[flash] - trigger_ns[flash_record], train.fall_ns)
    return Records(len(trigger_ns), pulse_record, flash_record, part, int(rng.integers(2**63)))


def noise_rate_hz(volts: float) -> float:
    """Rice's formula."""
    return NOISE_CROSSINGS_HZ * math.exp(-0.5 * (volts / NOISE_VOLTS) ** 2)


def crossings(train: Train, rng: np.random.Generator, volts: float, rising: bool) -> NDArray[np.float64]:
    """When pulses take channel 1 through a level. One on the tail of another can add to it, or be hidden."""
    time_ns, fall_ns = train.time_ns, train.fall_ns
    if volts >= 0 or not len(time_ns):
        return np.empty(0)
    size = train.area / (fall_ns - RISE_NS)
    total = np.exp(np.logaddexp.accumulate(np.log(size) + time_ns / fall_ns) - time_ns / fall_ns)
    tail = np.maximum(total - size, 0)
    peak_ns = np.maximum(np.log(size * fall_ns / (total * RISE_NS)), 0) / (1 / RISE_NS - 1 / fall_ns)
    peak = total * np.exp(-peak_ns / fall_ns) - size * np.exp(-peak_ns / RISE_NS)
    level = -volts + NOISE_VOLTS * rng.standard_normal(len(size))
    # The comparator's hysteresis keeps noise on a tail from counting again.
    crosses = (tail < -volts) & (level <= peak) & (time_ns >= 0)
    time_ns, size, total, tail, peak_ns = (
        column[crosses] for column in (time_ns, size, total, tail, peak_ns)
    )
    if rising:
        return time_ns + np.maximum(fall_ns * np.log(total / -volts), peak_ns)
    return time_ns + np.minimum(-RISE_NS * np.log(np.maximum(1 - (-volts - tail) / size, 1e-9)), peak_ns)
