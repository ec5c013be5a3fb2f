"""Tektronix's families, each with the commands that it has and no others."""

from collections.abc import Callable

from simulators.scope.emulator import held_between, nearest_of, nearest_step, source_named, whole_between
from simulators.scope.tektronix_base import (
    NEW_PREAMBLE,
    NO_VALUE,
    OLD_PREAMBLE,
    TektronixBase,
    choice,
)
from simulators.scpi_syntax import boolean, number

MEMORY_SAMPLES = 12_500_000
RATES_HZ = [digits * 10.0**power for power in range(11) for digits in (1.25, 2.5, 3.125, 6.25)]
STEPS_1_2_4 = [digit * 10.0**power for power in range(-9, 1) for digit in (1, 2, 4)]
REDUCED_SAMPLES = 5000
XY = "DISPLAY:FORMAT XY"
HOLD_OFF = "TRIG:A:HOLDOFF:TIME 0.5"
B_TRIGGER = "TRIG:B:STATE ON"
FROM_THE_TDS3000 = (
    "CH{n}:BANDWIDTH 20E6",
    "CH{n}:DESKEW 20E-9",
    "TRIG:A:TYPE LOGIC",
    "TRIG:A:EDGE:COUP HFREJ",
    HOLD_OFF,
)


class Tds200Emulator(TektronixBase):
    """Two channels, a fixed record, the older names, and no counter. Its inputs have terminators."""

    identity = "TEKTRONIX,TDS 220,0,CF:91.1CT FV:v1.16 TDS2CM:CMV:v1.04"
    starts_with_headers = True
    channels = 2
    bytes_per_s = 1e4
    left_overs = (
        *TektronixBase.left_overs,
        "CH{n}:PROBE 100",
        "CH{n}:BANDWIDTH ON",
        "ACQ:MODE PEAK",
        "HOR:VIEW WINDOW",
        XY,
        "TRIG:MAIN:TYPE VIDEO",
        "TRIG:MAIN:EDGE:COUP HFREJ",
        "TRIG:MAIN:HOLDOFF:VALUE 0.5",
    )

    def _add_model(self) -> None:
        self._fix(samples=2500, delayed=True)
        self._add_trigger(":TRIGger:MAIn", "VALue", 5e-7)
        self._add_common_level(":TRIGger:MAIn")
        self._add_preamble(":WFMPre", OLD_PREAMBLE)
        self.setting(":DATa:WIDth", "width", 1, whole_between(1, 2))
        self.setting(":CH<n>:PRObe", "probe", 10.0, held_between(1, 1000))
        self.setting(":CH<n>:BANdwidth", "limited", False, boolean, lambda on: "ON" if on else "OFF")
        self.setting(":HORizontal[:MAIn]:SCAle", "division_s", 1e-6, nearest_step(5e-9, 1))
        self.setting(":HORizontal[:MAIn]:POSition", "delay_s", 0.0, held_between(-1, 1))
        self.setting(
            ":HORizontal:VIEW", "zoomed", False, _is("WIND", "MAIn", "WINDow"), _shown("MAIN", "WINDOW")
        )
        self.setting(":DISplay:FORMat", "timebase", "YT", choice("YT", "XY"))
        self.on(":HORizontal:RECOrdlength?", lambda _: "2500")

    def _trigger_point(self, place: float) -> int:
        return 0


class Tds2000Emulator(Tds200Emulator):
    """Like the TDS1000 and TBS1000. Its counter always runs."""

    identity = "TEKTRONIX,TDS 2024C,0,CF:91.1CT FV:v24.26"
    channels = 4
    bytes_per_s = 1e5

    def _add_model(self) -> None:
        super()._add_model()
        self.on(":TRIGger:MAIn:FREQuency?", lambda _: self._frequency())


