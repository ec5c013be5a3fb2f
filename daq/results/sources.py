"""What a user may hand in, and how that becomes a list of runs, files and data in memory."""

import os
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from analysis.measurements import IvCurve, Staircase, Waveforms
from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.readers.folders import find_files
from daq.runs.run import Run, is_run
from daq.runs.tally import Tally


class PlottableHistogram(Protocol):
    """One of hist, boost-histogram or uproot."""

    @property
    def axes(self) -> object: ...


FilePath: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = (
    FilePath | Tally | Spectrum | Staircase | IvCurve | Waveforms | PlottableHistogram | ArrayLike
)
Inputs: TypeAlias = Source | Iterable[Source]


def sources_of(inputs: Inputs) -> list[Any]:
    """Wildcards expanded and runs opened. A list holds several inputs, unless it is a list of numbers."""
    several = isinstance(inputs, list | tuple) and not _is_one_histogram(inputs)
    items: Any = inputs if several or hasattr(inputs, "__next__") else [inputs]
    sources: list[Any] = []
    for item in items:
        if isinstance(item, str | os.PathLike) and not isinstance(item, Tally):
            sources += [Run(path) if is_run(path) else path for path in find_files(item)]
        else:
            sources.append(item)
    if not sources:
        raise FileError("There is nothing to analyse. Give a run or some files.")
    # `run*` finds a crashed run and its journal.
    return list(
        {one.path if isinstance(one, Run) else place: one for place, one in enumerate(sources)}.values()
    )


def _is_one_histogram(items: Sequence[Any]) -> bool:
    """Numbers, or a pair of counts and edges or of centres and counts."""
    pair = isinstance(items, tuple) and len(items) == 2 and isinstance(items[0], list | np.ndarray)
    return pair or (bool(items) and isinstance(items[0], Real))


def lit_and_dark(inputs: Inputs, dark: Inputs | None) -> tuple[list[Any], list[Any]]:
    """A wildcard for the inputs may find the dark run too, and it counts once."""
    sources, darks = sources_of(inputs), [] if dark is None else sources_of(dark)
    dark_files = {one.resolve() for one in darks if isinstance(one, Path)}
    lit = [one for one in sources if not (isinstance(one, Path) and one.resolve() in dark_files)]
    return lit or sources, darks
