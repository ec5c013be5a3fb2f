"""Teledyne LeCroy X-Stream and MAUI oscilloscopes, with sequence mode."""

from drivers.roles import ScopeSetup
from drivers.scope.scope_link import means
from drivers.scope.setups import round_up
from drivers.scope.visa_scope import MOST_SEGMENTS, VisaScope
from drivers.scope.wavedesc import decode_wavedesc
from drivers.scope.waveform import Waveform

NEW_SIGNAL = 1
PLAIN_CHANNEL = {"AverageSweeps": "1", "EnhanceResType": '"None"', "Invert": "0", "Deskew": "0"}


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
        self._automate("Horizontal.SampleMode", '"RealTime"')  # Not roll, and not interleaved.
        self._has_sequence = link.accepts("SEQ OFF") and bool(link.query_if_known("SEQ?", str))
        # These need no reading back: each record's descriptor says what it holds.
        link.write("COMM_FORMAT DEF9,WORD,BIN\nCORD LO\nWFSU SP,0,NP,0,FP,0,SN,0")
        link.choose(f"C{setup.channel}:TRA", "ON")

    def _automate(self, name: str, value: str) -> None:
        """For what has no command. Asked for a property that it lacks, it answers with a sentence."""
        name = f"app.Acquisition.{name}"
        self._link.require_if_known(
            f"VBS '{name}={value}'",
            f"VBS? 'Return={name}'",
            lambda reply: " " in reply or means(reply, value),
        )

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        for name, value in PLAIN_CHANNEL.items():
            self._automate(f"C{channel}.{name}", value)
        # It lists the channels, or gives one word for all.
        self._link.require_if_known(
            f"BWL C{channel},OFF", "BWL?", lambda reply: reply == "OFF" or f"C{channel},OFF" in reply
        )
        if self._link.query(f"C{channel}:CPL?") != "D50":
            self._link.choose_if_known(f"C{channel}:CPL", "D1M")
        self._link.choose_if_known(f"C{channel}:ATTN", "1")
        self._link.adjust_scale(f"C{channel}:VDIV", division_volts)
        self._link.adjust(f"C{channel}:OFST", -centre_volts)

    def _terminate(self, channel: int) -> bool:
        return bool(self._link.offer(f"C{channel}:CPL", "D50"))

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        # This is a cap: the rate is the highest that stays within it.
        self._most_samples = max(round(round_up(samples)), 500)
        self._link.accepts(f"MSIZ {self._most_samples}")
        self._link.adjust_to_at_least("TDIV", division_s)
        self._link.adjust("TRDL", -centre_s)

    def _trigger_on_mains(self) -> bool:
        return self._link.accepts("TRSE EDGE,SR,LINE,HT,OFF") and "LINE" in self._link.query("TRSE?").upper()

    def _set_trigger(self, channel: int, volts: float, rising: bool) -> float:
        self._link.choose("TRSE", f"EDGE,SR,C{channel},HT,OFF")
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
