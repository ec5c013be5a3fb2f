"""Tries each instrument of a bench, and names the remedy for each fault. No output changes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.message import Command, Message, message_of
from daq.errors import ERRORS, BenchError
from daq.hardware.instruments import Instruments
from daq.hardware.monitors import MonitorPort
from daq.hardware.readout_faults import Heard, cause_of_silence
from daq.processes.urgency import URGENT_HZ, priority
from daq.runs.monitor_views import prefixed
from drivers.roles import DiagnosingQdc, Instrument, Qdc, Readout

LISTEN_S = 1.0
ENOUGH_SHOTS = 200
IDLE_S = 0.001
BAD_MISSED_SHARE = 0.5
"""Fewer may be lost to one pause of the computer, in so short a time."""
LOWEST_PEDESTAL = 5
HIGHEST_PEDESTAL_SHARE = 0.5


@dataclass(frozen=True)
class Finding:
    role: str
    state: Literal["ok", "warning", "fault"]
    identity: str
    text: str
    """What it shows, or the cause and the remedy."""


class _Doubt(Exception):
    """The instrument works, but something deserves a look."""


def check_instruments(instruments: Instruments) -> list[Finding]:
    findings: list[Finding] = []
    for role in instruments.description.instruments:
        if role == "bias" and (bias := instruments.description.bias) and bias.driver == "manual":
            text = f"Set it to {bias.volts:g} V before a run. The operator is asked only for other biases."
            findings.append(Finding(role, "ok", "manual", text))
        elif not instruments.description.driven(role):
            findings.append(Finding(role, "ok", "manual", "The operator sets it when asked."))
        elif role == "qdc" and findings[-1].state == "fault":
            findings.append(Finding(role, "fault", "", "It cannot be reached until the bridge works."))
        else:
            findings.append(_try(role, instruments))
    return findings + [_try_monitor(port) for port in instruments.monitors.values()]


def _try_monitor(port: MonitorPort) -> Finding:
    table = f"monitors.{port.name}"
    try:
        value = port.read()
    except ERRORS as error:
        return Finding(table, "fault", port.about["identity"], message_of(error))
    # A limit is given in the bare unit.
    factor, unit = (
        (1, port.unit) if (breach := port.section.breach(value)) else prefixed(port.name, port.unit, value)
    )
    text = f"It reads {factor * value:.5g} {unit}".strip()
    return Finding(
        table, "warning" if breach else "ok", port.about["identity"], f"{text}{', ' * bool(breach)}{breach}."
    )


def _try(role: str, instruments: Instruments) -> Finding:
    identity = ""
    try:
        identity = instruments.connect(role).identity
        text = CHECKS[role](instruments) if role in CHECKS else _settings(instruments.connect(role))
        return Finding(role, "ok", identity, text)
    except _Doubt as doubt:
        return Finding(role, "warning", identity, message_of(doubt))
    except ERRORS as error:
        return Finding(role, "fault", identity, message_of(error))


def _settings(instrument: Instrument) -> str:
    shown = ", ".join(
        f"{name.replace('_', ' ')}: {('yes' if value else 'no') if isinstance(value, bool) else value}"
        for name, value in instrument.settings().items()
    )
    return f"It answers ({shown})." if shown else "It answers."


def _check_qdc(instruments: Instruments) -> str:
    qdc, section = instruments.digitiser(), instruments.description.qdc
    assert section
    if max(section.channels) >= qdc.inputs:
        raise BenchError(
            f"It has no channel {max(section.channels)}. Give [qdc] channels from 0 to {qdc.inputs - 1}."
        )
    qdc.set_up()
    rate_hz = instruments.description.trigger.rate_hz
    speed, doubts = _speed(qdc, rate_hz)
    listen_s = max(LISTEN_S, 3 / rate_hz)
    readouts, heard = _listen(qdc, listen_s)
    if not heard.shots:
        raise cause_of_silence(qdc, heard) or BenchError(
            f"No gates came in {listen_s:g} s. Turn on the laser and the gate, and check that the gate's "
            f"cable carries NIM pulses and ends in 50 Ω. {speed}".strip()
        )
    doubts += dict.fromkeys(readout.remark for readout in readouts if readout.remark)
    if heard.badly_corrupt:
        raise heard.corruption()
    doubts += _losses(qdc, readouts, heard)
    values = np.concatenate([readout.values for readout in readouts])
    text = f"Gates come. {_lowest_shots(values, section.channels, qdc.top_channel)} {speed}".strip()
    if doubts:
        raise _Doubt(" ".join([text, *doubts]))
    return text


def _speed(qdc: Qdc, rate_hz: float) -> tuple[str, list[str]]:
    if not isinstance(qdc, DiagnosingQdc):
        return "", []
    call_s, most_hz = qdc.measure_speed()
    text = (
        f"A call to the bridge takes {call_s * 1e6:.0f} µs, so the bench can take "
        f"up to about {most_hz / 1e3:.3g} kHz."
    )
    if rate_hz >= URGENT_HZ:
        with priority() as granted:
            if not granted:
                text += (
                    " The readout gets no priority over other programs, so a few gates may be missed. "
                    "That needs two cores, and on Linux an rtprio of 1 in limits.conf."
                )
    if rate_hz <= most_hz:
        return text, []
    return text, [f"At the bench file's {rate_hz / 1e3:g} kHz, gates will be missed. Lower the laser's rate."]


def _listen(qdc: Qdc, seconds: float) -> tuple[list[Readout], Heard]:
    qdc.discard()
    readouts, heard, began = [], Heard(), time.monotonic()
    while True:
        readouts.append(qdc.read())
        heard.add(readouts[-1])
        if heard.shots >= ENOUGH_SHOTS or time.monotonic() - began >= seconds:
            return readouts, heard
        if not len(readouts[-1].values):
            time.sleep(IDLE_S)


def _losses(qdc: Qdc, readouts: list[Readout], heard: Heard) -> list[str]:
    if heard.corrupt_words:
        return [str(heard.corruption())]
    lost = f"{heard.missed} of {heard.missed + heard.shots} gates left no shot"
    fullest = max(len(readout.values) for readout in readouts)
    # A read also drops the events from before the data reset, so half a buffer may have been a full one.
    if heard.missed and isinstance(qdc, DiagnosingQdc) and fullest < qdc.buffer_events / 2:
        return [f"{lost}, though the buffer had room. Check VETO and FCLR, and that no gate comes twice."]
    if heard.missed > BAD_MISSED_SHARE * (heard.missed + heard.shots):
        return [f"{lost}: they come faster than they are read. Lower the laser's rate."]
    return []


def _lowest_shots(values: NDArray[np.uint16], channels: list[int], top_channel: int) -> str:
    # With light on the sensor, the lowest shots are the nearest to the pedestal.
    pedestals = dict(
        zip(channels, np.percentile(values[:, channels], 10, axis=0).round().astype(int), strict=True)
    )
    for channel, pedestal in pedestals.items():
        if pedestal < LOWEST_PEDESTAL:
            raise BenchError(
                f"The pedestal of channel {channel} is out of range, at {pedestal}. Raise iped in [qdc] options, "
                "and check that the signal is negative and has no positive offset."
            )
        if pedestal > HIGHEST_PEDESTAL_SHARE * top_channel:
            raise BenchError(
                f"The pedestal of channel {channel} is out of range, at {pedestal}. Lower iped in [qdc] options, "
                "shorten the gate, or remove the amplifier's offset. If the bias is on, dim the light."
            )
    return "Lowest shots: " + ", ".join(f"{p} on channel {c}" for c, p in pedestals.items()) + "."


def _check_bias(instruments: Instruments) -> str:
    guard = instruments.bias
    guard.check(guard.limits.volts)
    if not guard.is_on():
        return "The output is off."
    reading = guard.measure()
    state = f"The output is ON, at {reading.volts:.2f} V and {reading.amps * 1e6:.3g} µA."
    if guard.ours:
        return state
    facts = {"state": state, "off": Command("bias-off")}
    if guard.limits.objection(round(reading.volts, 1)) or reading.over_current:
        raise BenchError(
            Message("bias_past_limits", "{state} That is past the bench's limits. Use {off}.", **facts)
        )
    raise _Doubt(
        Message("bias_found_on", "{state} A run takes it over from there; {off} ramps it down.", **facts)
    )


def _check_wheel(instruments: Instruments) -> str:
    wheel, section = instruments.wheel, instruments.description.wheel
    assert section
    if len(section.densities) > wheel.slots:
        raise BenchError(
            f"It says that it has {wheel.slots} slots, and the bench file lists {len(section.densities)}. "
            "Correct [wheel] densities, or the wheel's own count."
        )
    text = f"It stands at slot {wheel.slot()} of {wheel.slots}."
    if doubt := instruments.doubt_of_slots():
        raise _Doubt(f"{text} {doubt}")
    return text


CHECKS: dict[str, Callable[[Instruments], str]] = {
    "qdc": _check_qdc,
    "bias": _check_bias,
    "rotator": lambda instruments: f"It stands at {instruments.rotator.angle_deg():.2f}°.",
    "wheel": _check_wheel,
    "scope": lambda _: "It answers.",
}
