"""A process beside ours, and the pipe that carries objects to it and back.

It is a fresh interpreter that sees neither the user's script nor its folder, where a file may be called
`analysis.py`. It does not hear the terminal's signals: the end of its pipe tells it to finish, and that comes
however ours ends.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

BUFFER_BYTES = 1 << 18
"""Each read of the pipe must win the interpreter back from the window's drawing, so it takes much at once."""

_START = f"import sys; sys.path.append(sys.argv[1]); import sipmlab; from {__name__} import main; main()"
"""Importing sipmlab picks our packages, though PYTHONPATH may hold others of their names."""
_DETACH = "import os; os.fork() and os._exit(0); "
"""An editor's stop button kills a program's children too, and so misses one whose parent has left."""
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class Pipe:
    """`send` never waits. The `inbox` ends with None."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, args=(outgoing,), name="pipe out", daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, args=(incoming,), name="pipe in", daemon=True).start()

    def send(self, message: object) -> None:
        self._outbox.put(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def close(self, wait_s: float = 0.0) -> None:
        """What was sent still arrives, and so does what the other side sends."""
        self._outbox.put(None)
        self._writer.join(wait_s)

    def _write(self, stream: IO[bytes]) -> None:
        with contextlib.suppress(OSError), stream:
            while (data := self._outbox.get()) is not None:
                stream.write(data)
                stream.flush()

    def _read(self, stream: IO[bytes]) -> None:
        try:
            with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), stream:
                while True:
                    self.inbox.put(pickle.load(stream))
        finally:
            self.inbox.put(None)


class SideProcess(Pipe):
    """Calls `serve` in a new process, with the other end of the pipe."""

    def __init__(
        self, serve: Callable[[Pipe], None], own_session: bool = True, outlives_us: bool = False
    ) -> None:
        """Linux shares the processor between sessions first, so only within ours can a process give way.

        One that `outlives_us` keeps no pipe of our caller's open, and is not `process` itself.
        """
        flags = 0
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        start = _DETACH * (outlives_us and hasattr(os, "fork")) + _START
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", start, str(Path(__file__).resolve().parents[2])],
            bufsize=BUFFER_BYTES,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if sys.stderr is None or (outlives_us and not os.isatty(2)) else None,
            env=_ONE_THREAD | dict(os.environ),
            creationflags=flags,
            start_new_session=own_session,
            process_group=None if own_session or sys.platform == "win32" else 0,
        )
        _running.add(self.process)
        assert self.process.stdout and self.process.stdin
        super().__init__(self.process.stdout, self.process.stdin)
        threading.Thread(target=self.process.wait, name="reaper", daemon=True).start()
        self.send(serve)


_running: "weakref.WeakSet[subprocess.Popen[bytes]]" = weakref.WeakSet()


def _let_go_in_child() -> None:
    """A script's forked workers outlive it, and their copy of a pipe would hide its death."""
    for process in _running:
        if process.stdin and not process.stdin.closed:
            nothing = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nothing, process.stdin.fileno())
            os.close(nothing)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)


def main() -> None:
    # Whatever a library prints must not get into the pipe.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows a library that looks at standard input as it loads would wait for the pipe's reader.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    pipe = Pipe(incoming, outgoing)
    try:
        if serve := pipe.inbox.get():
            serve(pipe)
    finally:
        pipe.close(wait_s=10)
