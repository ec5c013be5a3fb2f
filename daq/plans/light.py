"""From a share of the light to an angle and a slot, and back."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from daq.errors import PlanError
from daq.runs.point import Point

if TYPE_CHECKING:
    from daq.settings.bench_file import BenchDescription, RotatorSection

LEAST_BY_ROTATOR = 0.03
"""Near extinction a small error in the angle is a large one in the light, so there a denser slot takes over."""


def polarisation_turns(rotator: "RotatorSection") -> int:
    """Degrees of polarisation for one degree of the rotator."""
    return 2 if rotator.optic == "half-wave-plate" else 1


@dataclass(frozen=True)
class Attenuator:
    """The rotator and the wheel together. Full light is the clearest slot at the brightest angle."""

    bench: "BenchDescription"
    extinction_deg: float | None = None
    """If not the bench file's."""

    @property
    def needs_survey(self) -> bool:
        rotator = self.bench.rotator
        return rotator is not None and rotator.optic != "nd-disc" and self._extinction is None

    @property
    def slots(self) -> dict[int, float]:
        """The share of the full light in each open slot."""
        if self.bench.wheel is None:
            return {}
        shares = self.bench.wheel.transmissions
        if not shares:
            raise PlanError("Every slot of the wheel is blank. Correct [wheel] densities.")
        return {slot: share / max(shares.values()) for slot, share in shares.items()}

    def dark(self, point: Point) -> Point:
        return replace(point, dark=True, slot=self.bench.wheel.blank_slot if self.bench.wheel else None)

    def lit(self, point: Point, transmission: float) -> Point:
        """The point at the setting nearest to a share of the full light."""
        slots, slot = self.slots, None
        if self.bench.rotator is None:
            slot = min(slots, key=lambda slot: abs(math.log(slots[slot] / transmission)), default=None)
            return self.placed(point, None, slot)
        if slots:
            usable = [slot for slot in slots if transmission / slots[slot] >= LEAST_BY_ROTATOR]
            slot = max(usable, key=slots.__getitem__) if usable else min(slots, key=slots.__getitem__)
            transmission = min(transmission / slots[slot], 1.0)
        return self.placed(point, self._angle_for(self.bench.rotator, transmission), slot)

    def placed(self, point: Point, angle_deg: float | None, slot: int | None) -> Point:
        """The point at a given setting. The stage that is not given lets all light through."""
        rotator, slots = self.bench.rotator, self.slots
        if slot is None and slots:
            slot = max(slots, key=slots.__getitem__)
        share: float | None = 1.0 if slot is None else slots.get(slot, 0.0)
        if rotator and angle_deg is None:
            angle_deg = self._angle_for(rotator, 1.0)
        if self.needs_survey:
            share = None
        elif rotator and angle_deg is not None and share:
            share *= self._transmission_at(rotator, angle_deg)
        return replace(point, angle_deg=angle_deg, slot=slot, transmission=share)

    def spread(self, points: list[Point], brightest: float) -> list[Point]:
        """Equal steps of light up to `brightest`, as far as the stages allow."""
        count = len(points)
        if self.bench.rotator or count == 1:
            return [self.lit(point, brightest * step / count) for step, point in enumerate(points, 1)]
        if not self.slots:
            raise PlanError(
                "A scan of several points needs an attenuator. Add a [rotator] or a [wheel] to the bench "
                'file, with driver = "manual" if you set it by hand.'
            )
        slots = sorted(self.slots, key=self.slots.__getitem__)
        slots = [slot for slot in slots if self.slots[slot] <= brightest * 1.001] or slots[:1]
        # With more points than slots, a slot serves several.
        chosen = (slots[round(step * (len(slots) - 1) / (count - 1))] for step in range(count))
        return [self.placed(point, None, slot) for point, slot in zip(points, chosen, strict=True)]

    @property
    def _extinction(self) -> float | None:
        if self.extinction_deg is None and self.bench.rotator:
            return self.bench.rotator.extinction_deg
        return self.extinction_deg

    def _angle_for(self, rotator: "RotatorSection", transmission: float) -> float:
        if rotator.optic == "nd-disc":
            turned = min(-math.log10(transmission) / abs(rotator.density_per_deg), rotator.span_deg)
            angle = rotator.clear_deg + math.copysign(turned, rotator.density_per_deg)
        else:
            # Malus's law. While the extinction is unknown this serves only to check and to time a plan.
            from_extinction = math.degrees(math.asin(math.sqrt(transmission))) / polarisation_turns(rotator)
            angle = (self._extinction or 0.0) - from_extinction
        return round(angle, 3) % 360

    def _transmission_at(self, rotator: "RotatorSection", angle_deg: float) -> float:
        if rotator.optic == "nd-disc":
            turned = (
                round(math.copysign(1, rotator.density_per_deg) * (angle_deg - rotator.clear_deg), 2) % 360
            )
            return 10 ** (-abs(rotator.density_per_deg) * turned)
        from_extinction = (angle_deg - (self._extinction or 0.0)) * polarisation_turns(rotator)
        return math.sin(math.radians(from_extinction)) ** 2
