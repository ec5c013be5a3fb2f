"""Teledyne LeCroy X-Stream and MAUI oscilloscopes, with sequence mode."""

from drivers.roles import ScopeSetup
from drivers.scope.visa_scope import VisaScope, round_up
from drivers.scope.wavedesc import decode_wavedesc
from drivers.scope.waveform import Waveform

NEW_SIGNAL = 1
MOST_SEGMENTS = 1000


class Lecroy(VisaScope):
    maker = "LeCroy"
    models = r"^(TELEDYNE ?)?LECROY"

    def _check_address(self) -> None:
        if self._link.address.upper().endswith("::1861::SOCKET"):
            raise self._link.refusal(
                "port 1861 speaks VICP, and is no raw socket",
                "Choose LXI (VXI-11) in its Utilities, under Remote, and use TCPIP::HOST::INSTR.",
            )

    def _prepare(self, setup: ScopeSetup) -> None:
        self._channel = setup.channel
        self._choose("CHDR", "OFF")
        self._stop()
        self._choose("SEQ", "OFF")
        self._choose("CFMT", "DEF9,WORD,BIN")
        self._choose("CORD", "LO")
        self._link.write("WFSU SP,0,NP,0,FP,0,SN,0")
        self._choose(f"C{setup.channel}:TRA", "ON")
        self._accepts(f"VBS 'app.Acquisition.C{setup.channel}.AverageSweeps=1'")

    def _set_vertical(self, channel: int, division_volts: float, centre_volts: float) -> None:
        self._adjust(f"C{channel}:ATTN", 1)
        self._adjust(f"C{channel}:VDIV", division_volts)
        self._adjust(f"C{channel}:OFST", -centre_volts)

    def _terminate(self, channel: int) -> bool:
        self._choose(f"C{channel}:CPL", "D50")
        return True

    def _set_horizontal(self, division_s: float, centre_s: float, samples: int) -> None:
        # This is a cap: the rate is the highest that stays within it.
        self._most_samples = max(round(round_up(samples)), 500)
        self._link.write(f"MSIZ {self._most_samples}")
        self._adjust("TDIV", division_s)
        self._adjust("TRDL", -centre_s)

    def _set_trigger(self, channel: int | None, volts: float, rising: bool) -> float:
        source = f"C{channel}" if channel else "LINE"
        self._choose("TRSE", f"EDGE,SR,{source},HT,OFF", f"EDGE,SR,{source}")
        if channel is None:
            return volts
        self._choose(f"{source}:TRCP", "DC")
        self._choose(f"{source}:TRSL", "POS" if rising else "NEG")
        return self._adjust(f"{source}:TRLV", volts)

    def _segment_limit(self) -> int:
        if not self._accepts(f"SEQ ON,{MOST_SEGMENTS},{self._most_samples}"):
            return 1
        return self._link.query_as("SEQ?", lambda reply: int(reply.split(",")[1]))

    def _arm(self, count: int) -> None:
        self._stop()
        self._choose(
            "SEQ", *((f"ON,{count},{self._most_samples}", f"ON,{count},") if count > 1 else ("OFF",))
        )
        # Either of these clears the bit that the last acquisition set.
        self._link.query("*CLS;INR?")
        self._link.query("TRMD SINGLE;TRMD?")

    def _is_done(self) -> bool:
        return bool(self._link.query_as("INR?", int) & NEW_SIGNAL)

    def _stop(self) -> None:
        self._link.write("TRMD STOP")

    def _fetch(self, count: int) -> Waveform:
        return decode_wavedesc(self._link.query_block(f"C{self._channel}:WF? ALL"))
