"""A Keysight InfiniiVision DSO-X 3024T."""

from functools import partial

from simulators.scope.acquisition import COUNTER_GATE_S, Sweep
from simulators.scope.emulator import (
    ScopeEmulator,
    channel_number,
    held_between,
    source_named,
    steps,
    whole_between,
)
from simulators.scpi_syntax import ScpiError, block, boolean, choice, number
from simulators.world import World

CODES_A_DIVISION = 31.25
TOP_RATE_HZ = 5e9
MEASUREMENT_POINTS = 62_500
MEMORY_POINTS = 4_000_000
LONGEST_GATE_S = 10.0
ALWAYS_SET = 1 << 12 | 1 << 4
"""Bits of the operation status that say nothing about running."""
PREAMBLE_QUERIES = "POINts COUNt XINCrement XORigin XREFerence YINCrement YORigin YREFerence"
INERT_SETTINGS = {
    ":CHANnel<n>:LABel": '""',
    ":CHANnel<n>:UNITs": ("VOLT", "AMPere"),
    ":ACQuire:COUNt": 8,
    ":ACQuire:COMPlete": 100,
}


class KeysightEmulator(ScopeEmulator):
    """`segmented` is the licence, and `all_segments` the newer firmware that sends all in one block."""

    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY12345678,07.30.2019051434"
    bytes_per_s = 2e6
    left_overs = (
        ":CHAN{n}:COUP AC",
        ":CHAN{n}:INV 1",
        ":CHAN{n}:BWL 1",
        ":CHAN{n}:UNIT AMP;PROB 10",
        ":CHAN{n}:PROB:SKEW 20E-9",
        ":CHAN1:DISP 0",
        *(f":ACQ:TYPE {word}" for word in ("AVER", "PEAK", "HRES")),
        *(f":TIM:MODE {word}" for word in ("WIND", "XY", "ROLL")),
        ":TIM:REF RIGHT",
        ":ACQ:MODE SEGM;SEGM:COUN 7;IND 3",
        ":TRIG:MODE GLITCH",
        ":TRIG:COUP LFREJECT",
        ":TRIG:REJECT HFREJECT",
        ":TRIG:NREJ 1",
        ":TRIG:HOLD 0.5",
        ":TRIG:ZONE:STATE 1",
        ":WAV:SOUR CHAN2",
        ":WAV:FORM ASCII",
        ":WAV:BYT MSBF",
        ":WAV:UNS 0",
        ":WAV:POIN:MODE NORM;:WAV:POIN 100",
    )

    def __init__(self, world: World, segmented: bool = True, all_segments: bool = True) -> None:
        super().__init__(world)
        self.counter_on_screen = True
        source = source_named("CHAN", "nel")
        self.setting(":CHANnel<n>:DISPlay", "shown", False, boolean)
        self.setting(":CHANnel<n>:COUPling", "coupling", "DC", choice("AC", "DC"))
        self.setting(":CHANnel<n>:INVert", "inverted", False, boolean)
        self.setting(":CHANnel<n>:IMPedance", "impedance", "ONEM", choice("ONEMeg", "FIFTy"))
        self.setting(":CHANnel<n>:PROBe", "probe", 1.0, held_between(0.1, 1e4))
        self.setting(":CHANnel<n>:PROBe:SKEW", "skew_s", 0.0, held_between(-1e-7, 1e-7))
        self.setting(":CHANnel<n>:BWLimit", "limited", False, boolean)
        self.setting(":CHANnel<n>:SCALe", "scale", 5.0, held_between(1e-3, 5))
        self.setting(":CHANnel<n>:OFFSet", "offset", 0.0, held_between(-2, 2))
        self.setting(":TIMebase:MODE", "timebase", "MAIN", choice("MAIN", "WINDow", "XY", "ROLL"))
        self.setting(":TIMebase:REFerence", "reference", "LEFT", choice("LEFT", "CENTer", "RIGHt"))
        self.setting(":TIMebase[:MAIN]:SCALe", "division_s", 1e-4, held_between(2e-9, 1))
        self.setting(":TIMebase:POSition", "position_s", 0.0, held_between(-1, 1))
        self.setting(":TRIGger:MODE", "trigger", "EDGE", choice("EDGE", "GLITch", "PATTern"))
        self.setting(":TRIGger[:EDGE]:REJect", "reject", "OFF", choice("OFF", "LFReject", "HFReject"))
        self.setting(":TRIGger:NREJect", "noise_reject", False, boolean)
        self.setting(":TRIGger:HOLDoff", "hold_off_s", 4e-8, held_between(4e-8, 10))
        self.setting(":TRIGger:ZONE:STATe", "second_trigger", False, boolean)
        self.setting(":TRIGger:SWEep", "sweep", "AUTO", choice("AUTO", "NORMal"))
        self.setting(":TRIGger[:EDGE]:COUPling", "trigger_coupling", "DC", choice("AC", "DC", "LFReject"))
        self.setting(":TRIGger[:EDGE]:SOURce", "source", "CHAN1", source_named("CHAN", "nel", "LINE"))
        self.setting(":TRIGger[:EDGE]:SLOPe", "slope", "POS", choice("POSitive", "NEGative"))
        self.setting(":TRIGger[:EDGE]:LEVel", "level", 0.0, self._level)
        self.setting(":ACQuire:TYPE", "acquire", "NORM", choice("NORMal", "AVERage", "HRESolution", "PEAK"))
        self.setting(":ACQuire:MODE", "mode", "RTIM", choice("RTIMe", *["SEGMented"] * segmented))
        self.setting(":ACQuire:SEGMented:COUNt", "segments", 2, whole_between(2, 1000))
        self.setting(":ACQuire:SEGMented:INDex", "segment", 1, whole_between(1, 1000))
        self.on(":WAVeform:SEGMented:COUNt?", lambda _: f"{self.acquisition.held:+d}")
        if all_segments:
            self.setting(":WAVeform:SEGMented:ALL", "all", False, boolean)
        self.on(":WAVeform:SEGMented:TTAG?", lambda _: self.show((self.state["segment"] - 1) / world.rate_hz))
        self.on(":DIGitize", self._digitize)
        self.on(":TRIGger:FORCe", lambda _: self.acquisition.force())
        self.on(":AER?", lambda _: "+1")
        self.on(":TER?", lambda _: f"{not self.acquisition.is_armed():+d}")
        self._add_spans()
        self.remembers(INERT_SETTINGS)
        self.ignores(":AUToscale", ":MEASure:SOURce")
        self.on(":SYSTem:PRESet", lambda _: self.reset())
        self.on(":RUN", lambda _: self.run())
        self.on(":STOP", lambda _: self.stop())
        self.on(":SINGle", self._single)
        self.on(":OPERegister:CONDition?", self._condition)
        self.setting(":WAVeform:SOURce", "data_source", "CHAN1", source)
        self.setting(":WAVeform:FORMat", "format", "BYTE", choice("BYTE", "WORD", "ASCii"))
        self.setting(":WAVeform:BYTeorder", "order", "MSBF", choice("LSBFirst", "MSBFirst"))
        self.setting(":WAVeform:UNSigned", "unsigned", True, boolean)
        self.setting(":WAVeform:POINts", "points", 1000, _parse_points)
        self.setting(":WAVeform:POINts:MODE", "points_mode", "NORM", choice("NORMal", "MAXimum", "RAW"))
        self.on(":WAVeform:PREamble?", self._preamble)
        for place, name in enumerate(PREAMBLE_QUERIES.split(), start=2):
            self.on(f":WAVeform:{name}?", partial(self._preamble_field, place))
        self.on(":WAVeform:DATA?", self._data)
        self.on(":MEASure:CLEar", lambda _: setattr(self, "counter_on_screen", False))
        self.on(":MEASure:COUNter", lambda _: setattr(self, "counter_on_screen", True))
        self.on(":MEASure:COUNter?", self._count)

    def sweep(self) -> Sweep:
        state = self.state
        start_s = (
            state["position_s"] - {"LEFT": 1, "CENT": 5, "RIGH": 9}[state["reference"]] * state["division_s"]
        )
        return self.swept(start_s, 10 * state["division_s"], state["level"], state["slope"] == "POS")

    def centre_volts(self, channel: int) -> float:
        return self.of("offset", channel)

    def gain(self, channel: int) -> float:
        unterminated = self.of("impedance", channel) == "ONEM"
        return self.of("probe", channel) * (1 + unterminated) * (-1 if self.of("inverted", channel) else 1)

    def _add_spans(self) -> None:
        """The whole screen in place of a division, and the summaries of a channel and of the time base."""

        def channel_summary(n: int, _: str) -> str:
            of = partial(self.of, channel=n)
            return (
                f":CHAN{n}:RANG {8 * of('scale'):+E};OFFS {of('offset'):+E};COUP {of('coupling')};"
                f"IMP {of('impedance')};DISP {of('shown'):d};BWL {of('limited'):d};"
                f"INV {of('inverted'):d};UNIT VOLT;PROB {of('probe'):+E};PROB:SKEW +0.0E+00;STYP SING"
            )

        def timebase_summary(_: str) -> str:
            state = self.state
            return (
                f":TIM:MODE {state['timebase']};REF {state['reference']};"
                f"MAIN:RANG {10 * state['division_s']:+E};POS {state['position_s']:+E}"
            )

        self.on(
            ":CHANnel<n>:RANGe", lambda n, text: self.run_command(f":CHAN{n}:SCAL", str(number(text) / 8))
        )
        self.on(":CHANnel<n>:RANGe?", lambda n, _: self.show(8 * self.of("scale", n)))
        self.on(":TIMebase[:MAIN]:RANGe", lambda text: self.run_command(":TIM:SCAL", str(number(text) / 10)))
        self.on(":TIMebase[:MAIN]:RANGe?", lambda _: self.show(10 * self.state["division_s"]))
        self.on(":CHANnel<n>?", channel_summary)
        self.on(":TIMebase?", timebase_summary)
        self.on(":ACQuire:POINts?", lambda _: f"{self._taken(MEMORY_POINTS):+d}")
        self.on(
            ":ACQuire:SRATe?", lambda _: self.show(self._taken(MEMORY_POINTS) * 1e9 / self.sweep().length_ns)
        )

    def _single(self, _: str) -> None:
        self.single(self.state["segments"] if self.state["mode"] == "SEGM" else 1)

    def _digitize(self, text: str) -> None:
        for name in filter(None, text.split(",")):
            self.state["shown", channel_number(source_named("CHAN", "nel")(name.strip()))] = True
        self._single("")
        if self.state["sweep"] == "AUTO":
            self.trigger_by_itself()
        self.wait_for_acquisition()

    def _level(self, text: str) -> float:
        return super()._level(text.split(",")[0])

    def _condition(self, _: str) -> str:
        return f"{ALWAYS_SET | 8 * (self.running or self.acquisition.is_armed()):+d}"

    def _count(self, _: str) -> str | None:
        if self.counter_on_screen:
            return None
        rate_hz = self.acquisition.count_hz()
        # It waits for two pulses.
        gate_s = max(COUNTER_GATE_S, 2 / max(rate_hz, 2 / LONGEST_GATE_S) * self.world.timed)
        ready_s = self.world.now() + gate_s * self.counts_in_real_time
        self.hold_until(lambda: self.world.now() >= ready_s)
        return f"{rate_hz:+.5E}" if rate_hz >= 2 / COUNTER_GATE_S else "+9.9E+37"

    def _taken(self, most: int) -> int:
        return round(min(self.sweep().length_ns * 1e-9 * TOP_RATE_HZ, most))

    def _points(self) -> int:
        raw = self.state["points_mode"] != "NORM" and not self.running
        taken = self._taken(MEMORY_POINTS if raw else MEASUREMENT_POINTS)
        allowed = [100, 250, MEASUREMENT_POINTS, MEMORY_POINTS, *steps(500, MEMORY_POINTS)]
        return round(min(taken, max(points for points in allowed if points <= self.state["points"])))

    def _scaling(self) -> tuple[int, float, int]:
        """The channel, the volts of one code, and the code in the middle of the screen."""
        channel = channel_number(self.state["data_source"])
        if not self.of("shown", channel):
            raise ScpiError(-221, "Settings conflict")
        per_step = 1 if self.state["format"] == "BYTE" else 256
        step_volts = self.of("scale", channel) / CODES_A_DIVISION
        return channel, step_volts / per_step, 128 * per_step * self.state["unsigned"]

    def _preamble(self, _: str) -> str:
        sweep, points = self.sweep(), self._points()
        channel, code_volts, middle = self._scaling()
        kind = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.state["format"]]
        times = f"{sweep.length_ns * 1e-9 / points:+.8E},{sweep.start_ns * 1e-9:+.8E},+0"
        volts = f"{code_volts:+.8E},{self.centre_volts(channel):+.8E},{middle:+d}"
        return f"{kind:+d},+0,{points:+d},+1,{times},{volts}"

    def _preamble_field(self, place: int, _: str) -> str:
        return self._preamble("").split(",")[place]

    def _data(self, _: str) -> bytes:
        state = self.state
        channel, code_volts, middle = self._scaling()
        first, count = 0, 1
        if state["mode"] == "SEGM":
            first, count = (0, self.acquisition.held) if state.get("all") else (state["segment"] - 1, 1)
        # The lowest code is kept for a missing sample.
        codes = self.codes(channel, self._points(), CODES_A_DIVISION, first, count).clip(-127, 127)
        if state["format"] == "ASC":
            volts = codes.ravel() * 256 * code_volts + self.centre_volts(channel)
            return block(",".join(f"{value: .5e}" for value in volts).encode(), 8)
        width = 1 if state["format"] == "BYTE" else 2
        kind = f"{'<' if state['order'] == 'LSBF' else '>'}{'u' if state['unsigned'] else 'i'}{width}"
        return block((codes * 256 ** (width - 1) + middle).astype(kind).tobytes(), 8)


def _parse_points(text: str) -> int:
    return MEMORY_POINTS if text.upper().startswith("MAX") else whole_between(100, MEMORY_POINTS)(text)
