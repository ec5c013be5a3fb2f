"""A message is data: a code, the facts, and the options that mend it. Each front words an option its own way."""

import copy
import string
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, Self, TypeVar, cast


@dataclass(frozen=True)
class Option:
    """Something that the user can set, by its name in Python."""

    name: str
    value: object = field(default=None, hash=False)
    """The value to give it, if the message knows one."""


@dataclass(frozen=True)
class Command(Option):
    """Something that the user can do, by its name on the command line."""


Wording = Callable[[Option], str]
T = TypeVar("T")

_CALLS = {
    "batch": "sipmlab.analyze_batch",
    "count": "sipmlab.count_photons",
    "import": "sipmlab.import_files",
    "init": "sipmlab.init_bench",
    "bias-off": "Bench.bias_off",
    "check": "Bench.check",
}
_FLAGS = {
    "fixed": "fix",
    "bounds": "bound",
    "limits": "limit",
    "executor": "dask",
    "every_s": "every",
    "calibrations": "calibration",
}
"""The flags that are not spelt as their arguments are."""


def as_argument(option: Option) -> str:
    if isinstance(option, Command):
        return f"`{_CALLS.get(option.name, f'sipmlab.{option.name}')}()`"
    return f"`{option.name}={'' if option.value is None else repr(option.value)}`"


def as_flag(option: Option) -> str:
    if isinstance(option, Command):
        return f"`sipmlab {option.name}`"
    name = _FLAGS.get(option.name, option.name).replace("_", "-")
    if option.value is None or isinstance(option.value, bool):
        return f"--no-{name}" if option.value is False else f"--{name}"
    return f"--{name} {as_typed(option.value)}"


def as_typed(value: object) -> str:
    """An option's value as a person types it, outside Python."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={one}" for name, one in value.items())
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


class Names(tuple[str, ...]):
    """A fact that reads "a, b and c", and is a list in JSON."""

    def __str__(self) -> str:
        return f"{', '.join(self[:-1])} and {self[-1]}" if self[1:] else "".join(self)


class Message(str):
    """A warning, or the text of an error. As a string it words its options as Python's arguments.

    The template's fields are the facts. A fact may be an `Option`, another message, or an error that has one.
    The fields `{cells=}` and `{light=thermal}` need no fact: they stand for that option, and for it with that value.

    Attributes
    ----------
    code
        Says which kind of message it is, and stays when the words change.
    facts
        Its numbers and names. `name` is the point that it is about.
    options
        The arguments or commands that mend it.

    Examples
    --------
    >>> warning = sipmlab.analyze("scan.h5", leave_out="point-99").messages[0]
    >>> warning.code, [option.name for option in warning.options]
    ('unknown_point', ['leave_out'])
    """

    code: str
    template: str
    facts: dict[str, Any]

    def __new__(cls, code: str, template: str, /, **facts: Any) -> Self:
        facts = {
            name: message_of(one) if isinstance(one, BaseException) else one for name, one in facts.items()
        }
        for _, key, _, _ in string.Formatter().parse(template):
            if key and "=" in key:
                name, _, value = key.partition("=")
                facts[key] = Option(name, value or None)
        return cls._filled(code, template, facts, as_argument)

    @classmethod
    def _filled(cls, code: str, template: str, facts: dict[str, Any], wording: Wording) -> Self:
        words = {name: wording(one) if isinstance(one, Option) else one for name, one in facts.items()}
        message = str.__new__(cls, template.format_map(words))
        message.code, message.template, message.facts = code, template, facts
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.code, self.template), self.facts

    def within(self, frame: str, /, **facts: object) -> "Message":
        """The same message with more words and facts. `{}` in the frame stands for what it says now."""
        return Message(self.code, frame.replace("{}", self.template), **self.facts, **facts)

    def about(self, name: object) -> "Message":
        """With the name of a point or a file in front, in place of any that it has."""
        if "name" not in self.facts:
            return self.within("{name}: {}", name=name)
        return Message(self.code, self.template, **self.facts | {"name": name})

    def among_several(self, name: str) -> "Message":
        """With the name of its result in front, unless it opens with that name or with the file that has it."""
        named = name == self.facts.get("name") or name in self.facts.get("source", "")
        return self if named else self.within("{result_name}: {}", result_name=name)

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


def reworded(whole: T, wording: Wording) -> T:
    """A result, a table or a JSON document, with every message in it worded for one front.

    The messages keep their codes. Parts that hold no option are shared with the original, which does not change.
    """
    one: Any = whole
    parts: dict[Any, Any]
    if isinstance(one, Message) and one.options:
        return cast(T, Message._filled(one.code, one.template, reworded(one.facts, wording), wording))
    if isinstance(one, dict | list | tuple):
        parts = one if isinstance(one, dict) else dict(enumerate(one))
    elif is_dataclass(one) and not isinstance(one, type):
        parts = vars(one)
    else:
        return whole
    changed = {key: new for key, old in parts.items() if (new := reworded(old, wording)) is not old}
    if not changed:
        return whole
    if isinstance(one, dict):
        one = one | changed
    elif isinstance(one, list | tuple):
        one = getattr(one, "_make", type(one))((parts | changed).values())
    else:
        one = copy.copy(one)
        for name, part in changed.items():
            object.__setattr__(one, name, part)
        if changed.keys() & {"message", "messages"}:
            one.__post_init__()  # A result and a refusal have the same words as plain text too.
    return one


def message_of(said: str | BaseException) -> Message:
    """Of an error or a text. One that has no code of its own gets that of its class, or "remark"."""
    last = said.args[-1] if isinstance(said, BaseException) and said.args else said
    if isinstance(last, Message) and (text := str(said)).endswith(last):
        # An instrument's error ends in its remedy.
        return joined(text.removesuffix(last), last, between="") if text != last else last
    return Message("remark" if isinstance(said, str) else type(said).__name__, "{text}", text=str(said))


def worded(said: str | BaseException, wording: Wording) -> str:
    return str(reworded(message_of(said), wording))


def has_code(said: str | BaseException, code: str) -> bool:
    return any(part.code == code for part in message_of(said).parts())


def wrong_option(name: str, value: object, remedy: str) -> Message:
    text = "{option} cannot be {value!r}. {remedy}"
    return Message("wrong_option", text, option=Option(name), value=value, remedy=remedy)


def joined(*said: str | BaseException, between: str = " ") -> Message:
    """As one message, with the first code that any of them has. `+` and f-strings would lose the options."""
    parts = {f"part{place}": one for place, one in enumerate(said) if one}
    codes = (message_of(one).code for one in parts.values())
    code = next((one for one in codes if one != "remark"), "remark")
    return Message(code, between.join(f"{{{name}}}" for name in parts), **parts)
