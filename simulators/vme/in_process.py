"""A bridge that is no server: it stands in for a native library, within this process."""

import time
from collections import deque
from itertools import count
from typing import ClassVar

import numpy as np

from simulators.server import Fault
from simulators.vme.crate import BYTE_S, CALL_S, Crate
from simulators.world import World

_numbers = count(101)


class InProcessBridge:
    """The stand-in is in place from the start of the first bridge of its kind until the last is closed."""

    plugged_in: ClassVar[list]

    def __init__(self, world: World, crate: Crate) -> None:
        self.world = world
        self.crate = crate
        self.number = next(_numbers)
        self.faults: deque[Fault] = deque()
        """Each spoils one exchange, in order."""
        self.silent = False
        """As if the cable were pulled."""
        self.permitted = True
        self.call_s = CALL_S
        self.calls = 0
        """The exchanges so far."""

    @property
    def address(self) -> str:
        return str(self.number)

    def description(self) -> dict[str, object]:
        return {"address": self.address}

    def leave_used(self, rng: np.random.Generator) -> None:
        """Put it in a random state in which its last user might have left it."""

    def start(self) -> None:
        if not self.plugged_in:
            self._put_in_place()
        self.plugged_in.append(self)

    def close(self) -> None:
        if self in self.plugged_in:
            self.plugged_in.remove(self)
            if not self.plugged_in:
                self._take_away()

    def next_fault(self) -> Fault | None:
        if self.silent or self not in self.plugged_in:
            return "lose-command"
        return self.faults.popleft() if self.faults else None

    def finish_call(self, began: float, data_bytes: int) -> None:
        """The emulator's own work since `began` counts as part of the call's time."""
        self.calls += 1
        if self.world.timed:
            time.sleep(max(began + self.call_s + data_bytes * BYTE_S - time.perf_counter(), 0.0))

    def _put_in_place(self) -> None:
        raise NotImplementedError

    def _take_away(self) -> None:
        raise NotImplementedError
