"""A Rigol DS1054Z of firmware 00.04.02.SP4, with feed-through terminators on its inputs."""

from collections.abc import Callable

from simulators.scope.acquisition import Sweep
from simulators.scope.emulator import (
    CHANNELS,
    ScopeEmulator,
    channel_number,
    held_between,
    nearest_step,
    source_named,
    whole_between,
)
from simulators.scpi_syntax import ScpiError, block, boolean, choice, number
from simulators.world import World

CODES_A_DIVISION = 25
MIDDLE = 127
SCREEN_POINTS = 1200
MEMORY_POINTS = 12_000_000
MOST_BYTES_A_READ = 250_000
CONFLICT = (-221, "Settings conflict")


class RigolEmulator(ScopeEmulator):
    """After arming it first shows the old STOP, and its preamble always says 1200 points."""

    identity = "RIGOL TECHNOLOGIES,DS1054Z,DS1ZA123456789,00.04.02.SP4"
    command_s = 0.005
    bytes_per_s = 2e5
    left_overs = (
        ":CHAN{n}:COUP AC",
        ":CHAN{n}:COUP GND",
        ":CHAN{n}:INV 1",
        ":CHAN{n}:BWL 20M",
        ":CHAN{n}:UNIT AMP;PROB 100",
        ":CHAN{n}:TCAL 20E-9",
        ":CHAN3:DISP 1",
        *(f":ACQ:TYPE {word}" for word in ("AVER", "PEAK", "HRES")),
        *(f":TIM:MODE {word}" for word in ("XY", "ROLL")),
        ":TIM:DEL:ENAB 1",
        ":FUNC:WREC:ENAB 1",
        ":TRIG:MODE PULSE",
        ":TRIG:COUP HFREJECT",
        ":TRIG:NREJ 1",
        ":TRIG:HOLD 0.5",
        ":WAV:SOUR CHAN2",
        ":WAV:MODE NORM",
        ":WAV:FORM WORD",
        ":WAV:STAR 100;STOP 200",
    )

    def __init__(self, world: World, recorder: bool = True) -> None:
        super().__init__(world)
        self.sluggish = False
        """If set, the first read of a single record finds no points, and a frame is slow to come."""
        self._looks = 2
        self._next_frame = 1
        self._too_soon = False
        source = source_named("CHAN", "nel")
        self.setting(":CHANnel<n>:DISPlay", "shown", True, boolean)
        self.setting(":CHANnel<n>:COUPling", "coupling", "DC", choice("AC", "DC", "GND"))
        self.setting(":CHANnel<n>:INVert", "inverted", False, boolean)
        self.setting(":CHANnel<n>:PROBe", "probe", 10.0, nearest_step(0.01, 1000))
        self.setting(":CHANnel<n>:SCALe", "scale", 1.0, number)
        self.setting(":CHANnel<n>:VERNier", "vernier", False, boolean)
        self.on(":CHANnel<n>:SCALe", self._set_scale)
        self.setting(":CHANnel<n>:OFFSet", "offset", 0.0, held_between(-2, 2))
        self.setting(":TIMebase:MODE", "timebase", "MAIN", choice("MAIN", "XY", "ROLL"))
        self.setting(":TIMebase[:MAIN]:SCALe", "division_s", 1e-6, nearest_step(5e-9, 1))
        self.setting(":TIMebase[:MAIN]:OFFSet", "centre_s", 0.0, held_between(-1, 1))
        self.setting(":TRIGger:MODE", "trigger", "EDGE", choice("EDGE", "PULSe", "SLOPe"))
        self.setting(":TRIGger:NREJect", "noise_reject", False, boolean)
        self.setting(":TRIGger:HOLDoff", "hold_off_s", 1.6e-8, held_between(1.6e-8, 10))
        self.setting(
            ":TRIGger:COUPling", "trigger_coupling", "DC", choice("AC", "DC", "LFReject", "HFReject")
        )
        self.setting(":TRIGger:SWEep", "sweep", "AUTO", choice("AUTO", "NORMal", "SINGle"))
        self.setting(":TRIGger:EDGe:SOURce", "source", "CHAN1", source_named("CHAN", "nel", "AC"))
        self.setting(":TRIGger:EDGe:SLOPe", "slope", "POS", choice("POSitive", "NEGative"))
        self.setting(":TRIGger:EDGe:LEVel", "level", 0.0, self._level)
        self.on(":TRIGger:STATus?", lambda _: "RUN" if self.running else self._status("WAIT"))
        self.setting(":ACQuire:TYPE", "acquire", "NORM", choice("NORMal", "AVERages", "PEAK", "HRESolution"))
        self.setting(":ACQuire:MDEPth", "depth", "AUTO", self._depth)
        self.on(":ACQuire:SRATe?", lambda _: self.show(self._samples() / (12 * self.state["division_s"])))
        self.on(":RUN", self._unless_recording(self.run))
        self.on(":STOP", self._unless_recording(self.stop))
        self.on(":SINGle", self._unless_recording(lambda: self.single(1)))
        self.on(":TFORce", lambda _: self.acquisition.force())
        self.on(":TRIGger:SWEep", self._set_sweep)
        self.setting(
            ":CHANnel<n>:BWLimit",
            "limited",
            False,
            lambda text: choice("OFF", "20M")(text) == "20M",
            lambda limited: "20M" if limited else "OFF",
        )
        self.setting(":CHANnel<n>:TCAL", "skew_s", 0.0, held_between(-1e-7, 1e-7))
        self.setting(":TIMebase:DELay:ENABle", "zoomed", False, boolean)
        self.remembers({":CHANnel<n>:UNITs": ("VOLTage", "AMPere")})
        self.ignores(":AUToscale", ":CLEar", ":WAVeform:POINts")
        self.setting(":WAVeform:SOURce", "data_source", "CHAN1", source)
        self.setting(":WAVeform:MODE", "mode", "NORM", choice("NORMal", "MAXimum", "RAW"))
        self.setting(":WAVeform:FORMat", "format", "BYTE", choice("BYTE", "WORD", "ASCii"))
        self.setting(":WAVeform:STARt", "first", 1, whole_between(1, MEMORY_POINTS))
        self.setting(":WAVeform:STOP", "last", SCREEN_POINTS, whole_between(1, MEMORY_POINTS))
        self.on(":WAVeform:PREamble?", lambda _: ",".join(self._preamble()))
        names = ["POINts", None, "XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence"]
        for place, name in enumerate(names, start=2):
            if name:
                self.on(f":WAVeform:{name}?", lambda _, place=place: self._preamble()[place])
        self.setting(":MEASure:COUNter:SOURce", "counter", "OFF", source_named("CHAN", "nel", "OFF"))
        self.on(":MEASure:COUNter:VALue?", self._count)
        if recorder:
            self.setting(":FUNCtion:WRECord:ENABle", "recording", False, boolean)
            self.setting(
                ":FUNCtion:WRECord:FEND", "frames", 2, lambda text: whole_between(1, self._most())(text)
            )
            self.setting(":FUNCtion:WRECord:FINTerval", "interval_s", 1e-7, held_between(1e-7, 10))
            self.on(":FUNCtion:WRECord:FMAX?", lambda _: str(self._most()))
            self.on(":FUNCtion:WRECord:OPERate", self._operate)
            self.on(":FUNCtion:WRECord:OPERate?", lambda _: self._status("RUN"))
            self.setting(":FUNCtion:WREPlay:FCURrent", "frame", 1, self._seek)
            self.on(":FUNCtion:WREPlay:FCURrent?", self._frame)
            self.on(":FUNCtion:WREPlay:FMAX?", lambda _: str(self.acquisition.held))
        self.on(":WAVeform:DATA?", self._data)

    def description(self) -> dict[str, object]:
        return self.lagging_description()

    def sweep(self) -> Sweep:
        state, length_s = self.state, 12 * self.state["division_s"]
        return self.swept(state["centre_s"] - length_s / 2, length_s, state["level"], state["slope"] == "POS")

    def centre_volts(self, channel: int) -> float:
        return -self._origin(channel) * self.of("scale", channel) / CODES_A_DIVISION

    def gain(self, channel: int) -> float:
        return self.of("probe", channel) * (-1 if self.of("inverted", channel) else 1)

    def single(self, count: int) -> None:
        super().single(count)
        self._looks, self._too_soon = 0, count == 1 and self.sluggish

    def _origin(self, channel: int) -> int:
        return round(self.of("offset", channel) / self.of("scale", channel) * CODES_A_DIVISION)

    def _set_scale(self, channel: int, text: str) -> None:
        parse = held_between if self.of("vernier", channel) else nearest_step
        self.state["scale", channel] = parse(1e-3, 100)(text)

    def _set_sweep(self, text: str) -> None:
        self.state["sweep"] = choice("AUTO", "NORMal", "SINGle")(text)
        if self.state["sweep"] == "SING":
            self.single(1)

    def _seek(self, text: str) -> int:
        self._next_frame = whole_between(1, 60_000)(text)
        return self.state["frame"] if self.sluggish else self._next_frame

    def _frame(self, _: str) -> str:
        shown, self.state["frame"] = self.state["frame"], self._next_frame
        return str(shown)

    def _is_raw(self) -> bool:
        return self.state["mode"] == "RAW" or (self.state["mode"] == "MAX" and not self.running)

    def _unless_recording(self, action: Callable[[], None]) -> Callable[[str], None]:
        def handle(_: str) -> None:
            if self.state.get("recording"):
                raise ScpiError(*CONFLICT)
            action()

        return handle

    def _status(self, busy: str) -> str:
        self._looks += 1
        if self._looks <= 2:
            return "STOP" if self._looks == 1 else busy
        return busy if self.acquisition.is_armed() else "STOP"

    def _operate(self, text: str) -> None:
        if not self.state["recording"]:
            raise ScpiError(*CONFLICT)
        if choice("RUN", "STOP")(text) == "RUN":
            self.single(self.state["frames"])
        else:
            self.stop()

    def _share(self) -> int:
        """The channels in use share the digitiser and the memory."""
        shown = sum(self.of("shown", channel) for channel in range(1, CHANNELS + 1))
        return 4 if shown > 2 else max(shown, 1)

    def _depth(self, text: str) -> str:
        if not self.running:
            raise ScpiError(*CONFLICT)
        return choice("AUTO", *(str(12 * 10**power // self._share()) for power in range(3, 7)))(text)

    def _samples(self) -> int:
        most = MEMORY_POINTS / self._share() if self.state["depth"] == "AUTO" else int(self.state["depth"])
        return round(min(12e9 * self.state["division_s"] / self._share(), most))

    def _most(self) -> int:
        return min(max(MEMORY_POINTS // self._share() // self._samples(), 1), 60_000)

    def _points(self) -> int:
        return self._samples() if self._is_raw() else SCREEN_POINTS

    def _preamble(self) -> list[str]:
        state, sweep, channel = self.state, self.sweep(), channel_number(self.state["data_source"])
        coding = ("BYTE", "WORD", "ASC").index(state["format"])
        kind = [coding, ("NORM", "MAX", "RAW").index(state["mode"]), SCREEN_POINTS, 1]
        times = [sweep.length_ns * 1e-9 / self._points(), sweep.start_ns * 1e-9, 0]
        volts = [self.of("scale", channel) / CODES_A_DIVISION, self._origin(channel), MIDDLE]
        return [self.show(field) for field in (*kind, *times, *volts)]

    def _data(self, _: str) -> bytes:
        state = self.state
        width = 1 + (state["format"] == "WORD")
        too_soon, self._too_soon = self._too_soon, False
        too_many = (state["last"] - state["first"] + 1) * width > MOST_BYTES_A_READ
        if state["mode"] == "RAW" and (self.running or too_soon or too_many):
            return block(b"", 9)
        frame = state["frame"] - 1 if state.get("recording") else 0
        channel = channel_number(state["data_source"])
        codes = self.codes(channel, self._points(), CODES_A_DIVISION, frame)
        codes = (codes[:, state["first"] - 1 : state["last"]] + MIDDLE).clip(0, 255)
        if state["format"] == "ASC":
            from_zero = codes.ravel() - MIDDLE - self._origin(channel)
            volts = from_zero * self.of("scale", channel) / CODES_A_DIVISION
            return block(",".join(f"{value:e}" for value in volts).encode(), 9)
        return block(codes.astype(f"<u{width}").tobytes(), 9)

    def _count(self, _: str) -> str:
        return self.show(self.lagging_count_hz() if self.state["counter"] == self.state["source"] else 0.0)
