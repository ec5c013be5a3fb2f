"""From inputs to results: the one path that scripts, commands and the live view take."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from analysis.errors import AnalysisError, NotApplicable
from analysis.options import FitOptions
from analysis.result import Result
from daq.readers.names import bias_from_name, listed
from daq.readers.options import ReadOptions
from daq.results.inputs import load
from daq.results.sources import sources_of
from daq.runs.dataset import Dataset

if TYPE_CHECKING:
    from analysis.scan import SpectrumResult

_SHORTEST_GATE_NS = 0.1
"""Anything shorter was given in seconds."""


def analyze(
    inputs: Any,
    dark: Any = None,
    *,
    kind: str | None = None,
    biases: Sequence[float] | None = None,
    staircase: Any = None,
    **options: Any,
) -> Any:
    """Analyse the inputs as one measurement: a run, other programs' files, or histograms.

    `kind` is attenuation, bias, staircase, iv or scope; a run knows its own, and the result's type follows
    it. `biases` gives each spectrum's bias where the files do not. `staircase` fixes Model II's crosstalk
    and dark counts at those of a staircase. The `options` are the fields of `FitOptions` (such as `light`,
    `cells`, `fixed`) and of `ReadOptions` (such as `channel`, `column`).
    """
    choices, reading = split_options(options)
    dataset = load(inputs, dark, kind, biases, reading)
    return evaluate(dataset, _with_staircase(choices, staircase, dataset))


def fit(inputs: Any, *, staircase: Any = None, **options: Any) -> "list[SpectrumResult]":
    """Fit each spectrum on its own. The arguments are those of `analyze`."""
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
            results.append(_with_notes(fit_spectrum(spectrum, chosen), dataset))
    return results


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], ReadOptions]:
    """The choices for the fit, and those for the readers. None is no choice."""
    fitting, reading = ({entry.name for entry in fields(kind)} for kind in (FitOptions, ReadOptions))
    if unknown := set(options) - fitting - reading:
        raise TypeError(f"Unknown option {min(unknown)!r}. Use {', '.join(sorted(fitting | reading))}.")
    given = {name: value for name, value in options.items() if value is not None}
    choices = {name: given.pop(name) for name in fitting & set(given)}
    return _checked(choices), ReadOptions(**given)


def _checked(choices: dict[str, Any]) -> dict[str, Any]:
    """One name may stand for a list of names, and a `Quantity` for its value."""
    for name in {"leave_out", "profile"} & set(choices):
        choices[name] = (choices[name],) if isinstance(choices[name], str) else tuple(map(str, choices[name]))
    if "fixed" in choices:
        choices["fixed"] = {name: float(value) for name, value in choices["fixed"].items()}
    if not _SHORTEST_GATE_NS <= choices.get("gate_ns", 1) < math.inf:
        raise AnalysisError(f"--gate-ns cannot be {choices['gate_ns']:g}. Give the gate's length in ns.")
    if not 0 < (electrons := choices.get("electrons_per_unit", 1)) < math.inf:
        raise AnalysisError(f"--electrons-per-unit cannot be {electrons:g}. Give a positive number.")
    return choices


def evaluate(dataset: Dataset, choices: dict[str, Any] | None = None, previous: Any = None) -> Result:
    """`choices` are fields of `FitOptions`. `previous` is an earlier result of the same run, to start from."""
    options = FitOptions(**dataset.known | (choices or {}))
    return _with_notes(_by_kind(dataset, options, previous), dataset)


def _by_kind(dataset: Dataset, options: FitOptions, previous: Any) -> Result:
    """Each analysis is imported only when it is wanted."""
    if dataset.kind == "attenuation":
        from analysis.scan import analyze_scan

        if len(dataset.darks) > 1:
            raise AnalysisError(
                f"A scan has one dark run, and these have {len(dataset.darks)}. Pick one with --dark."
            )
        return analyze_scan(dataset.spectra, next(iter(dataset.darks), None), options, previous)
    if dataset.kind == "bias":
        from analysis.bias_scan import analyze_bias_scan

        return analyze_bias_scan(dataset.spectra, dataset.darks, options, previous)
    if dataset.kind == "survey":
        from analysis.light_survey import analyze_light_survey

        return analyze_light_survey(dataset.spectra, dataset.settings, dataset.period_deg)
    if dataset.kind == "staircase":
        from analysis.staircase import analyze_staircases, staircase_of

        counted = (
            [replace(staircase_of(dataset.waveforms), bias_volts=dataset.bias_volts)]
            if dataset.waveforms
            else []
        )
        return analyze_staircases([*dataset.staircases, *counted], options.fall_ns, options.dead_time_ns)
    if dataset.iv:
        from analysis.iv import analyze_iv

        return analyze_iv(dataset.iv)
    if dataset.waveforms:
        from analysis.pulses import analyze_pulses

        return analyze_pulses(dataset.waveforms)
    raise NotApplicable("The run holds no data yet. `sipmlab resume` goes on with it.")


def _with_notes(result: Any, dataset: Dataset) -> Any:
    return replace(result, warnings=(*dataset.notes, *result.warnings)) if dataset.notes else result


def _with_staircase(choices: dict[str, Any], staircase: Any, dataset: Dataset) -> dict[str, Any]:
    if staircase is None:
        return choices
    if dataset.kind != "attenuation":
        raise AnalysisError("A staircase gives Model II its values for one bias. Leave out --staircase here.")
    times = {name: choices.get(name) for name in ("fall_ns", "dead_time_ns")}
    result: Any = (
        staircase if isinstance(staircase, Result) else analyze(staircase, kind="staircase", **times)
    )
    first = next(iter(dataset.spectra), None)
    gate_ns = (dataset.known | choices).get("gate_ns") or (first and first.gate_ns)
    if not gate_ns:
        raise AnalysisError("A staircase gives dark counts only for a known gate. Give --gate-ns.")
    bias_volts = (first.bias_volts or bias_from_name(first.name)) if first else None
    return choices | {"model2_fixed": result.fixed_values(gate_ns, bias_volts)}
