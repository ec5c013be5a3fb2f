"""A LeCroy WaveRunner. It speaks over a raw socket what the real one speaks over VXI-11."""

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
from simulators.scpi import ScpiError, block, boolean, choice, number
from simulators.world import World

CODES_A_DIVISION = 31.25
TOP_RATE_HZ = 1e10
MEMORY_POINTS = 10_000_000
EXTRA_POINTS = 2
"""A record is so much longer than the screen."""
DESCRIPTOR = "16s16s2h10i16si16s2h9i2h4f2hf2d48s48sfd4b2hf6hf2h2fh"


def _with_unit(parse: Callable[[str], float]) -> Callable[[str], float]:
    return lambda text: parse(text.upper().rstrip("VS "))


class LecroyEmulator(ScopeEmulator):
    """It starts with headers on, the high byte first, and inputs at 1 MΩ."""

    identity = "LECROY,WR8104,LCRY4201N12345,9.2.0"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._seen = 0
        self.setting(":CHDR", "header", "SHORT", choice("OFF", "SHORT", "LONG"))
        self.setting(":CORD", "order", "HI", choice("HI", "LO"))
        self.setting(":CFMT", "format", "DEF9,BYTE,BIN", choice("DEF9,BYTE,BIN", "DEF9,WORD,BIN"))
        self.setting(":WFSU", "transfer", "SP,0,NP,0,FP,0,SN,0", str.upper)
        self.setting(":C<n>:TRA", "shown", False, boolean, lambda on: "ON" if on else "OFF")
        self.setting(":C<n>:CPL", "coupling", "D1M", choice("A1M", "D1M", "D50", "GND"))
        self.setting(":C<n>:ATTN", "probe", 1.0, held_between(1, 1e4), "{:g}".format)
        self.setting(":C<n>:VDIV", "scale", 0.05, _with_unit(held_between(1e-3, 1)))
        self.setting(":C<n>:OFST", "offset", 0.0, _with_unit(held_between(-1.6, 1.6)))
        self.setting(":C<n>:TRCP", "trigger_coupling", "DC", choice("AC", "DC"))
        self.setting(":C<n>:TRSL", "slope", "POS", choice("POS", "NEG"))
        self.setting(":C<n>:TRLV", "level", 0.0, _with_unit(number))
        self.on(":C<n>:TRLV", self._set_level)
        self.setting(":TDIV", "division_s", 5e-8, _with_unit(nearest_step(2e-10, 1)))
        self.setting(":TRDL", "delay_s", 0.0, _with_unit(held_between(-1, 1)))
        self.setting(":MSIZ", "most_points", 100_000, whole_between(500, MEMORY_POINTS))
        self.setting(":TRSE", "source", "C1", self._source, "EDGE,SR,{},HT,OFF".format)
        self.setting(":SEQ", "sequence", (False, 10), self._sequence, self._show_sequence)
        self.on(":TRMD", self._set_mode)
        self.on(
            ":TRMD?",
            lambda _: "NORM" if self.running else "SINGLE" if self.acquisition.is_armed() else "STOP",
        )
        self.on(":WAIT", lambda _: self._wait())
        self.on(":INR?", self._state_changes)
        self.on(":C<n>:WF?", self._waveform)
        self.on(":VBS", lambda _: None)

    def heading(self, header: str) -> str:
        return "" if self.state.get("header") == "OFF" else header.lstrip(":").replace("?", " ")

    def sweep(self) -> Sweep:
        state, channel = self.state, channel_number(self.state["source"])
        length_s, rising = 10 * state["division_s"], self.of("slope", channel) == "POS"
        return self.swept(-state["delay_s"] - length_s / 2, length_s, self.of("level", channel), rising)

    def centre_volts(self, channel: int) -> float:
        return -self.of("offset", channel)

    def gain(self, channel: int) -> float:
        return self.of("probe", channel) * (1 if self.of("coupling", channel) == "D50" else 2)

    def _set_level(self, channel: int, text: str) -> None:
        self.state["level", channel] = self.level_within_reach(_with_unit(number)(text), channel)

    def _source(self, text: str) -> str:
        found = re.match(r"EDGE, *SR, *(\w+)", text, re.IGNORECASE)
        return source_named("C", mains="LINE")(found[1] if found else "")

    def _sequence(self, text: str) -> tuple[bool, int]:
        switch, *numbers = text.split(",")
        if len(numbers) > 1:
            self.state["most_points"] = whole_between(500, MEMORY_POINTS)(numbers[1])
        most = max(MEMORY_POINTS // self.state["most_points"], 2)
        return boolean(switch), whole_between(2, most)(numbers[0]) if numbers else self.state["sequence"][1]

    def _show_sequence(self, sequence: tuple[bool, int]) -> str:
        return f"{'ON' if sequence[0] else 'OFF'},{sequence[1]},{self.state['most_points']:.1E}"

    def _set_mode(self, text: str) -> None:
        mode, (in_sequence, segments) = choice("AUTO", "NORM", "SINGLE", "STOP")(text), self.state["sequence"]
        if mode == "SINGLE":
            self.single(segments if in_sequence else 1)
        elif mode == "STOP":
            self.stop()
        else:
            self.run()

    def _wait(self) -> None:
        self.acquisition.is_armed()

    def _state_changes(self, _: str) -> str:
        armed = self.acquisition.is_armed()
        new, self._seen = self.acquisition.completed > self._seen, self.acquisition.completed
        return str(new | (armed or new) << 13)

    def _waveform(self, channel: int, part: str) -> bytes:
        if part.upper() not in ("", "ALL") or not self.of("shown", channel):
            raise ScpiError(-221, "Settings conflict")
        state, sweep = self.state, self.sweep()
        length_s = sweep.length_ns * 1e-9
        rate_hz = steps(1, min(TOP_RATE_HZ, 1.000001 * state["most_points"] / length_s))[-1]
        screen = round(rate_hz * length_s)
        codes = self.codes(channel, screen, CODES_A_DIVISION, 0, max(self.acquisition.held, 1), EXTRA_POINTS)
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
            *(codes.size, screen * segments, 0, codes.size - 1, 0, 0, 0, segments, 1, 0, 0),
            *(scale / CODES_A_DIVISION / per_step, offset, 124 * per_step, -125 * per_step, 8, segments),
            *(1 / rate_hz, sweep.start_ns * 1e-9, sweep.start_ns * 1e-9, b"V", b"S", 1e-12),
            *(0.0, 0, 12, 1, 1, 2024, 0, 0.0),
            *(0, 0, 0, 1, len(steps(1e-12, state["division_s"])) - 1, 0, self.of("probe", channel)),
            *(len(steps(1e-6, scale)) - 1, 0, 1.0, offset, channel - 1),
        )
        return b"ALL," + block(descriptor + times + data, 9)
