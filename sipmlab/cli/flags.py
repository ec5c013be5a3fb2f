"""Flags that several commands share. A command takes them as `**options`, under their Python names."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from analysis.message import Option, as_flag
from daq.results.options import FitKeywords, ReadKeywords, ScanKeywords, StaircaseKeyword, keywords_of
from daq.settings.fields import Setting


@dataclass(frozen=True)
class Flag:
    name: str
    type: Any
    text: str
    default: Any = None
    convert: Callable[[Any], Any] | None = None
    """From what the user typed to what the function takes."""
    spellings: tuple[str, ...] = ()
    metavar: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.spellings or (as_flag(Option(self.name)),)

    def parameter(self) -> inspect.Parameter:
        option = typer.Option(*self.names, help=self.text, metavar=self.metavar)
        kind: Any = self.type if self.default is not None else self.type | None
        hint: Any = Annotated[kind, option]
        return inspect.Parameter(
            self.name, inspect.Parameter.KEYWORD_ONLY, default=self.default, annotation=hint
        )

    def value(self, typed: Any) -> Any:
        try:
            return self.convert(typed) if self.convert else typed
        except ValueError:
            shown = " ".join(typed) if isinstance(typed, list) else typed
            raise typer.BadParameter(
                f"{shown!r} is not of the form {self.metavar}", param_hint=self.names[0]
            ) from None


def with_flags(*flags: Flag) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Those that the user leaves out do not reach the command."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def call(**values: Any) -> None:
            typed = {flag: values.pop(flag.name) for flag in flags}
            command(
                **values, **{flag.name: flag.value(v) for flag, v in typed.items() if v not in (None, [])}
            )

        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        parameters = [*own, *(flag.parameter() for flag in flags)]
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {p.name: p.annotation for p in parameters}
        call.__name__, call.__doc__ = command.__name__, command.__doc__
        return call

    return decorate


def numbers(text: str, kind: type = float) -> tuple:
    """With commas or spaces between them. Whole numbers may be ranges, such as 0-31."""
    found: list = []
    for word in text.replace(",", " ").split():
        first, dash, last = word.partition("-")
        found += range(int(first), int(last) + 1) if kind is int and first and dash else [kind(word)]
    if not found:
        raise ValueError(text)
    return tuple(found)


def span(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return float(low or "-inf"), float(high or "inf")


def pairs_of(convert: Callable[[str], Any]) -> Callable[[list[str]], dict[str, Any]]:
    def pairs(items: list[str]) -> dict[str, Any]:
        return {name.strip(): convert(value) for name, value in (item.split("=") for item in items)}

    return pairs


def flag_of(setting: Setting) -> Flag:
    """A plan's field. `--bias-volts` is also `--bias`."""
    spellings: tuple[str, ...] = (setting.flag, *([setting.flag.rpartition("-")[0]] if setting.unit else []))
    text = setting.sentence
    if setting.many:
        return Flag(
            setting.name, str, text, None, lambda typed: numbers(typed, setting.type), spellings, "N,N,..."
        )
    if setting.type is bool and setting.default:
        spellings = (f"{setting.flag}/--no-{setting.flag[2:]}",)
    default = None if setting.default == "" else setting.default
    if setting.type is int:  # People write 1e6. The plan refuses what is not whole.
        return Flag(setting.name, float, text, default, spellings=spellings, metavar="N")
    kind = Literal[setting.choices] if setting.choices else setting.type
    return Flag(setting.name, kind, text, default, spellings=spellings)


_TYPED: dict[str, dict[str, Any]] = {
    "Mapping[str, SupportsFloat]": {"type": list[str], "convert": pairs_of(float), "metavar": "NAME=VALUE"},
    "Mapping[str, tuple[float, float]]": {
        "type": list[str],
        "convert": pairs_of(span),
        "metavar": "NAME=LOW:HIGH",
    },
    "str | Sequence[str]": {"type": list[str], "convert": tuple, "metavar": "NAME"},
    "tuple[float, float]": {"type": str, "convert": span, "metavar": "LOW:HIGH"},
    "Sequence[float]": {"type": str, "convert": numbers, "metavar": "V,V,..."},
    "Inputs": {"type": str, "metavar": "FILE"},
    "Inputs | Result": {"type": str, "metavar": "FILE"},
}
"""How an option is typed on the command line, by its type in Python, where that is no plain word or number."""


def flags_of(group: type, *without: str) -> tuple[Flag, ...]:
    """The options of one of the classes in `daq.results.options`."""
    flags = []
    for name, keyword in keywords_of(group).items():
        if name not in without:
            how = _TYPED.get(keyword.written) or {
                "type": Literal[keyword.choices] if keyword.choices else keyword.plain_type
            }
            text = keyword.text + " May be repeated." * (how["type"] == list[str])
            flags.append(Flag(name, text=text, **how))
    return tuple(flags)


SCAN_FLAGS = flags_of(ScanKeywords)
FIT_FLAGS = (*flags_of(FitKeywords, "model2_fixed"), *flags_of(StaircaseKeyword))
READ_FLAGS = flags_of(ReadKeywords)
ANALYZE_FLAGS = (*SCAN_FLAGS, *FIT_FLAGS, *READ_FLAGS)
"""The arguments of `sipmlab.analyze`."""


def _simulated(text: str) -> float | int | str | tuple | None:
    for convert in (int, float, lambda typed: numbers(typed, int)):
        try:
            return convert(text)
        except ValueError:
            continue
    return None if text.lower() == "none" else text


SIMULATION_FLAGS = (
    Flag("seed", int, "Of the simulation. Without --realtime, the same seed gives the same run."),
    Flag("modes", float, "Of the simulated thermal light. By default 1."),
    Flag(
        "sim",
        list[str],
        "Another setting of the simulation, such as crosstalk=0.2, cells=400, bias=c11204 or qdc=none.",
        None,
        pairs_of(_simulated),
        metavar="NAME=VALUE",
    ),
)
