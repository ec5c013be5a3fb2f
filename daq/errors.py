"""What the acquisition raises. Each message names the file or the setting, the cause and the remedy."""

from analysis.errors import AnalysisError
from drivers.errors import InstrumentError

MAY_BE_LIVE = "THE BIAS MAY STILL BE ON"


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


def in_words(error: BaseException) -> str:
    return str(error) if isinstance(error, ERRORS) else f"A fault in sipmlab or in a driver: {error!r}."


def add_to_message(error: BaseException, text: str) -> None:
    """It keeps its kind, which a script may catch."""
    if isinstance(error, InstrumentError):
        error.remedy = f"{error.remedy} {text}"
        error.args = (error.instrument, error.cause, error.remedy)
    elif isinstance(error, ERRORS):
        error.args = (f"{error} {text}",)
    else:
        error.add_note(text)
