"""The options of `analyze` and its kin. Editors, `help()`, flags and forms all take them from here.

A function takes them as `**options: Unpack[...]`, and `@documented` adds them to its docstring. The sentence
under each key is the only one that describes it: `FitOptions` and `ReadOptions` only hold the values.
Importing this loads no heavy library.
"""

import ast
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, SupportsFloat, TypedDict, TypeVar, get_args

from analysis.options import CrosstalkLaw, Light
from daq.readers.options import Contents, CurrentUnit, DecimalMark, Polarity, RateUnit

if TYPE_CHECKING:
    from analysis.result import Result
    from daq.results.sources import Inputs

Function = TypeVar("Function", bound=Callable[..., object])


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


class ScanKeywords(DarkKeyword, total=False):
    """How the inputs make up one measurement."""

    kind: str | None
    """The kind of measurement. By default what the inputs say."""
    biases: Sequence[float] | None
    """Each spectrum's bias in V, in order, where the files do not give it."""


class StaircaseKeyword(TypedDict, total=False):
    staircase: "Inputs | Result | None"
    """Fix Model II's crosstalk and dark counts at those of this staircase."""


class FitAndReadKeywords(FitKeywords, ReadKeywords):
    """What `analyze` and `fit` take beside their named arguments."""


class AnalyzeKeywords(ScanKeywords, StaircaseKeyword, FitAndReadKeywords):
    """All that `analyze` takes, for a function that hands it on."""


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
            return ("attenuation", "bias", "staircase", "iv", "scope")
        literals = (one for one in get_args(self.hint) if getattr(one, "__origin__", None) is Literal)
        return get_args(next(literals, None))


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
    entries = "".join(
        f"\n{one.name} : {' | '.join(map(repr, one.choices)) or one.written}, optional\n"
        + textwrap.fill(one.text, 100, initial_indent="    ", subsequent_indent="    ")
        for one in map(_described().get, dict.fromkeys(names))
        if one and not re.search(rf"^(\w+, )*{one.name}(, \w+)*( :|$)", text, re.MULTILINE)
    )
    section = re.search(r"^Parameters\n-+\n.*?(?=\n\n[\w ]+\n-{3,}\n|\Z)", text, re.MULTILINE | re.DOTALL)
    if section is None:
        raise TypeError(f"The docstring of {function.__name__} has no section of Parameters.")
    function.__doc__ = text[: section.end()] + entries + text[section.end() :]
    return function
