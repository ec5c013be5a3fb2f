"""Tries each instrument of a bench, and names the remedy for each fault. No output changes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from daq.bench_file import ROLES
from daq.errors import ERRORS, BenchError
from daq.instruments import Instruments

LISTEN_S = 1.0
ENOUGH_SHOTS = 200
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
    for role in ROLES:
        if getattr(instruments.description, role) is None:
            continue
        if role == "bias" and (bias := instruments.description.bias) and bias.driver == "manual":
            text = f"Set it to {bias.volts:g} V before a run. The operator is asked only for other biases."
            findings.append(Finding(role, "ok", "manual", text))
        elif not instruments.description.driven(role):
            findings.append(Finding(role, "ok", "manual", "The operator sets it when asked."))
        elif role == "qdc" and findings[-1].state == "fault":
            findings.append(Finding(role, "fault", "", "It cannot be reached until the bridge works."))
        else:
            findings.append(_try(role, instruments))
    return findings


def _try(role: str, instruments: Instruments) -> Finding:
    identity = ""
    try:
        identity = instruments.connect(role).identity
        return Finding(role, "ok", identity, CHECKS[role](instruments) if role in CHECKS else "It answers.")
    except _Doubt as doubt:
        return Finding(role, "warning", identity, str(doubt))
    except ERRORS as error:
        return Finding(role, "fault", identity, str(error))


def _check_qdc(instruments: Instruments) -> str:
    qdc, section = instruments.digitiser(), instruments.description.qdc
    assert section
    if max(section.channels) >= qdc.inputs:
        raise BenchError(
            f"It has no channel {max(section.channels)}. Give [qdc] channels from 0 to {qdc.inputs - 1}."
        )
    qdc.set_up()
    qdc.discard()
    blocks, began = [qdc.read().values], time.monotonic()
    listen_s = max(LISTEN_S, 3 / instruments.description.trigger.rate_hz)
    while sum(map(len, blocks)) < ENOUGH_SHOTS and time.monotonic() - began < listen_s:
        time.sleep(0.005)
        blocks.append(qdc.read().values)
    values = np.concatenate(blocks)[:, section.channels]
    if not len(values):
        raise BenchError(
            f"No gates came in {listen_s:g} s. Turn on the laser and the gate, and check that the gate's "
            "cable carries NIM pulses and ends in 50 Ω."
        )
    # With light on the sensor, the lowest shots are the nearest to the pedestal.
    pedestals = dict(
        zip(section.channels, np.percentile(values, 10, axis=0).round().astype(int), strict=True)
    )
    for channel, pedestal in pedestals.items():
        if pedestal < LOWEST_PEDESTAL:
            raise BenchError(
                f"The pedestal of channel {channel} is out of range, at {pedestal}. Raise iped in [qdc] options, "
                "and check that the signal is negative and has no positive offset."
            )
        if pedestal > HIGHEST_PEDESTAL_SHARE * qdc.top_channel:
            raise BenchError(
                f"The pedestal of channel {channel} is out of range, at {pedestal}. Lower iped in [qdc] options, "
                "shorten the gate, or remove the amplifier's offset. If the bias is on, dim the light."
            )
    return "Gates come. Lowest shots: " + ", ".join(f"{p} on channel {c}" for c, p in pedestals.items()) + "."


def _check_bias(instruments: Instruments) -> str:
    guard = instruments.bias
    guard.check(guard.limits.volts)
    if not guard.is_on():
        return "The output is off."
    reading = guard.measure()
    state = f"The output is ON, at {reading.volts:.2f} V and {reading.amps * 1e6:.3g} µA."
    if guard.ours:
        return state
    if guard.limits.objection(round(reading.volts, 1)) or reading.over_current:
        raise BenchError(f"{state} That is past the bench's limits. Run `sipmlab bias-off`.")
    raise _Doubt(f"{state} A run takes it over from there; `sipmlab bias-off` ramps it down.")


def _check_wheel(instruments: Instruments) -> str:
    wheel, section = instruments.wheel, instruments.description.wheel
    assert section
    if len(section.densities) > wheel.slots:
        raise BenchError(
            f"It says that it has {wheel.slots} slots, and the bench file lists {len(section.densities)}. "
            "Correct [wheel] densities, or the wheel's own count."
        )
    return f"It stands at slot {wheel.slot()} of {wheel.slots}."


CHECKS: dict[str, Callable[[Instruments], str]] = {
    "qdc": _check_qdc,
    "bias": _check_bias,
    "rotator": lambda instruments: f"It stands at {instruments.rotator.angle_deg():.2f}°.",
    "wheel": _check_wheel,
}
