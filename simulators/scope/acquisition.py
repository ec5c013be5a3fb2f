"""A scope's trigger, memory and counter, whoever made it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.draws import Draws
from simulators.scope import signals
from simulators.scope.signals import SENSOR, SYNC, SYNC_NS, SYNC_VOLTS, Records
from simulators.world import World

MAINS, NOTHING = 0, -1
"""As a trigger's channel."""
MAINS_HZ = 50.0
MOST_RECORDS = 256
BATCH_NS = 2e5
"""About so much time is drawn at once, in records."""
SEARCH_NS = 1e7
"""So much time is searched at once for pulses that trigger."""
SEARCHES_A_LOOK = 10
COUNTER_GATE_S = 0.1


class Sweep(NamedTuple):
    start_ns: float
    length_ns: float
    trigger_channel: int
    trigger_volts: float
    rising: bool
    hold_off_ns: float = 0.0


class Acquisition:
    """Works out its triggers when it is looked at. Memory keeps old records until new ones come."""

    def __init__(self, world: World, sweep: Callable[[], Sweep]) -> None:
        self._world = world
        self._sweep = sweep
        self._draws = Draws(world, "scope")
        self._counter_draws = Draws(world, "scope counter")
        self._unplanned = world.generator("scope unplanned")
        self._pool: Records | None = None
        self._used = 0
        self.record_s = 0.0
        """The real time that each record takes."""
        self._clock_s = 0.0
        self._wanted = 0
        self._fresh = False
        self._memory: list[tuple[Records, slice]] = []
        self.held = 0
        self.completed = 0
        """How many acquisitions have come to their end."""
        world.before_change(self._catch_up)

    def arm(self, count: int) -> None:
        self._wanted, self._fresh, self._clock_s = count, True, self._world.now()

    def stop(self) -> None:
        self._catch_up()
        self._wanted = 0

    def force(self) -> None:
        if self.is_armed():
            self._keep(self._draw(self._sweep()._replace(trigger_channel=MAINS), self._unplanned)[0], 0, 1)

    def show_latest(self) -> None:
        """What a running scope has on its screen: a triggered record if there is any, else a free one."""
        records = self._draw(sweep := self._sweep(), self._unplanned)[0]
        if not records.count:
            records = self._draw(sweep._replace(trigger_channel=MAINS), self._unplanned)[0]
        self._memory, self.held = [(records, slice(0, 1))], 1

    def is_armed(self) -> bool:
        searches = 0
        while self._wanted and searches < SEARCHES_A_LOOK:
            spare_s = self._world.now() - self._clock_s if self._world.realtime else math.inf
            if spare_s <= 0:
                break
            sweep = self._sweep()
            if self._draws.restarted(sweep) or not self._pool or self._used == self._pool.count:
                self._pool, self.record_s = self._draw(sweep, self._draws.rng)
                self._used = 0
                searches += sweep.trigger_channel == SENSOR
            if not self.record_s:
                self._clock_s = self._world.now()
                break
            if not self._pool.count:
                self._clock_s += SEARCH_NS * 1e-9
                continue
            count = int(min(self._wanted, self._pool.count - self._used, spare_s / self.record_s))
            if not count:
                break
            self._keep(self._pool, self._used, count)
            self._used += count
            self._clock_s += count * self.record_s
        return self._wanted > 0

    def volts(
        self, channel: int, interval_ns: float, samples: int, first: int, count: int
    ) -> NDArray[np.float32]:
        """Of the records held, `count` from number `first`, which counts from 0."""
        rows = [np.empty((0, samples), np.float32)]
        start_ns = self._sweep().start_ns
        for records, part in self._memory:
            chosen = range(part.start, part.stop)[max(first, 0) : max(first + count, 0)]
            first -= part.stop - part.start
            if chosen:
                rows.append(
                    records.volts(channel, start_ns, interval_ns, samples)[chosen.start : chosen.stop]
                )
        return np.concatenate(rows)

    def count_hz(self) -> float:
        """One gate of the counter, which hangs on the trigger's comparator."""
        world, sweep = self._world, self._sweep()
        self._counter_draws.restarted(sweep)
        rng = self._counter_draws.rng
        if sweep.trigger_channel != SENSOR:
            return self._steady_rate_hz(sweep)
        train = signals.draw_train(world, rng, COUNTER_GATE_S * 1e9)
        pulses = len(signals.crossings(train, rng, sweep.trigger_volts, sweep.rising))
        noise = rng.poisson(signals.noise_rate_hz(sweep.trigger_volts) * COUNTER_GATE_S)
        return (pulses + noise) / COUNTER_GATE_S

    def _catch_up(self) -> None:
        if self._world.realtime:
            self.is_armed()

    def _keep(self, pool: Records, first: int, count: int) -> None:
        if self._fresh:
            self._memory, self.held, self._fresh = [], 0, False
        self._memory.append((pool, slice(first, first + count)))
        self.held += count
        self._wanted -= count
        self.completed += not self._wanted

    def _steady_rate_hz(self, sweep: Sweep) -> float:
        if sweep.trigger_channel == MAINS:
            return MAINS_HZ
        on_sync = sweep.trigger_channel == SYNC and 0 < sweep.trigger_volts < SYNC_VOLTS
        return self._world.rate_hz if on_sync and self._world.laser_on else 0.0

    def _draw(self, sweep: Sweep, rng: np.random.Generator) -> tuple[Records, float]:
        """A batch of records, and the real time that each takes: zero if nothing can trigger."""
        world = self._world
        window = (sweep.start_ns, sweep.start_ns + sweep.length_ns)
        count = min(max(int(BATCH_NS / sweep.length_ns), 1), MOST_RECORDS)
        lead_ns, dead_ns = max(-window[0], 0), max(window[1], 0) + max(-window[0], 0) + 1e3
        if sweep.trigger_channel == SENSOR:
            train = signals.draw_train(world, rng, lead_ns + SEARCH_NS + dead_ns)
            noise = min(rng.poisson(signals.noise_rate_hz(sweep.trigger_volts) * SEARCH_NS * 1e-9), 100_000)
            pulses = signals.crossings(train, rng, sweep.trigger_volts, sweep.rising)
            times = np.sort(np.concatenate([pulses, lead_ns + rng.uniform(0, SEARCH_NS, noise)]))
            triggers: list[float] = []
            ready_ns = lead_ns
            while (next_one := np.searchsorted(times, ready_ns)) < len(times):
                if times[next_one] > lead_ns + SEARCH_NS or len(triggers) == 4 * count:
                    break
                triggers.append(times[next_one])
                ready_ns = triggers[-1] + max(dead_ns, sweep.hold_off_ns)
            searched_ns = ready_ns - lead_ns if len(triggers) == 4 * count else SEARCH_NS
            record_s = searched_ns * 1e-9 / max(len(triggers), 1)
            return signals.cut(train, rng, np.array(triggers), *window), record_s
        rate_hz = self._steady_rate_hz(sweep)
        if not rate_hz:
            return signals.cut(signals.draw_train(world, rng, 1.0), rng, np.empty(0), *window), 0.0
        record_s = math.ceil(max(dead_ns, sweep.hold_off_ns) * 1e-9 * rate_hz) / rate_hz
        if sweep.trigger_channel == SYNC:
            return signals.on_laser(world, rng, count, *window, 0.0 if sweep.rising else SYNC_NS), record_s
        train = signals.draw_train(world, rng, count * dead_ns)
        return signals.cut(train, rng, lead_ns + dead_ns * np.arange(count), *window), record_s
