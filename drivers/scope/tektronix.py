"""Tektronix oscilloscopes, from the TDS1000 to the MSO series, with FastFrame where they have it."""

import re
import time

import numpy as np

from drivers.roles import ScopeSetup
from drivers.scope.visa_scope import VisaScope
from drivers.scope.waveform import Waveform, from_codes

PREAMBLE = ("YMULT", "YOFF", "YZERO", "XINCR", "XZERO", "PT_OFF")
"""Asked for by name: their order in the whole preamble differs between models."""
EDGES = (-127 * 256, 127 * 256)


class Tektronix(VisaScope):
    maker = "Tektronix"
    models = r"^TEKTRONIX, ?(TDS|TBS|DPO|MSO|MDO|DSA|LPD)"

    def _find_features(self) -> None:
        model = self.identity.split(",")[1].replace(" ", "").upper()
        # These have a fixed record, and older names for the trigger and the preamble.
        self._basic = bool(re.match(r"TDS[12]\d{3}|TBS1\d{3}(?![\dC])", model))
        self._trigger = "TRIG:MAIN" if self._basic else "TRIG:A"
        self._preamble = "WFMPRE" if self._basic or model.startswith("TDS3") else "WFMOUTPRE"
        self._fast_frame = False
        self._choose("HEAD", "0")
        if self._basic:
            self._counter = "TRIG:MAIN:FREQ?"
        elif re.match(r"(DPO|MSO)[24]\d{3}(?!\d)|MDO", model):
            self._counter = "TRIG:FREQ?"
        else:
            self._counter = "DVM:MEASU:FREQ?" if self._accepts("DVM:TRIG:FREQ:COUN ON") else ""
        self.has_counter = bool(self._counter)

    def _prepare(self, setup: ScopeSetup) -> None:
        self._choose("HEAD", "0")
        self._stop()
        self._fast_frame = self._accepts("HOR:FAST:STATE 0")
        self._choose("ACQ:MODE", "SAM")
        self._choose(f"{self._trigger}:TYPE", "EDG")
        self._choose(f"{self._trigger}:MODE", "NORM")
        self._choose(f"{self._trigger}:EDGE:COUP", "DC")
        self._choose(f"SELECT:CH{setup.channel}", "1")
        self._choose("DATA:SOURCE", f"CH{setup.channel}")
        self._choose("DATA:ENC", "RIB")
        self._choose("DATA:WIDTH", "2")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        name = f"CH{channel}"
        self._choose(f"{name}:COUP", "DC")
        if not self._accepts(f"{name}:PROBE:GAIN 1"):
            self._accepts(f"{name}:PROBE 1")
        scale = self._adjust(f"{name}:SCALE", division_volts)
        if self._basic:  # It has no offset, and its position reaches far enough.
            self._adjust(f"{name}:POS", -centre_volts / scale)
        else:
            self._adjust(f"{name}:POS", 0)
            self._adjust(f"{name}:OFFS", centre_volts)

    def _terminate(self, channel: int) -> bool:
        if not self._accepts(f"CH{channel}:TER 50"):
            return False
        if self._link.query_number(f"CH{channel}:TER?") != 50:
            raise self._link.garbled("an input that is not at 50 ohms")
        return True

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        if not self._basic:
            # Some take only powers of ten, and the nearest may be the smaller one.
            length = self._adjust("HOR:RECORDLENGTH", samples)
            if 0 < length < samples:
                self._adjust("HOR:RECORDLENGTH", 10 * length)
        self._adjust("HOR:SCALE", division_s)
        if self._accepts("HOR:DELAY:MODE 1") or self._accepts("HOR:DELAY:STATE 1"):
            self._accepts("HOR:DELAY:POS 50")
            self._adjust("HOR:DELAY:TIME", centre_s)
        else:
            self._adjust("HOR:POS", centre_s)

    def _set_trigger(self, channel: int | None, volts: float, rising: bool) -> float:
        self._choose(f"{self._trigger}:EDGE:SOU", f"CH{channel}" if channel else "LINE")
        if channel is None:
            return volts
        self._choose(f"{self._trigger}:EDGE:SLO", "RIS" if rising else "FALL")
        own_level = f"{self._trigger}:LEV:CH{channel}"
        return self._adjust(
            own_level if self._accepts(f"{own_level} {volts:G}") else f"{self._trigger}:LEV", volts
        )

    def _segment_limit(self) -> int:
        if not self._fast_frame:
            return 1
        self._choose("HOR:FAST:STATE", "1")
        self._accepts("HOR:FAST:SUMF NONE")  # Else the last frame would be a mean of the others.
        return int(self._link.query_number("HOR:FAST:MAXFR?"))

    def _arm(self, count: int) -> None:
        if self._fast_frame:
            self._choose("HOR:FAST:STATE", "1" if count > 1 else "0")
        if count > 1:
            self._adjust("HOR:FAST:COUN", count)
        self._link.write("ACQ:STOPAFTER SEQ;STATE 1")

    def _is_done(self) -> bool:
        return self._link.query_number("ACQ:STATE?") == 0

    def _stop(self) -> None:
        self._link.write("ACQ:STATE 0")

    def _fetch(self, count: int) -> Waveform:
        # NR_Pt? would give the old window of transfer, not the record.
        samples = int(self._link.query_number("HOR:RECORDLENGTH?"))
        frames = f";FRAMESTART 1;FRAMESTOP {count}" if count > 1 else ""
        self._link.write(f"DATA:START 1;STOP {samples}{frames}")
        field = {name: self._link.query_number(f"{self._preamble}:{name}?") for name in PREAMBLE}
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
            self._choose("DVM:SOU", f"CH{channel}")
        self._link.write("ACQ:STOPAFTER RUNSTOP;STATE 1")
        time.sleep(self._counter_wait_s)
        return self._link.query_number(self._counter)
