"""Stop on precision: how many shots a scan needs for the error that was asked."""

import math

from daq.plans.plan import Plan
from daq.plans.spectra import AttenuationScan
from daq.runs.tally import Tally

MARGIN = 1.1
"""So that one more round is usually the last."""
MOST_GROWTH = 8.0
"""An error from few shots is itself uncertain."""


def shots_for_precision(plan: Plan, tally: Tally) -> tuple[int, str]:
    """The shots that each point should have, 0 if the scan is done; and a remark for the run."""
    if not isinstance(plan, AttenuationScan):
        return 0, ""
    goals = {
        name: goal for name, goal in (("crosstalk", plan.crosstalk_error), ("gain", plan.gain_error)) if goal
    }
    shots = max((one.shots for one in tally.points if one.status == "done" and not one.point.dark), default=0)
    if not goals or not shots:
        return 0, ""
    from daq.results.analyze import evaluate
    from daq.runs.dataset import dataset_of

    best = getattr(evaluate(dataset_of(tally)), "recommended", None)
    errors = {name: getattr(getattr(best, name, None), "error", None) or math.inf for name in goals}
    shortfall = max(errors[name] / goal for name, goal in goals.items())
    state = " and ".join(f"{error:.2g} on the {name}" for name, error in errors.items())
    state = f"With {shots} shots a point " + (
        f"the error is {state}" if shortfall < math.inf else "no method applies"
    )
    if shortfall <= 1:
        return 0, f"{state}: the goal is reached."
    if shots >= plan.max_shots:
        return 0, f"{state}: the goal is NOT reached, but max_shots is."
    wanted = min(math.ceil(shots * min(MARGIN * shortfall**2, MOST_GROWTH)), plan.max_shots)
    return wanted, f"{state}: going on to {wanted}."
