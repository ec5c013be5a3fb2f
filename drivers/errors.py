"""What a driver raises. No library's own exception leaves a driver."""


class InstrumentError(Exception):
    """An instrument failed or refused. The message names it, the cause and the remedy.

    Parameters
    ----------
    instrument
        Its name and address.
    cause
        What went wrong, as a clause.
    remedy
        What the operator can do, as a sentence.

    Examples
    --------
    >>> print(sipmlab.InstrumentError("Carousel at COM5", "it is jammed", "Free the wheel."))
    Carousel at COM5: it is jammed. Free the wheel.
    """

    def __init__(self, instrument: str, cause: str, remedy: str) -> None:
        super().__init__(instrument, cause, remedy)
        self.instrument = instrument
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.instrument}: {self.cause.rstrip('.')}. {self.remedy}"


class LinkError(InstrumentError):
    """No reply, a garbled one or a lost connection: the same call may work later.

    Examples
    --------
    >>> sipmlab.LinkError("Carousel at COM5", "it is silent", "Check its cable.").remedy
    'Check its cable.'
    """


class SilenceError(LinkError):
    """No reply at all. It is also how a SCPI instrument meets a query that it does not know."""


class LiveOutputError(InstrumentError):
    """A supply must change a setting that would make its live output jump. It can once that is off."""


class OptionError(InstrumentError):
    """A driver's name or option is wrong, so that trying again cannot help."""


class OverloadError(InstrumentError):
    """A meter's input is above its range, or open."""
