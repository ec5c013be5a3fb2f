"""The commands that Tektronix's families share, and the groups that several of them have."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from simulators import scpi_syntax
from simulators.scope.acquisition import Sweep
from simulators.scope.emulator import (
    ScopeEmulator,
    channel_number,
    held_between,
    source_named,
    whole_between,
)
from simulators.scpi_syntax import ScpiError, block, boolean, number
from simulators.world import World

CODES_A_DIVISION = 25
AMPS_PER_VOLT = 10
FULL_BANDWIDTH_HZ = 2e8
NO_VALUE = "9.9E37"
OLD_PREAMBLE = (
    "BYT_Nr BIT_Nr ENCdg BN_Fmt BYT_Or NR_Pt WFId PT_Fmt XINcr PT_Off XZEro XUNit YMUlt YZEro YOFf YUNit"
)
NEW_PREAMBLE = (
    "BYT_Nr BIT_Nr ENCdg BN_Fmt BYT_Or WFId NR_Pt PT_Fmt XUNit XINcr XZEro PT_Off YUNit YMUlt YOFf YZEro"
)

choice = partial(scpi_syntax.choice, any_abbreviation=True)


class TektronixBase(ScopeEmulator):
    """It starts with inputs at 1 MΩ, and a window of transfer left from a shorter record."""

    any_abbreviation = True
    starts_with_headers = False
    top_rate_hz = math.inf
    """Where it does not interpolate, a record at this rate reaches beyond the screen."""
    left_overs: tuple[str, ...] = (
        "HEAD 1",
        "CH{n}:COUP AC",
        "CH{n}:COUP GND",
        "CH{n}:INV ON",
        "CH{n}:POS -3",
        "SELECT:CH1 0",
        "ACQ:MODE AVERAGE",
        "DATA:SOURCE CH2",
        "DATA:ENC SRPBINARY",
        "DATA:ENC ASCII",
        "DATA:START 100;STOP 200",
    )

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.setting(":HEADer", "header", self.starts_with_headers, boolean)
        self.setting(":SELect:CH<n>", "shown", False, boolean)
        self.setting(":CH<n>:COUPling", "coupling", "DC", choice("AC", "DC", "GND"))
        self.setting(":CH<n>:INVert", "inverted", False, boolean)
        self.setting(":CH<n>:SCAle", "scale", 1.0, held_between(1e-3, 10))
        self.setting(":CH<n>:VOLts", "scale", 1.0, held_between(1e-3, 10))
        self.setting(":CH<n>:POSition", "position", 0.0, held_between(-5, 5))
        self.on(":TRIGger", lambda _: self.acquisition.force())
        self.on(":TRIGger:STATe?", self._trigger_state)
        modes = choice("SAMple", "AVErage", "PEAKdetect", "HIRes", "ENVelope")
        self.setting(":ACQuire:MODe", "acquire", "SAM", modes)
        self.setting(":ACQuire:STOPAfter", "stop_after", "RUNST", choice("RUNSTop", "SEQuence"))
        self.on(":ACQuire:STATE", self._set_state)
        self.on(":ACQuire:STATE?", lambda _: self.show(self.running or self.acquisition.is_armed()))
        self.on(":BUSY?", lambda _: self.show(self.acquisition.is_armed()))
        self.on("*WAI", lambda _: self.wait_for_acquisition())
        self.on("*OPC?", self._complete)
        self.on(":ALLEv?", lambda _: ",".join(self.next_error() for _ in range(max(len(self.errors), 1))))
        self.setting(":DATa:SOUrce", "data_source", "CH1", source_named("CH"))
        self.setting(":DATa:ENCdg", "encoding", "RIB", _parse_encoding, _show_encoding)
        self.setting(":DATa:STARt", "first", 1, whole_between(1, 10**9))
        self.setting(":DATa:STOP", "last", 250, whole_between(1, 10**9))
        self.on(":CURVe?", self._curve)
        self.remembers({":VERBose": False, ":CH<n>:YUNit": '"V"'})
        self._fix(width=1, offset=0.0, terminated=True, fast_frame=False)
        self._add_model()

    def _add_model(self) -> None:
        raise NotImplementedError

    def _add_trigger(self, node: str, hold_off: str, least_hold_off_s: float) -> None:
        self.setting(f"{node}:TYPe", "trigger", "EDGE", choice("EDGE", "LOGic", "VIDeo"))
        self.setting(f"{node}:MODe", "mode", "AUTO", choice("AUTO", "NORMal"))
        couplings = choice("AC", "DC", "HFRej", "LFRej", "NOISErej")
        self.setting(f"{node}:EDGE:COUPling", "trigger_coupling", "DC", couplings)
        self.setting(f"{node}:EDGE:SOUrce", "source", "CH1", source_named("CH", mains="LINE"))
        self.setting(f"{node}:EDGE:SLOpe", "slope", "RIS", choice("RISe", "FALL"), _show_slope)
        self.setting(
            f"{node}:HOLDoff:{hold_off}", "hold_off_s", least_hold_off_s, held_between(least_hold_off_s, 10)
        )
        self._fix(level=0.0)

    def _add_common_level(self, node: str) -> None:
        self.setting(f"{node}:LEVel", "level", 0.0, self._level)

    def _add_channel_levels(self) -> None:
        self.on(":TRIGger:A:LEVel:CH<n>", lambda _, text: self.state.update(level=self._level(text)))
        self.on(":TRIGger:A:LEVel:CH<n>?", lambda *_: self.show(self.state["level"]))

    def _add_termination(self, name: str, show: Callable[[bool], str]) -> None:
        self.setting(f":CH<n>:{name}", "terminated", False, _is_fifty_ohms, show)

    def _add_newer_commands(self, preamble: str, preamble_node: str) -> None:
        """Those of every family from the TDS3000 on."""
        self._add_trigger(":TRIGger:A", "TIMe", 2.5e-7)
        self._add_preamble(preamble_node, preamble)
        self.setting(":CH<n>:OFFSet", "offset", 0.0, held_between(-1, 1))
        self.setting(":CH<n>:DESKew", "skew_s", 0.0, held_between(-1e-7, 1e-7))
        self.setting(
            ":CH<n>:BANdwidth",
            "limited",
            False,
            _is_limited,
            lambda limited: self.show(2e7 if limited else FULL_BANDWIDTH_HZ),
        )
        self.setting(":HORizontal:POSition", "percent_before", 50.0, held_between(0, 100))
        self.setting(":HORizontal[:MAIn]:DELay:TIMe", "delay_s", 0.0, held_between(-1, 1))

    def _add_preamble(self, node: str, order: str) -> None:
        self.on(f"{node}?", lambda _: ";".join(self._preamble()[name] for name in order.split()))
        self.on(f"{node}:RECOrdlength?", lambda _: str(self._trace_samples()))
        for name in order.split():
            self.on(f"{node}:{name}?", lambda _, name=name: self._preamble()[name])
        self.on(f"{node}:XUNit?", lambda _: '"s"')  # These two even of a channel that is off.
        self.on(f"{node}:YUNit?", lambda _: '"V"')
        for name in ("BYT_Nr", "BN_Fmt", "BYT_Or", "ENCdg"):
            self.on(f"{node}:{name}", partial(self._set_format, name))

    def description(self) -> dict[str, object]:
        return self.lagging_description()

    def heading(self, header: str) -> str:
        named = self.state.get("header") and not header.startswith("*")
        return header.upper().replace("<N>", "<n>").translate(str.maketrans("?", " ", "[]")) if named else ""

    def sweep(self) -> Sweep:
        state = self.state
        length_s = max(10 * state["division_s"], state["samples"] / self.top_rate_hz)
        centre_s = state["delay_s"] if state["delayed"] else (0.5 - state["percent_before"] / 100) * length_s
        return self.swept(centre_s - length_s / 2, length_s, state["level"], state["slope"] == "RIS")

    def centre_volts(self, channel: int) -> float:
        return self.of("offset", channel) - self.of("position", channel) * self.of("scale", channel)

    def gain(self, channel: int) -> float:
        sign = -1 if self.of("inverted", channel) else 1
        units = AMPS_PER_VOLT if self.of("in_amps", channel) else 1
        return sign * units * (1 if self.of("terminated", channel) else 2) * self.of("probe", channel)

    def acquire_mode(self, channel: int) -> str:
        """FastAcq piles its records up, and gives their outline."""
        return "ENV" if self.state.get("fast_acq") else super().acquire_mode(channel)

    def _trace_samples(self) -> int:
        """Of the record as it is sent."""
        return self.state["samples"]

    def _complete(self, _: str) -> str:
        self.wait_for_acquisition()
        return "1"

    def _trigger_state(self, _: str) -> str:
        return "TRIGGER" if self.running else "READY" if self.acquisition.is_armed() else "SAVE"

    def _set_format(self, field: str, text: str) -> None:
        """The preamble's fields are another way to what DATa:ENCdg and DATa:WIDth set."""
        if field == "BYT_Nr":
            self.state["width"] = whole_between(1, 2)(text)
            return
        encoding = self.state["encoding"]
        words = {
            "BN_Fmt": "RP" if "RP" in encoding else "RI",
            "BYT_Or": "LSB" if encoding[0] == "S" else "MSB",
        }
        words[field] = choice("RI", "RP", "LSB", "MSB", "ASCii", "BINary")(text)
        binary = "S" + words["BN_Fmt"] if words["BYT_Or"] == "LSB" else words["BN_Fmt"] + "B"
        self.state["encoding"] = "ASC" if words[field] == "ASC" else binary

    def _frequency(self) -> str:
        rate_hz = self.lagging_count_hz()
        return f"{rate_hz:.5E}" if rate_hz >= 10 else NO_VALUE

    def _set_state(self, text: str) -> None:
        if text.upper() == "STOP" or (text.upper() != "RUN" and not boolean(text)):
            self.stop()
        elif self.state["stop_after"] == "SEQ":
            self.single(self.state["frames"] if self.state["fast_frame"] else 1)
            if self.state["mode"] == "AUTO":
                self.trigger_by_itself()
        else:
            self.run()

    def _transfer(self) -> tuple[int, range]:
        state = self.state
        channel = channel_number(state["data_source"])
        if not self.of("shown", channel):
            raise ScpiError(-221, "Waveform requested is not turned on")
        return channel, range(self._trace_samples())[state["first"] - 1 : state["last"]]

    def _preamble(self) -> dict[str, str]:
        state, sweep = self.state, self.sweep()
        channel, points = self._transfer()
        per_code = 256 ** (state["width"] - 1)
        unsigned = "RP" in state["encoding"]
        interval_s = sweep.length_ns * 1e-9 / self._trace_samples()
        trigger_point = self._trigger_point(-sweep.start_ns * 1e-9 / interval_s - points.start)
        values: dict[str, Any] = {
            "BYT_Nr": state["width"],
            "BIT_Nr": 8 * state["width"],
            "ENCdg": "ASCII" if state["encoding"] == "ASC" else "BINARY",
            "BN_Fmt": "RP" if unsigned else "RI",
            "BYT_Or": "LSB" if state["encoding"].startswith("S") else "MSB",
            "WFId": f'"Ch{channel}, DC coupling"',
            "NR_Pt": len(points),
            "PT_Fmt": "Y",
            "XUNit": '"s"',
            "XINcr": f"{interval_s:.9E}",
            "XZEro": f"{sweep.start_ns * 1e-9 + (points.start + trigger_point) * interval_s:.9E}",
            "PT_Off": trigger_point,
            "YUNit": '"V"',
            "YMUlt": self.of("scale", channel) / CODES_A_DIVISION / per_code,
            "YOFf": (self.of("position", channel) * CODES_A_DIVISION + 128 * unsigned) * per_code,
            "YZEro": self.of("offset", channel),
        }
        return {name: self.show(value) for name, value in values.items()}

    def _trigger_point(self, place: float) -> int:
        return round(place)

    def _curve(self, _: str) -> bytes:
        state = self.state
        channel, points = self._transfer()
        first, last = (state["first_frame"], state["last_frame"]) if state["fast_frame"] else (1, 1)
        codes = self.codes(channel, self._trace_samples(), CODES_A_DIVISION, first - 1, last - first + 1)
        if state["fast_frame"] and state["summary"] == "AVE" and last >= state["frames"]:
            codes[-1:] = np.rint(codes.mean(axis=0))
        unsigned = "RP" in state["encoding"]
        codes = codes[:, points.start : points.stop].clip(-127, 127) + 128 * unsigned
        codes = codes * 256 ** (state["width"] - 1)
        if state["encoding"] == "ASC":
            return ",".join(f"{code:.0f}" for code in codes.ravel()).encode()
        order = "<" if state["encoding"].startswith("S") else ">"
        return block(codes.astype(f"{order}{'u' if unsigned else 'i'}{state['width']}").tobytes())


def _parse_encoding(text: str) -> str:
    word = choice("RIBinary", "RPBinary", "SRIbinary", "SRPbinary", "ASCii", "FAStest")(text)
    return "RIB" if word == "FAS" else word


def _show_encoding(word: str) -> str:
    return word + {"ASC": "II", "RIB": "INARY", "RPB": "INARY"}.get(word, "BINARY")


def _show_slope(word: str) -> str:
    return "RISE" if word == "RIS" else word


def _is_fifty_ohms(text: str) -> bool:
    return ({"FIF": 50.0, "MEG": 1e6}.get(text.upper()[:3]) or number(text)) < 1e3


def _is_limited(text: str) -> bool:
    return ({"FUL": FULL_BANDWIDTH_HZ, "TWE": 2e7}.get(text.upper()[:3]) or number(text)) < FULL_BANDWIDTH_HZ
