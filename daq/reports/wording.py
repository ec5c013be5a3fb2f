"""How a report or an export names an option.

A file is read away from any front, so it names Python's argument, and never a control of the window. Only the
command line sets flags here, so that its files say what it prints.
"""

from contextvars import ContextVar

from analysis.message import T, Wording, as_argument, reworded

FILE_WORDING: ContextVar[Wording] = ContextVar("FILE_WORDING", default=as_argument)


def as_in_files(whole: T) -> T:
    return reworded(whole, FILE_WORDING.get())
