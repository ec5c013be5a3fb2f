"""Before a run goes on: is the bench still as it was?"""

from collections.abc import Iterator
from typing import Any

from analysis.message import Message, Option
from daq.errors import BenchError
from daq.runs.tally import PointTally, Tally
from daq.settings.bench_file import SINGLE_ROLES, BenchDescription

BENCH_CHANGED = "bench_changed"
"""The code of a refusal that `force` overrides."""
FEWEST_SHOTS = 200
"""A spectrum of fewer shows neither pedestal nor gain."""
FREE_KEYS = {
    *("address", "base_address", "timeout_s", "rate_hz", "options"),
    *("volts", "limit_volts", "limit_amps", "ramp_volts_per_s", "settle_s"),
}
"""Of a bench file: they change no shot. Each point carries its own bias."""
LINK_OPTIONS = {
    "timeout_s",
    "visa_library",
    "baud_rate",
    "link",
    "conet_node",
    "bus_address",
    "speed_deg_per_s",
}
LEFT_AS_FOUND = {"terminals", "home_offset_deg", "slots"}
"""Settings that stay as the last user left them, unless an option gives them."""

Recorded = dict[str, dict[str, Any]]
"""By role: an instrument's identity and settings."""


def require_same_bench(run: Tally, bench: BenchDescription, found: Recorded, force: bool = False) -> str:
    """`found` are the instruments that are connected. If forced, it returns a remark for the run."""
    for name, readings in run.monitors.items():
        if (unit := found.get(f"monitors.{name}", {}).get("unit", readings.unit)) != readings.unit:
            raise BenchError(
                f"The monitor {name} read {readings.unit}, and now {unit}. Give it another name."
            )
    changes = "; ".join(
        f"{name} was {_shown(before)}, and is {_shown(now)}"
        for name, before, now in _pairs(run, bench.to_dict(), found)
        if before != now
    )
    if changes and not force:
        raise _changed(f"The bench is not that of the run: {changes}")
    return changes and f"Resumed by force on a changed bench: {changes}."


def _changed(finding: str) -> BenchError:
    text = "{finding}. Put that back, start a new run, or resume with {force} to mix the two."
    return BenchError(Message(BENCH_CHANGED, text, finding=finding, force=Option("force", True)))


def _pairs(run: Tally, bench: dict[str, Any], found: Recorded) -> Iterator[tuple[str, Any, Any]]:
    """The name of each thing that matters, what it was, and what it is."""
    for name, monitor in run.bench.get("monitors", {}).items():
        yield (
            f"[monitors.{name}] driver",
            monitor["driver"],
            bench.get("monitors", {}).get(name, {}).get("driver"),
        )
    for section in ("sensor", "trigger", *_roles_of(run)):
        before, now = run.bench.get(section, {}), bench.get(section, {})
        if before.get("driver") != now.get("driver"):
            yield f"[{section}] driver", before.get("driver"), now.get("driver")
            continue
        free = FREE_KEYS | ({"channels"} if run.plan.get("channels") else set())
        # A key that the run's version did not have yet is no change, but one that may be left out is.
        for key in sorted({*before, *({"cells", "amplifier_gain", "extinction_deg"} & set(now))} - free):
            yield f"[{section}] {key}", before.get(key), now.get(key)
        if (settings := found.get(section)) is None:
            continue
        recorded = run.start.instruments.get(section, {})
        # An emulated bridge that is started again may get a new serial number.
        if section != "bridge" or run.bench.get("simulation") == bench.get("simulation"):
            yield f"the {section}", recorded.get("identity", settings["identity"]), settings["identity"]
        # The settings hold an option's value also where the file leaves it to the default.
        options, new_options = before.get("options", {}), now.get("options", {})
        for key in sorted({*options, *new_options, *(LEFT_AS_FOUND & set(recorded))} - LINK_OPTIONS):
            if key in recorded and key in settings:
                yield f"[{section}] {key}", recorded[key], settings[key]
            else:
                yield f"[{section}] {key}", options.get(key), new_options.get(key)


def _roles_of(run: Tally) -> list[str]:
    """All but the digitiser that the run does not use."""
    spectra = any(one.point.record == "shots" for one in run.points)
    by_qdc = spectra and "qdc" in run.bench and not run.plan.get("use_scope")
    by_scope = not by_qdc and any(one.point.record != "current" for one in run.points)
    unused = ("bridge", "qdc") * (not by_qdc) + ("scope",) * (not by_scope)
    return [role for role in SINGLE_ROLES if role not in unused]


def _shown(value: Any) -> str:
    return "not given" if value in (None, "") else f"{value:g}" if isinstance(value, float) else repr(value)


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
            raise _changed(
                f"The bench has changed since {before.name} was taken: on channel {channel}, "
                f"{' and '.join(found)}"
            )
    return f"Resumed: pedestal and gain agree with {before.name}."