class Tds3000Emulator(TektronixBase):
    """The newer name for the trigger and the older for the preamble, two record lengths, and no counter."""

    identity = "TEKTRONIX,TDS 3014B,0,CF:91.1CT FV:v3.41 TDS3FFT:v1.00 TDS3TRG:v1.00"
    starts_with_headers = True
    bytes_per_s = 1e5
    left_overs = (
        *TektronixBase.left_overs,
        *FROM_THE_TDS3000,
        "CH{n}:PROBE 10",
        "ACQ:MODE ENV",
        XY,
        B_TRIGGER,
    )

    def _add_model(self) -> None:
        self._add_newer_commands(OLD_PREAMBLE, ":WFMPre")
        self._add_common_level(":TRIGger:A")
        self._add_record([500, 10_000])
        self._add_termination("IMPedance", _shown("MEG", "FIFTY"))
        self.setting(":CH<n>:PRObe", "probe", 1.0, held_between(1, 1000))
        self.setting(":HORizontal:DELay:STATe", "delayed", False, boolean)
        self.setting(":DISplay:FORMat", "timebase", "YT", choice("YT", "XY"))
        self.setting(":TRIGger:B:STATE", "second_trigger", False, boolean)

    def _add_record(self, lengths: list[int]) -> None:
        self.setting(":DATa:WIDth", "width", 1, whole_between(1, 2))
        self.setting(":HORizontal:RECOrdlength", "samples", lengths[0], nearest_of(lengths))
        self.setting(":HORizontal[:MAIn]:SCAle", "division_s", 1e-6, nearest_of(STEPS_1_2_4))


class Dpo2000Emulator(Tds3000Emulator):
    """It sends the screen's reduced record until told otherwise. Its inputs have terminators."""

    identity = "TEKTRONIX,DPO2024B,C012345,CF:91.1CT FV:v1.56"
    top_rate_hz = 1e9
    bytes_per_s = 5e5
    left_overs = (
        *TektronixBase.left_overs,
        *FROM_THE_TDS3000,
        "CH{n}:PROBE:GAIN 0.1",
        "DATA:RESOLUTION REDUCED",
        "DATA:COMPOSITION COMPOSITE_ENV",
        XY,
    )

    def _add_model(self) -> None:
        self._add_dpo_commands([100_000, 1_000_000])
        self._add_common_level(":TRIGger:A")
        for name in ("TERmination", "IMPedance"):  # Taken, for the sake of older programs.
            self.ignores(f":CH<n>:{name}")
            self.on(f":CH<n>:{name}?", lambda *_: self.show(1e6))
        self.setting(":DISplay:FORMat", "timebase", "YT", choice("YT", "XY"))
        self.setting(":DATa:RESOlution", "resolution", "REDU", choice("FULL", "REDUced"))
        compositions = choice("COMPOSITE_YT", "COMPOSITE_ENV", "SINGULAR_YT")
        self.setting(":DATa:COMPosition", "composition", "COMPOSITE_YT", compositions)
        self.on(":TRIGger:FREQuency?", lambda _: self._frequency())

    def _add_dpo_commands(self, lengths: list[int]) -> None:
        self._add_newer_commands(NEW_PREAMBLE, ":WFMOutpre")
        self._add_channel_levels()
        self._add_record(lengths)
        self.setting(":HORizontal:DELay:MODe", "delayed", False, boolean)
        self.setting(":CH<n>:PRObe:GAIN", "probe", 1.0, _inverse, lambda probe: self.show(1 / probe))

    def acquire_mode(self, channel: int) -> str:
        return "ENV" if self.state.get("composition") == "COMPOSITE_ENV" else super().acquire_mode(channel)

    def _trace_samples(self) -> int:
        return REDUCED_SAMPLES if self.state.get("resolution") == "REDU" else super()._trace_samples()


