"""Takes a point's data. This is the readout: it waits for no fit, disk or window."""

import statistics
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from daq.hardware.instruments import Instruments
from daq.hardware.readout_faults import Heard, cause_of_silence
from daq.processes.urgency import urgently
from daq.runs.events import Event, Notice, Reading, Records, Shots
from daq.runs.point import Point
from drivers.errors import InstrumentError
from drivers.roles import Qdc, Readout

BATCH_S = 0.035
"""Short enough for a window to show more than 20 new spectra a second."""
IDLE_S = 0.004
"""A sixteenth of the time in which 500 Hz fill the QDC; at higher rates the wait is shorter."""
IDLE_GATES = 4
SHORTEST_SLEEP_S = 0.0005
"""A system may stretch a shorter one to this, so the QDC is read again at once."""
JUDGED_WORDS = 3000
"""About a hundred events: enough that a single bad one is no alarm."""
QUIET_S = 3.0
READING_S = 2.0
CAPTURE_SAMPLES = 200_000
CAPTURE_S = 0.5
CURRENT_READINGS = 3


@dataclass
class _Batch:
    blocks: list[NDArray[np.uint16]] = field(default_factory=list)
    missed: int = 0
    discarded: int = 0
    corrupt_words: int = 0
    opened: float = field(default_factory=time.monotonic)


