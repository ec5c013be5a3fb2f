"""The only way to a bias supply. It holds every caller to the bench file's limits and ramp."""

import math
import threading
import time
from collections.abc import Callable

from daq.bench_file import BiasSection
from daq.errors import SafetyError
from daq.supply_log import log
from drivers.errors import InstrumentError
from drivers.roles import Bias, BiasReading, Setting

STEP_S = 0.05
LARGEST_STEP_VOLTS = 1.0
WATCH_S = 0.25
STRAY_VOLTS = 1.0
"""A read-back further than this from the set point is a fault, not a calibration error."""
STRAY_READINGS = 3
LAG_S = 5.0
"""Some supplies filter their read-back, and get this long to catch up."""
SHUTDOWN_TRIES = 4
"""In a row, without one step down."""
MAY_BE_LIVE = "THE BIAS MAY STILL BE ON"


class BiasGuard:
    """Any thread may call it. While the output is ours and on, a thread of its own watches the current."""

    def __init__(self, supply: Bias, limits: BiasSection) -> None:
        assert limits.limit_volts is not None
        self.supply, self.limits, self._limit_volts = supply, limits, limits.limit_volts
        self.ours = False
        """Whether we may have left the output on."""
        self.latest: BiasReading | None = None
        self.fault: Exception | None = None
        """Why the watch turned the bias off. The next ramp up clears it."""
        self.unsound_since: float | None = None
        """After over-current or a stray read-back, the Unix time of the last sound reading before it."""
        self._sound_at = 0.0
        self._lock = threading.RLock()
        self._going_off = threading.Event()
        self._target: float | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="bias watch", daemon=True).start()

    def check(self, volts: float) -> None:
        if objection := self.limits.objection(volts):
            raise SafetyError(objection)
        if not self.supply.min_volts <= volts <= self.supply.max_volts:
            raise SafetyError(
                f"{self.supply.identity} cannot give {volts:g} V. "
                f"Ask for {self.supply.min_volts:g} to {self.supply.max_volts:g} V."
            )

    def settings(self) -> dict[str, Setting]:
        with self._lock:
            return self.supply.settings()

    def is_on(self) -> bool:
        with self._lock:
            return self.supply.is_on()

    def holds(self, volts: float) -> bool:
        return self._target == volts and self.fault is None

    @property
    def settled(self) -> bool:
        """Whether the output stands at a level that was asked for."""
        return self._target is not None and self.fault is None

    def ramp_to(self, volts: float, cancelled: Callable[[], bool] = lambda: False) -> bool:
        """Returns whether it got there. After any failure the bias is ramped down and off."""
        self.check(volts)
        with self._lock:
            if self.holds(volts):
                return True
            log.info("ramp to %g V", volts)
            self.fault = self.unsound_since = None
            try:
                if self._target is not None:
                    self._measure()  # Vouches for what was taken at the level that it leaves.
                self._target = None
                level = self.supply.level() if self.ours and self.supply.is_on() else self._take_over()
                if not self._ramp(
                    level, volts, lambda: cancelled() or self._going_off.is_set(), watched=True
                ):
                    return False
                self._await_read_back(volts)
            except (InstrumentError, SafetyError) as error:
                self.off(after=error)
                raise
            self._target = volts
            return True

    def measure(self) -> BiasReading:
        """Too much current turns the bias off, if it is ours."""
        with self._lock:
            try:
                return self._measure()
            except SafetyError as error:
                self.fault = error
                self.off(after=error)
                raise

    def off(self, after: Exception | None = None) -> None:
        """Ramp down from wherever the output stands, and switch it off. It cuts short a ramp under way."""
        self._going_off.set()
        with self._lock:
            log.info("ramp down and off%s", f" after: {after}" if after else "")
            self._target = None
            try:
                self._shut_down()
            except InstrumentError as error:
                log.error("%s: %s", MAY_BE_LIVE, error)
                self.ours = True  # So that closing the bench tries again.
                raise SafetyError(
                    f"{MAY_BE_LIVE}. Turn it down at the supply by hand. {error}"
                    + (f" Before that: {after}" if after and str(after) != str(error) else "")
                ) from None
            finally:
                self._going_off.clear()
            self.ours, self.latest = False, BiasReading(0.0, 0.0)

    def close(self) -> None:
        """Stop watching, and leave the output as it is."""
        self._closed.set()
        with self._lock:
            self.supply.close()

    @property
    def _rest_volts(self) -> float:
        return max(self.supply.min_volts, 0.0)

    def _take_over(self) -> float:
        """Set the supply's own limits, and have its output on. Returns the level from which to go on."""
        self.ours = True
        limits = (self._limit_volts, self.limits.limit_amps, self.limits.ramp_volts_per_s)
        self.supply.apply_limits(*limits)
        if not self.supply.is_on():
            self.supply.set_level(self._rest_volts)
            self.supply.switch(True)
        level = self.supply.level()
        if self.limits.objection(level):
            # The supply's own voltage limit had to leave room for the level that it was found at.
            safe = self._limit_volts if level * self._limit_volts > 0 else self._rest_volts
            self._ramp(level, safe)
            self.supply.apply_limits(*limits)
            return safe
        return level

    def _ramp(
        self,
        level: float,
        target: float,
        cancelled: Callable[[], bool] = lambda: False,
        watched: bool = False,
    ) -> bool:
        speed = self.limits.ramp_volts_per_s
        step, measured = min(speed * STEP_S, LARGEST_STEP_VOLTS), time.monotonic()
        while level != target:
            following = target if abs(target - level) <= step else level + math.copysign(step, target - level)
            # The whole wait lies between two commands, so no delay on the link can make a step come early.
            time.sleep(abs(following - level) / speed)
            if cancelled():
                return False
            self.supply.set_level(following)
            level = following
            if watched and time.monotonic() - measured > WATCH_S:
                self._measure()
                measured = time.monotonic()
        return True

    def _await_read_back(self, volts: float) -> None:
        deadline = time.monotonic() + LAG_S
        while abs((reading := self._measure()).volts - volts) > STRAY_VOLTS:
            if time.monotonic() > deadline:
                raise self._strayed(reading, volts)
            time.sleep(STEP_S)

    def _measure(self) -> BiasReading:
        asked_at = time.time()
        reading = self.latest = self.supply.measure()
        if self.ours and (reading.over_current or abs(reading.amps) > self.limits.limit_amps):
            self.unsound_since = self._sound_at
            raise SafetyError(
                f"Over-current: the sensor draws {abs(reading.amps) * 1e6:.3g} µA at {reading.volts:.2f} V, with "
                f"a limit of {self.limits.limit_amps * 1e6:g} µA, so the bias goes off. "
                "Check that the dark box is closed, and the sensor's polarity."
            )
        if self._target is None or abs(reading.volts - self._target) <= STRAY_VOLTS:
            self._sound_at = asked_at
        return reading

    def _strayed(self, reading: BiasReading, volts: float) -> SafetyError:
        self.unsound_since = self._sound_at
        return SafetyError(
            f"{self.supply.identity} reads {reading.volts:.2f} V where {volts:g} V was set, so the bias goes off. "
            "Check its interlock, and that nobody has changed it at the panel."
        )

    def _shut_down(self) -> None:
        failures, lowest = 0, math.inf
        while True:
            try:
                if self.supply.is_on():
                    level = self.supply.level()
                    if abs(level) < lowest:
                        failures, lowest = 0, abs(level)
                    self._ramp(level, self._rest_volts)
                    self._await_rest()
                    self.supply.switch(False)
                return
            except InstrumentError:
                failures += 1
                if failures >= SHUTDOWN_TRIES:
                    raise

    def _await_rest(self) -> None:
        """A supply with a ramp of its own trails the set point."""
        deadline = time.monotonic() + LAG_S
        while (
            abs(self.supply.measure().volts) > self._rest_volts + STRAY_VOLTS and time.monotonic() < deadline
        ):
            time.sleep(STEP_S)

    def _watch(self) -> None:
        strays = 0
        while not self._closed.wait(WATCH_S):
            with self._lock:
                if not self.ours or self.fault or self._closed.is_set():
                    continue
                try:
                    reading = self._measure()
                    if self._target is None or abs(reading.volts - self._target) <= STRAY_VOLTS:
                        strays = 0
                    elif (strays := strays + 1) >= STRAY_READINGS:
                        raise self._strayed(reading, self._target)
                except (InstrumentError, SafetyError) as error:
                    # Set first: the engine must know of it before a shot is taken at a falling bias.
                    self.fault = error
                    try:
                        self.off(after=error)
                    except SafetyError as worse:
                        self.fault = worse
