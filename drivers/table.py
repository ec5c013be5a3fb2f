"""The table of instruments: each role, its models, and for each model the driver and its emulator.

The bench file, `init`, `check`, the window's form and the simulated bench follow from it. Nothing that it
names is imported until a bench asks for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, NamedTuple, TypedDict

from drivers.errors import OptionError

MANUAL = "manual"
"""The driver of an instrument that the operator sets when asked."""
SUPPLY_PROBE = "bias"
"""The driver of a monitor that reads the bias supply's own temperature probe. It has no address."""


class Model(NamedTuple):
    driver: str
    """Its place under `drivers`."""
    emulator: str
    """Its place under `simulators`."""


@dataclass(frozen=True)
class Role:
    title: str
    models: dict[str, Model]
    example: str
    """The model that a new bench file shows."""
    address: str = ""
    """One that suits the example."""
    may_be_manual: bool = False
    simulated: str | None = None
    """The model that a simulated bench has by default."""
    many: bool = False
    """A bench may have any number of them, each under a name of its own."""


class ChosenModels(TypedDict, total=False):
    """The model in each role of a simulated bench, or None. A type checker cannot read these keys from ROLES."""

    bridge: str | None
    qdc: str | None
    bias: str | None
    rotator: str | None
    wheel: str | None
    shutter: str | None
    scope: str | None
    monitors: str | Sequence[str] | None


ROLES: dict[str, Role] = {
    "bridge": Role(
        "VME bridge",
        {
            "socket": Model("bridge.socket_bridge:SocketBridge", "vme.socket_bridge:SocketBridgeEmulator"),
            "v1718": Model("bridge.caen:V1718", "vme.caen_library:V1718Emulator"),
            "v2718": Model("bridge.caen:V2718", "vme.caen_library:V2718Emulator"),
            "v3718": Model("bridge.caen:V3718", "vme.caen_library:V3718Emulator"),
            "v4718": Model("bridge.caen:V4718", "vme.caen_library:V4718Emulator"),
            "a4818": Model("bridge.caen:A4818", "vme.caen_library:A4818Emulator"),
            "vmusb": Model("bridge.vmusb:VmUsb", "vme.vmusb:VmUsbEmulator"),
        },
        example="v1718",
        address="0",
        simulated="socket",
    ),
    "qdc": Role(
        "QDC",
        {
            "v792": Model("qdc.v792:V792", "vme.v792:V792Board"),
            "v792n": Model("qdc.v792:V792", "vme.v792:V792NBoard"),
            "v862": Model("qdc.v792:V792", "vme.v792:V862Board"),
        },
        example="v792",
        simulated="v792",
    ),
    "bias": Role(
        "Bias supply",
        {
            "keithley2400": Model("bias.keithley2400:Keithley2400", "bias.keithley2400:Keithley2400Emulator"),
            "keithley2410": Model("bias.keithley2400:Keithley2400", "bias.keithley2400:Keithley2410Emulator"),
            "keithley2450": Model("bias.keithley2450:Keithley2450", "bias.keithley2450:Keithley2450Emulator"),
            "keithley6487": Model("bias.keithley6487:Keithley6487", "bias.keithley6487:Keithley6487Emulator"),
            "c11204": Model("bias.c11204:C11204", "bias.c11204:C11204Emulator"),
            "a7585": Model("bias.a7585:A7585", "bias.a7585:A7585Emulator"),
            "dt5485p": Model("bias.a7585:A7585", "bias.a7585:A7585Emulator"),
        },
        example="keithley2400",
        address="GPIB0::24::INSTR",
        may_be_manual=True,
        simulated="keithley2400",
    ),
    "rotator": Role(
        "Rotator",
        {
            "ell14": Model("attenuator.ell14:Ell14", "attenuator.ell14:Ell14Emulator"),
            "k10cr1": Model("attenuator.apt:K10cr1", "attenuator.apt:K10cr1Emulator"),
            "kdc101": Model("attenuator.apt:Kdc101", "attenuator.apt:Kdc101Emulator"),
        },
        example="ell14",
        address="COM3",
        may_be_manual=True,
        simulated="ell14",
    ),
    "wheel": Role(
        "Filter wheel",
        {
            "fw102c": Model("attenuator.fw102c:Fw102c", "attenuator.fw102c:Fw102cEmulator"),
            "fw212c": Model("attenuator.fw102c:Fw102c", "attenuator.fw102c:Fw212cEmulator"),
        },
        example="fw102c",
        address="COM4",
        may_be_manual=True,
        simulated="fw102c",
    ),
    "shutter": Role(
        "Shutter",
        {
            "sc10": Model("attenuator.sc10:Sc10", "attenuator.sc10:Sc10Emulator"),
            "serial-line": Model(
                "attenuator.line_shutter:LineShutter", "attenuator.line_shutter:LineShutterEmulator"
            ),
        },
        example="sc10",
        address="COM5",
    ),
    "scope": Role(
        "Oscilloscope",
        {
            "tektronix": Model("scope.tektronix:Tektronix", "scope.tektronix:TektronixEmulator"),
            "keysight": Model("scope.keysight:Keysight", "scope.keysight:KeysightEmulator"),
            "lecroy": Model("scope.lecroy:Lecroy", "scope.lecroy:LecroyEmulator"),
            "rigol": Model("scope.rigol:Rigol", "scope.rigol:RigolEmulator"),
        },
        example="keysight",
        address="TCPIP::my-scope::INSTR",
        simulated="keysight",
    ),
    "monitor": Role(
        "Monitor",
        {
            "pm100": Model("monitor.pm100:Pm100", "monitor.pm100:Pm100Emulator"),
            "scpi": Model("monitor.scpi:ScpiMeter", "monitor.thermometer:ThermometerEmulator"),
        },
        example="pm100",
        address="USB0::0x1313::0x8078::P0000001::INSTR",
        many=True,
    ),
}


def known_drivers(role: str) -> dict[str, str]:
    """Ours, and those that installed packages add under the entry point group `sipmlab.<role>`."""
    added = {point.name: point.value for point in entry_points(group=f"sipmlab.{role}")}
    return added | {name: f"drivers.{model.driver}" for name, model in ROLES[role].models.items()}


def find_driver(role: str, name: str) -> Callable[..., Any]:
    ours = ROLES[role].models.get(name)
    target = f"drivers.{ours.driver}" if ours else known_drivers(role).get(name)
    if target is None:
        raise OptionError(
            role, f"there is no driver called {name!r}", f"Use one of {', '.join(known_drivers(role))}."
        )
    try:
        return resolve_name(target)
    except (ImportError, AttributeError) as error:
        raise OptionError(
            role, f"the driver {name!r} did not load ({error})", "Install its package again."
        ) from error
