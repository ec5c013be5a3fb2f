"""Keysight and Agilent InfiniiVision oscilloscopes, with segmented memory where they have the licence."""

import numpy as np

from drivers.roles import ScopeSetup
from drivers.scope.preamble import parse_preamble
from drivers.scope.setups import round_up
from drivers.scope.visa_scope import MOST_SEGMENTS, VisaScope
from drivers.scope.waveform import Waveform, from_codes

RUNNING = 1 << 3
WORD = 1
EDGES = (0x0100, 0xFF00)
"""Clipped low and high. Code 0, a missing sample, spoils its record too."""
LONGEST_GATE_S = 10.0
PLAIN_RECORDS = {":TIM:MODE": "MAIN", ":ACQ:TYPE": "NORM"}
"""The other modes allow no segments."""
PLAIN_TRIGGER = {"EDGE:COUP": "DC", "EDGE:REJ": "OFF", "NREJ": "0", "ZONE:STAT": "0"}
PLAIN_CHANNEL = {"COUP": "DC", "INV": "0", "BWL": "0", "UNIT": "VOLT", "PROB": "1", "PROB:SKEW": "0"}


class Keysight(VisaScope):
    maker = "Keysight"
    models = r"^(KEYSIGHT|AGILENT)[^,]*, ?(DSO|MSO|EDU|HD3)"
    force_command = ":TRIG:FORC"

    def _find_features(self) -> None:
        self._segmented = self._all_at_once = False
        self.has_counter = self._link.accepts(":MEAS:COUN CHAN1")
        self._link.write(":MEAS:CLE")
        if not self.has_counter:
            self.has_counter = bool(self._link.query_if_known(":MEAS:COUN? CHAN1", str))

    def _prepare(self, setup: ScopeSetup) -> None:
        self._stop()
        self._link.choose_all_known(PLAIN_RECORDS)
        self._segmented = bool(self._link.offer(":ACQ:MODE", "SEGM"))
        self._link.choose_if_known(":ACQ:MODE", "RTIM")
        self._link.choose_if_known(":TRIG:MODE", "EDGE")
        self._link.choose(":TRIG:SWE", "NORM")
        self._link.choose(":TRIG:EDGE:SOUR", f"CHAN{setup.channel}")  # The mains have no filters to set.
        self._link.choose_all_known(PLAIN_TRIGGER, ":TRIG:")
        self._link.end_hold_off(":TRIG:HOLD", 6e-8)
        self._link.choose(f":CHAN{setup.channel}:DISP", "1")
        self._link.choose(":WAV:SOUR", f"CHAN{setup.channel}")
        self._link.choose(":WAV:FORM", "WORD")
        self._link.choose(":WAV:BYT", "LSBF")
        self._link.choose(":WAV:UNS", "1")
        self._link.choose(":WAV:POIN:MODE", "RAW")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        self._link.choose_all_known(PLAIN_CHANNEL, f":CHAN{channel}:")
        self._link.adjust_scale(f":CHAN{channel}:SCAL", division_volts)
        self._link.adjust(f":CHAN{channel}:OFFS", centre_volts)

    def _terminate(self, channel: int) -> bool:
        return bool(self._link.offer(f":CHAN{channel}:IMP", "FIFT"))

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        self._link.choose(":TIM:REF", "CENT")
        self._link.adjust_to_at_least(":TIM:SCAL", division_s)
        self._link.adjust(":TIM:POS", centre_s)
        # It thins the record to at most this many points, in coarse steps.
        self._points = max(round(round_up(samples)), 250)

    def _trigger_on_mains(self) -> bool:
        return bool(self._link.offer(":TRIG:EDGE:SOUR", "LINE"))

    def _set_trigger(self, channel: int, volts: float, rising: bool) -> float:
        self._link.choose(":TRIG:EDGE:SOUR", f"CHAN{channel}")
        self._link.choose(":TRIG:EDGE:SLOP", "POS" if rising else "NEG")
        return self._link.adjust(":TRIG:EDGE:LEV", volts)

    def _segment_limit(self) -> int:
        if not self._segmented:
            return 1
        self._link.choose(":ACQ:MODE", "SEGM")
        self._all_at_once = bool(self._link.offer(":WAV:SEGM:ALL", "ON"))
        return int(self._link.adjust(":ACQ:SEGM:COUN", MOST_SEGMENTS))

    def _arm(self, count: int) -> None:
        self._stop()
        if self._segmented:
            self._link.choose(":ACQ:MODE", "SEGM" if count > 1 else "RTIM")
        if count > 1:
            self._link.adjust(":ACQ:SEGM:COUN", count)
        self._link.write(":SING")

    def _is_done(self) -> bool:
        return not self._link.query_as(":OPER:COND?", int) & RUNNING

    def _stop(self) -> None:
        self._link.query_as(":STOP\n*OPC?", int)

    def _fetch(self, count: int) -> Waveform:
        if count > 1 and self._link.query_number(":WAV:SEGM:COUN?") != count:
            raise ValueError("segments are missing")
        preamble = self._link.query_as(f":WAV:POIN {self._points}\n:WAV:PRE?", parse_preamble)
        if preamble.format != WORD or preamble.points < 1:
            raise ValueError("it is not one of words")
        if count == 1 or self._all_at_once:
            data = self._link.query_block(":WAV:DATA?")
        else:
            data = b"".join(
                self._link.query_block(f":ACQ:SEGM:IND {k + 1}\n:WAV:DATA?") for k in range(count)
            )
        codes = np.frombuffer(data, "<u2").reshape(count, -1)
        if preamble.points not in (codes.shape[1], codes.size):
            raise ValueError("its length is not that in its preamble")
        return from_codes(
            codes,
            volts_per_code=preamble.y_increment,
            zero_volts=preamble.y_origin - preamble.y_reference * preamble.y_increment,
            edges=EDGES,
            start_s=preamble.start_s,
            interval_s=preamble.x_increment,
        )

    def _count(self, channel: int) -> float:
        if self._segmented:
            self._link.choose(":ACQ:MODE", "RTIM")
        # With a counter on the screen, the query would never be answered.
        with self._link.waiting(self._link.timeout_s + LONGEST_GATE_S):
            return self._link.query_number(f":RUN\n:MEAS:CLE\n:MEAS:COUN? CHAN{channel}")
