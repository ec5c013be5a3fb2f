"""Before a run goes on: is the bench still as it was?"""

from daq.errors import BenchError
from daq.tally import PointTally, Tally

FEWEST_SHOTS = 200
"""A spectrum of fewer shows neither pedestal nor gain."""


def check_point_for(tally: Tally) -> PointTally | None:
    """The point to take again: a dim one, which shows its pedestal and its peaks."""
    usable = [one for one in tally.points if one.usable and one.shots >= FEWEST_SHOTS]
    most = max((one.shots for one in usable), default=0)
    full = [one for one in usable if 2 * one.shots >= most]
    return min(full, key=lambda one: (one.point.dark, one.point.transmission or 1.0), default=None)


def require_agreement(tally: Tally, before: PointTally, after: PointTally) -> str:
    """Returns a remark for the run, or raises."""
    from analysis.agreement import disagreements

    if after.shots < FEWEST_SHOTS:
        return "The check of pedestal and gain was skipped."
    for channel in tally.channels:
        if found := disagreements(tally.spectrum(before, channel), tally.spectrum(after, channel)):
            raise BenchError(
                f"The bench has changed since {before.name} was taken: on channel {channel}, {' and '.join(found)}. "
                "Start a new run, or resume with --force to mix the two."
            )
    return f"Resumed: pedestal and gain agree with {before.name}."
