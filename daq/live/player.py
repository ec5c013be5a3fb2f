"""A stored run that can be played, paused and wound to any place, through the events that it gave."""

import time
from collections.abc import Generator
from typing import cast

from daq.results.replay import LONGEST_GAP_S
from daq.runs.events import Event, Histogram, Reading, Records, Shots
from daq.runs.run import Run
from daq.runs.tally import Tally

BUDGET_S = 0.02
"""The most that one `advance` works, so that a window stays quick while it winds through a long run."""


class _Tape:
    """The run's events, and the tally of those that have been read."""

    def __init__(self, run: Run) -> None:
        self.tally, self.position = Tally(run.start), 0
        self.seconds = 0.0
        """When the next event is due, counted from the start and without the long gaps."""
        self._events = cast(Generator[Event, None, None], run.events())
        self.next: Event | None = next(self._events, None)

    def step(self) -> None:
        event, self.next = self.next, next(self._events, None)
        assert event
        carries_data = isinstance(event, Shots | Records | Reading | Histogram)
        entry = self.tally.all_points.get(getattr(event, "index", -1)) if carries_data else None
        self.position -= entry.taken if entry else 0
        self.tally.add(event)
        self.position += entry.taken if entry else 0
        if self.next:
            self.seconds += min(max(self.next.time - event.time, 0.0), LONGEST_GAP_S)

    def close(self) -> None:
        self._events.close()


class Player:
    """A place is the number of shots, records or steps taken by then. It begins at the end."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.length = sum(one.taken for one in run.all_points.values())
        self.tally: Tally = run
        """The run as far as it is played."""
        self.position = self.length
        self.speed = 1.0
        self.playing = False
        self._tape: _Tape | None = None
        self._target: int | None = None
        self._seconds = 0.0

    @property
    def winding(self) -> bool:
        return self._target is not None

    @property
    def at_end(self) -> bool:
        return self.tally is self.run and not self.winding

    def play(self) -> None:
        if self.at_end:
            self._rewind(0)
        self.playing = True

    def pause(self) -> None:
        self.playing = False

    def seek(self, position: int) -> None:
        """`advance` then winds there, and `tally` goes back only when the place is reached."""
        if position >= self.length:
            self.close()
        elif self._tape and self._tape.position <= position:
            self._target = position
        else:
            self._rewind(position)

    def advance(self, seconds: float) -> bool:
        """Let so much time pass. Returns whether `tally` has changed."""
        tape, deadline = self._tape, time.monotonic() + BUDGET_S
        if tape is None or not (self.playing or self.winding):
            return False
        target, changed = self._target, self.winding
        self._seconds += seconds * self.speed
        while tape.next and (tape.seconds <= self._seconds if target is None else tape.position < target):
            tape.step()
            changed = True
            if time.monotonic() > deadline:
                if self.winding:
                    return False
                self._seconds = min(self._seconds, tape.seconds)
                break
        if self.winding:
            self._target, self._seconds = None, tape.seconds
        self.tally, self.position = tape.tally, tape.position
        if (
            tape.next is None or tape.position > self.length
        ):  # A run that goes on has grown since it was opened.
            self.close()
        return changed

    def close(self) -> None:
        """Go to the end, and let go of the file."""
        if self._tape:
            self._tape.close()
        self._tape = self._target = None
        self.tally, self.position, self.playing = self.run, self.length, False

    def _rewind(self, position: int) -> None:
        if self._tape:
            self._tape.close()
        self._tape, self._target = _Tape(self.run), position
