"""Tektronix oscilloscopes, from the TDS200 to the MSO series, with FastFrame where they have it."""

import math
import re
import time

import numpy as np

from drivers.errors import SilenceError
from drivers.roles import ScopeSetup
from drivers.scope.scope_link import means
from drivers.scope.visa_scope import MOST_SEGMENTS, VisaScope
from drivers.scope.waveform import Waveform, from_codes

PREAMBLE = ("YMULT", "YOFF", "YZERO", "XINCR", "XZERO", "PT_OFF")
"""Asked for by name: their order in the whole preamble differs between models."""
STOPPED = {"0": True, "OFF": True, "STOP": True, "1": False, "ON": False, "RUN": False}
EDGES = (-127 * 256, 127 * 256)
BASIC = re.compile(r"TDS2\d\d$|T[DP]S[12]\d{3}|TBS1\d{3}(?![\dC])")
"""These have a fixed record, and older names for the trigger and the preamble."""
NO_COUNTER = re.compile(r"TDS2\d\d$|TDS3|MSO2\d$|(DPO|MSO|DSA)[57]\d{3}")
"""Known to have none, which saves waiting for the queries that they do not answer."""
LIMITED_HZ = 20e6
PLAIN_RECORDS = {
    "ACQ:FASTACQ:STATE": "0",
    "FASTACQ:STATE": "0",
    "ACQ:SAMPLINGMODE": "RT",
    "ACQ:SEQUENCE:NUMSEQUENCE": "1",
    "HOR:HISTORY:STATE": "0",
    "HOR:ROLL": "OFF",
    "DISPLAY:XY": "OFF",
    "TRIG:B:STATE": "0",
    "TRIG:A:HOLDOFF:BY": "TIME",
    "DATA:MODE": "VECTOR",
    "DATA:RESAMPLE": "1",
    "DATA:COMPOSITION": "SINGULAR_YT",
}
"""Each family has some of them, like those of a channel."""
PLAIN_CHANNEL = {
    "COUP": "DC",
    "INV": "OFF",
    "DESKEW": "0",
    "AMPSVIAVOLTS:ENABLE": "0",
    "PROBEFUNC:EXTUNITS:STATE": "0",
    "YUNIT": '"V"',
}
PROBE_RATIOS = ("PROBEFUNC:EXTATTEN", "PROBE:GAIN", "PROBE")
COUNTER_SWITCHES = ("DVM:TRIG:FREQ:COUN", "DISPLAY:TRIGFREQUENCY")


class Tektronix(VisaScope):
    maker = "Tektronix"
    models = r"^TEKTRONIX, ?(TDS|TPS|TBS|DPO|MSO|MDO|DSA|LPD)"
    force_command = "TRIG FORCE"

    def _find_features(self) -> None:
        model = self.identity.split(",")[1].replace(" ", "").upper()
        self._basic = bool(BASIC.match(model))
        self._trigger = "TRIG:MAIN" if self._basic else "TRIG:A"
        old_names = self._basic or model.startswith("TDS3")
        self._preambles: tuple[str, ...] = ("WFMPRE", "WFMOUTPRE") if old_names else ("WFMOUTPRE", "WFMPRE")
        self._fast_frame = False
        self._link.write("HEAD 0")
        self._counter = "" if NO_COUNTER.match(model) else self._find_counter()
        self.has_counter = bool(self._counter)

    def _find_counter(self) -> str:
        if not self._basic and self._link.offer(COUNTER_SWITCHES[0], "ON"):
            return "DVM:MEASU:FREQ?"
        queries = ("TRIG:MAIN:FREQ?",) if self._basic else ("TRIG:FREQ?", "TRIG:MAIN:FREQ?")
        return next((query for query in queries if self._link.query_if_known(query, str)), "")

    def _prepare(self, setup: ScopeSetup) -> None:
        link, trigger = self._link, self._trigger
        link.write("HEAD 0")
        self._stop()
        self._fast_frame = not self._basic and link.choose_if_known("HOR:FAST:STATE", "OFF")
        link.choose_all_known({"HOR:VIEW": "MAIN"} if self._basic else PLAIN_RECORDS)
        link.choose_all_known({"DISPLAY:FORMAT": "YT", "ACQ:MODE": "SAM", f"{trigger}:TYPE": "EDGE"})
        link.choose(f"{trigger}:MODE", "NORM")
        link.choose(f"{trigger}:EDGE:SOU", f"CH{setup.channel}")  # The mains have no coupling to set.
        link.choose_if_known(f"{trigger}:EDGE:COUP", "DC")
        link.end_hold_off(f"{trigger}:HOLDOFF:{'VALUE' if self._basic else 'TIME'}", 5e-7)
        link.choose(f"SELECT:CH{setup.channel}", "1")
        link.choose("DATA:SOURCE", f"CH{setup.channel}")
        link.choose("DATA:ENC", "RIB")
        if not link.choose_if_known("DATA:WIDTH", "2"):
            link.choose("WFMOUTPRE:BYT_NR", "2")
        # A DPO2000 would send the few points of its screen.
        reduces = not self._basic and link.choose_if_known("DATA:RESOLUTION", "FULL")
        self._length_query = "WFMOUTPRE:RECORDLENGTH?" if reduces else "HOR:RECORDLENGTH?"

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        name = f"CH{channel}"
        self._link.choose_all_known(PLAIN_CHANNEL, f"{name}:")
        if self._basic:
            self._link.choose_if_known(f"{name}:BANDWIDTH", "OFF")
        else:  # Most answer with their own bandwidth.
            self._link.choose_if_known(
                f"{name}:BANDWIDTH",
                "FULL",
                lambda reply: (
                    means(reply, "FULL") or (reply[:1].isdigit() and self._link.number(reply) > LIMITED_HZ)
                ),
            )
        self._link.choose_first_known([f"{name}:{header}" for header in PROBE_RATIOS], "1")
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
        link, span_s = self._link, self.horizontal_divisions * division_s
        # Where there are modes, only this one takes a record length. The scale follows from it and the rate.
        if not self._basic and link.choose_if_known("HOR:MODE", "MANUAL"):
            rate_hz = link.adjust_to_at_least("HOR:MODE:SAMPLERATE", samples / span_s)
            if not 0 < rate_hz < 1e14:
                raise link.garbled(rate_hz)
            span_s = (
                link.adjust_to_at_least("HOR:MODE:RECORDLENGTH", math.ceil(round(rate_hz * span_s, 3)))
                / rate_hz
            )
            self._length_query = "HOR:MODE:RECORDLENGTH?"
        else:
            stretch = link.adjust_to_at_least("HOR:SCALE", division_s) / division_s
            if not self._basic:  # A longer screen needs more samples, and their number can move the scale.
                link.adjust_to_at_least("HOR:RECORDLENGTH", round(samples * stretch))
                stretch = link.adjust_to_at_least("HOR:SCALE", division_s) / division_s
            span_s *= stretch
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
        # Else the last frame would be a mean of the others.
        if not self._link.choose_if_known("HOR:FAST:SUMF:STATE", "OFF"):
            self._link.choose_if_known("HOR:FAST:SUMF", "NONE")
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
        samples = int(self._link.query_number(self._length_query))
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
        # Without its switch, a counter gives "no value", as it does when there are no pulses.
        self._link.choose_first_known(COUNTER_SWITCHES, "ON")
        self._link.write("ACQ:STOPAFTER RUNSTOP\nACQ:STATE ON")
        time.sleep(self._counter_wait_s)
        return self._link.query_number(self._counter)
