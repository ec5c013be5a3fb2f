"""From inputs to results: the one path that scripts, commands and the live view take."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from analysis.errors import AnalysisError, NotApplicable
from analysis.options import FitOptions
from analysis.result import Result
from daq.dataset import Dataset
from daq.foreign import ReadOptions, bias_from_name
from daq.inputs import load, sources_of

if TYPE_CHECKING:
    from analysis.scan import SpectrumResult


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
    results = []
    for source in sources_of(inputs):
        dataset = load([source], kind="attenuation", options=reading)
        for spectrum in dataset.spectra or dataset.darks:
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
    return {k: given[k] for k in fitting & set(given)}, ReadOptions(
        **{k: given[k] for k in reading & set(given)}
    )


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
