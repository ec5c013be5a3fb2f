"""Tektronix oscilloscopes, from the TDS1000 to the MSO series, with FastFrame where they have it."""

import re
import time

import numpy as np

from drivers.errors import SilenceError
from drivers.roles import ScopeSetup
from drivers.scope.visa_scope import MOST_SEGMENTS, VisaScope
from drivers.scope.waveform import Waveform, from_codes

PREAMBLE = ("YMULT", "YOFF", "YZERO", "XINCR", "XZERO", "PT_OFF")
"""Asked for by name: their order in the whole preamble differs between models."""
STOPPED = {"0": True, "OFF": True, "STOP": True, "1": False, "ON": False, "RUN": False}
EDGES = (-127 * 256, 127 * 256)


class Tektronix(VisaScope):
    maker = "Tektronix"
    models = r"^TEKTRONIX, ?(TDS|TBS|DPO|MSO|MDO|DSA|LPD)"
    force_command = "TRIG FORCE"

    def _find_features(self) -> None:
        model = self.identity.split(",")[1].replace(" ", "").upper()
        # These have a fixed record, and older names for the trigger and the preamble.
        self._basic = bool(re.match(r"TDS[12]\d{3}|TBS1\d{3}(?![\dC])", model))
        self._trigger = "TRIG:MAIN" if self._basic else "TRIG:A"
        old_names = self._basic or model.startswith("TDS3")
        self._preambles: tuple[str, ...] = ("WFMPRE", "WFMOUTPRE") if old_names else ("WFMOUTPRE", "WFMPRE")
        self._fast_frame = False
        self._link.write("HEAD 0")
        self._counter = self._find_counter()
        self.has_counter = bool(self._counter)

    def _find_counter(self) -> str:
        if not self._basic and self._link.offer("DVM:TRIG:FREQ:COUN", "ON"):
            return "DVM:MEASU:FREQ?"
        queries = ("TRIG:MAIN:FREQ?",) if self._basic else ("TRIG:FREQ?", "TRIG:MAIN:FREQ?")
        return next((query for query in queries if self._link.query_if_known(query, str)), "")

    def _prepare(self, setup: ScopeSetup) -> None:
        self._link.write("HEAD 0")
        self._stop()
        self._fast_frame = not self._basic and bool(self._link.offer("HOR:FAST:STATE", "OFF"))
        self._link.choose_if_known("ACQ:MODE", "SAM")
        self._link.choose_if_known(f"{self._trigger}:TYPE", "EDGE")
        self._link.choose(f"{self._trigger}:MODE", "NORM")
        self._link.choose_if_known(f"{self._trigger}:EDGE:COUP", "DC")
        self._link.choose(f"SELECT:CH{setup.channel}", "1")
        self._link.choose("DATA:SOURCE", f"CH{setup.channel}")
        self._link.choose("DATA:ENC", "RIB")
        self._link.choose("DATA:WIDTH", "2")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        name = f"CH{channel}"
        self._link.choose_if_known(f"{name}:COUP", "DC")
        self._link.choose_if_known(f"{name}:INV", "OFF")
        if not self._link.accepts(f"{name}:PROBE:GAIN 1"):
            self._link.accepts(f"{name}:PROBE 1")
        scale = self._link.adjust_scale(f"{name}:SCALE", division_volts)
        if self._basic:  # It has no offset, and its position reaches far enough.
            self._link.adjust(f"{name}:POS", -centre_volts / scale)
        else:
            self._link.adjust(f"{name}:POS", 0)
            self._link.adjust(f"{name}:OFFS", centre_volts)

    def _terminate(self, channel: int) -> bool:
        ohms = self._link.offer_number(f"CH{channel}:TER", 50)
        return ohms == 50 or bool(self._link.offer(f"CH{channel}:IMP", "FIFTY"))

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        link = self._link
        if not self._basic:
            link.adjust_to_at_least("HOR:RECORDLENGTH", samples)
        span_s = self.horizontal_divisions * link.adjust_to_at_least("HOR:SCALE", division_s)
        if self._basic:
            link.adjust("HOR:POS", centre_s)
        elif link.offer("HOR:DELAY:MODE", "1") or link.offer("HOR:DELAY:STATE", "1"):
            link.accepts("HOR:DELAY:POS 50")
            link.adjust("HOR:DELAY:TIME", centre_s)
        else:  # Here it is the share of the record that lies before the trigger.
            link.adjust("HOR:POS", 50 - 100 * centre_s / max(span_s, division_s))

    def _trigger_on_mains(self) -> bool:
        return bool(self._link.offer(f"{self._trigger}:EDGE:SOU", "LINE"))

    def _set_trigger(self, channel: int, volts: float, rising: bool) -> float:
        self._link.choose(f"{self._trigger}:EDGE:SOU", f"CH{channel}")
        self._link.choose(f"{self._trigger}:EDGE:SLO", "RISE" if rising else "FALL")
        level = None if self._basic else self._link.offer_number(f"{self._trigger}:LEV:CH{channel}", volts)
        return self._link.adjust(f"{self._trigger}:LEV", volts) if level is None else level

    def _segment_limit(self) -> int:
        if not (self._fast_frame and self._link.offer("HOR:FAST:STATE", "ON")):
            return 1
        self._link.accepts("HOR:FAST:SUMF NONE")  # Else the last frame would be a mean of the others.
        return int(self._link.adjust("HOR:FAST:COUN", MOST_SEGMENTS))

    def _arm(self, count: int) -> None:
        if self._fast_frame:
            self._link.choose("HOR:FAST:STATE", "ON" if count > 1 else "OFF")
        if count > 1:
            self._link.adjust("HOR:FAST:COUN", count)
        self._link.write("ACQ:STOPAFTER SEQ\nACQ:STATE ON")

    def _is_done(self) -> bool:
        return self._link.query_as("ACQ:STATE?", STOPPED.__getitem__)

    def _stop(self) -> None:
        self._link.write("ACQ:STATE OFF")

    def _scaling(self) -> dict[str, float]:
        try:
            field = {name: self._link.query_number(f"{self._preambles[0]}:{name}?") for name in PREAMBLE}
        except SilenceError:
            self._preambles = self._preambles[::-1]  # The next attempt tries the other name.
            raise
        self._preambles = self._preambles[:1]
        return field

    def _fetch(self, count: int) -> Waveform:
        # NR_Pt? would give the old window of transfer, not the record.
        samples = int(self._link.query_number("HOR:RECORDLENGTH?"))
        self._link.write(f"DATA:START 1\nDATA:STOP {samples}")
        if count > 1:
            self._link.write(f"DATA:FRAMESTART 1\nDATA:FRAMESTOP {count}")
        field = self._scaling()
        return from_codes(
            np.frombuffer(self._link.query_block("CURVE?"), ">i2").reshape(count, samples),
            volts_per_code=field["YMULT"],
            zero_volts=field["YZERO"] - field["YOFF"] * field["YMULT"],
            edges=EDGES,
            start_s=field["XZERO"] - field["PT_OFF"] * field["XINCR"],
            interval_s=field["XINCR"],
        )

    def _count(self, channel: int) -> float:
        if self._counter.startswith("DVM"):
            self._link.choose_if_known("DVM:SOU", f"CH{channel}")
        self._link.write("ACQ:STOPAFTER RUNSTOP\nACQ:STATE ON")
        time.sleep(self._counter_wait_s)
        return self._link.query_number(self._counter)
