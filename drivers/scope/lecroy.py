"""Teledyne LeCroy X-Stream and MAUI oscilloscopes, with sequence mode."""

from drivers.roles import ScopeSetup
from drivers.scope.setups import round_up
from drivers.scope.visa_scope import MOST_SEGMENTS, VisaScope
from drivers.scope.wavedesc import decode_wavedesc
from drivers.scope.waveform import Waveform

NEW_SIGNAL = 1


class Lecroy(VisaScope):
    maker = "LeCroy"
    models = r"^(TELEDYNE[ _]?)?LECROY"
    force_command = "FRTR"

    def _check_address(self) -> None:
        if self._link.address.upper().endswith("::1861::SOCKET"):
            raise self._link.refusal(
                "port 1861 speaks VICP, and is no raw socket",
                "Choose LXI (VXI-11) in its Utilities, under Remote, and use TCPIP::HOST::INSTR.",
            )

    def _prepare(self, setup: ScopeSetup) -> None:
        link, self._channel = self._link, setup.channel
        link.write("CHDR OFF")
        self._stop()
        self._has_sequence = link.accepts("SEQ OFF") and bool(link.query_if_known("SEQ?", str))
        # These need no reading back: each record's descriptor says what it holds.
        link.write("COMM_FORMAT DEF9,WORD,BIN\nCORD LO\nWFSU SP,0,NP,0,FP,0,SN,0")
        link.choose(f"C{setup.channel}:TRA", "ON")
        link.accepts(f"VBS 'app.Acquisition.C{setup.channel}.AverageSweeps=1'")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        self._link.offer_number(f"C{channel}:ATTN", 1)
        self._link.adjust_scale(f"C{channel}:VDIV", division_volts)
        self._link.adjust(f"C{channel}:OFST", -centre_volts)

    def _terminate(self, channel: int) -> bool:
        return self._link.choose_if_known(f"C{channel}:CPL", "D50")

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        # This is a cap: the rate is the highest that stays within it.
        self._most_samples = max(round(round_up(samples)), 500)
        self._link.accepts(f"MSIZ {self._most_samples}")
        self._link.adjust_to_at_least("TDIV", division_s)
        self._link.adjust("TRDL", -centre_s)

    def _trigger_on_mains(self) -> bool:
        return self._link.accepts("TRSE EDGE,SR,LINE,HT,OFF") and "LINE" in self._link.query("TRSE?").upper()

    def _set_trigger(self, channel: int, volts: float, rising: bool) -> float:
        if f"C{channel}" not in (reply := self._link.query(f"TRSE EDGE,SR,C{channel},HT,OFF\nTRSE?")).upper():
            raise self._link.garbled(f"{reply} for a trigger on C{channel}")
        self._link.choose_if_known(f"C{channel}:TRCP", "DC")
        self._link.choose(f"C{channel}:TRSL", "POS" if rising else "NEG")
        return self._link.adjust(f"C{channel}:TRLV", volts)

    def _segment_limit(self) -> int:
        if not (self._has_sequence and self._link.accepts(f"SEQ ON,{MOST_SEGMENTS}")):
            return 1
        return self._link.query_as("SEQ?", lambda reply: int(float(reply.split(",")[1])))

    def _arm(self, count: int) -> None:
        self._stop()
        if self._has_sequence:
            self._link.write(f"SEQ ON,{count}" if count > 1 else "SEQ OFF")
            self._link.write(f"MSIZ {self._most_samples}")  # A change of mode may move the cap.
        self._link.query("*CLS\nINR?")  # Either clears the bit that the last acquisition set.
        self._link.query("TRMD SINGLE\nTRMD?")

    def _is_done(self) -> bool:
        return bool(self._link.query_as("INR?", int) & NEW_SIGNAL)

    def _stop(self) -> None:
        self._link.write("TRMD STOP")

    def _fetch(self, count: int) -> Waveform:
        return decode_wavedesc(self._link.query_block(f"C{self._channel}:WF? ALL"))
