"""A message is data: a code, the facts, and the options that mend it. Each front words an option its own way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Option:
    """Something that the user can set, by its name in Python."""

    name: str
    value: object = None
    """The value to give it, if the message knows one."""


@dataclass(frozen=True)
class Command(Option):
    """Something that the user can do, by its name on the command line."""


Wording = Callable[[Option], str]

_CALLS = {"init": "sipmlab.init_bench", "bias-off": "Bench.bias_off", "check": "Bench.check"}


def as_argument(option: Option) -> str:
    if isinstance(option, Command):
        return f"`{_CALLS.get(option.name, f'sipmlab.{option.name}')}()`"
    return f"`{option.name}={'' if option.value is None else repr(option.value)}`"


def as_flag(option: Option) -> str:
    if isinstance(option, Command):
        return f"`sipmlab {option.name}`"
    value = "" if option.value is None or option.value is True else f" {option.value}"
    return f"--{option.name.replace('_', '-')}{value}"


class Message(str):
    """A warning, or the text of an error. As a string it words its options as Python's arguments.

    The template's fields are the facts. A fact may be an `Option`, another message, or an error that has one.
    """

    code: str
    """Says which kind of message it is, and stays when the words change."""
    template: str
    facts: dict[str, Any]

    def __new__(cls, code: str, template: str, /, **facts: Any) -> Self:
        facts = {
            name: message_of(one) if isinstance(one, BaseException) else one for name, one in facts.items()
        }
        message = super().__new__(cls, _fill(template, facts, as_argument))
        message.code, message.template, message.facts = code, template, facts
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.code, self.template), self.facts

    def parts(self) -> Iterator["Message"]:
        """Itself, and every message inside it."""
        yield self
        for fact in self.facts.values():
            if isinstance(fact, Message):
                yield from fact.parts()

    @property
    def options(self) -> tuple[Option, ...]:
        facts = (fact for part in self.parts() for fact in part.facts.values())
        return tuple(dict.fromkeys(fact for fact in facts if isinstance(fact, Option)))


def _fill(template: str, facts: dict[str, Any], wording: Wording) -> str:
    def word(fact: Any) -> Any:
        if isinstance(fact, Option):
            return wording(fact)
        return worded(fact, wording) if isinstance(fact, Message) else fact

    return template.format_map({name: word(fact) for name, fact in facts.items()})


def message_of(said: str | BaseException) -> Message:
    """Of an error or a text. One that has no code of its own gets that of its class, or "remark"."""
    text = said.args[0] if isinstance(said, BaseException) and len(said.args) == 1 else said
    if isinstance(text, Message):
        return text
    return Message("remark" if isinstance(said, str) else type(said).__name__, "{text}", text=str(said))


def worded(said: str | BaseException, wording: Wording) -> str:
    message = message_of(said)
    return _fill(message.template, message.facts, wording)


def has_code(said: str | BaseException, code: str) -> bool:
    return any(part.code == code for part in message_of(said).parts())


def joined(*said: str | BaseException, between: str = " ") -> Message:
    """As one message, with the first code that any of them has. `+` and f-strings would lose the options."""
    parts = {f"part{place}": one for place, one in enumerate(said) if one}
    codes = (message_of(one).code for one in parts.values())
    code = next((one for one in codes if one != "remark"), "remark")
    return Message(code, between.join(f"{{{name}}}" for name in parts), **parts)
