"""Messages about a file, in short."""

from analysis.message import Message
from daq.errors import FileError


def about(source: object, code: str, template: str, /, **facts: object) -> Message:
    """It opens with the file's name."""
    facts = {name: one.item() if hasattr(one, "item") else one for name, one in facts.items()}  # From numpy.
    return Message(code, "{source}: " + template, source=str(source), **facts)


def refusal(source: object, code: str, template: str, /, **facts: object) -> FileError:
    return FileError(about(source, code, template, **facts))
