"""The readers' notes in an imported run, which keep their codes, facts and options there."""

from typing import Any

from analysis.message import Command, Message, Option, message_of, worded


def stored(note: str) -> dict[str, Any]:
    """Its words, parted at each option. A template is not stored, since one from a file could not be trusted."""
    message, options = message_of(note), list[tuple[str, object, bool]]()

    def mark(option: Option) -> str:
        options.append((option.name, option.value, isinstance(option, Command)))
        return f"\0{len(options) - 1}\0"

    pieces = worded(message, mark).split("\0") if message.options else [str(message)]
    return {
        "code": message.code,
        "facts": {name: one for name, one in message.facts.items() if isinstance(one, str | int | float)},
        "words": [options[int(piece)] if place % 2 else piece for place, piece in enumerate(pieces)],
    }


def restored(text: str, data: dict[str, Any] | None) -> str:
    """The bare text where the run has no more, as an older one does."""
    if not data:
        return text
    template, facts = "", dict(data["facts"])
    for place, piece in enumerate(data["words"]):
        if isinstance(piece, str):
            template += piece.replace("{", "{{").replace("}", "}}")
        else:
            name, value, is_command = piece
            template += f"{{option{place}}}"
            facts[f"option{place}"] = (Command if is_command else Option)(name, value)
    return Message(data["code"], template, **facts)
