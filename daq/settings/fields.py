"""A plan's fields describe themselves, so that the command line and the window's forms follow from them."""

import inspect
import math
import re
import textwrap
import types
import typing
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal, NoReturn, TypeVar

from analysis.message import Message, Option
from daq.errors import PlanError

UNITS = {"_volts": "V", "_mv": "mV", "_deg": "°", "_ns": "ns", "_s": "s", "_c": "°C"}

Described = TypeVar("Described", bound=type)


def setting(
    default: Any, text: str, low: float = -math.inf, high: float = math.inf, rare: bool = False
) -> Any:
    """A field with its help text and its range. A `rare` one stays out of sight until it is asked for."""
    return field(default=default, metadata={"text": text, "low": low, "high": high, "rare": rare})


@dataclass(frozen=True)
class Setting:
    name: str
    type: type
    """bool, int, float or str."""
    default: Any
    """With None, the bench or the data decide."""
    many: bool
    choices: tuple[str, ...]
    text: str
    low: float
    high: float
    rare: bool

    @property
    def unit(self) -> str:
        return next((unit for suffix, unit in UNITS.items() if self.name.endswith(suffix)), "")

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def sentence(self) -> str:
        """Its text, with the unit at the end of the first sentence."""
        first, stop, rest = self.text.partition(". ")
        return f"{first}{', in ' if self.unit else ''}{self.unit}{stop}{rest}."

    def checked(self, value: Any) -> Any:
        """The value as a plain Python one."""
        if value is None and self.default is None:
            return None
        if not self.many:
            return self._one(value)
        if isinstance(value, str) or not isinstance(value, Iterable):
            self._refuse(repr(value), "a list of numbers")
        return tuple(self._one(item) for item in value)

    def _one(self, value: Any) -> Any:
        if self.type in (bool, str):
            value = value.item() if getattr(value, "shape", None) == () else value  # One of numpy's.
            if isinstance(value, self.type) and (not self.choices or value in self.choices):
                return value
            wanted = " or ".join(self.choices) or ("text" if self.type is str else "True or False")
            self._refuse(repr(value), wanted)
        number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        if not number or (self.type is int and not isinstance(value, Integral) and value != int(value)):
            wanted = "a whole number" if self.type is int else "a number"
            self._refuse(repr(value), f"{wanted} in {self.unit}" if self.unit else wanted)
        if not self.low <= value <= self.high:
            most = f" and at most {self.high:g}" if math.isfinite(self.high) else ""
            self._refuse(f"{value:g}", f"at least {self.low:g}{most}")
        return self.type(value)

    def _refuse(self, given: str, wanted: str) -> NoReturn:
        text = "{option} is {given}. Give {wanted}."
        raise PlanError(Message("bad_setting", text, option=Option(self.name), given=given, wanted=wanted))


def settings_of(plan_type: type) -> tuple[Setting, ...]:
    """Its own fields first, then those of every plan."""
    found = []
    settings = (entry for entry in fields(plan_type) if entry.metadata)
    for entry in sorted(settings, key=lambda entry: entry.name not in plan_type.__annotations__):
        hint: Any = entry.type
        if typing.get_origin(hint) in (types.UnionType, typing.Union):
            hint = typing.get_args(hint)[0]
        many = typing.get_origin(hint) is tuple
        choices = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
        kind = typing.get_args(hint)[0] if many else str if choices else hint
        found.append(Setting(entry.name, kind, entry.default, many, choices, **entry.metadata))
    return tuple(found)


def check_settings(frozen: Any) -> None:
    """Of a frozen dataclass. It leaves each as a plain Python value."""
    for entry in settings_of(type(frozen)):
        object.__setattr__(frozen, entry.name, entry.checked(getattr(frozen, entry.name)))


def with_parameters(docstring: str, entries: Iterable[tuple[str, str, str]]) -> str:
    """A numpy-style docstring with more Parameters, each given as its name, its type and its text."""
    added = "".join(
        f"\n{name} : {kind}\n" + textwrap.indent(textwrap.fill(text, 96), "    ")
        for name, kind, text in entries
    )
    heading = "" if "\nParameters\n---" in docstring else "\n\nParameters\n----------"
    later = re.search(r"\n\n(?!Parameters)[\w ]+\n---+\n", docstring)
    end = later.start() if later else len(docstring)
    return docstring[:end] + heading + added + docstring[end:]


def described(plan_type: Described) -> Described:
    """Adds each field to the docstring of a dataclass of settings, for `help()`."""
    entries = []
    for one in settings_of(plan_type):
        kind = " | ".join(map(repr, one.choices)) or one.type.__name__
        default = "optional" if one.default in (None, (), "") else f"default {one.default!r}"
        entries.append((one.name, f"{'tuple of ' * one.many}{kind}, {default}", one.sentence))
    plan_type.__doc__ = with_parameters(inspect.getdoc(plan_type) or "", entries)
    return plan_type
