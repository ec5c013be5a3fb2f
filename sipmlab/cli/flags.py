"""Flags that several commands share. A command takes them as `**options`, under their Python names."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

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

    def parameter(self) -> inspect.Parameter:
        spellings = self.spellings or ("--" + self.name.replace("_", "-"),)
        option = typer.Option(*spellings, help=self.text, metavar=self.metavar)
        kind: Any = self.type if self.default is not None else self.type | None
        hint: Any = Annotated[kind, option]
        return inspect.Parameter(
            self.name, inspect.Parameter.KEYWORD_ONLY, default=self.default, annotation=hint
        )

    def value(self, typed: Any) -> Any:
        try:
            return self.convert(typed) if self.convert else typed
        except ValueError:
            flag = self.spellings[0] if self.spellings else "--" + self.name.replace("_", "-")
            shown = " ".join(typed) if isinstance(typed, list) else typed
            raise typer.BadParameter(
                f"{shown!r} is not of the form {self.metavar}", param_hint=flag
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
    text = setting.text + (f", in {setting.unit}." if setting.unit else ".")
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


CHANNEL = Flag("channel", int, "The QDC input, where several are recorded. By default the first.")

FIT_FLAGS = (
    Flag("light", Literal["coherent", "thermal"], "By default the run's, or else the data tell."),
    Flag("cells", int, "The sensor's number of cells. By default the bench file's, or else fitted."),
    Flag(
        "crosstalk_law", Literal["first-order", "three-generations", "chain", "branching"], "Of the full fit."
    ),
    Flag(
        "fixed",
        list[str],
        "Fix a parameter. May be repeated.",
        None,
        pairs_of(float),
        ("--fix",),
        "NAME=VALUE",
    ),
    Flag(
        "bounds",
        list[str],
        "Bound a parameter. May be repeated.",
        None,
        pairs_of(span),
        ("--bound",),
        "NAME=LOW:HIGH",
    ),
    Flag(
        "profile",
        list[str],
        "Give this parameter a profile-likelihood interval.",
        None,
        tuple,
        metavar="NAME",
    ),
    Flag("leave_out", list[str], "Leave this point out. May be repeated.", None, tuple, metavar="NAME"),
    Flag(
        "fit_range", str, "The part of each spectrum that the full fit sees.", None, span, metavar="LOW:HIGH"
    ),
    Flag("gate_ns", float, "The gate's length, to give dark counts as a rate."),
    Flag("electrons_per_unit", float, "The sensor's charge for one channel, to give the gain in electrons."),
    Flag(
        "staircase",
        str,
        "Fix Model II's crosstalk and dark counts at those of this staircase.",
        metavar="FILE",
    ),
)

READ_FLAGS = (
    CHANNEL,
    Flag("contents", Literal["counts", "shots"], "What a file's numbers are, where that is unclear."),
    Flag("column", str, "The column or branch of the data: names, numbers from 1, a wildcard, or all."),
    Flag("axis", str, "The column of the bins, thresholds, voltages or times."),
    Flag("object", str, "The histogram, tree, dataset or sheet of a file that holds several."),
    Flag(
        "polarity", Literal["positive", "negative"], "Whether more light makes the numbers larger or smaller."
    ),
    Flag("bin_width", float, "For single shots, in their unit."),
    Flag("decimal", Literal["point", "comma"], "The decimal mark, where that is unclear."),
    Flag("encoding", str, "Of a text file, such as cp1252."),
    Flag("rate_unit", Literal["Hz", "kHz", "MHz"], "Of a staircase file."),
    Flag("current_unit", Literal["A", "mA", "uA", "nA", "pA"], "Of an I-V file."),
)

SCAN_FLAGS = (
    Flag(
        "dark", str, "The dark run: a file, a run that has one, or one of the columns read.", metavar="FILE"
    ),
    Flag(
        "kind", Literal["attenuation", "bias", "staircase", "iv", "scope"], "By default what the inputs say."
    ),
    Flag(
        "biases",
        str,
        "Each spectrum's bias, where the files do not give it.",
        None,
        numbers,
        metavar="V,V,...",
    ),
)

STAIRCASE_FLAGS = (
    Flag("fall_ns", float, "Of a staircase: the time constant of the pulses' fall, for pile-up."),
    Flag("dead_time_ns", float, "Of a staircase: the counter's dead time."),
)

ANALYZE_FLAGS = (*SCAN_FLAGS, *FIT_FLAGS, *STAIRCASE_FLAGS, *READ_FLAGS)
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
