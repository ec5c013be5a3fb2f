"""Rigol DS1000Z oscilloscopes, with waveform recording where they have the option.

Their inputs have 1 MΩ only, so each needs a feed-through terminator. They take one command a line.
"""

import time

import numpy as np

from drivers.roles import ScopeSetup
from drivers.scope.preamble import parse_preamble
from drivers.scope.visa_scope import VisaScope
from drivers.scope.waveform import Waveform, from_codes

EDGES = (0, 255)
MOST_POINTS_A_READ = 250_000
DEPTHS = [digits * 10**power for power in range(3, 7) for digits in (3, 6, 12)]
"""Which of these it takes depends on how many channels are in use."""
ARMING_S = 0.3
"""For so long after arming, STOP may still be the state from before."""


class Rigol(VisaScope):
    maker = "Rigol"
    models = r"^RIGOL[^,]*, ?(DS|MSO)1\d{3}Z"
    horizontal_divisions = 12
    has_counter = True

    def _prepare(self, setup: ScopeSetup) -> None:
        self._can_record = self._accepts(":FUNC:WREC:ENAB 0")
        self._recording = False
        self._choose(":ACQ:TYPE", "NORM")
        self._choose(":TIM:MODE", "MAIN")
        self._choose(":TRIG:MODE", "EDGE")
        self._choose(":TRIG:COUP", "DC")
        self._choose(f":CHAN{setup.channel}:DISP", "1")
        # Each further channel halves the sample rate.
        for channel in {1, 2, 3, 4} - {setup.channel}:
            self._accepts(f":CHAN{channel}:DISP {int(channel == setup.trigger_channel)}")
        self._choose(":WAV:SOUR", f"CHAN{setup.channel}")
        self._choose(":WAV:MODE", "RAW")
        self._choose(":WAV:FORM", "BYTE")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        self._choose(f":CHAN{channel}:COUP", "DC")
        self._choose(f":CHAN{channel}:INV", "0")
        if self._adjust(f":CHAN{channel}:PROB", 1) != 1:  # It comes set for a probe of 10 to 1.
            raise self._link.garbled("a probe ratio that is not 1")
        self._adjust(f":CHAN{channel}:SCAL", division_volts)
        self._adjust(f":CHAN{channel}:OFFS", -centre_volts)

    def _terminate(self, channel: int) -> bool:
        return False

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        self._link.write(":RUN")  # The depth cannot be set while it is stopped.
        self._choose(":ACQ:MDEP", "AUTO")
        self._span_s = self.horizontal_divisions * self._adjust(":TIM:MAIN:SCAL", division_s)
        self._adjust(":TIM:MAIN:OFFS", centre_s)
        at_full_rate = self._span_s * self._link.query_number(":ACQ:SRAT?")
        for depth in DEPTHS:
            if samples <= depth < at_full_rate and self._accepts(f":ACQ:MDEP {depth}"):
                break

    def _set_trigger(self, channel: int | None, volts: float, rising: bool) -> float:
        self._set_recording(False)
        self._choose(":TRIG:EDGE:SOUR", f"CHAN{channel}" if channel else "AC")
        if channel is None:
            return volts
        self._choose(":TRIG:EDGE:SLOP", "POS" if rising else "NEG")
        return self._adjust(":TRIG:EDGE:LEV", volts)

    def _segment_limit(self) -> int:
        if not self._can_record:
            return 1
        self._set_recording(True)
        return int(self._link.query_number(":FUNC:WREC:FMAX?"))

    def _set_recording(self, on: bool) -> None:
        """While it is on, :RUN, :STOP and :SING are refused."""
        if self._can_record:
            self._choose(":FUNC:WREC:ENAB", "0")
        if on:
            self._run()
            self._choose(":FUNC:WREC:ENAB", "1")
        self._recording = on

    def _run(self) -> None:
        self._choose(":TRIG:SWE", "NORM")
        self._link.write(":RUN")

    def _arm(self, count: int) -> None:
        self._set_recording(count > 1)
        if count > 1:
            self._adjust(":FUNC:WREC:FEND", count)
            self._adjust(":FUNC:WREC:FINT", 1e-7)  # The least time between frames.
        self._link.write(":FUNC:WREC:OPER RUN" if count > 1 else ":SING")
        self._stale_until = time.monotonic() + ARMING_S

    def _is_done(self) -> bool:
        while True:
            stale = time.monotonic() < self._stale_until
            if self._link.query(":FUNC:WREC:OPER?" if self._recording else ":TRIG:STAT?") != "STOP":
                if not stale:
                    return False
                self._stale_until = 0.0
            elif not stale:
                return True

    def _stop(self) -> None:
        self._link.write(":FUNC:WREC:OPER STOP" if self._recording else ":STOP")

    def _fetch(self, count: int) -> Waveform:
        # Some firmware gives the screen's 1200 points in the preamble, whatever the mode.
        depth = self._link.query_as(":ACQ:MDEP?", lambda reply: 0 if reply == "AUTO" else int(reply))
        samples = depth or round(self._span_s * self._link.query_number(":ACQ:SRAT?"))
        if not 0 < samples <= 2 * DEPTHS[-1]:
            raise ValueError(f"it has {samples} points")
        preamble = self._link.query_as(":WAV:PRE?", parse_preamble)
        parts = []
        for frame in range(1, count + 1):
            if count > 1:
                self._link.write(f":FUNC:WREP:FCUR {frame}")
            for first in range(0, samples, MOST_POINTS_A_READ):
                if frame == 1 or samples > MOST_POINTS_A_READ:
                    self._link.write(f":WAV:STAR {first + 1}")
                    self._link.write(f":WAV:STOP {min(first + MOST_POINTS_A_READ, samples)}")
                parts.append(self._read_data())
        return from_codes(
            np.frombuffer(b"".join(parts), np.uint8).reshape(count, samples),
            volts_per_code=preamble.y_increment,
            zero_volts=-(preamble.y_origin + preamble.y_reference) * preamble.y_increment,
            edges=EDGES,
            start_s=preamble.start_s,
            interval_s=preamble.x_increment,
        )

    def _read_data(self) -> bytes:
        """Read too soon, it gives no points."""
        deadline = time.monotonic() + self._link.timeout_s
        while not (data := self._link.query_block(":WAV:DATA?")) and time.monotonic() < deadline:
            time.sleep(0.001)
        return data

    def _count(self, channel: int) -> float:
        self._run()
        self._choose(":MEAS:COUN:SOUR", f"CHAN{channel}")
        time.sleep(self._counter_wait_s)
        return self._link.query_number(":MEAS:COUN:VAL?")
