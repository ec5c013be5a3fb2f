"""What makes a meter's option, or its reading, a valid number."""

import math

from drivers.errors import OptionError, OverloadError
from drivers.link import Link

OVERLOAD = 9e37
"""SCPI writes 9.9e37 for infinity and 9.91e37 for no number. Single precision can round both down."""
NO_NUMBER = 9.905e37


def wrong_option(link: Link, option: str, value: object, wanted: str) -> OptionError:
    return OptionError(*link.refusal(f"its option {option} is {value!r}", f"Give {wanted}.").args)


def check_number(
    link: Link, option: str, value: object, low: float = -math.inf, high: float = math.inf
) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise wrong_option(link, option, value, "a number")
    if not low <= value <= high:
        span = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise wrong_option(link, option, value, f"a number {span}")


def require_in_range(link: Link, reading: float) -> float:
    if not abs(reading) < OVERLOAD:
        error = link.refusal(
            f"it is overloaded, or has no reading (it gives {reading:g})",
            "Check its range, and its probe's leads.",
        )
        raise OverloadError(*error.args) if OVERLOAD <= reading < NO_NUMBER else error
    return reading
