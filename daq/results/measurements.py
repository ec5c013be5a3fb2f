"""The table of measurements. Commands, forms, the choice of a kind and the analysis of a run follow from it.

The package exports what `__all__` lists here. Importing this loads no heavy library, so each analysis is
imported only when it is wanted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NoReturn

from analysis.errors import AnalysisError, NotApplicable
from analysis.message import Command, Message
from daq.errors import FileError, PlanError
from daq.plans.listed import CustomScan
from daq.plans.plan import Plan
from daq.plans.spectra import AttenuationScan, BiasScan, LightSurvey
from daq.plans.sweeps import IvScan, ScopeCapture, StaircaseScan

if TYPE_CHECKING:
    from analysis.bias_scan import BiasScanResult
    from analysis.iv import IvResult
    from analysis.light_survey import LightSurveyResult
    from analysis.options import FitOptions
    from analysis.pulses import PulseResult
    from analysis.result import Result
    from analysis.scan import ScanResult
    from analysis.staircase import StaircaseResult
    from daq.runs.dataset import Dataset

__all__ = [
    "AttenuationScan",
    "BiasScan",
    "BiasScanResult",
    "IvResult",
    "IvScan",
    "LightSurvey",
    "LightSurveyResult",
    "PulseResult",
    "ScanResult",
    "ScopeCapture",
    "StaircaseResult",
    "StaircaseScan",
]


@dataclass(frozen=True)
class Measurement:
    plan: type[Plan]
    """It gives the kind, the command and the title. Its fields are the command's flags and the form."""
    analyse: Callable[[Dataset, FitOptions, Any], Result]
    """The last argument is an earlier result of the same run to start from, or None."""
    examples: tuple[dict[str, object], ...] = ({},)
    """Values of the plan's fields, for the examples in the command's help."""
    reads: Literal["spectrum", "staircase", "iv", "scope"] | None = None
    """What other programs' files are read as. With None, only one run at a time can be analysed."""
    fits_spectra: bool = False
    """Its spectra are fitted for gain and crosstalk, so the options of that fit apply."""
    needs_biases: bool = False
    """Each spectrum must come with its bias."""
    figure: str = ""
    paragraph: str = ""
    """How the results are found. A report prints it if they have the `figure` of that name."""
    from_the_paper: bool = False
    """The paragraph cites Ramilli et al., so the report gives that reference."""
    remark: str = ""
    """Said in the terminal when the run starts."""


def _attenuation(data: Dataset, options: FitOptions, previous: ScanResult | None) -> ScanResult:
    from analysis.scan import analyze_scan

    if len(data.darks) > 1:
        text = "A scan has one dark run, and these have {count}. Pick one with {dark=}."
        raise AnalysisError(Message("several_dark_runs", text, count=len(data.darks)))
    return analyze_scan(data.spectra, next(iter(data.darks), None), options, previous)


def _bias(data: Dataset, options: FitOptions, previous: BiasScanResult | None) -> BiasScanResult:
    from analysis.bias_scan import analyze_bias_scan

    return analyze_bias_scan(data.spectra, data.darks, options, previous)


def _staircase(data: Dataset, options: FitOptions, _: object) -> StaircaseResult:
    from analysis.staircase import analyze_staircases, staircase_of

    counted = [replace(staircase_of(data.waveforms), bias_volts=data.bias_volts)] if data.waveforms else []
    return analyze_staircases([*data.staircases, *counted], options.fall_ns, options.dead_time_ns)


def _iv(data: Dataset, *_: object) -> IvResult:
    from analysis.iv import analyze_iv

    return analyze_iv(data.iv or _no_data())


def _pulses(data: Dataset, *_: object) -> PulseResult:
    from analysis.pulses import analyze_pulses

    return analyze_pulses(data.waveforms or _no_data())


def _survey(data: Dataset, *_: object) -> LightSurveyResult:
    from analysis.light_survey import analyze_light_survey

    return analyze_light_survey(data.spectra, data.settings, data.period_deg)


def _no_data() -> NoReturn:
    text = "The run holds no data yet. {resume} goes on with it."
    raise NotApplicable(Message("no_data_yet", text, resume=Command("resume")))


_ROWS = (
    Measurement(
        AttenuationScan,
        _attenuation,
        ({"light": "coherent", "points": 15, "shots": 20000}, {"shots": 5000, "crosstalk_error": 0.001}),
        reads="spectrum",
        fits_spectra=True,
    ),
    Measurement(
        BiasScan,
        _bias,
        ({"start_volts": 69.45, "stop_volts": 70.1, "points": 6},),
        reads="spectrum",
        fits_spectra=True,
        needs_biases=True,
        figure="bias",
        paragraph="Each spectrum is fitted for its gain. The breakdown voltage is the bias at which the straight "
        "line through the gains reaches zero.",
    ),
    Measurement(
        StaircaseScan,
        _staircase,
        ({"bias_volts": 70},),
        reads="staircase",
        figure="staircase",
        paragraph="The dark rate comes from the first plateau ν1 of the rate against threshold, and the crosstalk "
        "from the ratio ν2/ν1 of the second plateau to the first, as in Ramilli et al. Both are corrected for "
        "pile-up and dead time.",
        from_the_paper=True,
    ),
    Measurement(
        IvScan,
        _iv,
        ({"start_volts": 68, "stop_volts": 70.5},),
        reads="iv",
        figure="iv",
        paragraph="The breakdown voltage is the bias at which d ln I / dV has its first strong peak.",
    ),
    Measurement(
        ScopeCapture,
        _pulses,
        ({"records": 1000},),
        reads="scope",
        figure="pulse-shape",
        paragraph="The records are laid over one another, by the trigger or by the pulses' own leading edges, and "
        "averaged. The rise and fall times and the suggested gate come from that mean pulse.",
    ),
    Measurement(
        LightSurvey,
        _survey,
        ({"points": 24},),
        figure="light",
        paragraph="The mean charge is fitted against the attenuator's setting; for a polarizer, with Malus's law.",
        remark="It finds the extinction angle, and the light that fits the QDC.",
    ),
)
MEASUREMENTS = {row.plan.kind: row for row in _ROWS}
"""By kind. A file that does not say its kind gets the first that reads what it holds."""


def kinds_of_files() -> tuple[str, ...]:
    """Those that other programs' files can be analysed as."""
    return tuple(kind for kind, row in MEASUREMENTS.items() if row.reads)


def measurement_of(kind: str) -> Measurement:
    """Of a run, which a later version or a script's own subclass of a plan may have taken."""
    return MEASUREMENTS.get(kind) or Measurement(Plan, _by_what_it_holds)


def _by_what_it_holds(data: Dataset, *_: object) -> Result:
    if data.iv or data.waveforms:
        return _iv(data) if data.iv else _pulses(data)
    raise FileError(f"This version of sipmlab cannot analyse a run of the kind {data.kind}. Upgrade it.")


def plan_from_dict(stored: dict[str, Any]) -> Plan:
    values = dict(stored)
    try:
        plan_type = MEASUREMENTS[values.pop("kind")].plan
        return (CustomScan if "steps" in values else plan_type)._from_fields(values)
    except (KeyError, TypeError) as error:
        raise PlanError(f"This version of sipmlab cannot take that plan ({error}). Upgrade it.") from None
