"""What all oscilloscopes do alike: set up, prove the set-up on a record, and capture in batches."""

import logging
import math
import time
from dataclasses import asdict, replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.errors import LinkError
from drivers.roles import Capture, ScopeSetup, Setting
from drivers.scope.scope_link import ScopeLink
from drivers.scope.setups import broken_rule, centre, covers, round_up, window
from drivers.scope.waveform import Waveform

LOG = logging.getLogger("sipmlab.scope")

VERTICAL_DIVISIONS = 8
BATCH_SAMPLES = 1_000_000
MOST_SEGMENTS = 1000
POLL_S = 0.002
PROBE_S = 2.0
NO_VALUE = 1e37
SHORTEST_GATE_S = 0.1
"""Of a counter. Where the true one is not known, this keeps a rate's error from being too small."""


class VisaScope:
    """A maker's class gives the commands. Free records are triggered by the mains, or else forced.

    `fifty_ohms=False` leaves the inputs' termination alone, for use with feed-through terminators.
    `counter_wait_s` is the time that a free-running counter needs for a whole gate at a new threshold.
    """

    maker: ClassVar[str]
    models: ClassVar[str]
    force_command: ClassVar[str]
    horizontal_divisions: ClassVar[int] = 10
    has_counter = False

    def __init__(
        self,
        address: str,
        *,
        timeout_s: float = 5.0,
        fifty_ohms: bool = True,
        counter_wait_s: float = 2.0,
        visa_library: str | None = None,
        baud_rate: int = 9600,
    ) -> None:
        self._link = ScopeLink(
            f"{self.maker} oscilloscope", address, timeout_s, visa_library=visa_library, baud_rate=baud_rate
        )
        if not isinstance(counter_wait_s, int | float) or not 0 <= counter_wait_s <= 60:
            raise self._link.refusal(f"counter_wait_s is {counter_wait_s!r}", "Give 0 to 60 seconds.")
        self._fifty_ohms = fifty_ohms
        self._counter_wait_s = counter_wait_s
        self._setup: ScopeSetup | None = None
        self._terminated = False
        self._counting = self._forced = False
        self._has_mains = True
        self._most_segments = self._batch = 1
        self._last_rows: list[NDArray[np.float32]] = []
        self._check_address()
        self.identity = self._link.identify(self.models)
        try:
            self._link.retry(self._find_features)
        except BaseException:
            self.close()
            raise

    def settings(self) -> dict[str, Setting]:
        setup = {} if self._setup is None else asdict(self._setup)
        return {
            "address": self._link.address,
            "termination": "50 ohms" if self._terminated else "external",
            "most_segments": self._most_segments,
        } | {name: "none" if value is None else value for name, value in setup.items()}

    def close(self) -> None:
        self._link.close()

    def set_up(self, setup: ScopeSetup) -> ScopeSetup:
        if rule := broken_rule(setup):
            raise self._link.refusal(f"it cannot be set up so: {rule}", "Correct the scope's settings.")
        self._setup = None
        aim = wanted = centre(setup)
        first = None
        # Makers differ in the sign and the origin of their offsets, so a miss is taken out either way.
        for direction in (0, -1, 1, 0):
            actual = self._link.retry(partial(self._apply, setup, *aim))
            if (covered := covers(actual, setup)).all():
                self._setup, self._batch, self._counting = actual, 1, False
                return actual
            first = first or actual
            aim = np.where(covered, aim, wanted + direction * (wanted - centre(first)))
        raise self._link.refusal(
            f"it cannot record {window(setup)}: it gave {window(first or actual)}",
            "Ask for a range and a time within its limits, and nearer to zero.",
        )

    def capture(self, records: int, timeout_s: float) -> Capture:
        setup = self._required_setup()
        if self._counting:
            self._link.retry(lambda: self._apply_trigger(setup))
            self._counting = False
        parts: list[Waveform] = []
        deadline = time.monotonic() + timeout_s
        while (left := records - sum(len(part.volts) for part in parts)) > 0:
            count, began = min(left, self._batch), time.monotonic()
            batch = self._take_batch(count, deadline - began)
            if batch is None:
                if not parts:
                    self._batch = max(count // 4, 1)
                break
            # Some models share their memory among the segments, and then change the rate.
            parts = [part for part in parts if _axis(part) == _axis(batch)] + [batch]
            # Makers do not say what an unfinished batch holds, so batches are sized to finish in time.
            took_s = time.monotonic() - began
            grown = 4 * count if took_s < timeout_s / 8 else count + 1 if took_s < timeout_s / 2 else count
            self._batch = min(max(self._batch, grown), self._most_segments)
            if deadline - time.monotonic() < 1.25 * took_s * min(left - count, self._batch) / count:
                break
        if not parts:
            nothing = np.empty((0, setup.samples), np.float32)
            return Capture(nothing, setup.start_ns, setup.length_ns / setup.samples, np.empty(0, np.bool_))
        volts, clipped = np.concatenate([p.volts for p in parts]), np.concatenate([p.clipped for p in parts])
        return Capture(volts, parts[0].start_ns, parts[0].interval_ns, clipped)

    def count_rate(self, threshold_volts: float) -> tuple[float, float]:
        if not self.has_counter:
            raise self._link.refusal("it has no counter", "Count the pulses in long records instead.")
        setup = self._required_setup()
        if not setup.low_volts < threshold_volts < setup.high_volts:
            raise self._link.refusal(
                f"the threshold {threshold_volts:g} V is outside its range", "Set up a wider range of volts."
            )
        counting = replace(
            setup,
            trigger_channel=setup.channel,
            trigger_volts=threshold_volts,
            trigger_slope="falling" if threshold_volts < 0 else "rising",
        )
        self._counting = True

        def count() -> float:
            self._apply_trigger(counting)
            return self._count(setup.channel)

        rate_hz = self._link.retry(count)
        return (rate_hz if 0 < rate_hz < NO_VALUE else 0.0), SHORTEST_GATE_S

    def _apply(self, setup: ScopeSetup, centre_volts: float, centre_s: float) -> ScopeSetup:
        """The range and the times are taken from a record, whatever the scope made of the commands."""
        self._prepare(setup)
        division_volts = (setup.high_volts - setup.low_volts) / VERTICAL_DIVISIONS
        self._set_vertical(setup.channel, division_volts, centre_volts)
        if setup.trigger_channel is not None and setup.trigger_channel != setup.channel:
            self._set_vertical(setup.trigger_channel, round_up(max(abs(setup.trigger_volts) / 2, 0.1)), 0.0)
        self._terminated = self._fifty_ohms and all(
            self._terminate(channel) for channel in (setup.channel, setup.trigger_channel) if channel
        )
        division_s = round_up(setup.length_ns * 1e-9 / self.horizontal_divisions)
        span_s = division_s * self.horizontal_divisions
        samples = setup.samples * span_s / (setup.length_ns * 1e-9)
        self._set_horizontal(division_s, centre_s, math.ceil(round(samples, 3)))
        probe = self._probe(setup, PROBE_S + 3 * span_s)
        samples = probe.volts.shape[1]
        actual = replace(
            setup,
            low_volts=probe.low_volts,
            high_volts=probe.high_volts,
            start_ns=probe.start_ns,
            length_ns=samples * probe.interval_ns,
            samples=samples,
        )
        if not covers(actual, setup).all():
            return actual
        segments = min(self._segment_limit(), MOST_SEGMENTS, BATCH_SAMPLES // samples)
        actual = replace(actual, trigger_volts=self._apply_trigger(actual))
        self._most_segments = 1 if self._forced else max(segments, 1)
        return actual

    def _probe(self, setup: ScopeSetup, timeout_s: float) -> Waveform:
        """A record, with or without a signal."""
        self._last_rows, self._forced = [], False
        if self._has_mains and self._trigger_on_mains() and (probe := self._take(1, timeout_s)):
            return probe
        self._apply_trigger(setup, forced=True)
        if not (probe := self._take(1, timeout_s)):
            raise self._link.refusal(
                "it takes no record, even when forced", "Restore its default set-up, and try again."
            )
        self._has_mains = False
        return probe

    def _apply_trigger(self, setup: ScopeSetup, forced: bool = False) -> float:
        """Returns the level read back."""
        channel, volts = setup.trigger_channel, setup.trigger_volts
        self._forced = forced or (channel is None and not (self._has_mains and self._trigger_on_mains()))
        if channel is None:
            if self._forced:  # Pulses go the other way, so none can bias the start of a record.
                self._set_trigger(setup.channel, min(setup.low_volts, setup.high_volts, key=abs), rising=True)
            return volts
        level = self._set_trigger(channel, volts, setup.trigger_slope == "rising")
        own = channel == setup.channel
        tolerance = 0.006 * (setup.high_volts - setup.low_volts) if own else 0.05 * max(abs(volts), 1)
        if abs(level - volts) > tolerance and not forced:
            raise self._link.garbled(f"a trigger level of {level:g} V, for {volts:g} V")
        return level

    def _take_batch(self, count: int, timeout_s: float) -> Waveform | None:
        """Models differ most in how they hand over segments. Single records are slow, but sure."""
        try:
            return self._take(count, timeout_s)
        except LinkError as error:
            if count == 1:
                raise
            if single := self._take(1, timeout_s):
                LOG.warning("%s Its segments cannot be read, so records are taken one by one.", error)
                self._most_segments = 1
            return single

    def _take(self, count: int, timeout_s: float) -> Waveform | None:
        def take() -> Waveform | None:
            self._arm(count)
            deadline = time.monotonic() + timeout_s
            while not self._is_done():
                if time.monotonic() > deadline:
                    self._stop()
                    return None
                if self._forced:
                    self._link.write(self.force_command)
                time.sleep(POLL_S)
            try:
                batch = self._fetch(count)
            except (ValueError, ArithmeticError) as error:
                raise self._link.garbled(f"a waveform, but {error}") from None
            if len(batch.volts) != count or _repeats(self._last_rows, batch.volts):
                raise self._link.garbled("records of an earlier acquisition")
            self._last_rows = [batch.volts[0].copy(), batch.volts[-1].copy()]
            return batch

        return self._link.retry(take)

    def _required_setup(self) -> ScopeSetup:
        if self._setup is None:
            raise self._link.refusal("it is not set up", "Call set_up first.")
        return self._setup

    def _check_address(self) -> None:
        """For a maker with a port that looks right and is not."""

    def _find_features(self) -> None:
        """For a maker whose models differ."""

    def _prepare(self, setup: ScopeSetup) -> None:
        """Stop, with single plain records, edge trigger and binary transfer of the set-up's channel."""
        raise NotImplementedError

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        raise NotImplementedError

    def _terminate(self, channel: int) -> bool:
        """Switch the input to 50 ohms, if it can be."""
        raise NotImplementedError

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        raise NotImplementedError

    def _trigger_on_mains(self) -> bool:
        """Returns whether it can."""
        raise NotImplementedError

    def _set_trigger(self, channel: int, volts: float, rising: bool) -> float:
        """Returns the level read back."""
        raise NotImplementedError

    def _segment_limit(self) -> int:
        raise NotImplementedError

    def _arm(self, count: int) -> None:
        raise NotImplementedError

    def _is_done(self) -> bool:
        raise NotImplementedError

    def _stop(self) -> None:
        raise NotImplementedError

    def _fetch(self, count: int) -> Waveform:
        raise NotImplementedError

    def _count(self, channel: int) -> float:
        """The counter's rate at the present trigger level."""
        raise NotImplementedError


def _axis(batch: Waveform) -> tuple[int, float]:
    return batch.volts.shape[1], round(batch.interval_ns, 6)


def _repeats(earlier: list[NDArray[np.float32]], volts: NDArray[np.float32]) -> bool:
    """Noise never comes twice, so the same noisy record twice is one that the scope still held."""
    again = [row for row in earlier if np.array_equal(row, volts[0])]
    again += list(volts[1:][(volts[1:] == volts[:-1]).all(axis=1)][:1])
    return any(min(np.sum(np.diff(row) > 0), np.sum(np.diff(row) < 0)) > 20 for row in again)
