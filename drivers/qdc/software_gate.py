"""An oscilloscope in place of the QDC: each record is summed over a gate."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError
from drivers.roles import Capture, Readout, Scope, ScopeSetup, Setting

PC_PER_VOLT_NS = 1e3 / 50
"""Into 50 ohms."""
BASELINE_NS = 50.0
"""The least that is recorded before the gate."""
PEDESTAL_SHARE = 1 / 80
"""Of the range of volts: about three steps of the digitiser, through the whole gate."""
RECORDS_PER_READ = 512
WAIT_S = 1.0
FIRST_BASELINE_RECORDS = 32
BASELINE_EVERY = 256
BASELINE_RECORDS = 2048
MOST_CHANNELS = 2**16 - 2


class SoftwareGate:
    """A QDC with one input. Times count from the trigger, which should be the laser's sync.

    The scope records only during `read`, so no shot is ever stale, and it cannot count the gates between
    its batches: `missed` is always zero. A clipped record is an overflow, whatever its charge.

    The baseline is that of many records together, without those that have a dark pulse before the gate.
    Each record's own baseline would add noise, and would subtract such a pulse from the shot.
    """

    inputs = 1

    def __init__(
        self,
        scope: Scope,
        setup: ScopeSetup,
        gate_start_ns: float,
        gate_ns: float,
        *,
        polarity: Literal["negative", "positive"],
        picocoulombs_per_channel: float = 0.1,
    ) -> None:
        span_volts = setup.high_volts - setup.low_volts
        rules = {
            "the gate needs a start, and a length above zero": gate_ns > 0
            and abs(gate_start_ns + gate_ns) < 1e9,
            "the polarity must be negative or positive": polarity in ("negative", "positive"),
            "picocoulombs_per_channel must be above zero": 0 < picocoulombs_per_channel < math.inf,
            "low_volts must be below high_volts": 0 < span_volts < math.inf,
            "the record needs a start and a length": abs(setup.start_ns) < 1e9 and 0 < setup.length_ns < 1e9,
            "trigger_channel must be the input with the laser's sync": setup.trigger_channel is not None,
        }
        for rule, kept in rules.items():
            if not kept:
                raise InstrumentError("software gate", rule, "Correct the scope's settings.")
        start_ns = min(setup.start_ns, gate_start_ns - BASELINE_NS)
        length_ns = max(setup.start_ns + setup.length_ns, gate_start_ns + gate_ns) - start_ns
        samples = round(setup.samples * length_ns / setup.length_ns)
        self._setup = replace(setup, start_ns=start_ns, length_ns=length_ns, samples=samples)
        self._scope = scope
        self._gate_start_ns, self._gate_ns, self._polarity = gate_start_ns, gate_ns, polarity
        self.identity = f"{scope.identity} (software gate)"
        self.picocoulombs_per_channel = picocoulombs_per_channel
        full_scale = span_volts * gate_ns * PC_PER_VOLT_NS / picocoulombs_per_channel
        self._pedestal = round(min(full_scale, MOST_CHANNELS) * PEDESTAL_SHARE)
        self.top_channel = min(self._pedestal + math.ceil(full_scale), MOST_CHANNELS)
        self.discard()

    def settings(self) -> dict[str, Setting]:
        return self._scope.settings() | {
            "gate_start_ns": self._gate_start_ns,
            "gate_ns": self._gate_ns,
            "polarity": self._polarity,
            "picocoulombs_per_channel": self.picocoulombs_per_channel,
            "pedestal_channels": self._pedestal,
        }

    def close(self) -> None:
        """The scope belongs to whoever opened it."""

    def set_up(self) -> None:
        actual = self._scope.set_up(self._setup)
        if actual.length_ns / actual.samples > min(BASELINE_NS, self._gate_ns) / 4:
            raise InstrumentError(
                "software gate",
                f"the scope samples only every {actual.length_ns / actual.samples:.3g} ns",
                "Ask for more samples, or a shorter record.",
            )
        self.discard()

    def discard(self) -> int:
        """The baseline is learnt afresh too: it can follow the bias and the light."""
        self._waiting = np.empty((0, 4))
        self._levels = np.empty(0)
        self._baseline = self._step_volts = 0.0
        self._given = self._next_baseline = 0
        self._rng = np.random.default_rng(0)
        return 0

    def read(self) -> Readout:
        capture = self._scope.capture(RECORDS_PER_READ, WAIT_S)
        if len(capture.volts):
            self._waiting = np.concatenate([self._waiting, self._sums(capture)])
        if self._given + len(self._waiting) < FIRST_BASELINE_RECORDS:
            return Readout(np.empty((0, 1), np.uint16))
        levels, gated, gate_ns, clipped = self._waiting.T
        self._waiting = self._waiting[:0]
        sign = -1 if self._polarity == "negative" else 1
        charges = sign * (gated - self._baselines(levels)) * gate_ns * PC_PER_VOLT_NS
        channels = np.rint(charges / self.picocoulombs_per_channel) + self._pedestal
        values = np.where(clipped > 0, self.top_channel + 1, channels.clip(0, self.top_channel + 1))
        return Readout(values.astype(np.uint16)[:, None])

    def _sums(self, capture: Capture) -> NDArray[np.float64]:
        """For each record: the mean volts before the gate and in it, its true length, and the clipping."""
        first = round((self._gate_start_ns - capture.start_ns) / capture.interval_ns)
        width = round(self._gate_ns / capture.interval_ns)
        before, within = capture.volts[:, :first], capture.volts[:, first : first + width]
        if not self._step_volts:
            steps = np.diff(np.unique(capture.volts[0]))
            self._step_volts = float(steps.min()) if len(steps) else 0.0
        # A sum of whole steps would fill some channels more than others, so spread it over one step.
        dither = (self._rng.random(len(within)) - 0.5) * self._step_volts
        gated = (within.sum(axis=1, dtype=np.float64) + dither) / within.shape[1]
        gate_ns = np.full(len(within), within.shape[1] * capture.interval_ns)
        return np.column_stack([before.mean(axis=1, dtype=np.float64), gated, gate_ns, capture.clipped])

    def _baselines(self, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """Renewed at fixed counts of records, so that shots do not depend on how they were batched."""
        history = np.concatenate([self._levels, levels])
        baselines = np.full(len(levels), self._baseline)
        while self._next_baseline < self._given + len(levels):
            place = self._next_baseline - self._given
            known = history[: max(len(self._levels) + place, FIRST_BASELINE_RECORDS)]
            baselines[place:] = self._baseline = _quiet_level(known[-BASELINE_RECORDS:])
            self._next_baseline += min(max(self._next_baseline, FIRST_BASELINE_RECORDS), BASELINE_EVERY)
        self._levels = history[-BASELINE_RECORDS:]
        self._given += len(levels)
        return baselines


def _quiet_level(levels: NDArray[np.float64]) -> float:
    """The mean of the densest cluster. The median would lean towards the pulses."""
    ordered, half = np.sort(levels), len(levels) // 2
    widths = ordered[half:] - ordered[: len(ordered) - half]
    densest = int(np.argmin(widths))
    centre = ordered[densest + half // 2]
    # The shortest half of a Gaussian spans 1.35 σ, so this keeps 2.7 σ on either side.
    for _ in range(2):
        centre = levels[np.abs(levels - centre) <= 2 * widths[densest] + 1e-12].mean()
    return float(centre)
