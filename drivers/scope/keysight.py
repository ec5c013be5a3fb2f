"""Keysight and Agilent InfiniiVision oscilloscopes, with segmented memory where they have the licence."""

import numpy as np

from drivers.roles import ScopeSetup
from drivers.scope.preamble import parse_preamble
from drivers.scope.visa_scope import SHORTEST_GATE_S, VisaScope, round_up
from drivers.scope.waveform import Waveform, from_codes

RUNNING = 1 << 3
WORD = 1
EDGES = (0x0100, 0xFF00)
"""Clipped low and high. Code 0, a missing sample, spoils its record too."""
MOST_SEGMENTS = 1000


class Keysight(VisaScope):
    maker = "Keysight"
    models = r"^(KEYSIGHT|AGILENT)[^,]*, ?(DSO|MSO|EDU|HD3)"

    def _find_features(self) -> None:
        self._segmented = self._all_at_once = False
        self.has_counter = self._accepts(":MEAS:COUN CHAN1")
        self._link.write(":MEAS:CLE")

    def _prepare(self, setup: ScopeSetup) -> None:
        self._stop()
        self._choose(":ACQ:TYPE", "NORM")
        self._segmented = self._accepts(":ACQ:MODE SEGM")
        self._choose(":ACQ:MODE", "RTIM")
        self._choose(":TIM:MODE", "MAIN")
        self._choose(":TRIG:MODE", "EDGE")
        self._choose(":TRIG:SWE", "NORM")
        self._choose(":TRIG:EDGE:COUP", "DC")
        self._choose(f":CHAN{setup.channel}:DISP", "1")
        self._choose(":WAV:SOUR", f"CHAN{setup.channel}")
        self._choose(":WAV:FORM", "WORD")
        self._choose(":WAV:BYT", "LSBF")
        self._choose(":WAV:UNS", "1")
        self._choose(":WAV:POIN:MODE", "RAW")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        self._choose(f":CHAN{channel}:COUP", "DC")
        self._choose(f":CHAN{channel}:INV", "0")
        self._adjust(f":CHAN{channel}:PROB", 1)
        self._adjust(f":CHAN{channel}:SCAL", division_volts)
        self._adjust(f":CHAN{channel}:OFFS", centre_volts)

    def _terminate(self, channel: int) -> bool:
        if accepted := self._accepts(f":CHAN{channel}:IMP FIFT"):
            self._choose(f":CHAN{channel}:IMP", "FIFT")
        return accepted

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        self._choose(":TIM:REF", "CENT")
        self._adjust(":TIM:SCAL", division_s)
        self._adjust(":TIM:POS", centre_s)
        # It thins the record to at most this many points, in coarse steps.
        self._points = max(round(round_up(samples)), 250)

    def _set_trigger(self, channel: int | None, volts: float, rising: bool) -> float:
        self._choose(":TRIG:EDGE:SOUR", f"CHAN{channel}" if channel else "LINE")
        if channel is None:
            return volts
        self._choose(":TRIG:EDGE:SLOP", "POS" if rising else "NEG")
        return self._adjust(":TRIG:EDGE:LEV", volts)

    def _segment_limit(self) -> int:
        if not self._segmented:
            return 1
        self._choose(":ACQ:MODE", "SEGM")
        self._all_at_once = self._accepts(":WAV:SEGM:ALL 1")
        return int(self._adjust(":ACQ:SEGM:COUN", MOST_SEGMENTS))

    def _arm(self, count: int) -> None:
        self._stop()
        if self._segmented:
            self._choose(":ACQ:MODE", "SEGM" if count > 1 else "RTIM")
        if count > 1:
            self._adjust(":ACQ:SEGM:COUN", count)
        self._link.write(":SING")

    def _is_done(self) -> bool:
        return not self._link.query_as(":OPER:COND?", int) & RUNNING

    def _stop(self) -> None:
        self._link.query_as(":STOP;*OPC?", int)

    def _fetch(self, count: int) -> Waveform:
        if count > 1 and self._link.query_number(":WAV:SEGM:COUN?") != count:
            raise ValueError("segments are missing")
        preamble = self._link.query_as(f":WAV:POIN {self._points};:WAV:PRE?", parse_preamble)
        if preamble.format != WORD or preamble.points < 1:
            raise ValueError("it is not one of words")
        if count == 1:
            data = self._link.query_block(":WAV:DATA?")
        elif self._all_at_once:
            data = self._link.query_block(":WAV:SEGM:ALL 1;:WAV:DATA?")
        else:
            data = b"".join(self._link.query_block(f":ACQ:SEGM:IND {k + 1};:WAV:DATA?") for k in range(count))
        return from_codes(
            np.frombuffer(data, "<u2").reshape(count, int(preamble.points)),
            volts_per_code=preamble.y_increment,
            zero_volts=preamble.y_origin - preamble.y_reference * preamble.y_increment,
            edges=EDGES,
            start_s=preamble.start_s,
            interval_s=preamble.x_increment,
        )

    def _count(self, channel: int) -> float:
        if self._segmented:
            self._choose(":ACQ:MODE", "RTIM")
        # With a counter on the screen, the query would never be answered.
        with self._link.waiting(self._link.timeout_s + 2 * SHORTEST_GATE_S):
            return self._link.query_number(f":RUN;:MEAS:CLE;:MEAS:COUN? CHAN{channel}")
