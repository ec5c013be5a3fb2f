"""Accounts for every gate of a V792 by its event counter, and asks the board only where it must."""

import time
from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from drivers.qdc.v792_words import COUNTER_MODULUS

BUFFER_EVENTS = 32
FASTEST_GATES_HZ = 1e6
"""Seven times what the board converts. A counter that seems to run faster was reset, or is corrupt."""
SPARE_GATES = 4096
"""For the time that an event waits in the buffer, and for a coarse clock."""


class GateLedger:
    """An event holds the count of the gates before its own, so a gap shows gates that left no shot."""

    def __init__(self, counter: int = 0) -> None:
        self.was_reset = False
        """Someone else has reset the counter. Whoever reports that clears it."""
        self._next = counter
        """The first gate that is not accounted for."""
        self._since = time.monotonic()
        self._skipped = 0
        """So many gates before the next were skipped, and may still have an event in the buffer."""
        self._was_full = False

    def skip(self, before: int, after: int) -> int:
        """From the counter before and after a data reset, the gates that were not accounted for."""
        if self._went_back(before):
            self.was_reset, self._next = True, before
        gates = (after - self._next) % COUNTER_MODULUS
        self._next, self._since = after, time.monotonic()
        self._skipped, self._was_full = (after - before) % COUNTER_MODULUS, False
        return gates

    def account(
        self, counters: NDArray[np.int64], ask_counter: Callable[[], int], check_board: Callable[[], None]
    ) -> tuple[slice | NDArray[np.intp], int, int]:
        """The events to keep, the gates that were missed, and the number of events with a wrong counter.

        If one of the two calls to the board raises, nothing has been accounted for.
        """
        gates = (counters - self._next) & (COUNTER_MODULUS - 1)
        early = _leading(gates >= COUNTER_MODULUS - self._skipped) if self._skipped else 0
        gates, wrong = gates[early:], 0
        kept: slice | NDArray[np.intp] = slice(early, None)
        if len(gates) and not self._evident(gates):
            places, gates = self._sift(gates, ask_counter(), check_board)
            kept, wrong = early + places, len(counters) - early - len(places)
        self._was_full = len(counters) >= BUFFER_EVENTS
        if not len(gates):
            return kept, 0, wrong
        passed = int(gates[-1]) + 1
        self._next, self._since, self._skipped = (self._next + passed) % COUNTER_MODULUS, time.monotonic(), 0
        return kept, passed - len(gates), wrong

    def _evident(self, gates: NDArray[np.int64]) -> bool:
        """Whether they need no second opinion: a gap must follow a full buffer, or have two events after it."""
        if gates.tobytes() == np.arange(len(gates), dtype=np.int64).tobytes():
            return True
        if gates[-1] > min(self._most_gates(), COUNTER_MODULUS / 2) or (gates[1:] <= gates[:-1]).any():
            return False
        full = self._was_full if len(gates) == 1 else len(gates) > BUFFER_EVENTS
        return full or bool(len(gates) > 1 and gates[-1] == gates[-2] + 1)

    def _sift(
        self, gates: NDArray[np.int64], counter: int, check_board: Callable[[], None]
    ) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """The places of the events that agree with the board's own count, and their gates."""
        steady = _leading(gates == np.arange(len(gates)))
        later = (gates[steady:] + self._next) % COUNTER_MODULUS
        starts_anew = later[:2].tolist() in ([0], [0, 1]) and gates[steady] > SPARE_GATES
        if not (starts_anew or self._went_back(counter)):
            places = _longest_rise(gates, (counter - self._next) % COUNTER_MODULUS)
            return places, gates[places]
        check_board()  # A reset of the whole board has taken its settings too.
        places = _longest_rise(later, counter)
        first = int(later[places[0]]) if len(places) else counter
        self.was_reset, self._next = True, (first - steady) % COUNTER_MODULUS
        before = np.arange(steady)
        return np.concatenate([before, steady + places]), np.concatenate(
            [before, later[places] - first + steady]
        )

    def _went_back(self, counter: int) -> bool:
        """A lower count is a wrap only if there was time for the gates up to it."""
        return counter < self._next and COUNTER_MODULUS - self._next > self._most_gates()

    def _most_gates(self) -> float:
        return SPARE_GATES + (time.monotonic() - self._since) * FASTEST_GATES_HZ


def _leading(flags: NDArray[np.bool_]) -> int:
    return int(np.logical_and.accumulate(flags).sum())


def _longest_rise(gates: NDArray[np.int64], limit: int) -> NDArray[np.intp]:
    """The places of the most gates that rise in turn and stay below `limit`. The others are corrupt."""
    lasts: list[int] = []
    """For each length of a rise, the lowest gate that ends one."""
    lengths = {}
    for place, gate in enumerate(gates.tolist()):
        if gate < limit:
            lengths[place] = before = bisect_left(lasts, gate)
            lasts[before : before + 1] = [gate]
    kept: list[int] = []
    for place in reversed(lengths):
        if lengths[place] == len(lasts) - 1 - len(kept):
            kept.append(place)
    return np.array(kept[::-1], np.intp)
