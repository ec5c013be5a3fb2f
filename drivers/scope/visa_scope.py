"""What all oscilloscopes do alike: set up, prove the set-up on a record, and capture in batches."""

import math
import time
from dataclasses import asdict, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Capture, ScopeSetup, Setting
from drivers.scope.waveform import Waveform
from drivers.visa_link import VisaLink

VERTICAL_DIVISIONS = 8
MOST_SAMPLES = 12_000_000
BATCH_SAMPLES = 1_000_000
POLL_S = 0.002
PROBE_S = 2.0
COMMAND_ERRORS = 0x3C
"""The bits of the event status register for a command that was not carried out."""
NO_VALUE = 1e37
SHORTEST_GATE_S = 0.1
"""Of a counter. Where the true one is not known, this keeps a rate's error from being too small."""


class VisaScope:
    """A maker's class gives the commands. Records with no trigger channel are triggered by the mains.

    `fifty_ohms=False` leaves the inputs' termination alone, for use with feed-through terminators.
    `counter_wait_s` is the time that a free-running counter needs for a whole gate at a new threshold.
    """

    maker: ClassVar[str]
    models: ClassVar[str]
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
    ) -> None:
        self._link = VisaLink(f"{self.maker} oscilloscope", address, timeout_s, visa_library=visa_library)
        if not isinstance(counter_wait_s, int | float) or not 0 <= counter_wait_s <= 60:
            raise self._link.refusal(f"counter_wait_s is {counter_wait_s!r}", "Give 0 to 60 seconds.")
        self._fifty_ohms = fifty_ohms
        self._counter_wait_s = counter_wait_s
        self._setup: ScopeSetup | None = None
        self._terminated = False
        self._counting = False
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
        } | {name: "mains" if value is None else value for name, value in setup.items()}

    def close(self) -> None:
        self._link.close()

    def set_up(self, setup: ScopeSetup) -> ScopeSetup:
        self._check(setup)
        self._setup = None
        # A second go mends a command that was lost, or that the one after it undid.
        for _ in range(2):
            actual = self._link.retry(lambda: self._apply(setup))
            if _covers(actual, setup):
                self._setup, self._batch, self._counting = actual, 1, False
                return actual
        raise self._link.refusal(
            f"it cannot record {_window(setup)}: it gave {_window(actual)}",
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
            batch = self._take(count, deadline - began)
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

    def _apply(self, setup: ScopeSetup) -> ScopeSetup:
        """The range and the times are taken from a record, whatever the scope made of the commands."""
        self._prepare(setup)
        span_volts = setup.high_volts - setup.low_volts
        self._set_vertical(
            setup.channel, round_up(span_volts / VERTICAL_DIVISIONS), setup.low_volts + span_volts / 2
        )
        if setup.trigger_channel is not None and setup.trigger_channel != setup.channel:
            self._set_vertical(setup.trigger_channel, round_up(max(abs(setup.trigger_volts) / 2, 0.1)), 0.0)
        self._terminated = self._fifty_ohms and all(
            self._terminate(channel) for channel in (setup.channel, setup.trigger_channel) if channel
        )
        division_s = round_up(setup.length_ns * 1e-9 / self.horizontal_divisions)
        samples = setup.samples * division_s * self.horizontal_divisions / (setup.length_ns * 1e-9)
        centre_s = (setup.start_ns + setup.length_ns / 2) * 1e-9
        self._set_horizontal(division_s, centre_s, math.ceil(round(samples, 3)))
        self._set_trigger(None, 0.0, rising=True)
        self._last_rows = []
        probe = self._take(1, PROBE_S + 3 * division_s * self.horizontal_divisions)
        if probe is None:
            raise self._link.refusal(
                "it takes no record, even on the mains trigger", "Restore its default set-up, and try again."
            )
        samples = probe.volts.shape[1]
        self._most_segments = max(min(self._segment_limit(), BATCH_SAMPLES // samples), 1)
        return replace(
            setup,
            low_volts=probe.low_volts,
            high_volts=probe.high_volts,
            start_ns=probe.start_ns,
            length_ns=samples * probe.interval_ns,
            samples=samples,
            trigger_volts=self._apply_trigger(setup),
        )

    def _apply_trigger(self, setup: ScopeSetup) -> float:
        level = self._set_trigger(setup.trigger_channel, setup.trigger_volts, setup.trigger_slope == "rising")
        if setup.trigger_channel is None:
            return setup.trigger_volts
        own = setup.trigger_channel == setup.channel
        if abs(level - setup.trigger_volts) > (0.005 * (setup.high_volts - setup.low_volts) if own else 0.05):
            raise self._link.garbled(f"a trigger level of {level:g} V, for {setup.trigger_volts:g} V")
        return level

    def _take(self, count: int, timeout_s: float) -> Waveform | None:
        def take() -> Waveform | None:
            self._arm(count)
            deadline = time.monotonic() + timeout_s
            while not self._is_done():
                if time.monotonic() > deadline:
                    self._stop()
                    return None
                time.sleep(POLL_S)
            try:
                batch = self._fetch(count)
            except (ValueError, OverflowError) as error:
                raise self._link.garbled(f"a waveform, but {error}") from None
            if len(batch.volts) != count or _repeats(self._last_rows, batch.volts):
                raise self._link.garbled("records of an earlier acquisition")
            self._last_rows = [batch.volts[0].copy(), batch.volts[-1].copy()]
            return batch

        return self._link.retry(take)

    def _check(self, setup: ScopeSetup) -> None:
        own_trigger = setup.trigger_channel == setup.channel
        rules = {
            "channels count from 1 to 8": setup.channel in range(1, 9)
            and setup.trigger_channel in (None, *range(1, 9)),
            "low_volts must be below high_volts": -1e3 < setup.low_volts < setup.high_volts - 1e-6 < 1e3,
            "length_ns must be from 1 ns to 10 s": 1 <= setup.length_ns <= 1e10,
            "start_ns must be within 10 s": abs(setup.start_ns) <= 1e10,
            f"samples must be from 2 to {MOST_SAMPLES}": 2 <= setup.samples <= MOST_SAMPLES,
            "trigger_volts must be within the range": setup.low_volts < setup.trigger_volts < setup.high_volts
            if own_trigger
            else abs(setup.trigger_volts) < 1e3,
            "the slope is rising or falling": setup.trigger_slope in ("rising", "falling"),
        }
        for rule, kept in rules.items():
            if not kept:
                raise self._link.refusal(f"it cannot be set up so: {rule}", "Correct the scope's settings.")

    def _required_setup(self) -> ScopeSetup:
        if self._setup is None:
            raise self._link.refusal("it is not set up", "Call set_up first.")
        return self._setup

    def _accepts(self, command: str) -> bool:
        """For what only some models or options have."""
        self._link.write("*CLS")
        self._link.write(command)
        return not self._link.query_as("*ESR?", lambda reply: int(reply.split()[-1])) & COMMAND_ERRORS

    def _choose(self, header: str, word: str, *synonyms: str) -> None:
        """Set a word in its short form, and read it back."""
        self._link.write(f"{header} {word}")
        reply = self._link.query(f"{header}?")
        if not reply.upper().lstrip("+").startswith((word, *synonyms)):
            raise self._link.garbled(f"{reply} for {header} {word}")

    def _adjust(self, header: str, value: float) -> float:
        """Set a number, and return what the scope made of it."""
        self._link.write(f"{header} {value:.9G}")
        return self._link.query_number(f"{header}?")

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

    def _set_trigger(self, channel: int | None, volts: float, rising: bool) -> float:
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


def round_up(value: float) -> float:
    """To the next step of 1, 2, 5, 10."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-6))


def _covers(actual: ScopeSetup, asked: ScopeSetup) -> bool:
    """Within a few of the digitiser's steps, and two samples."""
    volts = 0.015 * (actual.high_volts - actual.low_volts)
    ns = 2 * actual.length_ns / actual.samples
    return (
        actual.low_volts - volts <= asked.low_volts
        and actual.high_volts + volts >= asked.high_volts
        and actual.start_ns - ns <= asked.start_ns
        and actual.start_ns + actual.length_ns + ns >= asked.start_ns + asked.length_ns
    )


def _window(setup: ScopeSetup) -> str:
    stop_ns = setup.start_ns + setup.length_ns
    return f"{setup.low_volts:.3g} to {setup.high_volts:.3g} V from {setup.start_ns:.4g} to {stop_ns:.4g} ns"


def _axis(batch: Waveform) -> tuple[int, float]:
    return batch.volts.shape[1], round(batch.interval_ns, 6)


def _repeats(earlier: list[NDArray[np.float32]], volts: NDArray[np.float32]) -> bool:
    """Noise never comes twice, so the same noisy record twice is one that the scope still held."""
    again = [row for row in earlier if np.array_equal(row, volts[0])]
    again += list(volts[1:][(volts[1:] == volts[:-1]).all(axis=1)][:1])
    return any(min(np.sum(np.diff(row) > 0), np.sum(np.diff(row) < 0)) > 20 for row in again)
