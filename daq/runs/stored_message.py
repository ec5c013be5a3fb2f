"""A message as JSON, so that a run's notice or a row of a batch still has its code, its facts and its options."""

import json
from collections.abc import Callable
from typing import Any

from analysis.message import Command, Message, Option, message_of, worded
from analysis.result import details_of, finite


def stored(said: str | BaseException, edit: Callable[[str], str] = str) -> dict[str, Any]:
    """Its words are fixed, as `edit` leaves them. Only the options are left to be worded."""
    message = message_of(said)
    options = {f"option{place}": option for place, option in enumerate(message.options)}
    text = worded(message, lambda option: f"\0option{message.options.index(option)}\0")
    template = edit(text).replace("{", "{{").replace("}", "}}")
    for name in options:
        template = template.replace(f"\0{name}\0", f"{{{name}}}")
    named = {name: [isinstance(one, Command), one.name, one.value] for name, one in options.items()}
    entry = finite(details_of(message) | {"template": template, "options": named})
    return json.loads(json.dumps(entry, default=str))  # An option's value may be a path.


def restored(entry: dict[str, Any] | str) -> Message:
    """Earlier ledgers hold plain text."""
    if isinstance(entry, str):
        return message_of(entry)
    options = {
        name: (Command if is_command else Option)(*rest)
        for name, (is_command, *rest) in entry["options"].items()
    }
    return Message(entry["code"], entry["template"], **entry["facts"] | options)
