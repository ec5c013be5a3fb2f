"""A run under way: the engine's thread, the disk's thread, and the handle that steers them.

engine ─► queue ─► journal ─► queue ─► whoever shows the events
"""

import math
import queue
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from analysis.message import joined
from daq.acquire.backlog import POLL_S, Backlog
from daq.acquire.control import Control
from daq.acquire.engine import Engine
from daq.errors import FileError, in_words
from daq.files.locks import Claim
from daq.runs.events import Event, Notice, RunFinished
from daq.runs.runfile.recorder import SYNC_S, Recorder


class Acquisition:
    """A run under way, from `Bench.start`. Its commands return at once, and any thread may give them.

    Examples
    --------
    >>> with sipmlab.simulated_bench() as bench:
    ...     acquisition = bench.start(sipmlab.AttenuationScan(points=1, shots=500))
    ...     list(acquisition.events())[-1].outcome
    'complete'
    """

    def __init__(self, recorder: Recorder | None, claim: Claim | None) -> None:
        self.control = Control()
        self.error: BaseException | None = None
        """What ended it, if neither the plan nor the operator."""
        self._recorder, self._claim = recorder, claim
        self._to_disk: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._to_show = Backlog(lambda: self.path)
        self._done = threading.Event()
        self.publish = self._to_disk.put

    def begin(self, engine: Engine, earlier: list[Event], compare: bool) -> None:
        """`earlier` is already stored, and is only shown."""
        for event in earlier:
            self._to_show.put(event)

        def take() -> None:
            try:
                self.error = engine.run(compare) or self.error
            except BaseException as error:  # The disk's thread waits for the last event.
                self.error = error
                self.publish(RunFinished("failed", in_words(error)))

        self._engine = threading.Thread(target=take, name="engine", daemon=True)
        self._engine.start()
        threading.Thread(target=self._record, name="recorder", daemon=True).start()

    @property
    def path(self) -> Path | None:
        """None for a preview. After a failure of the disk, where the run was saved."""
        return self._recorder.path if self._recorder else None

    @property
    def done(self) -> bool:
        """The sensor is safe and the file is closed."""
        return self._done.is_set()

    def pause(self) -> None:
        """The bias stays on, and the gates meanwhile are discarded."""
        self.control.paused = True

    def resume(self) -> None:
        """Go on after `pause`, or although a monitor is beyond its limit."""
        self.control.paused = False
        self.control.held_by.clear()

    def skip(self) -> None:
        """Leave the present point. Its shots are stored, but not analysed."""
        self.control.skipping = True

    def retake(self, name: str) -> None:
        """Take the point of that `name` again, next. The earlier take is stored, but not analysed."""
        self.control.retakes.append(name)

    def proceed(self) -> None:
        """The operator has done what the last `Prompt` asked."""
        self.control.answered = True

    def stop(self, bias_off: bool = False) -> None:
        """End it with all that was taken. With `bias_off`, even if the plan keeps the bias."""
        self.control.bias_off |= bias_off
        self.control.stopping = True

    def events(self) -> Iterator[Event]:
        """Every event, for one reader. `RunFinished` is the last, and comes when the file is closed."""
        yield from iter(self._to_show.get, None)

    def wait(self, seconds: float = math.inf) -> None:
        """Until it is `done`, or for at most so many `seconds`."""
        deadline = time.monotonic() + seconds
        while not self._done.wait(POLL_S) and time.monotonic() < deadline:
            pass

    def _record(self) -> None:
        finish = RunFinished("failed", "A fault in sipmlab stopped the recording.")
        try:
            finish = self._record_until_finished()
            self._engine.join()
            if self._recorder and (remark := self._recorder.close()):
                self._to_show.put(Notice(remark))
                if self._recorder.failure and self.error in (None, self.control.failure):
                    self.error = FileError(joined(self.error or "", remark))
        except BaseException as error:
            self.stop(bias_off=True)
            self._engine.join()
            self.error = self.error or error
        finally:
            if self._claim:
                self._claim.release()
            self._done.set()
            self._to_show.put(finish)
            self._to_show.close()

    def _record_until_finished(self) -> RunFinished:
        while True:
            try:
                event = self._to_disk.get(timeout=SYNC_S)
            except queue.Empty:
                event = None
            if recorder := self._recorder:
                recorder.add(event) if event else recorder.sync()
                if recorder.failure and not self.control.failure:
                    self.control.failure = FileError(
                        f"The run was stopped, because {recorder.path} cannot grow: {recorder.failure.strerror}. "
                        "Mend the disk or make room."
                    )
            if isinstance(event, RunFinished):
                return event
            if event:
                self._to_show.put(event, stored=bool(recorder and not recorder.failure))
