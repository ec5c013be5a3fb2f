"""Messages about a file, in short."""

import re

from analysis.message import Message, Option
from daq.errors import FileError


def about(source: object, code: str, template: str, /, **facts: object) -> Message:
    """It opens with the file's name. In the template, `{axis=}` and `{decimal=comma}` stand for options."""

    def option(field: re.Match[str]) -> str:
        key = f"{field[1]}_{field[2] or 'option'}"
        facts[key] = Option(field[1], field[2] or None)
        return f"{{{key}}}"

    facts = {name: one.item() if hasattr(one, "item") else one for name, one in facts.items()}  # From numpy.
    template = re.sub(r"\{(\w+)=(\w*)\}", option, template)
    return Message(code, "{source}: " + template, source=str(source), **facts)


def refusal(source: object, code: str, template: str, /, **facts: object) -> FileError:
    return FileError(about(source, code, template, **facts))