class Mdo3000Emulator(Dpo2000Emulator):
    """Like the DPO4000, MSO4000 and MDO4000. It counts only while the frequency is on its screen."""

    identity = "TEKTRONIX,MDO3024,C012345,CF:91.1CT FV:v1.30"
    top_rate_hz = 2.5e9
    bytes_per_s = 2e6
    left_overs = (
        *TektronixBase.left_overs,
        *FROM_THE_TDS3000,
        "CH{n}:PROBE:GAIN 0.1",
        "CH{n}:AMPSVIAVOLTS:ENABLE ON",
        "ACQ:MODE HIRES",
        "ACQ:FASTACQ:STATE ON",
        "DISPLAY:XY TRIGGERED",
        B_TRIGGER,
    )

    def _add_model(self) -> None:
        self._add_dpo_commands([1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000])
        self._add_termination("TERmination", lambda fifty: self.show(50.0 if fifty else 1e6))
        self.setting(":CH<n>:AMPSVIAVOLTs:ENAble", "in_amps", False, boolean)
        self.setting(":ACQuire:FASTAcq:STATE", "fast_acq", False, boolean)
        self.setting(":TRIGger:B:STATE", "second_trigger", False, boolean)
        self.setting(
            ":DISplay:XY", "timebase", "YT", _xy, lambda word: "OFF" if word == "YT" else "TRIGGERED"
        )
        self.setting(":DISplay:TRIGFrequency", "counter", False, boolean)
        self.on(":TRIGger:FREQuency?", lambda _: self._frequency() if self.state["counter"] else NO_VALUE)


