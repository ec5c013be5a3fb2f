"""What the operator asks of a run under way. Any thread, and a signal handler, may set these."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

POLL_S = 0.01


class Stopped(Exception):
    """Unwinds the engine when the operator stops the run."""


@dataclass
class Control:
    """Plain flags that the engine polls: a signal handler must not take a lock."""

    stopping: bool = False
    bias_off: bool = False
    """Even if the plan would keep it."""
    paused: bool = False
    held_by: set[str] = field(default_factory=set)
    """The monitors whose limits pause the run."""
    skipping: bool = False
    answered: bool = False
    retakes: deque[str] = field(default_factory=deque)
    failure: Exception | None = None
    """Ends the run from outside, as a full disk does."""

    @property
    def ending(self) -> bool:
        return self.stopping or self.failure is not None

    @property
    def waiting(self) -> bool:
        return self.paused or bool(self.held_by)

    def check(self) -> None:
        if self.failure:
            raise self.failure
        if self.stopping:
            raise Stopped

    def wait_until(self, condition: Callable[[], bool]) -> None:
        self.check()
        while not condition():
            time.sleep(POLL_S)
            self.check()

    def sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait_until(lambda: time.monotonic() >= end)
