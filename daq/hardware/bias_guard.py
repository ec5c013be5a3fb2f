"""The only way to a bias supply. It holds every caller to the bench file's limits and ramp."""

import threading
import time
from collections.abc import Callable

from analysis.message import joined
from daq.errors import ERRORS, MAY_BE_LIVE, SafetyError, in_words, may_be_live
from daq.hardware.ramp import LAG_S, STEP_S, STRAY_VOLTS, Ramp
from daq.hardware.supply_log import log
from daq.hardware.watchdog import Watchdog
from daq.processes import interrupts
from daq.settings.bench_file import BiasSection
from drivers.errors import LiveOutputError
from drivers.roles import Bias, BiasReading, Setting, Thermometer

WATCH_S = 0.25
STRAY_READINGS = 3


class BiasGuard:
    """Any thread may call it. While the output is ours and on, a thread of its own watches the current."""

    def __init__(self, supply: Bias, limits: BiasSection, watchdog: Watchdog) -> None:
        assert limits.limit_volts is not None
        self.supply, self.limits, self._limit_volts = supply, limits, limits.limit_volts
        self.ours = watchdog.inherited
        """Whether we may have left the output on, or have it from a program that died."""
        self.latest: BiasReading | None = None
        self.fault: Exception | None = None
        """Why the watch turned the bias off. It stays off until `clear_fault`."""
        self.unsound_since: float | None = None
        """After over-current or a stray read-back, the Unix time of the last sound reading before it."""
        self._watchdog = watchdog
        self._ramp = Ramp(supply, limits.ramp_volts_per_s, limits.limit_volts, watchdog.note)
        self._sound_at = self._measured_at = 0.0
        self._limited = False
        """Whether the supply has been given our limits since it was last off."""
        self._lock = threading.RLock()
        self._going_off = threading.Event()
        self._target: float | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="bias watch", daemon=True).start()

    def check(self, *levels: float) -> None:
        for volts in levels:
            if objection := self.limits.objection(volts):
                raise SafetyError(objection)
            if not self.supply.min_volts <= volts <= self.supply.max_volts:
                raise SafetyError(
                    f"{self.supply.identity} cannot give {volts:g} V. "
                    f"Ask for {self.supply.min_volts:g} to {self.supply.max_volts:g} V."
                )
        if levels and (require_reach := getattr(self.supply, "require_reach", None)):
            with self._lock:
                require_reach(max(levels, key=abs))

    def nearest_allowed(self, volts: float) -> float:
        """To a bias of the right sign, within the bench's limit and the supply's range."""
        limit = abs(self._limit_volts)
        return max(-limit, self.supply.min_volts, min(volts, limit, self.supply.max_volts))

    def settings(self) -> dict[str, Setting]:
        with self._lock:
            return self.supply.settings()

    def is_on(self) -> bool:
        with self._lock:
            return self.supply.is_on()

    def temperature_c(self) -> float:
        assert isinstance(self.supply, Thermometer)
        with self._lock:
            return self.supply.temperature_c()

    def live_volts(self) -> float | None:
        """The set point, if the output is on."""
        with self._lock:
            return self.supply.level() if self.supply.is_on() else None

    def holds(self, volts: float) -> bool:
        return self._target == volts and self.fault is None

    @property
    def settled(self) -> bool:
        """Whether the output stands at a level that was asked for."""
        return self._target is not None and self.fault is None

    @property
    def settled_volts(self) -> float | None:
        return None if self.fault else self._target

    def clear_fault(self) -> None:
        """For a new run or a new command. It waits for a ramp down that the fault has begun."""
        with self._lock:
            self.fault = self.unsound_since = None

    def adopt_live_output(self) -> None:
        """From now on it is limited and watched where it stands, whoever turned it on."""
        with self._lock:
            if not self._limited and self.supply.is_on():
                self._take_over()

    def ramp_to(self, volts: float, cancelled: Callable[[], bool] = lambda: False) -> bool:
        """Returns whether it got there. After any failure the bias is ramped down and off."""
        self.check(volts)

        def watch_and_ask() -> bool:
            if time.monotonic() - self._measured_at > WATCH_S:
                self._measure()
            return cancelled() or self._going_off.is_set()

        with self._lock:
            if self.fault:
                raise self.fault
            if self.holds(volts):
                return True
            log.info("ramp to %g V", volts)
            try:
                if self._target is not None:
                    self._measure()  # Vouches for what was taken at the level that it leaves.
                self._target = None
                level = self.supply.level() if self._limited and self.supply.is_on() else self._take_over()
                if not self._ramp.go(level, volts, watch_and_ask):
                    return False
                self._await_read_back(volts)
            except BaseException as error:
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

    def off(self, after: BaseException | None = None) -> None:
        """Ramp down from wherever the output stands, and switch it off. It cuts short a ramp under way."""
        self._going_off.set()
        with interrupts.deferred(), self._lock:
            log.info("ramp down and off%s", f" after: {after}" if after else "")
            self._target, self._limited = None, False
            failure = self._ramp.down_and_off()
            self._going_off.clear()
            self.ours = failure is not None  # So that closing the bench tries again.
            if failure:
                log.error("%s: %s", MAY_BE_LIVE, failure)
                self.latest = None
                warning = may_be_live(
                    "{live}. It was told to go off, and did not confirm that: check at the supply, and turn it "
                    "down by hand. {cause}",
                    cause=in_words(failure),
                )
                if after and str(after) != str(failure):
                    warning = joined(warning, "Before that:", in_words(after))
                raise SafetyError(warning)
            self.latest, self._watchdog.inherited = BiasReading(0.0, 0.0), False
            self._watchdog.dismiss()

    def close(self) -> None:
        """Stop watching, and leave the output as it is."""
        self._closed.set()
        with self._lock:
            self.supply.close()

    def _take_over(self) -> float:
        """Set the supply's own limits, and have its output on. Returns the level from which to go on."""
        self.ours = True
        self._watchdog.start()
        limits = (self._limit_volts, self.limits.limit_amps, self.limits.ramp_volts_per_s)
        try:
            self.supply.apply_limits(*limits)
        except LiveOutputError as error:
            log.warning("%s: %s. So it is ramped down first.", error.instrument, error.cause)
            if failure := self._ramp.down_and_off():
                raise failure from None
            self.supply.apply_limits(*limits)
        if not self.supply.is_on():
            self._ramp.sent = self._ramp.rest_volts
            self.supply.set_level(self._ramp.rest_volts)
            self.supply.switch(True)
        level = self.supply.level()
        if self.limits.objection(level):
            # The supply's own voltage limit had to leave room for the level that it was found at.
            safe = self._limit_volts if level * self._limit_volts > 0 else self._ramp.rest_volts
            self._ramp.go(level, safe)
            self.supply.apply_limits(*limits)
            level = safe
        self._ramp.sent, self._limited, self._watchdog.inherited = level, True, False
        return level

    def _await_read_back(self, volts: float) -> None:
        deadline = time.monotonic() + LAG_S
        while abs((reading := self._measure()).volts - volts) > STRAY_VOLTS:
            if time.monotonic() > deadline:
                raise self._strayed(reading, volts)
            time.sleep(STEP_S)

    def _measure(self) -> BiasReading:
        asked_at = time.time()
        reading = self.latest = self.supply.measure()
        self._measured_at = time.monotonic()
        # Written so that a reading that is not a number is no sound one.
        if self.ours and (reading.over_current or not abs(reading.amps) <= self.limits.limit_amps):
            self.unsound_since = self._sound_at
            raise SafetyError(
                f"Over-current: the sensor draws {abs(reading.amps) * 1e6:.3g} µA at {reading.volts:.2f} V, with "
                f"a limit of {self.limits.limit_amps * 1e6:g} µA, so the bias goes off. "
                "Check that the dark box is closed, and the sensor's polarity."
            )
        if self.ours and self._watchdog.lost:
            raise SafetyError(
                "The process that turns the bias off after a crash has been killed, so the bias goes off. "
                "Check the computer's memory, and resume."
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
                except BaseException as error:
                    self._stop_for(error)

    def _stop_for(self, error: BaseException) -> None:
        # Set first: the engine must know of it before a shot is taken at a falling bias.
        self.fault = (
            error
            if isinstance(error, ERRORS)
            else SafetyError(f"The watch on the current failed, so the bias goes off. {in_words(error)}")
        )
        try:
            self.off(after=self.fault)
        except SafetyError as worse:
            self.fault = worse
