"""Brings the bench to a point's settings, by its drivers or by asking the operator."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from analysis.message import Message
from daq.acquire.control import Control
from daq.errors import BenchError, PlanError
from daq.hardware.compensation import DEAD_BAND_VOLTS, Compensation
from daq.hardware.instruments import Instruments
from daq.runs.events import Event, MonitorReading, Notice, Prompt
from daq.runs.monitors import CORRECTION
from daq.runs.point import Point
from drivers.roles import Shutter

PromptHandler = Mapping[str, Callable[..., object]] | Callable[[Prompt], object]
"""Does what prompts ask without a person. `open_bench` describes it."""
ACTIONS = ("block", "unblock", "angle", "slot", "bias")
WITH_VALUE = ("angle", "slot", "bias")


def check_handler(on_prompt: PromptHandler | None) -> None:
    if isinstance(on_prompt, Mapping) and (
        wrong := [key for key in on_prompt if key not in ACTIONS or not callable(on_prompt[key])]
    ):
        raise BenchError(f"hands cannot take {wrong[0]!r}. Give a function for any of {', '.join(ACTIONS)}.")


class Setter:
    def __init__(
        self,
        instruments: Instruments,
        control: Control,
        emit: Callable[[Event], None],
        on_prompt: PromptHandler | None,
        compensation: Compensation | None,
    ) -> None:
        self._instruments, self._bench = instruments, instruments.description
        self._control, self._emit, self._on_prompt = control, emit, on_prompt
        self._by_hand: dict[str, float] = {}
        self._compensation = compensation
        self._held: tuple[float, float] | None = None
        """The bias that the plan asks for, and the one that holds its overvoltage, when that was last set."""
        if compensation and (
            kept := instruments.bias.settled_volts
        ):  # It follows even before the first point.
            self._held = 2 * kept - compensation.bias_for(kept), kept
        self._at_limit = self._has_held = False
        self._acted = ""
        self._trusted: set[str] = set()
        self.blocked: bool | None = False
        """Whether the operator has blocked the light. None if that is unknown."""

    def act(self, point: Point, actions: Mapping[str, Callable[[], object]]) -> bool:
        """Returns whether it called one. It has a thread, so that no stop waits for a script that hangs."""
        if not point.action or point.name != point.action == self._acted:
            return False
        outcome: list[BaseException | None] = []

        def call() -> None:
            try:
                actions[point.action]()
                outcome.append(None)
            except BaseException as error:
                outcome.append(error)

        threading.Thread(target=call, name="action", daemon=True).start()
        self.wait_until(lambda: bool(outcome))
        if error := outcome[0]:
            raise PlanError(
                f"The action before {point.action} failed: {error!r}. Mend it, and resume."
            ) from error
        self._acted = point.action
        return True

    def wait(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait_until(lambda: time.monotonic() >= end or self._control.skipping)

    def wait_until(self, condition: Callable[[], bool]) -> None:
        """Meanwhile the bias follows the temperature: a cooling sensor's overvoltage would grow."""
        guard = self._instruments.guard
        while True:
            self._control.wait_until(lambda: condition() or self.bias_is_stale or bool(guard and guard.fault))
            if guard and guard.fault:
                raise guard.fault
            if self._held and self.bias_is_stale:
                self.hold_bias(self._held[0])
            if condition():
                return

    def set_light(self, point: Point) -> tuple[float | None, int | None]:
        """Returns the angle and the slot as read back, where a driver set them."""
        angle = slot = None
        shutter: Shutter | None = (
            self._instruments.connect("shutter") if self._bench.driven("shutter") else None
        )
        if shutter and point.dark:
            shutter.set_open(False)
        if point.angle_deg is not None:
            if self._bench.driven("rotator"):
                angle = self._instruments.rotator.move_to(point.angle_deg)
                angle += 360 * round((point.angle_deg - angle) / 360)  # 359.99° is stored as −0.01°.
            else:
                self._ask_once(
                    Prompt(f"Turn the rotator to {point.angle_deg:.1f}°.", "angle", point.angle_deg)
                )
        self._control.check()
        if point.slot is not None and self._bench.wheel:
            if self._bench.driven("wheel"):
                slot = self._instruments.wheel.move_to(point.slot)
            else:
                density = self._bench.wheel.densities[point.slot - 1]
                what = "the blank" if density == "blank" else f"density {density:g}"
                self._ask_once(Prompt(f"Put filter {point.slot} ({what}) in the beam.", "slot", point.slot))
        block = point.dark and point.slot is None
        if shutter:
            shutter.set_open(not point.dark)  # Only now, so that no brighter filter passes through the beam.
        elif block and not self.blocked:
            self._ask(
                Prompt(
                    "Block the light, and leave the gates running. A crossed polarizer is not dark.", "block"
                )
            )
        elif not block and self.blocked is not False:
            self._ask(Prompt("Let the light reach the sensor.", "unblock"))
        self.blocked = block
        return angle, slot

    def set_bias(self, volts: float | None) -> None:
        if volts is None or self._bench.bias is None:
            return
        if not self._bench.driven("bias"):
            if self._instruments.bias_by_hand != volts:
                self._instruments.bias_by_hand = None  # A run may end before the answer comes.
                self._ask(Prompt(f"Set the bias to {volts:g} V.", "bias", volts))
                self._instruments.bias_by_hand = volts
        elif not self._instruments.bias.holds(volts):
            if not self._instruments.bias.ramp_to(volts, lambda: self._control.ending):
                self._control.stopping = True
            self._control.sleep(self._bench.bias.settle_s)

    def hold_bias(self, volts: float | None) -> None:
        """Set a point's bias, moved with the temperature if the run holds its overvoltage."""
        if not self._compensation or not volts:
            self._held = None
            self.set_bias(volts)
            return
        if self._has_held and self._held and self._held[0] == volts and not self.bias_is_stale:
            return
        wanted, guard = self._compensation.bias_for(volts), self._instruments.bias
        self._held, allowed = (volts, wanted), guard.nearest_allowed(wanted)
        if allowed != wanted and not self._at_limit:
            text = "The overvoltage was not held: that takes {wanted:g} V, past the limit of {limit:g} V."
            self._emit(Notice(Message("bias_at_limit", text, wanted=wanted, limit=allowed)))
        self._at_limit, self._has_held = allowed != wanted, True
        self.set_bias(allowed)
        self._emit(MonitorReading(CORRECTION, round(abs(allowed) - abs(volts), 4), "V"))

    @property
    def bias_is_stale(self) -> bool:
        """Whether the temperature has moved far enough since `hold_bias` to call it again."""
        if not self._compensation or not self._held:
            return False
        return abs(self._compensation.bias_for(self._held[0]) - self._held[1]) >= DEAD_BAND_VOLTS

    def leave(self) -> None:
        """The next program cannot know where a manual bias stands."""
        if self._bench.bias and self._instruments.bias_by_hand != (volts := self._bench.bias.volts):
            self._emit(
                Notice(f"Set the bias back to {volts:g} V by hand: a new start takes it to stand there.")
            )

    def _ask_once(self, prompt: Prompt) -> None:
        if self._by_hand.get(prompt.action) != prompt.value:
            self._ask(prompt)
            self._by_hand[prompt.action] = prompt.value

    def _ask(self, prompt: Prompt) -> None:
        if self._done_by_script(prompt):
            return
        guard = self._instruments.guard
        if guard and guard.ours:
            prompt = replace(
                prompt, text=f"{prompt.text} The bias is on: keep the room's light off the sensor."
            )
        self._control.answered = False
        self._emit(prompt)
        self.wait_until(lambda: self._control.answered)

    def _done_by_script(self, prompt: Prompt) -> bool:
        if isinstance(self._on_prompt, Mapping):
            if act := self._on_prompt.get(prompt.action):
                act(*[prompt.value] * (prompt.action in WITH_VALUE))
            return act is not None
        if self._on_prompt is None or (answer := self._on_prompt(prompt)) is False:
            return False
        if answer is None and prompt.action in WITH_VALUE and prompt.action not in self._trusted:
            self._trusted.add(prompt.action)
            self._emit(
                Notice(
                    f"The script's hands are taken to set the {prompt.action}, and nobody is asked. If they do "
                    "not, have them return False; if they do, True."
                )
            )
        return True
