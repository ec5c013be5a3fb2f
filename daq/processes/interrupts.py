"""Ctrl-C, SIGTERM and a closed terminal all end a program the same way: after the sensor is safe."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
]
CTRL_CLOSE_EVENT = 2


@contextmanager
def handled(handler: Callable[[], None], only_deadly: bool = False) -> Iterator[None]:
    """A signal that is ignored, as under nohup, stays so. Outside the main thread this does nothing."""

    def on_signal(*_: object) -> None:
        handler()

    def restore(number: int, previous: Callable | int) -> None:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is on_signal:
            signal.signal(number, previous)

    with ExitStack() as stack:
        for number in SIGNALS if threading.current_thread() is threading.main_thread() else ():
            previous = signal.getsignal(number)
            # A shell starts background jobs with Ctrl-C ignored; an interrupt sent to one is still meant.
            ignored = previous == signal.SIG_IGN and number != signal.SIGINT
            if previous is None or ignored or (only_deadly and previous != signal.SIG_DFL):
                continue
            stack.callback(restore, number, previous)
            signal.signal(number, on_signal)
        yield


def interrupt() -> None:
    raise KeyboardInterrupt


@dataclass
class Deferral:
    interrupted: bool = False
    waiting_for_input: bool = False
    """While it is set, an interrupt is raised at once: nothing else ends a wait for the keyboard."""


@contextmanager
def deferred(on_interrupt: Callable[[], None] = lambda: None) -> Iterator[Deferral]:
    """However many interrupts come, the block runs to its end. Then KeyboardInterrupt is raised."""
    state = Deferral()

    def note() -> None:
        state.interrupted = True
        on_interrupt()
        if state.waiting_for_input:
            state.waiting_for_input = False
            raise KeyboardInterrupt

    with handled(note):
        yield state
    if state.interrupted:
        raise KeyboardInterrupt


@contextmanager
def on_console_close(action: Callable[[], None]) -> Iterator[None]:
    """Windows sends no signal for a closed console. It calls a handler, and allows it about five seconds."""
    if sys.platform != "win32":
        yield
        return

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def handler(event: int) -> int:
        if event >= CTRL_CLOSE_EVENT:
            action()
        return 0

    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
