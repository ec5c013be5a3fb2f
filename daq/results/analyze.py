"""From inputs to results: the one path that scripts, commands and the live view take."""

# A kind that is held in a variable meets the last overload, whose result allows every attribute.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from analysis.errors import AnalysisError
from analysis.message import Message
from analysis.options import FitOptions
from analysis.result import Result
from daq.readers.names import bias_from_name, listed
from daq.results.inputs import load
from daq.results.measurements import measurement_of
from daq.results.options import FitAndReadKeywords, KeywordsOfKind, documented, split_options
from daq.results.sources import Inputs, sources_of
from daq.runs.dataset import Dataset

if TYPE_CHECKING:
    from analysis.bias_scan import BiasScanResult
    from analysis.iv import IvResult
    from analysis.pulses import PulseResult
    from analysis.scan import ScanResult, SpectrumResult
    from analysis.staircase import StaircaseResult

    class ResultOfAnyKind(ScanResult, Any):
        """Where only the inputs know their kind, a type checker takes a scan's attributes, and allows others."""

        points: tuple[Any, ...]


# fmt: off
@overload
def analyze(inputs: Inputs, dark: Inputs | None = None, *, kind: Literal["attenuation"],
            **options: Unpack[KeywordsOfKind]) -> ScanResult: ...
@overload
def analyze(inputs: Inputs, dark: Inputs | None = None, *, kind: Literal["bias"],
            **options: Unpack[KeywordsOfKind]) -> BiasScanResult: ...
@overload
def analyze(inputs: Inputs, dark: Inputs | None = None, *, kind: Literal["staircase"],
            **options: Unpack[KeywordsOfKind]) -> StaircaseResult: ...
@overload
def analyze(inputs: Inputs, dark: Inputs | None = None, *, kind: Literal["iv"],
            **options: Unpack[KeywordsOfKind]) -> IvResult: ...
@overload
def analyze(inputs: Inputs, dark: Inputs | None = None, *, kind: Literal["scope"],
            **options: Unpack[KeywordsOfKind]) -> PulseResult: ...
@overload
def analyze(inputs: Inputs, dark: Inputs | None = None, *, kind: str | None = None,
            **options: Unpack[KeywordsOfKind]) -> ResultOfAnyKind: ...
# fmt: on
@documented
def analyze(
    inputs: Inputs,
    dark: Inputs | None = None,
    *,
    kind: str | None = None,
    biases: Sequence[float] | None = None,
    staircase: Inputs | Result | None = None,
    **options: Unpack[FitAndReadKeywords],
) -> Result:
    """Analyse the inputs as one measurement.

    Parameters
    ----------
    inputs
        A run, other programs' files (wildcards work), or histograms in memory.

    Returns
    -------
    Result
        Its class follows the kind: `ScanResult` for an attenuation scan, `BiasScanResult`, `StaircaseResult`,
        `IvResult`, `PulseResult` for scope records, and so on. Name the `kind`, and an editor knows it too.

    Examples
    --------
    >>> result = sipmlab.analyze("scan.h5", cells=100)
    >>> result.recommended.gain
    75... ± 0...
    """
    choices, reading = split_options(options)
    dataset = load(inputs, dark, kind, biases, reading)
    return evaluate(dataset, _with_staircase(choices, staircase, dataset))


@documented
def fit(
    inputs: Inputs, *, staircase: Inputs | Result | None = None, **options: Unpack[FitAndReadKeywords]
) -> list[SpectrumResult]:
    """Fit each spectrum on its own.

    Parameters
    ----------
    inputs
        Runs, other programs' files (wildcards work), or histograms in memory.

    Examples
    --------
    >>> (result,) = sipmlab.fit("led.txt", light="coherent")
    >>> result.recommended.gain
    75... ± 0...
    """
    from analysis.scan import fit_spectrum

    choices, reading = split_options(options)
    datasets = [load([source], kind="attenuation", options=reading) for source in sources_of(inputs)]
    spectra = [(one, dataset) for dataset in datasets for one in dataset.spectra or dataset.darks]
    names, left_out = [one.name for one, _ in spectra], set(choices.pop("leave_out", ()))
    if unknown := left_out.difference(names):
        raise AnalysisError(f"There is no {min(unknown)} to leave out. Choose from {listed(names)}.")
    if left_out.issuperset(names):
        raise AnalysisError("There is no spectrum to fit. Give some, and leave fewer out.")
    results = []
    for spectrum, dataset in spectra:
        if spectrum.name not in left_out:
            alone = replace(dataset, spectra=(spectrum,))
            chosen = FitOptions(**dataset.known | _with_staircase(choices, staircase, alone))
            results.append(with_notes(fit_spectrum(spectrum, chosen), dataset.notes))
    return results


def evaluate(dataset: Dataset, choices: dict[str, Any] | None = None, previous: Any = None) -> Result:
    """`choices` are fields of `FitOptions`. `previous` is an earlier result of the same run, to start from."""
    options = FitOptions(**dataset.known | (choices or {}))
    return with_notes(measurement_of(dataset.kind).analyse(dataset, options, previous), dataset.notes)


def with_notes(result: Any, notes: Sequence[str]) -> Any:
    """What the readers have remarked comes before the result's own warnings. Nothing is said twice."""
    return replace(result, warnings=tuple(dict.fromkeys([*notes, *result.messages]))) if notes else result


def _with_staircase(choices: dict[str, Any], staircase: Any, dataset: Dataset) -> dict[str, Any]:
    if staircase is None:
        return choices
    if not (row := measurement_of(dataset.kind)).fits_spectra or row.needs_biases:
        text = "A staircase gives Model II its values for one bias. Leave out {staircase=} here."
        raise AnalysisError(Message("staircase_of_no_use", text))
    if not isinstance(staircase, Result):
        fall_ns, dead_time_ns = choices.get("fall_ns"), choices.get("dead_time_ns")
        staircase = analyze(staircase, kind="staircase", fall_ns=fall_ns, dead_time_ns=dead_time_ns)
    first = next(iter(dataset.spectra), None)
    gate_ns = (dataset.known | choices).get("gate_ns") or (first and first.gate_ns)
    if not gate_ns:
        text = "A staircase gives dark counts only for a known gate. Give {gate_ns=}."
        raise AnalysisError(Message("staircase_needs_gate", text))
    bias_volts = (first.bias_volts or bias_from_name(first.name)) if first else None
    return choices | {"model2_fixed": staircase.fixed_values(gate_ns, bias_volts)}
