"""What the emulators of all oscilloscopes share: status, the digitiser, and a counter that lags."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.scope.acquisition import COUNTER_GATE_S, MAINS, NOTHING, Acquisition, Sweep
from simulators.scope.processing import Path, Processor
from simulators.scpi import Reply, ScpiEmulator
from simulators.scpi_syntax import ScpiError, number
from simulators.world import World

CHANNELS = 4
AUTO_S = 0.1
COUNTER_LAG_S = 2 * COUNTER_GATE_S
ZOOM = 10
FILTERED_SHARE = 0.3
"""Of a short pulse's height, that gets through a filter to the trigger's comparator."""


class ScopeEmulator(ScpiEmulator):
    """A subclass keeps these in `state`: ("scale", n) in volts a division, "source" and "level".

    Those that it has of the settings in `swept` and `codes` take effect too.
    """

    channels = CHANNELS
    command_s = 0.002
    """A rough figure, as is each model's `bytes_per_s`."""
    left_overs: tuple[str, ...] = ()
    """Commands of an earlier user, each of which changes what it gives. {n} is a channel."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.acquisition = Acquisition(world, self.sweep)
        self._processor = Processor()
        self.running = True
        self._counted_hz = 0.0
        self._level_set_s = -math.inf
        self._screen_is_live = True
        self.state["shown", 1] = True

    def sweep(self) -> Sweep:
        raise NotImplementedError

    def centre_volts(self, channel: int) -> float:
        raise NotImplementedError

    def gain(self, channel: int) -> float:
        """What the scope shows for each volt into 50 ohms."""
        raise NotImplementedError

    def acquire_mode(self, channel: int) -> str:
        return self.state["acquire"]

    def is_rolling(self) -> bool:
        """In roll and XY mode no trigger places the record."""
        return self.state.get("timebase") in ("ROLL", "XY")

    def leave_used(self, rng: np.random.Generator) -> None:
        lines = sorted({line.format(n=channel) for line in self.left_overs for channel in (1, 2)})
        for line in rng.permutation(lines)[: rng.integers(len(lines) // 2, len(lines) + 1)]:
            self.carry_out(str(line))
        self.commands.clear()
        if rng.random() < 0.5:
            self.stop()
        super().leave_used(rng)

    def executed(self) -> None:
        self.spend(self.command_s)

    def heading(self, header: str) -> str:
        """What stands before the reply to a query."""
        return ""

    def on(self, header: str, handler: Callable[..., Reply]) -> None:
        def checked(*arguments: Any) -> Reply:
            if any(not 1 <= channel <= self.channels for channel in arguments[:-1]):
                raise ScpiError(-114, "Header suffix out of range")
            reply = handler(*arguments)
            if reply is None or not (heading := self.heading(header)):
                return reply
            heading = heading.replace("<n>", str(arguments[0]))
            return heading + reply if isinstance(reply, str) else heading.encode() + reply

        super().on(header, checked)

    def from_serial_line(self, data: bytes) -> bytes:
        return data

    def _fix(self, **state: object) -> None:
        """For what this model has no plain command to set."""
        self._defaults |= state
        self.state.update(state)

    def of(self, name: str, channel: int) -> Any:
        return self.state.get((name, channel), self.state.get(name))

    def swept(self, start_s: float, length_s: float, level: float, rising: bool) -> Sweep:
        channel = channel_number(self.state["source"])
        volts = 0.0 if channel == MAINS else level / self.gain(channel)
        filters = [self.of(name, channel) for name in ("trigger_coupling", "reject", "noise_reject")]
        if any(word not in (None, False, "DC", "OFF") for word in filters):
            volts /= FILTERED_SHARE
        if self.is_rolling():
            channel, volts = MAINS, 0.0
        elif self.state["trigger"] != "EDGE" or self.state.get("second_trigger"):
            channel = NOTHING
        if self.state.get("zoomed") or self.state.get("timebase") == "WIND":
            start_s, length_s = start_s + length_s * (1 - 1 / ZOOM) / 2, length_s / ZOOM
        hold_off_ns = self.state["hold_off_s"] * 1e9
        return Sweep(round(start_s * 1e9, 6), round(length_s * 1e9, 6), channel, volts, rising, hold_off_ns)

    def level_within_reach(self, volts: float, channel: int) -> float:
        """A level is rounded to the comparator's steps, and held near the screen."""
        self._level_set_s = self.world.now()
        scale, centre = self.of("scale", channel), self.centre_volts(channel)
        return centre + min(max(round((volts - centre) / scale * 500), -2500), 2500) * scale / 500

    def _level(self, text: str) -> float:
        return self.level_within_reach(number(text), channel_number(self.state["source"]))

    def codes(
        self, channel: int, samples: int, per_division: float, first: int = 0, count: int = 1, extra: int = 0
    ) -> NDArray[np.float32]:
        """Steps of the digitiser from mid-screen, for `samples` across it and `extra` beyond."""
        if self._screen_is_live or not self.acquisition.held:
            self.acquisition.show_latest()
            self._screen_is_live = self.running
        interval_ns = self.sweep().length_ns / samples
        limited, skew_ns = bool(self.of("limited", channel)), (self.of("skew_s", channel) or 0) * 1e9
        path = Path(self.of("coupling", channel), limited, skew_ns, self.acquire_mode(channel))
        volts = self.acquisition.volts(channel, interval_ns, samples + extra, first, count)
        volts = self._processor.apply(path, volts, interval_ns)
        volts *= self.gain(channel)
        volts -= self.centre_volts(channel)
        volts *= per_division / self.of("scale", channel)
        return np.rint(volts, out=volts)

    @property
    def counts_in_real_time(self) -> bool:
        return self.world.realtime or self.world.timed

    def lagging_count_hz(self) -> float:
        """Of a counter that runs freely: until a whole gate has passed, it shows its last count."""
        if not self.counts_in_real_time or self.world.now() - self._level_set_s >= COUNTER_LAG_S:
            self._counted_hz = self.acquisition.count_hz()
        return self._counted_hz

    def lagging_description(self) -> dict[str, object]:
        wait_s = 1.25 * COUNTER_LAG_S if self.counts_in_real_time else 0.0
        return {"address": self.address, "options": {"counter_wait_s": wait_s}}

    def run(self) -> None:
        self.acquisition.stop()
        self.running = self._screen_is_live = True

    def stop(self) -> None:
        self.acquisition.stop()
        self.running = False

    def single(self, count: int) -> None:
        self.running = self._screen_is_live = False
        self.acquisition.arm(count)

    def reset(self) -> None:
        super().reset()
        self.state["shown", 1] = True
        self.run()

    def trigger_by_itself(self) -> None:
        """Auto trigger: the acquisition just armed gets an empty record, if no trigger comes soon."""
        completed = self.acquisition.completed
        self.later(
            AUTO_S, lambda: self.acquisition.force() if self.acquisition.completed == completed else None
        )

    def wait_for_acquisition(self) -> None:
        self.hold_until(lambda: not self.acquisition.is_armed())


