"""Plans: plain data that a bench turns into points. Importing them loads no heavy library."""

from typing import Any

from daq.errors import PlanError
from daq.plans.plan import Plan
from daq.plans.spectra import AttenuationScan, BiasScan, LightSurvey, Preview
from daq.plans.sweeps import IvScan, ScopeCapture, StaircaseScan

__all__ = [
    "PLANS",
    "AttenuationScan",
    "BiasScan",
    "IvScan",
    "LightSurvey",
    "Plan",
    "Preview",
    "ScopeCapture",
    "StaircaseScan",
    "plan_from_dict",
]

PLANS: dict[str, type[Plan]] = {
    plan.kind: plan for plan in (AttenuationScan, BiasScan, StaircaseScan, IvScan, ScopeCapture, LightSurvey)
}
"""Those that leave a run."""


def plan_from_dict(stored: dict[str, Any]) -> Plan:
    values = dict(stored)
    try:
        return PLANS[values.pop("kind")](**values)
    except (KeyError, TypeError) as error:
        raise PlanError(f"This version of sipmlab cannot take that plan ({error}). Upgrade it.") from None
