"""What the analysis raises."""


class AnalysisError(Exception):
    """The data or the options cannot be analysed. The message gives the cause and the remedy."""


class NotApplicable(AnalysisError):
    """One method does not apply to these data. The others may, so a result keeps it as a `Refusal`."""
