"""A SiPM at one bias, drawn avalanche by avalanche."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

LASER_DELAY_NS = 20.0
"""The gate opens this long before the light arrives."""
MEMORY_FALLS = 10
"""A pulse older than this many fall times no longer shows."""
MOST_GENERATIONS = 200
"""Ends a cascade that would run away; a real one runs out of cells."""


class Avalanches(NamedTuple):
    shot: NDArray[np.int64]
    time_ns: NDArray[np.float64]
    """Counted from the arrival of the light."""
    amplitude: NDArray[np.float64]
    """In cells."""


class _Hits(NamedTuple):
    shot: NDArray[np.int64]
    cell: NDArray[np.int64]
    time_ns: NDArray[np.float64]

    def take(self, index: NDArray) -> "_Hits":
        return _Hits(self.shot[index], self.cell[index], self.time_ns[index])


def _joined(parts: list[_Hits]) -> _Hits:
    return _Hits(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Sensor:
    """The defaults are the working point of Ramilli et al."""

    gain_electrons: float = 9.41e5
    efficiency: float = 1.0
    cells: int = 100
    dark_rate_hz: float = 350e3
    crosstalk: float = 0.039
    crosstalk_law: Literal["branching", "chain"] = "branching"
    """An avalanche fires a Poisson number of other cells, or in a chain at most one."""
    generations: int = MOST_GENERATIONS
    """A chain of 1 is the first-order law of Model I, and a chain of 3 is the law of Model II."""
    afterpulse: float = 0.0
    afterpulse_ns: float = 40.0
    recovery_ns: float = 20.0
    gain_spread: float = 0.04
    """Of one cell's charge, relative."""
    fall_ns: float = 20.0

    def avalanches(
        self, rng: np.random.Generator, photons: NDArray[np.int64], start_ns: float, stop_ns: float
    ) -> Avalanches:
        """All that shows between two times, for each shot's number of incident photons."""
        shots = np.arange(len(photons))
        start_ns -= MEMORY_FALLS * self.fall_ns
        lit = np.repeat(shots, rng.binomial(photons, self.efficiency))
        dark = np.repeat(shots, rng.poisson(self.dark_rate_hz * (stop_ns - start_ns) * 1e-9, len(shots)))
        newest = _Hits(
            np.concatenate([lit, dark]),
            rng.integers(self.cells, size=len(lit) + len(dark)),
            np.concatenate([np.zeros(len(lit)), rng.uniform(start_ns, stop_ns, len(dark))]),
        )
        hits = []
        for _ in range(MOST_GENERATIONS):
            hits.append(self._with_crosstalk(rng, newest))
            newest = self._afterpulses(rng, hits[-1], stop_ns)
            if not len(newest.shot):
                break
        return self._fire(rng, _joined(hits))

    def charge_cells(
        self, rng: np.random.Generator, photons: NDArray[np.int64], gate_ns: float = 200.0
    ) -> NDArray[np.float64]:
        """The charge inside each shot's gate, in cells."""
        opens, closes = -LASER_DELAY_NS, gate_ns - LASER_DELAY_NS
        shot, time_ns, amplitude = self.avalanches(rng, photons, opens, closes)
        left_at_opening = np.exp(-np.maximum(opens - time_ns, 0) / self.fall_ns)
        left_at_closing = np.exp(-np.maximum(closes - time_ns, 0) / self.fall_ns)
        charge = np.bincount(shot, amplitude * (left_at_opening - left_at_closing), len(photons))
        return charge.astype(np.float64, copy=False)

    def _with_crosstalk(self, rng: np.random.Generator, hits: _Hits) -> _Hits:
        cascade = [hits]
        for _ in range(self.generations if self.cells > 1 else 0):
            count = len(hits.shot)
            if self.crosstalk_law == "chain":
                children = rng.binomial(1, self.crosstalk, count)
            else:
                children = rng.poisson(-math.log1p(-self.crosstalk), count)
            hits = hits.take(np.repeat(np.arange(count), children))
            if not len(hits.shot):
                break
            other_cell = (hits.cell + rng.integers(1, self.cells, len(hits.shot))) % self.cells
            hits = hits._replace(cell=other_cell)
            cascade.append(hits)
        return _joined(cascade)

    def _afterpulses(self, rng: np.random.Generator, hits: _Hits, stop_ns: float) -> _Hits:
        later = hits.take(rng.random(len(hits.shot)) < self.afterpulse)
        later = later._replace(time_ns=later.time_ns + rng.exponential(self.afterpulse_ns, len(later.shot)))
        return later.take(later.time_ns < stop_ns)

    def _fire(self, rng: np.random.Generator, hits: _Hits) -> Avalanches:
        """A cell gives only the charge that it has regained since it last fired."""
        key = hits.shot * self.cells + hits.cell
        order = np.lexsort((hits.time_ns, key))
        hits, key = hits.take(order), key[order]
        amplitude = 1 + self.gain_spread * rng.standard_normal(len(key))
        again = np.flatnonzero(key[1:] == key[:-1]) + 1
        amplitude[again] *= -np.expm1((hits.time_ns[again - 1] - hits.time_ns[again]) / self.recovery_ns)
        return Avalanches(hits.shot, hits.time_ns, amplitude)
