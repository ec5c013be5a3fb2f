"""A process that outlives the program, to turn the bias off if that dies.

It runs for as long as the output may be live, and holds the supply's duty lock. The next program's watchdog
takes that lock over, and with it the output where it stands. So the output is never without one, and two
never talk to the supply at once.

Until it has work it imports little, which keeps it small in the eyes of the out-of-memory killer.
"""

import contextlib
import hashlib
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from daq.errors import MAY_BE_LIVE, tell
from daq.files.locks import Claim, holder_of
from daq.processes import interrupts
from daq.processes.side_process import Pipe, SideProcess

START_S = 60.0
"""For it to start on a loaded machine, and for an earlier one to finish a step that times out."""
LEAVE_S = 5.0
CONNECT_S = 10.0
"""A port may stay busy for a moment after its holder's death."""
POLL_S = 0.05
DISMISSED = "dismissed"


class Watchdog:
    """The program's end of it. `supply` is the bench's [bias] table, and with None there is no watchdog."""

    def __init__(self, key: str, supply: dict[str, Any] | None) -> None:
        self._key, self._supply = key, supply
        self._process: SideProcess | None = None
        self._lock = threading.Lock()
        self.inherited = False
        """Whether it has relieved the watchdog of a program that died, and the output is still as that left it."""

    @property
    def lost(self) -> bool:
        """Whether it has died on duty. After its start it sends nothing but its end."""
        process = self._process
        return process is not None and not process.inbox.empty()

    @property
    def another_at_work(self) -> str | None:
        """Who it is, if the watchdog of a program that died still has the supply."""
        return None if self._supply is None or self._process else holder_of(_duty(self._key))

    def await_other(self, unless_alike: bool = False) -> None:
        """One that reaches the supply in another way is not relieved: our way may be mistyped."""
        told = False
        while (other := self.another_at_work) and not (unless_alike and _name(self._supply or {}) in other):
            if not told:
                told = True
                tell(f"A program died with the bias on. Waiting for {other} to ramp it down.")
            time.sleep(POLL_S)

    def start(self) -> None:
        with self._lock:
            if self._supply is None or (self._process and not self.lost):
                return
            self.await_other(unless_alike=True)
            try:
                with interrupts.deferred():  # Half started, it would hold the duty and do nothing.
                    self._process = self._started(self._supply)
            except OSError as error:
                self._process = None
                _warn(f"If this program is killed, the bias stays on: its watchdog did not start ({error}).")

    def note(self, volts: float | None) -> None:
        """From where to ramp down, should the supply not say."""
        if process := self._process:
            process.send((volts,))

    def dismiss(self) -> None:
        """It leaves the output as it is, and on return the duty is free. But it ends a way down that it inherited."""
        with self._lock:
            process, self._process = self._process, None
            if process and self.inherited:
                process.close()
            elif process:
                process.send(DISMISSED)
                process.close(LEAVE_S)
                with contextlib.suppress(queue.Empty):
                    process.inbox.get(timeout=LEAVE_S)

    def _started(self, supply: dict[str, Any]) -> SideProcess:
        if not Path(sys.executable or "").name.lower().startswith(("python", "pypy")):
            raise OSError(f"Python runs inside {sys.executable}")
        process = SideProcess(partial(_keep_watch, self._key, supply, sys.path), outlives_us=True)
        with contextlib.suppress(queue.Empty):
            if (inherited := process.inbox.get(timeout=START_S)) is not None:
                self.inherited = inherited
                return process
        process.send(DISMISSED)
        process.close()
        raise OSError("it does not answer")


def _warn(text: str) -> None:
    from daq.hardware.supply_log import log

    log.warning(text)
    warnings.warn(text, RuntimeWarning, stacklevel=1)


def _name(supply: dict[str, Any]) -> str:
    link = repr([supply.get(key) for key in ("driver", "address", "options")])
    return f"watchdog {hashlib.sha256(link.encode(errors='replace')).hexdigest()[:8]}"


def _duty(key: str) -> str:
    return f"duty {key}"


def _relief(key: str) -> str:
    return f"relief {key}"


def _keep_watch(key: str, supply: dict[str, Any], paths: list[str], pipe: Pipe) -> None:
    for name in (
        "SIGINT",
        "SIGTERM",
        "SIGHUP",
    ):  # At a log-out all get these, and the program may not finish.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    sys.argv = ["sipmlab", _name(supply)]  # As the holder of its locks.
    inherited = holder_of(_duty(key)) is not None
    with Claim(_relief(key), "The supply", START_S):
        duty = Claim(_duty(key), "The supply", START_S)
    with duty:
        pipe.send(inherited)
        level = None
        while (message := pipe.inbox.get()) is not None:
            if message == DISMISSED:
                return
            (level,) = message
        sys.path += paths  # Another package's driver may lie there.
        _rescue(supply, level, lambda: holder_of(_relief(key)) is not None)


def _rescue(table: dict[str, Any], level: float | None, relieved: Callable[[], bool]) -> None:
    from daq.hardware.ramp import Ramp, Relieved
    from daq.hardware.supply_log import log, supply_log
    from drivers.table import find_driver

    def say(text: str) -> None:
        log.info(text)
        tell(text)

    def give_way() -> None:
        if relieved():
            raise Relieved

    def connect() -> Any:
        deadline = time.monotonic() + CONNECT_S
        while True:
            give_way()
            try:
                return find_driver("bias", table["driver"])(table["address"], **table["options"])
            except Exception:
                if time.monotonic() > deadline:
                    raise
            time.sleep(POLL_S)

    with supply_log():
        say("sipmlab has died with the bias on. Its watchdog ramps it down.")
        try:
            with contextlib.closing(connect()) as supply:
                ramp = Ramp(supply, table["ramp_volts_per_s"], table["limit_volts"], before_step=give_way)
                ramp.sent = level
                failure = ramp.down_and_off()
        except Relieved:
            say("Another program has taken the bias over.")
            return
        except Exception as error:
            failure = error
        say(
            f"{MAY_BE_LIVE}. Turn it down at the supply by hand. {failure}" if failure else "The bias is off."
        )
