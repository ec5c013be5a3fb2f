"""The options of `analyze` and its kin. Editors, `help()`, flags and forms all take them from here.

A function takes them as `**options: Unpack[...]`, and `@documented` adds them to its docstring. The sentence
under each key is the only one that describes it: `FitOptions` and `ReadOptions` only hold the values.
Importing this loads no heavy library.
"""

import ast
import inspect
import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, SupportsFloat, TypedDict, TypeVar, get_args

from analysis.errors import AnalysisError
from analysis.message import wrong_option
from analysis.options import CrosstalkLaw, Light
from daq.readers.options import Contents, CurrentUnit, DecimalMark, Polarity, RateUnit, ReadOptions
from daq.results.measurements import kinds_of_files
from daq.settings.fields import with_parameters

if TYPE_CHECKING:
    from analysis.result import Result
    from daq.results.sources import Inputs

Function = TypeVar("Function", bound=Callable[..., object])

_SHORTEST_GATE_NS = 0.1
"""Anything shorter was given in seconds."""


class ChannelKeyword(TypedDict, total=False):
    channel: int | None
    """The QDC's or digitiser's input, where several are recorded. By default the first."""


class ReadKeywords(ChannelKeyword, total=False):
    """How to read other programs' files. None is needed where a file is clear."""

    contents: Contents | None
    """Whether a file's numbers are a histogram's counts or single shots, where that is unclear."""
    column: str | int | None
    """The column or branch of the data: names or numbers from 1 with commas between, a wildcard, or all."""
    axis: str | int | None
    """The column of the bins, thresholds, voltages or times: its name, or its number from 1."""
    object: str | None
    """The histogram, tree, dataset, array or sheet of a file that holds several. Chosen like a column."""
    polarity: Polarity | None
    """Whether more light makes the numbers larger or smaller."""
    bin_width: float | None
    """The width of the bins for single shots, in their unit."""
    decimal: DecimalMark | None
    """The decimal mark, where that is unclear."""
    encoding: str | None
    """The encoding of a text file, such as cp1252."""
    rate_unit: RateUnit | None
    """The unit of the rates in a staircase file."""
    current_unit: CurrentUnit | None
    """The unit of the currents in an I-V file."""


class FitKeywords(TypedDict, total=False):
    """The fields of `FitOptions`. None stands for the default."""

    light: Light | None
    """The kind of light. By default the run's, or else the data tell."""
    cells: int | None
    """The sensor's number of cells. By default the bench file's, or else fitted."""
    crosstalk_law: CrosstalkLaw | None
    """The full fit's law of crosstalk, by default branching. Models I and II have their own."""
    fixed: Mapping[str, SupportsFloat] | None
    """Fix parameters by their names in the results, such as crosstalk, dark_counts or modes."""
    model2_fixed: Mapping[str, float] | None
    """Values from another measurement, such as a staircase. They have errors, so only Model II takes them."""
    bounds: Mapping[str, tuple[float, float]] | None
    """Keep parameters between a low and a high value."""
    profile: str | Sequence[str] | None
    """Give these parameters of the full fit a profile-likelihood interval."""
    leave_out: str | Sequence[str] | None
    """Leave these points out, by name."""
    fit_range: tuple[float, float] | None
    """The part of each spectrum that the full fit sees, in the spectrum's unit."""
    gate_ns: float | None
    """The gate's length in ns, to give dark counts as a rate. By default the bench file's."""
    electrons_per_unit: float | None
    """The sensor's charge for one unit of the spectrum, in electrons, to give the gain in electrons."""
    fall_ns: float | None
    """For a staircase: the time constant of the pulses' fall in ns, which sets the pile-up."""
    dead_time_ns: float | None
    """For a staircase: the counter's dead time in ns."""


class DarkKeyword(TypedDict, total=False):
    dark: "Inputs | None"
    """The dark run: a file, a run that has one, or one of the columns read."""


class BiasesKeyword(TypedDict, total=False):
    biases: Sequence[float] | None
    """Each spectrum's bias in V, in order, where the files do not give it."""


class ScanKeywords(DarkKeyword, BiasesKeyword, total=False):
    """How the inputs make up one measurement."""

    kind: str | None
    """The kind of measurement. By default what the inputs say."""


class StaircaseKeyword(TypedDict, total=False):
    staircase: "Inputs | Result | None"
    """Fix Model II's crosstalk and dark counts at those of this staircase."""


