"""A LeCroy WaveRunner. It speaks over a raw socket what the real one speaks over VXI-11."""

import math
import re
import struct
from collections.abc import Callable

import numpy as np

from simulators.scope.acquisition import Sweep
from simulators.scope.emulator import (
    ScopeEmulator,
    channel_number,
    held_between,
    nearest_step,
    source_named,
    steps,
    whole_between,
)
from simulators.scpi import Reply
from simulators.scpi_syntax import ScpiError, block, boolean, choice, number
from simulators.world import World

CODES_A_DIVISION = 31.25
TOP_RATE_HZ = 1e10
MEMORY_POINTS = 10_000_000
EXTRA_POINTS = 2
"""A record is so much longer than the screen."""
DESCRIPTOR = "16s16s2h10i16si16s2h9i2h4f2hf2d48s48sfd4b2hf6hf2h2fh"
LONG_FORMS = {
    "COMM_HEADER": "CHDR", "COMM_ORDER": "CORD", "COMM_FORMAT": "CFMT", "WAVEFORM_SETUP": "WFSU",
    "TRACE": "TRA", "COUPLING": "CPL", "ATTENUATION": "ATTN", "VOLT_DIV": "VDIV", "OFFSET": "OFST",
    "TRIG_COUPLING": "TRCP", "TRIG_SLOPE": "TRSL", "TRIG_LEVEL": "TRLV", "TRIG_SELECT": "TRSE",
    "TRIG_MODE": "TRMD", "TRIG_DELAY": "TRDL", "TIME_DIV": "TDIV", "MEMORY_SIZE": "MSIZ", "SEQUENCE": "SEQ",
    "WAVEFORM": "WF", "ARM_ACQUISITION": "ARM", "FORCE_TRIGGER": "FRTR", "BANDWIDTH_LIMIT": "BWL",
}  # fmt: skip
OF_A_CHANNEL = ("TRA", "CPL", "ATTN", "VDIV", "OFST", "TRCP", "TRSL", "TRLV", "WF")
MULTIPLIERS = {"": 1, "MA": 1e6, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}
VBS_SEQUENCE = re.compile(r"Horizontal\.(SampleMode|NumSegments)\s*(?:=\s*\"?(\w+))?", re.IGNORECASE)
VBS_OF_A_CHANNEL = re.compile(r"Acquisition\.C([1-4])\.(\w+)\s*(?:=\s*\"?([-+.\w]+))?", re.IGNORECASE)
PROPERTIES: dict[str, tuple[str, Callable[[str], object], object]] = {
    "invert": ("inverted", lambda text: -(text.lower() not in ("false", "0")), 0),
    "deskew": ("skew_s", number, 0),
    "averagesweeps": ("sweeps", whole_between(1, 10**6), 1),
    "enhancerestype": ("enhanced", str, "None"),
}
"""Their names in `state`, their parsers and their defaults."""


def _with_unit(parse: Callable[[str], float]) -> Callable[[str], float]:
    """Takes such as 50MV and 20 NS."""

    def parse_with_unit(text: str) -> float:
        found = re.fullmatch(r"(.*?) *(MA|[KMUNP]|)[VS]?", text.upper())
        assert found
        return parse(repr(number(found[1]) * MULTIPLIERS[found[2]]))

    return parse_with_unit


def _parse_size(text: str) -> int:
    return round(_with_unit(held_between(500, MEMORY_POINTS))(re.sub("M$", "MA", text.strip().upper())))


def _pairs(text: str) -> list[tuple[str, str]]:
    words = text.upper().replace(" ", "").split(",")
    return list(zip(words[::2], words[1::2], strict=False))


def _show_pairs(pairs: dict[str, object]) -> str:
    return ",".join(f"{name},{value}" for name, value in pairs.items())


