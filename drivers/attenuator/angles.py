"""Angles on a circle."""

import math

from drivers.link import Link


def within_turn(link: Link, angle_deg: float) -> float:
    if not math.isfinite(angle_deg):
        raise link.refusal(f"{angle_deg} is no angle", "Give it in degrees.")
    return angle_deg % 360


def apart_deg(first_deg: float, second_deg: float) -> float:
    return abs((first_deg - second_deg + 180) % 360 - 180)


def checked_offset(link: Link, offset_deg: float | None) -> float | None:
    if offset_deg is not None and not (isinstance(offset_deg, int | float) and 0 <= offset_deg < 360):
        raise link.refusal(
            f"its home_offset_deg is {offset_deg!r}", "Give 0 to 360 degrees, or leave it out."
        )
    return offset_deg
