"""Rigol DS1000Z oscilloscopes, with waveform recording where they have the option.

Their inputs have 1 MΩ only, so each needs a feed-through terminator.
"""

import time

import numpy as np

from drivers.roles import ScopeSetup
from drivers.scope.preamble import Preamble, parse_preamble
from drivers.scope.visa_scope import MOST_SEGMENTS, POLL_S, VisaScope
from drivers.scope.waveform import Waveform, from_codes

EDGES = (0, 255)
SCREEN_POINTS = 1200
MOST_POINTS_A_READ = 250_000
DEPTHS = [digits * 10**power for power in range(3, 7) for digits in (3, 6, 12)]
"""Which of these it takes depends on how many channels are in use."""
TOP_RATE_HZ = 1e9
ARMING_S = 0.3
"""For so long after arming, STOP may still be the state from before."""
PLAIN_RECORDS = {":TIM:MODE": "MAIN", ":TIM:DEL:ENAB": "0", ":ACQ:TYPE": "NORM", ":TRIG:MODE": "EDGE"}
PLAIN_CHANNEL = {"COUP": "DC", "INV": "0", "BWL": "OFF", "UNIT": "VOLT", "PROB": "1", "TCAL": "0"}


class Rigol(VisaScope):
    maker = "Rigol"
    models = r"^RIGOL[^,]*, ?(DS|MSO)1\d{3}Z"
    force_command = ":TFOR"
    horizontal_divisions = 12
    has_counter = True

    def _prepare(self, setup: ScopeSetup) -> None:
        self._can_record = bool(self._link.offer(":FUNC:WREC:ENAB", "OFF"))
        self._recording = False
        self._link.choose_all_known(PLAIN_RECORDS)
        self._link.choose(":TRIG:EDGE:SOUR", f"CHAN{setup.channel}")  # The mains have no filters to set.
        self._link.choose_all_known({":TRIG:COUP": "DC", ":TRIG:NREJ": "0"})
        self._link.end_hold_off(":TRIG:HOLD", 1.6e-8)
        self._link.choose(f":CHAN{setup.channel}:DISP", "1")
        # Each further channel halves the sample rate.
        for channel in {1, 2, 3, 4} - {setup.channel}:
            self._link.accepts(f":CHAN{channel}:DISP {int(channel == setup.trigger_channel)}")
        self._link.choose(":WAV:SOUR", f"CHAN{setup.channel}")
        self._link.choose(":WAV:MODE", "RAW")
        self._link.choose(":WAV:FORM", "BYTE")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        self._link.choose_all_known(PLAIN_CHANNEL, f":CHAN{channel}:")
        self._link.accepts(f":CHAN{channel}:VERN ON")
        self._link.adjust_scale(f":CHAN{channel}:SCAL", division_volts)
        self._link.adjust(f":CHAN{channel}:OFFS", -centre_volts)

    def _terminate(self, channel: int) -> bool:
        return False

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        self._link.write(":RUN")  # The depth cannot be set while it is stopped.
        self._link.choose(":ACQ:MDEP", "AUTO")
        self._span_s = self.horizontal_divisions * self._link.adjust_to_at_least(":TIM:MAIN:SCAL", division_s)
        self._link.adjust(":TIM:MAIN:OFFS", centre_s)
        at_full_rate = self._span_s * (self._rate_hz() or TOP_RATE_HZ)
        for depth in DEPTHS:
            if samples <= depth < at_full_rate and self._link.accepts(f":ACQ:MDEP {depth}"):
                break

    def _rate_hz(self) -> float | None:
        return self._link.query_if_known(":ACQ:SRAT?", self._link.number)

    def _trigger_on_mains(self) -> bool:
        self._set_recording(False)
        return bool(self._link.offer(":TRIG:EDGE:SOUR", "AC"))

    def _set_trigger(self, channel: int, volts: float, rising: bool) -> float:
        self._set_recording(False)
        self._link.choose(":TRIG:EDGE:SOUR", f"CHAN{channel}")
        self._link.choose(":TRIG:EDGE:SLOP", "POS" if rising else "NEG")
        return self._link.adjust(":TRIG:EDGE:LEV", volts)

    def _segment_limit(self) -> int:
        if not self._can_record:
            return 1
        self._set_recording(True)
        if not self._link.query_if_known(":FUNC:WREC:OPER?", str):  # Nothing else tells when it is done.
            return 1
        most = self._link.query_if_known(":FUNC:WREC:FMAX?", self._link.number)
        return int(most or self._link.offer_number(":FUNC:WREC:FEND", MOST_SEGMENTS) or 1)

    def _set_recording(self, on: bool) -> None:
        """While it is on, :RUN, :STOP and :SING are refused."""
        if self._can_record:
            self._link.choose(":FUNC:WREC:ENAB", "OFF")
        if on:
            self._run()
            self._link.choose(":FUNC:WREC:ENAB", "ON")
        self._recording = on

    def _run(self) -> None:
        self._link.choose_if_known(":TRIG:SWE", "NORM")
        self._link.write(":RUN")

    def _arm(self, count: int) -> None:
        self._set_recording(count > 1)
        if count > 1:
            self._link.adjust(":FUNC:WREC:FEND", count)
            self._link.offer_number(":FUNC:WREC:FINT", 1e-7)  # The least time between frames.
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
        preamble = self._link.query_as(":WAV:PRE?", parse_preamble)
        if not 0 < (samples := self._samples(preamble)) <= 2 * DEPTHS[-1]:
            raise ValueError(f"it has {samples} points")
        parts = []
        for frame in range(1, count + 1):
            if count > 1:
                self._show(frame)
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

    def _samples(self, preamble: Preamble) -> int:
        """Some firmware gives the screen's points in the preamble, whatever the mode."""
        if preamble.points != SCREEN_POINTS:
            return int(preamble.points)
        depth = self._link.query_as(":ACQ:MDEP?", lambda reply: 0 if reply == "AUTO" else int(float(reply)))
        return depth or round(self._span_s * (self._rate_hz() or 1 / preamble.x_increment))

    def _show(self, frame: int) -> None:
        """It takes a while to get there, and until then gives the frame before."""
        deadline = time.monotonic() + self._link.timeout_s
        seek = f":FUNC:WREP:FCUR {frame}\n"
        while self._link.query_if_known(seek + ":FUNC:WREP:FCUR?", self._link.number) not in (frame, None):
            seek = ""
            if time.monotonic() > deadline:
                raise ValueError(f"it does not go to frame {frame}")
            time.sleep(POLL_S)

    def _read_data(self) -> bytes:
        """Read too soon, it gives no points."""
        deadline = time.monotonic() + self._link.timeout_s
        while not (data := self._link.query_block(":WAV:DATA?")) and time.monotonic() < deadline:
            time.sleep(POLL_S)
        return data

    def _count(self, channel: int) -> float:
        self._run()
        self._link.choose(":MEAS:COUN:SOUR", f"CHAN{channel}")
        time.sleep(self._counter_wait_s)
        return self._link.query_number(":MEAS:COUN:VAL?")
