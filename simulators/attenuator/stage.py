"""The motion that the stage emulators share."""

from collections.abc import Callable

from simulators.server import LoopbackEmulator
from simulators.world import DISC_DENSITY_PER_DEG, World

TICK_S = 0.05


class StageEmulator(LoopbackEmulator):
    """Its `position` is in the stage's own unit, and `show_position` tells the world of it."""

    def __init__(self, world: World, position: float) -> None:
        super().__init__(world)
        self.stalls = 0
        """That many of the next moves stop half way."""
        self.position = position
        self.moving = False
        self._journey = 0
        self.show_position()

    def show_position(self) -> None:
        raise NotImplementedError

    def takes_stall(self) -> bool:
        stalled = self.stalls > 0
        self.stalls -= stalled
        return stalled

    def travel(self, target: float, seconds: float, arrived: Callable[[], None]) -> None:
        """In real time the light changes on the way. A new journey ends the one before."""
        self.halt()
        journey, origin, started = self._journey, self.position, self.world.now()

        def advance() -> None:
            if journey != self._journey:
                return
            left_s = started + seconds - self.world.now() if self.world.realtime else 0.0
            self.moving = left_s > 0
            self.position = target + (origin - target) * left_s / seconds if self.moving else target
            self.show_position()
            if self.moving:
                self.later(min(TICK_S, left_s), advance)
            else:
                arrived()

        advance()

    def halt(self) -> None:
        self._journey += 1
        self.moving = False


class ShutterEmulator(StageEmulator):
    """Its `position` is 0 when closed and 1 when open."""

    blade_s = 0.02

    def __init__(self, world: World) -> None:
        super().__init__(world, position=0)
        self.jammed = False

    def show_position(self) -> None:
        self.world.change(blocked=self.position < 0.5)

    def drive_blade(self, opened: bool) -> None:
        if not self.jammed and (self.moving or self.position != opened):
            self.travel(float(opened), self.blade_s, lambda: None)


class RotatorEmulator(StageEmulator):
    @staticmethod
    def role_description(world: World) -> dict[str, object]:
        if world.optic != "nd-disc":
            return {"optic": world.optic, "extinction_deg": world.extinction_deg}
        return {
            "optic": world.optic,
            "clear_deg": world.extinction_deg,
            "density_per_deg": DISC_DENSITY_PER_DEG,
        }