class Dpo7000Emulator(TektronixBase):
    """Like the DPO5000. It has FastFrame and no counter, and only its manual mode takes a record length."""

    identity = "TEKTRONIX,DPO7104C,C012345,CF:91.1CT FV:10.8.3"
    bytes_per_s = 1e7
    _with_fast_frame = (
        *TektronixBase.left_overs,
        *FROM_THE_TDS3000,
        "CH{n}:PROBEFUNC:EXTATTEN 10",
        "ACQ:MODE HIRES",
        "HOR:FAST:STATE ON",
        "HOR:FAST:STATE ON;SUMFRAME AVERAGE;:DATA:FRAMESTART 2",
        "HOR:MODE AUTO",
        B_TRIGGER,
    )
    left_overs = (*_with_fast_frame, "FASTACQ:STATE ON", "HOR:ROLL ON", XY)

    def _add_model(self) -> None:
        self._add_modes()
        self._add_common_level(":TRIGger:A")
        self.setting(":FASTAcq:STATE", "fast_acq", False, boolean)
        self.setting(":DISplay:FORMat", "timebase", "YT", choice("YT", "XY"))
        self.setting(":HORizontal:ROLL", "roll", "AUTO", choice("AUTO", "OFF", "ON"))
        self.remembers({":HORizontal[:MAIn]:UNIts": '"s"', ":ACQuire:SAMPlingmode": ("RT", "ET", "IT")})

    def is_rolling(self) -> bool:
        return self.state.get("roll") == "ON" or super().is_rolling()

    def _add_modes(self, node: str = ":HORizontal:MODE") -> None:
        self._add_newer_commands(NEW_PREAMBLE, ":WFMOutpre")
        self._add_channel_levels()
        self._add_termination("TERmination", lambda fifty: self.show(50.0 if fifty else 1e6))
        self._fix(samples=1250, division_s=1e-6)
        self.setting(":CH<n>:PROBEFunc:EXTAtten", "probe", 1.0, held_between(1e-3, 1e4))
        self.setting(":HORizontal[:MAIn]:DELay:MODe", "delayed", False, boolean)
        self.setting(":TRIGger:B:STATE", "second_trigger", False, boolean)
        self.setting(":HORizontal:MODe", "horizontal", "AUTO", self._horizontal_mode)
        self.on(f"{node}:SCAle", self._set_division)
        self.on(f"{node}:SCAle?", lambda _: self.show(self.state["division_s"]))
        self.on(f"{node}:SAMPLERate", lambda text: self._set_manually(rate_hz=nearest_of(RATES_HZ)(text)))
        self.on(f"{node}:SAMPLERate?", lambda _: self.show(self._rate_hz()))
        self.on(
            f"{node}:RECOrdlength",
            lambda text: self._set_manually(samples=whole_between(1000, MEMORY_SAMPLES)(text)),
        )
        self.on(f"{node}:RECOrdlength?", lambda _: str(self.state["samples"]))
        self.setting(":HORizontal:FASTframe:STATE", "fast_frame", False, boolean)
        self.setting(
            ":HORizontal:FASTframe:COUNt", "frames", 2, lambda text: whole_between(2, self._most())(text)
        )
        self.on(":HORizontal:FASTframe:MAXFRames?", lambda _: str(self._most()))
        self.setting(":HORizontal:FASTframe:SUMFrame", "summary", "NON", choice("NONe", "AVErage"))
        self.setting(":DATa:FRAMESTARt", "first_frame", 1, whole_between(1, 10**9))
        self.setting(":DATa:FRAMESTOP", "last_frame", 10**9, whole_between(1, 10**9))

    def _horizontal_mode(self, text: str) -> str:
        if (mode := choice("AUTO", "MANual")(text)) == "AUTO":
            self.state["samples"] = 1250
        return mode

    def _rate_hz(self) -> float:
        return self.state["samples"] / self.state["division_s"] / 10

    def _set_division(self, text: str) -> None:
        if self.state["horizontal"] == "AUTO":
            self.state["division_s"] = nearest_step(1e-9, 1)(text)

    def _set_manually(self, rate_hz: float = 0, samples: int = 0) -> None:
        """The scale follows from the other two."""
        if self.state["horizontal"] == "MAN":
            rate_hz, samples = rate_hz or self._rate_hz(), samples or self.state["samples"]
            self.state.update(samples=samples, division_s=samples / rate_hz / 10)

    def _most(self) -> int:
        return max(MEMORY_SAMPLES // self.state["samples"], 2)


class TektronixEmulator(Dpo7000Emulator):
    """An MSO 4, 5 or 6, with the counter of its voltmeter."""

    identity = "TEKTRONIX,MSO54,C012345,CF:91.1CT FV:1.44.3.433"
    left_overs = (
        *Dpo7000Emulator._with_fast_frame,
        "CH{n}:PROBEFUNC:EXTUNITS:STATE ON",
        "ACQ:FASTACQ:STATE ON",
        "DATA:RESAMPLE 4",
    )

    def _add_model(self) -> None:
        self._add_modes(":HORizontal[:MODe]")
        self.setting(":DATa:WIDth", "width", 1, whole_between(1, 2))
        self.setting(":DATa:RESample", "resample", 1, whole_between(1, 10**6))
        self.setting(":CH<n>:PROBEFunc:EXTUnits:STATE", "in_amps", False, boolean)
        self.setting(":ACQuire:FASTAcq:STATE", "fast_acq", False, boolean)
        self.setting(":DVM:TRIGger:FREQuency:COUNter", "counter", False, boolean)
        self.setting(":DVM:SOUrce", "dvm_source", "CH1", source_named("CH"))
        self.on(
            ":DVM:MEASUrement:FREQuency?", lambda _: self._frequency() if self.state["counter"] else NO_VALUE
        )
        self.remembers(
            {
                ":DATa:MODe": ("VECtor", "PIXmap"),
                ":ACQuire:SEQuence:NUMSEQuence": 1,
                ":HORizontal:HISTory:STATe": False,
            }
        )

    def _trace_samples(self) -> int:
        return max(super()._trace_samples() // self.state["resample"], 1)


def _inverse(text: str) -> float:
    return 1 / min(max(number(text), 1e-3), 10)


def _xy(text: str) -> str:
    return "YT" if choice("OFF", "TRIGgered")(text) == "OFF" else "XY"


def _is(word: str, *words: str) -> Callable[[str], bool]:
    return lambda text: choice(*words)(text) == word


def _shown(off: str, on: str) -> Callable[[bool], str]:
    return lambda state: on if state else off
