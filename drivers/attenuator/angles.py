"""Angles on a circle."""

import math

from drivers.link import Link


def within_turn(link: Link, angle_deg: float) -> float:
    if not math.isfinite(angle_deg):
        raise link.refusal(f"{angle_deg} is no angle", "Give it in degrees.")
    return angle_deg % 360


def apart_deg(first_deg: float, second_deg: float) -> float:
    return abs((first_deg - second_deg + 180) % 360 - 180)