class FitAndReadKeywords(FitKeywords, ReadKeywords):
    """What `analyze` and `fit` take beside their named arguments."""


class AnalyzeKeywords(ScanKeywords, StaircaseKeyword, FitAndReadKeywords):
    """Every option of `analyze`: the type for a dictionary of them, or for a function that hands them on.

    Examples
    --------
    >>> options: sipmlab.AnalyzeKeywords = {"light": "coherent", "cells": 100}
    >>> sipmlab.analyze("scan.h5", **options).options.cells
    100
    """


class KeywordsOfKind(BiasesKeyword, StaircaseKeyword, FitAndReadKeywords):
    """What `analyze` takes beside the inputs, their dark run and their kind."""


class CalibrateKeywords(DarkKeyword, StaircaseKeyword, FitAndReadKeywords):
    """Those of `analyze` for an attenuation scan."""


class ReplayKeywords(FitKeywords, ChannelKeyword):
    """Those of `analyze` that matter for a run."""


class Keyword(NamedTuple):
    name: str
    hint: Any
    written: str
    """Its type as the source has it, without None."""
    text: str

    @property
    def choices(self) -> tuple[str, ...]:
        if self.name == "kind":
            return kinds_of_files()
        literals = (one for one in get_args(self.hint) if getattr(one, "__origin__", None) is Literal)
        return get_args(next(literals, None))

    @property
    def plain_type(self) -> type:
        """What a person's typing is read as."""
        return {"int": int, "float": float}.get(self.written, str)


@cache
def _described() -> dict[str, Keyword]:
    """Python drops the sentence under a key, so it is read from this file."""
    source = ast.parse(inspect.getsource(sys.modules[__name__]))
    classes = [node for node in source.body if isinstance(node, ast.ClassDef)]
    hints, found = AnalyzeKeywords.__annotations__, {}
    for key, sentence in (pair for node in classes for pair in pairwise(node.body)):
        match key, sentence:
            case ast.AnnAssign(ast.Name(name), hint), ast.Expr(ast.Constant(str(text))) if name in hints:
                written = ast.unparse(hint).strip("'").removesuffix(" | None")
                found[name] = Keyword(name, hints[name], written, text)
    return found


def keywords_of(group: type) -> dict[str, Keyword]:
    """Of one of the classes above, by name."""
    return {name: _described()[name] for name in group.__annotations__}


def documented(function: Function) -> Function:
    """Adds to the docstring's Parameters each option above that the function takes, unless it is there."""
    if not (text := inspect.getdoc(function)):
        return function
    names = list(inspect.signature(function).parameters)
    if group := re.search(r"\w+Keywords?\b", str(function.__annotations__.get(names[-1]))):
        names += globals()[group[0]].__annotations__
    missing = (
        (one.name, f"{' | '.join(map(repr, one.choices)) or one.written}, optional", one.text)
        for one in map(_described().get, dict.fromkeys(names))
        if one and not re.search(rf"^(\w+, )*{one.name}(, \w+)*( :|$)", text, re.MULTILINE)
    )
    function.__doc__ = with_parameters(text, missing)
    return function


def _refuse_unknown(options: Mapping[str, object], group: type) -> None:
    if unknown := set(options) - set(known := group.__annotations__):
        raise TypeError(f"Unknown option {min(unknown)!r}. Use {', '.join(sorted(known))}.")


def read_options(options: ReadKeywords) -> ReadOptions:
    _refuse_unknown(options, ReadKeywords)
    return ReadOptions(**options)


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], ReadOptions]:
    """The choices for the fit, and those for the readers. None is no choice."""
    _refuse_unknown(options, FitAndReadKeywords)
    given = {name: value for name, value in options.items() if value is not None}
    choices = {name: given.pop(name) for name in FitKeywords.__annotations__ if name in given}
    # One name may stand for a list of names, and a `Quantity` for its value.
    for name in {"leave_out", "profile"} & set(choices):
        choices[name] = (choices[name],) if isinstance(choices[name], str) else tuple(map(str, choices[name]))
    if "fixed" in choices:
        choices["fixed"] = {name: float(value) for name, value in choices["fixed"].items()}
    for name, least, remedy in (
        ("gate_ns", _SHORTEST_GATE_NS, "Give the gate's length in ns."),
        ("electrons_per_unit", math.ulp(0), "Give a positive number."),
    ):
        if not least <= (value := choices.get(name, 1)) < math.inf:
            raise AnalysisError(wrong_option(name, float(value), remedy))
    return choices, ReadOptions(**given)