def channel_number(source: str) -> int:
    return int(source[-1]) if source[-1].isdigit() else MAINS


def source_named(prefix: str, rest: str = "", mains: str | None = None) -> Callable[[str], str]:
    """Takes such as CHANnel2, and gives its short form."""

    def parse(text: str) -> str:
        if found := re.fullmatch(f"{prefix}(?:{rest})?([1-{CHANNELS}])", text, re.IGNORECASE):
            return prefix + found[1]
        if text.upper() != mains:
            raise ScpiError(-224, "Illegal parameter value")
        return text.upper()

    return parse


def held_between(low: float, high: float) -> Callable[[str], float]:
    """Scopes do not refuse a number: they take the nearest that they can."""
    return lambda text: min(max(number(text), low), high)


def whole_between(low: int, high: int) -> Callable[[str], int]:
    return lambda text: round(held_between(low, high)(text))


def steps(low: float, high: float) -> list[float]:
    """Those of 1, 2, 5, 10 within a range."""
    every = [float(f"{digit}e{power}") for power in range(-12, 12) for digit in (1, 2, 5)]
    return [step for step in every if low <= step <= high]


def nearest_of(allowed: Sequence[float]) -> Callable[[str], float]:
    held = held_between(min(allowed), max(allowed))
    return lambda text: min(allowed, key=lambda step: abs(math.log(step / held(text))))


def nearest_step(low: float, high: float) -> Callable[[str], float]:
    return nearest_of(steps(low, high))