class LecroyEmulator(ScopeEmulator):
    """It starts with headers on, the high byte first, and inputs at 1 MΩ."""

    identity = "LECROY,WR8104,LCRY4201N12345,9.2.0"
    bytes_per_s = 1e7
    left_overs = (
        "CHDR LONG",
        "CORD HI",
        "CFMT DEF9,BYTE,BIN",
        "WFSU SP,4,NP,50,FP,10,SN,1",
        "C1:TRA OFF",
        "C{n}:CPL A1M",
        "C{n}:CPL GND",
        "C{n}:ATTN 10",
        "BWL C{n},20MHZ",
        "C2:TRCP HFREJ",
        "TRSE EDGE,SR,C2,HT,TI,HV,0.5S",
        "TRSE GLIT,SR,C2,HT,PL,HV,1US",
        "SEQ ON,7",
        "VBS 'app.Acquisition.Horizontal.SampleMode = \"Roll\"'",
        "VBS 'app.Acquisition.C{n}.Invert = True'",
        "VBS 'app.Acquisition.C{n}.Deskew = 2e-8'",
        "VBS 'app.Acquisition.C{n}.AverageSweeps = 16'",
        "VBS 'app.Acquisition.C{n}.EnhanceResType = \"2bits\"'",
    )

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._seen = 0
        self.setting(":CHDR", "header", "SHORT", choice("OFF", "SHORT", "LONG"))
        self.setting(":CORD", "order", "HI", choice("HI", "LO"))
        formats = choice("DEF9,BYTE,BIN", "DEF9,WORD,BIN")
        self.setting(":CFMT", "format", "DEF9,BYTE,BIN", lambda text: formats(text.replace(" ", "")))
        self.setting(":WFSU", "window", dict.fromkeys(("SP", "NP", "FP", "SN"), 0), self._window, _show_pairs)
        self.ignores(":ASET")
        self.on(":BWL", self._limit_bandwidth)
        self.on(":BWL?", self._bandwidth_limits)
        self._fix(
            trigger="EDGE", hold_off_s=0.0, **{name: default for name, _, default in PROPERTIES.values()}
        )
        self.setting(":C<n>:TRA", "shown", False, boolean, lambda on: "ON" if on else "OFF")
        self.setting(":C<n>:CPL", "coupling", "D1M", choice("A1M", "D1M", "D50", "GND"))
        self.setting(":C<n>:ATTN", "probe", 1.0, held_between(1, 1e4), "{:g}".format)
        self.setting(":C<n>:VDIV", "scale", 0.05, _with_unit(held_between(1e-3, 1)))
        self.setting(":C<n>:OFST", "offset", 0.0, _with_unit(held_between(-1.6, 1.6)))
        self.setting(":C<n>:TRCP", "trigger_coupling", "DC", choice("AC", "DC", "HFREJ", "LFREJ"))
        self.setting(":C<n>:TRSL", "slope", "POS", choice("POS", "NEG"))
        self.setting(":C<n>:TRLV", "level", 0.0, _with_unit(number))
        self.on(":C<n>:TRLV", self._set_level)
        self.setting(":TDIV", "division_s", 5e-8, _with_unit(nearest_step(2e-10, 1)))
        self.setting(":TRDL", "delay_s", 0.0, _with_unit(held_between(-1, 1)))
        self.setting(":MSIZ", "most_points", 100_000, _parse_size)
        self.setting(":TRSE", "source", "C1", self._source, self._show_source)
        self.setting(":SEQ", "sequence", (False, 10), self._sequence, self._show_sequence)
        self.on(":TRMD", self._set_mode)
        self.on(
            ":TRMD?",
            lambda _: "NORM" if self.running else "SINGLE" if self.acquisition.is_armed() else "STOP",
        )
        self.on(":WAIT", self._wait)
        self.on(":ARM", lambda _: self._set_mode("SINGLE"))
        self.on(":STOP", lambda _: self.stop())
        self.on(":FRTR", lambda _: self.acquisition.force())
        self.on(":INR?", self._state_changes)
        self.on(":C<n>:WF?", self._waveform)
        self.on(":VBS", self._script)
        self.on(":VBS?", self._script)

    def run_command(self, header: str, argument: str) -> Reply:
        """Each command has two names. A channel holds for the rest of the line, where it applies."""
        if header.startswith("*"):
            return super().run_command(header, argument)
        channel, _, name = header.upper().removesuffix("?").rpartition(":")
        name = LONG_FORMS.get(name, name)
        channel = ":" + channel.rpartition(":")[2] if name in OF_A_CHANNEL else ""
        return super().run_command(f"{channel}:{name}{'?' * header.endswith('?')}", argument)

    def clear_status(self) -> None:
        super().clear_status()
        self._seen = self.acquisition.completed

    def heading(self, header: str) -> str:
        return "" if self.state.get("header") == "OFF" else header.lstrip(":").replace("?", " ")

    def sweep(self) -> Sweep:
        state, channel = self.state, channel_number(self.state["source"])
        length_s, rising = 10 * state["division_s"], self.of("slope", channel) == "POS"
        return self.swept(-state["delay_s"] - length_s / 2, length_s, self.of("level", channel), rising)

    def centre_volts(self, channel: int) -> float:
        return -self.of("offset", channel)

    def gain(self, channel: int) -> float:
        sign = -1 if self.of("inverted", channel) else 1
        return sign * self.of("probe", channel) * (1 if self.of("coupling", channel) == "D50" else 2)

    def acquire_mode(self, channel: int) -> str:
        if self.of("sweeps", channel) > 1:
            return "AVERAGE"
        return "SAMPLE" if self.of("enhanced", channel) == "None" else "HIRES"

    def _window(self, text: str) -> dict[str, int]:
        return self.state["window"] | {
            name: whole_between(0, MEMORY_POINTS)(value) for name, value in _pairs(text)
        }

    def _bandwidth_limits(self, _: str) -> str:
        return _show_pairs({f"C{n}": "20MHZ" if self.of("limited", n) else "OFF" for n in range(1, 5)})

    def _limit_bandwidth(self, text: str) -> None:
        for name, limit in _pairs(text):
            self.state["limited", channel_number(source_named("C")(name))] = limit != "OFF"

    def _set_level(self, channel: int, text: str) -> None:
        self.state["level", channel] = self.level_within_reach(_with_unit(number)(text), channel)

    def _source(self, text: str) -> str:
        kind, _, rest = text.partition(",")
        fields = dict(_pairs(rest))
        source = source_named("C", mains="LINE")(fields.get("SR", ""))
        self.state["trigger"] = choice("EDGE", "GLIT", "INTV")(kind)
        if "HT" in fields:
            self.state["hold_off_s"] = (
                _with_unit(number)(fields.get("HV", "0")) if fields["HT"] == "TI" else 0.0
            )
        return source

    def _show_source(self, source: str) -> str:
        seconds = self.state["hold_off_s"]
        return f"{self.state['trigger']},SR,{source},HT,{f'TI,HV,{seconds:G} S' if seconds else 'OFF'}"

    def _sequence(self, text: str) -> tuple[bool, int]:
        switch, *numbers = text.split(",")
        if len(numbers) > 1:
            self.state["most_points"] = _parse_size(numbers[1])
        most = max(MEMORY_POINTS // self.state["most_points"], 2)
        return boolean(switch), whole_between(2, most)(numbers[0]) if numbers else self.state["sequence"][1]

    def _show_sequence(self, sequence: tuple[bool, int]) -> str:
        return f"{'ON' if sequence[0] else 'OFF'},{sequence[1]},{self.state['most_points']:.1E}"

    def _set_mode(self, text: str) -> None:
        mode = choice("AUTO", "NORMal", "SINGLE", "STOP")(text)
        in_sequence, segments = self.state["sequence"]
        if mode == "SINGLE":
            self.single(segments if in_sequence else 1)
        elif mode == "STOP":
            self.stop()
        else:
            self.run()

    def _wait(self, text: str) -> None:
        end_s = self.world.now() + (_with_unit(number)(text or "0") or math.inf)
        self.hold_until(lambda: not self.acquisition.is_armed() or self.world.now() > end_s)

    def _script(self, text: str) -> str | None:
        """Of all the automation it knows the sample mode and a channel's processing, and takes the rest in silence."""
        if found := VBS_OF_A_CHANNEL.search(text):
            return self._property(int(found[1]), found[2].lower(), found[3])
        if not (found := VBS_SEQUENCE.search(text)):
            return None
        (in_sequence, segments), is_mode = self.state["sequence"], found[1].lower() == "samplemode"
        if found[2] is None:
            mode = "Roll" if self.is_rolling() else "Sequence" if in_sequence else "RealTime"
            return mode if is_mode else str(segments)
        if is_mode:
            self.state["timebase"] = "ROLL" if found[2].lower() == "roll" else "MAIN"
            self.state["sequence"] = (found[2].lower() == "sequence", segments)
        else:
            self.state["sequence"] = self._sequence(f"{in_sequence:d},{found[2]}")
        return None

    def _property(self, channel: int, name: str, value: str | None) -> str | None:
        if name not in PROPERTIES:
            return None if value else "Object doesn't support this property or method"
        key, parse, _ = PROPERTIES[name]
        if value is None:
            return str(self.of(key, channel))
        self.state[key, channel] = parse(value)
        return None

    def _state_changes(self, _: str) -> str:
        armed = self.acquisition.is_armed()
        new, self._seen = self.acquisition.completed > self._seen, self.acquisition.completed
        return str(new | (armed or new) << 13)

    def _waveform(self, channel: int, part: str) -> bytes:
        part = part.upper() or "ALL"
        if part not in ("ALL", "DESC", "TEXT", "TIME", "DAT1", "DAT2") or not self.of("shown", channel):
            raise ScpiError(-221, "Settings conflict")
        state, sweep = self.state, self.sweep()
        length_s = sweep.length_ns * 1e-9
        rate_hz = steps(1, min(TOP_RATE_HZ, 1.000001 * state["most_points"] / length_s))[-1]
        screen = round(rate_hz * length_s)
        codes = self.codes(channel, screen, CODES_A_DIVISION, 0, max(self.acquisition.held, 1), EXTRA_POINTS)
        sparsing, points, first, segment = state["window"].values()
        codes = codes[segment - 1 : segment] if segment else codes
        codes = codes[:, first :: sparsing or 1][:, : points or None]
        segments, word = len(codes), "WORD" in state["format"]
        per_step, order = 256 if word else 1, "<" if state["order"] == "LO" else ">"
        data = (codes.clip(-128, 127) * per_step).astype(f"{order}i{1 + word}").tobytes()
        times = b""
        if segments > 1:
            pairs = [np.arange(segments) / self.world.rate_hz, np.full(segments, sweep.start_ns * 1e-9)]
            times = np.column_stack(pairs).astype(f"{order}f8").tobytes()
        scale, offset = self.of("scale", channel), self.of("offset", channel)
        descriptor = struct.pack(
            order + DESCRIPTOR,
            *(b"WAVEDESC", b"LECROY_2_3", word, order == "<"),
            *(346, 0, 0, len(times), 0, 0, len(data), 0, 0, 0),
            *(b"LECROYWR8104", 12345, b"", 0, 0),
            *(codes.size, screen * segments, 0, codes.size - 1, first, sparsing, segment, segments, 1, 0, 0),
            *(scale / CODES_A_DIVISION / per_step, offset, 124 * per_step, -125 * per_step, 8, segments),
            *(1 / rate_hz, sweep.start_ns * 1e-9, sweep.start_ns * 1e-9, b"V", b"S", 1e-12),
            *(0.0, 0, 12, 1, 1, 2024, 0, 0.0),
            *(0, 0, 0, 1, len(steps(1e-12, state["division_s"])) - 1, 0, self.of("probe", channel)),
            *(len(steps(1e-6, scale)) - 1, 0, 1.0, offset, channel - 1),
        )
        parts = {"ALL": descriptor + times + data, "DESC": descriptor, "TIME": times, "DAT1": data}
        return f"{part},".encode() + block(parts.get(part, b""), 9)
