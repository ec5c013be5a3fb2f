"""What the acquisition raises. Each message names the file or the setting, the cause and the remedy."""

from analysis.errors import AnalysisError
from drivers.errors import InstrumentError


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
