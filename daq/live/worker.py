"""One process for all of the window's slow work: fits, reading files, and writing reports."""

import contextlib
import os
import subprocess
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from daq.live.station_process import explained
from daq.processes.side_process import Pipe, SideProcess

NICENESS = 5
LAST_JOBS_S = 30.0


@dataclass(frozen=True)
class Reply:
    value: Any = None
    problem: str = ""


class Worker:
    """Jobs are done in order. Their callbacks run in `poll`. The process starts with the first job."""

    def __init__(self) -> None:
        self._process: SideProcess | None = None
        self._callbacks: deque[tuple[Callable[[Reply], None], bool]] = deque()

    @property
    def idle(self) -> bool:
        return not self._callbacks

    def submit(
        self, job: Callable[[], Any], then: Callable[[Reply], None] = lambda reply: None, saves: bool = False
    ) -> None:
        """`job` must survive pickling. `close` waits for one that `saves` a file."""
        self._process = self._process or SideProcess(_serve, own_session=False)
        self._process.send(job)
        self._callbacks.append((then, saves))

    def poll(self) -> bool:
        """Returns whether the process has died. The next job starts another."""
        if self._process is None or self._process.inbox.empty():
            return False
        if reply := self._process.inbox.get():
            self._callbacks.popleft()[0](reply)
            return False
        self._process.close()
        waiting, self._callbacks, self._process = self._callbacks, deque(), None
        for callback, _ in waiting:
            callback(Reply(problem="The analysis has ended early, maybe for lack of memory. Try again."))
        return True

    def close(self) -> None:
        if self._process:
            self._process.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.process.wait(LAST_JOBS_S * any(saves for _, saves in self._callbacks))
            self._process.process.kill()
            self._process = None
            self._callbacks.clear()


def _serve(pipe: Pipe) -> None:
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    while job := pipe.inbox.get():
        try:
            pipe.send(Reply(job()))
        except Exception as error:
            pipe.send(Reply(problem=explained(error)))
