"""What the acquisition raises. Each message names the file or the setting, the cause and the remedy."""

import sys
from contextlib import suppress
from contextvars import ContextVar

from analysis.errors import AnalysisError
from analysis.message import Message, T, Wording, as_argument, joined, message_of, reworded
from drivers.errors import InstrumentError

MAY_BE_LIVE = Message("bias_may_be_live", "THE BIAS MAY STILL BE ON")


class BenchError(Exception):
    """A bench file is wrong, or the bench cannot be had."""


class PlanError(Exception):
    """A plan is wrong, or does not suit the bench. Nothing has moved."""


class SafetyError(Exception):
    """The sensor is at risk: a value past a limit, too much current, or a supply that may be live."""


class FileError(Exception):
    """A run, a spectrum or another file cannot be read or written."""


ERRORS = (AnalysisError, BenchError, FileError, InstrumentError, PlanError, SafetyError)
"""All that is meant for the user to read. Anything else is a fault of ours."""


FRONT_WORDING: ContextVar[Wording] = ContextVar("FRONT_WORDING", default=as_argument)
"""Of what is printed or written to a file: Python's arguments, unless a command sets its flags here."""


def for_the_front(whole: T) -> T:
    return reworded(whole, FRONT_WORDING.get())


def tell(said: str | BaseException) -> None:
    """To standard error, which may have gone with its terminal."""
    with suppress(OSError):
        print(for_the_front(message_of(said)), file=sys.stderr, flush=True)


def may_be_live(template: str, **facts: object) -> Message:
    """The warning that matters most. It stands in the template as `{live}`."""
    return Message(MAY_BE_LIVE.code, template, live=MAY_BE_LIVE, **facts)


def in_words(error: BaseException) -> Message:
    if isinstance(error, ERRORS):
        return message_of(error)
    return Message("own_fault", "A fault in sipmlab or in a driver: {error}.", error=repr(error))


def add_to_message(error: BaseException, text: str) -> None:
    """The error keeps its class, which a script may catch."""
    if isinstance(error, InstrumentError):
        error.remedy = joined(error.remedy, text)
        error.args = (error.instrument, error.cause, error.remedy)
    elif isinstance(error, ERRORS):
        error.args = (joined(error, text),)
    else:
        error.add_note(text)
