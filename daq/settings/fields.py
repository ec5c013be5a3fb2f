"""A plan's fields describe themselves, so that the command line and the window's forms follow from them."""

import math
import types
import typing
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal

from daq.errors import PlanError

UNITS = {"_volts": "V", "_mv": "mV", "_deg": "°", "_ns": "ns"}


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

    def checked(self, value: Any) -> Any:
        """The value as a plain Python one."""
        if value is None and self.default is None:
            return None
        if not self.many:
            return self._one(value)
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise PlanError(f"{self.name} is {value!r}. Give a list of numbers.")
        return tuple(self._one(item) for item in value)

    def _one(self, value: Any) -> Any:
        if self.type in (bool, str):
            if isinstance(value, self.type) and (not self.choices or value in self.choices):
                return value
            wanted = " or ".join(self.choices) or ("text" if self.type is str else "True or False")
            raise PlanError(f"{self.name} is {value!r}. Give {wanted}.")
        number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        if not number or (self.type is int and not isinstance(value, Integral) and value != int(value)):
            wanted = "a whole number" if self.type is int else "a number"
            raise PlanError(
                f"{self.name} is {value!r}. Give {wanted}{' in ' if self.unit else ''}{self.unit}."
            )
        if not self.low <= value <= self.high:
            most = f" and at most {self.high:g}" if math.isfinite(self.high) else ""
            raise PlanError(f"{self.name} is {value:g}. Give at least {self.low:g}{most}.")
        return self.type(value)


def settings_of(plan_type: type) -> tuple[Setting, ...]:
    """Its own fields first, then those of every plan."""
    found = []
    for entry in sorted(fields(plan_type), key=lambda entry: entry.name not in plan_type.__annotations__):
        hint: Any = entry.type
        if typing.get_origin(hint) in (types.UnionType, typing.Union):
            hint = typing.get_args(hint)[0]
        many = typing.get_origin(hint) is tuple
        choices = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
        kind = typing.get_args(hint)[0] if many else str if choices else hint
        found.append(Setting(entry.name, kind, entry.default, many, choices, **entry.metadata))
    return tuple(found)
