"""The last moments of a preview. Older data drop out, so that the picture follows the hand that aligns."""

from collections import deque

import numpy as np

from analysis.measurements import Waveforms
from analysis.spectrum import Spectrum
from daq.runs.dataset import Dataset
from daq.runs.events import Event, MonitorReading, Records, RunStarted, Shots
from daq.runs.monitors import MonitorReadings

NAME = "preview"
MOST_RECORDS = 2000
MOST_READINGS = 100_000
"""Of one monitor. Then the older half drops out."""
RATE_S = 2.0


class RecentData:
    def __init__(self, start: RunStarted) -> None:
        self.start, self.channels = start, start.channels
        self.kind = "scope" if start.plan["waveforms"] else "attenuation"
        self.seconds = 10.0
        """For which shots are kept."""
        self.monitors: dict[str, MonitorReadings] = {}
        """They outlast the shots, as a drift takes longer to show."""
        self.resumed_at: list[float] = []
        self.clear()

    def clear(self) -> None:
        self._shots: deque[Shots] = deque()
        self._records: deque[Records] = deque()
        self._counts = np.zeros((len(self.channels), self.start.top_channel + 2), np.int64)
        self._arrivals: deque[tuple[float, int]] = deque()

    def add(self, event: Event) -> None:
        if isinstance(event, Shots):
            self._shots.append(event)
            self._count(event, 1)
            while event.time - self._shots[0].time > self.seconds:
                self._count(self._shots.popleft(), -1)
            self._arrivals.append((event.time, len(event.values) + event.missed))
        elif isinstance(event, Records):
            self._records.append(event)
            while len(self._records) > 1 and (
                event.time - self._records[0].time > self.seconds
                or sum(len(one.volts) for one in self._records) > MOST_RECORDS
            ):
                self._records.popleft()
            self._arrivals.append((event.time, len(event.volts)))
        elif isinstance(event, MonitorReading):
            rows = self.monitors.setdefault(event.name, MonitorReadings(event.unit)).rows
            rows.append((event.time, event.value))
            if len(rows) > MOST_READINGS:
                self.monitors[event.name] = MonitorReadings(event.unit, rows[MOST_READINGS // 2 :])
        while len(self._arrivals) > 2 and event.time - self._arrivals[0][0] > RATE_S:
            self._arrivals.popleft()

    def rate_hz(self, now: float) -> float | None:
        """Of gates, the missed ones too, or of records. It falls to zero when they cease."""
        if len(self._arrivals) < 2:
            return None
        (first, _), *later = self._arrivals
        if now - later[-1][0] > RATE_S + later[-1][0] - first:
            return 0.0
        return sum(count for _, count in later) / max(later[-1][0] - first, 1e-3)

    def spectrum(self, channel: int | None = None) -> Spectrum:
        counts = self._counts[0 if channel is None else self.channels.index(channel)]
        return Spectrum(counts[:-1].copy(), name=NAME, overflows=int(counts[-1]))

    def dataset(self, channel: int | None = None) -> Dataset:
        if self._records:
            first = self._records[0]
            volts = np.concatenate([one.volts for one in self._records])
            clipped = np.concatenate([one.clipped for one in self._records])
            return Dataset(
                "scope", waveforms=Waveforms(volts, first.start_ns, first.interval_ns, NAME, clipped)
            )
        cells = self.start.bench["sensor"].get("cells")
        spectra = (self.spectrum(channel),) if self._shots else ()
        return Dataset(self.kind, spectra, known={"cells": cells} if cells else {})

    def _count(self, shots: Shots, sign: int) -> None:
        columns, bins = self._counts.shape
        np.add.at(self._counts, (np.arange(columns), np.minimum(shots.values, bins - 1)), sign)
