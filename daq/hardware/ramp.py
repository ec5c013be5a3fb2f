"""Moves a supply's level no faster than the bench allows. It holds the one way to the safe state."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

from daq.hardware.supply_log import log
from drivers.roles import Bias

T = TypeVar("T")

STEP_S = 0.05
LONGEST_STEP_S = 0.5
LAST_STRETCH_S = 0.25
LARGEST_STEP_VOLTS = 1.0
LINK_SHARE = 0.1
"""On a slow link the steps grow, until the link takes no more than this share of a ramp's time."""
LINK_BUDGET_S = 3.0
"""And no more than this of a long ramp, as far as the largest step allows."""
STRAY_VOLTS = 1.0
"""A read-back further than this from the set point is a fault, not a calibration error."""
NOISE_VOLTS = 0.005
LAG_S = 5.0
"""Some supplies filter their read-back, and get this long to catch up."""
CONFIRMED_DESCENTS = 2
"""So many ramps down may fail before the steps are sent without waiting for a reply."""
DESCENTS = 4
ONE_WAY_MARGIN_S = 0.05
"""With no reply, nothing shows when a step arrived. The next waits this much longer."""
ONE_WAY_GRACE_S = 30.0
"""A ramp down whose every step waits out a failure is given up after this much extra time."""
OFF_TRIES = 2


class Relieved(BaseException):
    """Another program takes the output over where it stands. Nothing else cuts the way down short."""


class Ramp:
    """`noted` gets each change of `sent`. `before_step` is called while each step down waits."""

    def __init__(
        self,
        supply: Bias,
        volts_per_s: float,
        limit_volts: float,
        noted: Callable[[float | None], None] = lambda volts: None,
        before_step: Callable[[], None] = lambda: None,
    ) -> None:
        self._supply, self._speed, self._noted, self._before_step = supply, volts_per_s, noted, before_step
        self._most_volts = abs(limit_volts)
        self._sent: float | None = None
        self._failure: BaseException | None = None

    @property
    def sent(self) -> float | None:
        """The last level that was sent or read. None if the supply may not have got it."""
        return self._sent

    @sent.setter
    def sent(self, volts: float | None) -> None:
        self._sent = volts
        self._noted(volts)

    @property
    def rest_volts(self) -> float:
        return max(self._supply.min_volts, 0.0)

    def go(
        self,
        level: float,
        target: float,
        cancelled: Callable[[], bool] = lambda: False,
        send: Callable[[float], None] | None = None,
    ) -> bool:
        """Returns whether it got there. The time that `cancelled` takes is a part of each step's wait."""
        self.sent, link_s, stepped = _finite(level), 0.0, time.monotonic()
        distance = abs(target - level)
        while level != target:
            step_s = min(max(STEP_S, link_s / LINK_SHARE), LONGEST_STEP_S)
            step = min(max(self._speed * step_s, distance * link_s / LINK_BUDGET_S), LARGEST_STEP_VOLTS)
            following = target if abs(target - level) <= step else level + math.copysign(step, target - level)
            # The whole wait lies between two commands, so no delay on the link can make a step come early.
            if not _wait_until(stepped + abs(following - level) / self._speed, cancelled):
                return False
            self.sent = level = following
            began = time.monotonic()
            (send or self._supply.set_level)(level)
            stepped = time.monotonic()
            link_s = stepped - began
        return True

    def down_and_off(self) -> BaseException | None:
        """Every step is tried, whatever failed before it. Returns None if the supply says that it is off,
        and otherwise the last failure."""
        self._tried(self._descend)
        for _ in range(OFF_TRIES):
            self._failure = None
            self._tried(lambda: self._supply.switch(False))
            if (refusal := self._failure) is None:
                break
            if send_off := getattr(self._supply, "send_off", None):
                self._tried(send_off)
            if self._tried(self._supply.is_on) is False:
                refusal = None
                break
        self.sent = None
        return refusal

    def _descend(self) -> None:
        for attempt in range(DESCENTS):
            if (on := self._tried(self._supply.is_on)) is False:
                return
            level = self._tried(lambda: _finite(self._supply.level()))
            one_way = level is None or attempt >= CONFIRMED_DESCENTS
            if level is None:
                level = self._likely_level(answers=bool(on))
            if level is None:  # A ramp from a guess could raise the bias.
                log.error("its level is unknown, so it is switched off with no ramp")
                return
            if not self._ramp_down(level, one_way):
                continue
            if self._tried(self._comes_to_rest) is not False or not one_way:
                return
            self.sent = None

    def _likely_level(self, answers: bool) -> float | None:
        """The last one sent, unless the output is measured to be lower: the first step must not raise it."""
        readings = None
        if answers or self.sent is None:
            readings = self._tried(lambda: [_finite(self._supply.measure().volts) for _ in range(2)])
        if readings and self.sent is None:
            return max(-self._most_volts, min(min(readings, key=abs), self._most_volts))
        if readings and self.sent and abs(measured := max(readings, key=abs)) < abs(self.sent) - STRAY_VOLTS:
            return measured
        return self.sent

    def _ramp_down(self, level: float, one_way: bool) -> bool:
        end = time.monotonic() + 2 * abs(level) / self._speed + ONE_WAY_GRACE_S

        def overdue() -> bool:
            self._before_step()
            return one_way and time.monotonic() > end

        def send(volts: float) -> None:
            self._tried(lambda: getattr(self._supply, "send_level", self._supply.set_level)(volts))
            time.sleep(ONE_WAY_MARGIN_S)

        arrived = self._tried(lambda: self.go(level, self.rest_volts, overdue, send if one_way else None))
        return arrived is not None

    def _comes_to_rest(self) -> bool:
        """A supply with a ramp of its own trails the set point, and gets time for as long as it falls."""
        lowest, fell_at = math.inf, 0.0
        while (above := abs(self._supply.measure().volts) - self.rest_volts) > NOISE_VOLTS:
            if above < lowest - NOISE_VOLTS:
                lowest, fell_at = above, time.monotonic()
            elif time.monotonic() - fell_at > (LAG_S if above > STRAY_VOLTS else LONGEST_STEP_S):
                return above <= STRAY_VOLTS
            time.sleep(STEP_S)
        return True

    def _tried(self, step: Callable[[], T]) -> T | None:
        try:
            return step()
        except Relieved:
            raise
        except BaseException as error:  # A driver may raise anything, and the next step must still come.
            log.info("going on after %r", error)
            self._failure = error
            return None


def _finite(volts: float) -> float:
    if not math.isfinite(volts):
        raise ValueError(f"the supply gave {volts} V")
    return volts


def _wait_until(moment: float, cancelled: Callable[[], bool]) -> bool:
    """It does not ask in the last stretch, where a slow answer would make the step late."""
    while not cancelled():
        if moment - time.monotonic() <= LAST_STRETCH_S:
            while (left := moment - time.monotonic()) > 0:
                time.sleep(left)
            return True
        time.sleep(STEP_S)
    return False
