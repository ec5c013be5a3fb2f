"""A Keysight InfiniiVision DSO-X 3024T."""

from simulators.scope.acquisition import COUNTER_GATE_S, Sweep
from simulators.scope.emulator import (
    ScopeEmulator,
    channel_number,
    held_between,
    source_named,
    steps,
    whole_between,
)
from simulators.scpi import ScpiError, block, boolean, choice, number
from simulators.world import World

CODES_A_DIVISION = 31.25
TOP_RATE_HZ = 5e9
MEASUREMENT_POINTS = 62_500
MEMORY_POINTS = 4_000_000
ALWAYS_SET = 1 << 12 | 1 << 4
"""Bits of the operation status that say nothing about running."""


class KeysightEmulator(ScopeEmulator):
    """`segmented` is the licence, and `all_segments` the newer firmware that sends all in one block."""

    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY12345678,07.30.2019051434"

    def __init__(self, world: World, segmented: bool = True, all_segments: bool = True) -> None:
        super().__init__(world)
        self.counter_on_screen = True
        source = source_named("CHAN", "nel")
        self.setting(":CHANnel<n>:DISPlay", "shown", False, boolean)
        self.setting(":CHANnel<n>:COUPling", "coupling", "DC", choice("AC", "DC"))
        self.setting(":CHANnel<n>:INVert", "inverted", False, boolean)
        self.setting(":CHANnel<n>:IMPedance", "impedance", "ONEM", choice("ONEMeg", "FIFTy"))
        self.setting(":CHANnel<n>:PROBe", "probe", 1.0, held_between(0.1, 1e4))
        self.setting(":CHANnel<n>:SCALe", "scale", 5.0, held_between(1e-3, 5))
        self.setting(":CHANnel<n>:OFFSet", "offset", 0.0, held_between(-2, 2))
        self.setting(":TIMebase:MODE", "timebase", "MAIN", choice("MAIN", "WINDow", "XY", "ROLL"))
        self.setting(":TIMebase:REFerence", "reference", "LEFT", choice("LEFT", "CENTer", "RIGHt"))
        self.setting(":TIMebase:SCALe", "division_s", 1e-4, held_between(2e-9, 1))
        self.setting(":TIMebase:POSition", "position_s", 0.0, held_between(-1, 1))
        self.setting(":TRIGger:MODE", "trigger", "EDGE", choice("EDGE"))
        self.setting(":TRIGger:SWEep", "sweep", "AUTO", choice("AUTO", "NORMal"))
        self.setting(":TRIGger[:EDGE]:COUPling", "trigger_coupling", "DC", choice("AC", "DC"))
        self.setting(":TRIGger[:EDGE]:SOURce", "source", "CHAN1", source_named("CHAN", "nel", "LINE"))
        self.setting(":TRIGger[:EDGE]:SLOPe", "slope", "POS", choice("POSitive", "NEGative"))
        self.setting(":TRIGger[:EDGE]:LEVel", "level", 0.0, self._level)
        self.setting(":ACQuire:TYPE", "type", "NORM", choice("NORMal", "AVERage", "HRESolution", "PEAK"))
        self.setting(":ACQuire:MODE", "mode", "RTIM", choice("RTIMe", *["SEGMented"] * segmented))
        self.setting(":ACQuire:SEGMented:COUNt", "segments", 2, whole_between(2, 1000))
        self.setting(":ACQuire:SEGMented:INDex", "segment", 1, whole_between(1, 1000))
        self.on(":WAVeform:SEGMented:COUNt?", lambda _: f"{self.acquisition.held:+d}")
        if all_segments:
            self.setting(":WAVeform:SEGMented:ALL", "all", False, boolean)
        self.on(":RUN", lambda _: self.run())
        self.on(":STOP", lambda _: self.stop())
        self.on(
            ":SINGle", lambda _: self.single(self.state["segments"] if self.state["mode"] == "SEGM" else 1)
        )
        self.on(":OPERegister:CONDition?", self._condition)
        self.setting(":WAVeform:SOURce", "data_source", "CHAN1", source)
        self.setting(":WAVeform:FORMat", "format", "BYTE", choice("BYTE", "WORD", "ASCii"))
        self.setting(":WAVeform:BYTeorder", "order", "MSBF", choice("LSBFirst", "MSBFirst"))
        self.setting(":WAVeform:UNSigned", "unsigned", True, boolean)
        self.setting(":WAVeform:POINts", "points", 1000, whole_between(100, MEMORY_POINTS))
        self.setting(":WAVeform:POINts:MODE", "points_mode", "NORM", choice("NORMal", "MAXimum", "RAW"))
        self.on(":WAVeform:PREamble?", self._preamble)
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

    def _level(self, text: str) -> float:
        return self.level_within_reach(number(text), channel_number(self.state["source"]))

    def _condition(self, _: str) -> str:
        return f"{ALWAYS_SET | 8 * (self.running or self.acquisition.is_armed()):+d}"

    def _count(self, _: str) -> str | None:
        if self.counter_on_screen:
            return None
        rate_hz = self.acquisition.count_hz()
        reply = f"{rate_hz:+.5E}" if rate_hz >= 2 / COUNTER_GATE_S else "+9.9E+37"
        if not self.world.realtime:
            return reply
        self.later(COUNTER_GATE_S, lambda: self.send(reply.encode() + self.terminator))
        return None

    def _points(self) -> int:
        raw = self.state["points_mode"] != "NORM" and not self.running
        taken = min(self.sweep().length_ns * 1e-9 * TOP_RATE_HZ, MEMORY_POINTS if raw else MEASUREMENT_POINTS)
        allowed = [100, 250, *steps(500, MEMORY_POINTS)]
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