class Sampler:
    """`take` yields between reads, so that the engine can pause, skip or stop. Closing it loses nothing."""

    def __init__(
        self,
        instruments: Instruments,
        qdc: Qdc | None,
        channels: tuple[int, ...],
        emit: Callable[[Event], None],
        set_bias: Callable[[float], None],
    ) -> None:
        self._instruments, self._qdc, self._emit, self._set_bias = instruments, qdc, emit, set_bias
        self._columns = np.array(channels)
        self._trigger = instruments.description.trigger
        self._batch = _Batch()
        self._last_data = self._last_reading = 0.0
        self._quiet = False
        self._lately, self._in_silence = Heard(), Heard()
        self._said: set[str] = set()
        """The remarks of this point so far."""

    def take(self, index: int, point: Point, taken: int) -> Generator[None, None, None]:
        self._last_data, self._quiet = time.monotonic(), False
        self._in_silence, self._said = Heard(), set()
        take = {
            "shots": self._shots,
            "waveforms": self._records,
            "rate": self._rates,
            "current": self._currents,
        }
        if point.record != "current":
            self._read_supply(index)
        yield from take[point.record](index, point, taken)

    def account(self, index: int) -> None:
        """Count the gates since the last shot of a run."""
        if self._qdc:
            self._batch.discarded += self._qdc.discard()
            self._flush(index)

    def _shots(self, index: int, point: Point, taken: int) -> Iterator[None]:
        assert self._qdc
        idle_s = min(IDLE_S, IDLE_GATES / self._trigger.rate_hz)
        try:
            with urgently(self._trigger.rate_hz):
                self._batch.discarded += self._qdc.discard()
                while taken < point.count:
                    began = time.perf_counter()
                    readout, batch = self._qdc.read(), self._batch
                    # After a fault the bias is already falling, so these shots belong to no point.
                    kept = readout.values[: 0 if self._bias_fault() else point.count - taken]
                    batch.blocks.append(kept)
                    batch.missed += readout.missed
                    batch.discarded += len(readout.values) - len(kept)
                    batch.corrupt_words += readout.corrupt_words
                    taken += len(kept)
                    self._judge(readout)
                    self._watch(index, bool(len(kept)), self._qdc)
                    if time.monotonic() - batch.opened >= BATCH_S:
                        self._flush(index)
                    spare_s = began + idle_s - time.perf_counter()
                    if len(kept) < IDLE_GATES and spare_s >= SHORTEST_SLEEP_S:
                        time.sleep(spare_s)
                    yield
        finally:
            self._flush(index)

    def _judge(self, readout: Readout) -> None:
        """Each kind of trouble is said once in a point."""
        if readout.remark and readout.remark not in self._said:
            self._said.add(readout.remark)
            self._emit(Notice(readout.remark))
        if len(readout.values):
            self._in_silence = Heard()
        else:
            self._in_silence.add(readout)
        self._lately.add(readout)
        if self._lately.words >= JUDGED_WORDS:
            if self._lately.badly_corrupt and "corrupt" not in self._said:
                self._said.add("corrupt")
                self._emit(Notice(str(self._lately.corruption())))
            self._lately = Heard()

    def _flush(self, index: int) -> None:
        batch, self._batch = self._batch, _Batch()
        values = np.empty((0, len(self._columns)), np.uint16)
        if batch.blocks:
            values = np.concatenate(batch.blocks).take(self._columns, axis=1)
        if len(values) or batch.missed or batch.discarded or batch.corrupt_words:
            self._emit(Shots(index, values, batch.missed, batch.discarded, batch.corrupt_words))

    def _records(self, index: int, point: Point, taken: int) -> Iterator[None]:
        scope = self._instruments.scope
        scope.set_up(self._instruments.scope_setup(point))
        # Few enough to come within one wait, so that a stop is heard and little is lost in a crash.
        most = max(min(CAPTURE_SAMPLES // point.samples, round(self._trigger.rate_hz * CAPTURE_S / 2)), 1)
        self._last_data = time.monotonic()
        while taken < point.count:
            capture = scope.capture(min(most, point.count - taken), max(CAPTURE_S, 2 / self._trigger.rate_hz))
            self._watch(index, bool(len(capture.volts)))
            if len(capture.volts):
                self._emit(
                    Records(index, capture.volts, capture.clipped, capture.start_ns, capture.interval_ns)
                )
                taken += len(capture.volts)
            yield

    def _rates(self, index: int, point: Point, taken: int) -> Iterator[None]:
        scope = self._instruments.scope
        scope.set_up(self._instruments.scope_setup(point))
        for threshold in point.sweep_volts[taken:]:
            rate_hz, seconds = scope.count_rate(threshold)
            self._watch(index, True)
            self._emit(Reading(index, threshold_volts=threshold, rate_hz=rate_hz, seconds=seconds))
            yield

    def _currents(self, index: int, point: Point, taken: int) -> Iterator[None]:
        bias = self._instruments.bias
        for volts in point.sweep_volts[taken:]:
            self._set_bias(volts)
            readings = [bias.measure() for _ in range(CURRENT_READINGS)]
            self._watch(None, True)
            amps = [reading.amps for reading in readings]
            scatter = statistics.variance(amps) / len(amps) + bias.supply.current_step_amps**2 / 12
            self._emit(Reading(index, readings[-1].volts, statistics.fmean(amps), scatter**0.5))
            yield

    def _bias_fault(self) -> Exception | None:
        guard = self._instruments.guard
        return guard.fault if guard else None

    def _read_supply(self, index: int) -> None:
        """The guard's own thread does the asking, which takes longer than the QDC can wait."""
        guard = self._instruments.guard
        self._last_reading = time.monotonic()
        if guard and guard.ours and (reading := guard.latest):
            self._emit(Reading(index, reading.volts, reading.amps))

    def _watch(self, index: int | None, got_data: bool, qdc: Qdc | None = None) -> None:
        if fault := self._bias_fault():
            raise fault
        now = time.monotonic()
        if index is not None and now - self._last_reading >= READING_S:
            self._read_supply(index)
        if got_data:
            if self._quiet:
                self._emit(Notice(f"The gates are back, after {now - self._last_data:.0f} s."))
            self._last_data, self._quiet = now, False
        elif (quiet_s := now - self._last_data) >= self._trigger.timeout_s:
            raise self._cause(qdc) or InstrumentError(
                "QDC" if qdc else "scope",
                f"no gate came for {quiet_s:.0f} s, so the laser or the gate is off",
                "Check both, and the gate's or trigger's cable.",
            )
        elif quiet_s >= max(QUIET_S, 5 / self._trigger.rate_hz) and not self._quiet:
            self._quiet = True
            if cause := self._cause(qdc):
                self._emit(Notice(f"No shots for {quiet_s:.0f} s. {cause}"))
            else:
                self._emit(Notice(f"No gates for {quiet_s:.0f} s: is the laser or the gate off?"))

    def _cause(self, qdc: Qdc | None) -> InstrumentError | None:
        heard, self._in_silence = self._in_silence, Heard()
        return cause_of_silence(qdc, heard) if qdc else None
