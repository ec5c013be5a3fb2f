"""Lets the readout run at once when the bridge answers. At 25 kHz the V792 is full in 1.3 ms."""

import contextlib
import ctypes
import gc
import os
import sys
from collections.abc import Iterator

URGENT_HZ = 2000.0
"""Below it the buffer lasts for 16 ms, longer than another thread's or program's usual turn."""
SHORTEST_TURN_S = 20e-6
WINDOWS_HIGHEST = 2


@contextlib.contextmanager
def urgently(rate_hz: float) -> Iterator[None]:
    """For the calling thread, and only at a rate of gates that needs it."""
    with contextlib.ExitStack() as stack:
        if rate_hz >= URGENT_HZ:
            # Else a busy thread keeps the interpreter for 5 ms after each call to the bridge.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(max(1 / rate_hz, SHORTEST_TURN_S))
            # A full collection would walk through every imported module, for tens of milliseconds.
            if not gc.get_freeze_count():
                gc.freeze()
                stack.callback(gc.unfreeze)
            stack.enter_context(priority())
        yield


@contextlib.contextmanager
def priority() -> Iterator[bool]:
    """Puts the calling thread ahead of ordinary programs. Gives whether the system allowed that."""
    with contextlib.ExitStack() as stack:
        yield _raise_priority(stack)


def _raise_priority(undo: contextlib.ExitStack) -> bool:
    # On a single core, a readout that never waits would starve the watch on the current.
    if sys.platform == "win32" and (os.cpu_count() or 1) > 1:
        kernel = ctypes.WinDLL("kernel32")
        kernel.GetCurrentThread.restype = ctypes.c_void_p
        thread = ctypes.c_void_p(kernel.GetCurrentThread())
        undo.callback(kernel.SetThreadPriority, thread, kernel.GetThreadPriority(thread))
        return bool(kernel.SetThreadPriority(thread, WINDOWS_HIGHEST))
    if sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1:
        with contextlib.suppress(OSError):
            policy = os.sched_getscheduler(0)
            if policy == os.SCHED_OTHER:  # Any other is the user's own choice.
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
                undo.callback(os.sched_setscheduler, 0, policy, os.sched_param(0))
            return os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR)
    return False
