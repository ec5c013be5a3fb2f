"""The drivers by role and name. Each is imported only when a bench asks for it."""

from collections.abc import Callable
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from drivers.errors import InstrumentError

DRIVERS: dict[str, dict[str, str]] = {
    "bridge": {
        "socket": "drivers.bridge.socket_bridge:SocketBridge",
        "v1718": "drivers.bridge.caen:V1718",
        "v2718": "drivers.bridge.caen:V2718",
        "v3718": "drivers.bridge.caen:V3718",
        "v4718": "drivers.bridge.caen:V4718",
        "a4818": "drivers.bridge.caen:A4818",
        "vmusb": "drivers.bridge.vmusb:VmUsb",
    },
    "qdc": {
        "v792": "drivers.qdc.v792:V792",
        "v792n": "drivers.qdc.v792:V792",
        "v862": "drivers.qdc.v792:V792",
    },
    "bias": {
        "keithley2400": "drivers.bias.keithley2400:Keithley2400",
        "keithley2410": "drivers.bias.keithley2400:Keithley2400",
        "keithley2450": "drivers.bias.keithley2450:Keithley2450",
        "keithley6487": "drivers.bias.keithley6487:Keithley6487",
        "c11204": "drivers.bias.c11204:C11204",
        "a7585": "drivers.bias.a7585:A7585",
        "dt5485p": "drivers.bias.a7585:A7585",
    },
    "rotator": {
        "ell14": "drivers.attenuator.ell14:Ell14",
        "k10cr1": "drivers.attenuator.apt:K10cr1",
        "kdc101": "drivers.attenuator.apt:Kdc101",
    },
    "wheel": {
        "fw102c": "drivers.attenuator.fw102c:Fw102c",
        "fw212c": "drivers.attenuator.fw102c:Fw102c",
    },
    "scope": {
        "tektronix": "drivers.scope.tektronix:Tektronix",
        "keysight": "drivers.scope.keysight:Keysight",
        "lecroy": "drivers.scope.lecroy:Lecroy",
        "rigol": "drivers.scope.rigol:Rigol",
    },
}


def known_drivers(role: str) -> dict[str, str]:
    """Ours, and those that installed packages add under the entry point group `sipmlab.<role>`."""
    return {point.name: point.value for point in entry_points(group=f"sipmlab.{role}")} | DRIVERS[role]


def find_driver(role: str, name: str) -> Callable[..., Any]:
    target = DRIVERS[role].get(name) or known_drivers(role).get(name)
    if target is None:
        raise InstrumentError(
            role, f"there is no driver called {name!r}", f"Use one of {', '.join(known_drivers(role))}."
        )
    try:
        return resolve_name(target)
    except (ImportError, AttributeError) as error:
        raise InstrumentError(
            role, f"the driver {name!r} did not load ({error})", "Install its package again."
        ) from error
