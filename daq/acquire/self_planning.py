"""A scan that plans itself: a survey of the light comes first, and fills in what the plan lacks."""

from dataclasses import replace
from typing import Any

from analysis.message import joined
from analysis.method import Refusal
from daq.errors import PlanError
from daq.plans.plan import Plan
from daq.plans.spectra import AttenuationScan, LightSurvey
from daq.runs.tally import Tally
from daq.settings.bench_file import BenchDescription

SETTINGS_BY_HAND = 8
"""Of a survey in which the operator turns the rotator."""


class _LeadingSurvey(LightSurvey):
    def to_dict(self) -> dict[str, Any]:
        """If it is resumed, no plan follows it that would take the bias over."""
        return super().to_dict() | {"keep_bias": False}


def survey_before(plan: Plan, bench: BenchDescription) -> LightSurvey | None:
    """The survey that a plan needs first, if any. It keeps the bias, for the plan to go on from."""
    if not plan.needs_survey(bench):
        return None
    survey = _LeadingSurvey(
        bias_volts=getattr(plan, "bias_volts", None),
        channels=getattr(plan, "channels", ())[:1],
        use_scope=getattr(plan, "use_scope", False),
        points=LightSurvey.points if bench.driven("rotator") else SETTINGS_BY_HAND,
        hold_overvoltage=getattr(plan, "hold_overvoltage", False),
        reference_c=getattr(plan, "reference_c", None),
        sensor_id=plan.sensor_id,
        keep_bias=True,
    )
    survey.points_for(bench)
    return survey


def with_survey(plan: Plan, survey: Tally) -> Plan:
    from analysis.light_survey import analyze_light_survey
    from daq.runs.dataset import dataset_of

    if not survey.complete:
        raise PlanError("The survey of the light was not finished, so the plan was not started.")
    dataset = dataset_of(survey)
    found = analyze_light_survey(dataset.spectra, dataset.settings, dataset.period_deg)
    changes: dict[str, Any] = {}
    if dataset.period_deg:
        if isinstance(found.extinction_deg, Refusal):
            raise PlanError(joined("The survey found no extinction angle:", found.extinction_deg.message))
        changes["extinction_deg"] = round(found.extinction_deg.value, 2)
    if isinstance(plan, AttenuationScan):
        if plan.auto and isinstance(found.brightest, Refusal):
            raise PlanError(joined("The survey found no light that fits the QDC:", found.brightest.message))
        fitting = found.brightest.value if found.brightest else 1.0
        changes |= {"auto": False, "brightest": min(plan.brightest, round(fitting, 6))}
    return replace(plan, **changes)
