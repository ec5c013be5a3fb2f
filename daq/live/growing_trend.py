"""The trend of a repeated plan, as its runs finish. The worker analyses them, so the bench waits for no fit."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from analysis.message import Message, joined
from analysis.trend import TrendResult
from daq.live.worker import Reply, Worker
from daq.results.trend import Digest, digest_of, trend_of


class GrowingTrend:
    def __init__(self, worker: Worker, tell: Callable[[str], None]) -> None:
        """`tell` gets one line for each run."""
        self._worker, self._tell = worker, tell
        self.digests: list[Digest] = []
        self._lost: list[Message] = []

    def add(self, run: Path) -> None:
        self._worker.submit(partial(digest_of, run), partial(self._take, run))

    def result(self) -> TrendResult | None:
        return trend_of(self.digests, self._lost) if self.digests else None

    def _take(self, run: Path, reply: Reply) -> None:
        if reply.problem:
            why = joined(f"{run.name}:", reply.problem)
            self._lost.append(Message("run_left_out", "Left out: {why}", why=why))
        else:
            self.digests.append(reply.value)
        self._tell(self._lost[-1] if reply.problem else reply.value.row.line())
