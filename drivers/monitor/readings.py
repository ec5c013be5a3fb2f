"""What makes a meter's option, or its reading, a valid number."""

import math

from drivers.link import Link

OVERLOAD = 9e37
"""SCPI writes 9.9e37 for infinity and 9.91e37 for no number. Single precision can round both down."""


def check_number(
    link: Link, option: str, value: object, low: float = -math.inf, high: float = math.inf
) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise link.refusal(f"its option {option} is {value!r}", "Give a number.")
    if not low <= value <= high:
        span = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise link.refusal(f"its option {option} is {value!r}", f"Give a number {span}.")


def require_in_range(link: Link, reading: float) -> float:
    if not abs(reading) < OVERLOAD:
        raise link.refusal(
            f"it is overloaded, or has no reading (it gives {reading:g})",
            "Check its range, and its probe's leads.",
        )
    return reading
