"""What the analysis raises."""

from typing import Any

from analysis.message import Message


class AnalysisError(Exception):
    """The data or the options cannot be analysed. The message gives the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     sipmlab.Spectrum([0.5, 1.5])
    ... except sipmlab.AnalysisError as error:
    ...     print(error)
    spectrum: counts must be whole numbers from 0 up. Give the raw histogram...
    """


class NotApplicable(AnalysisError):
    """One method does not apply to these data. The others may, so a result keeps it as a `Refusal`."""


class NoValue(AnalysisError, AttributeError):
    """A number was asked of a `Refusal`. The message gives the reason why there is none."""


def refused(code: str, template: str, /, **facts: Any) -> NotApplicable:
    return NotApplicable(Message(code, template, **facts))
