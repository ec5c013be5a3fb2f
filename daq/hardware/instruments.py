"""Connects to a bench's instruments, each when it is first needed."""

import inspect
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

from daq.errors import BenchError, PlanError
from daq.files.locks import Claim, key_of
from daq.hardware.bias_guard import BiasGuard
from daq.hardware.compensation import Belief
from daq.hardware.monitors import MonitorPort, SupplyThermometer
from daq.hardware.supply_log import supply_log
from daq.hardware.watchdog import Watchdog
from daq.runs.monitors import scale_of
from daq.runs.point import Point
from daq.settings.bench_file import BenchDescription, Driven, MonitorSection
from drivers.errors import OptionError
from drivers.roles import Instrument, Qdc, Rotator, Scope, ScopeSetup, Wheel
from drivers.table import SUPPLY_PROBE, find_driver

HEADROOM = 0.125
"""The scope's range on the other side of the baseline, as a share of the pulse's side."""
BEFORE_TRIGGER = 0.25
"""The share of a record that shows the baseline before the pulse."""


class Instruments:
    """It claims all of the bench at once, so that a second program is refused before it sends a byte."""

    def __init__(self, description: BenchDescription, watchdog: bool = True) -> None:
        self.description = description
        self.bias_by_hand = description.bias.volts if description.bias else None
        """Where the operator last set a manual bias. At first it is taken to stand at the working bias."""
        self._open: dict[str, Any] = {}
        self._guard: BiasGuard | None = None
        self._lock = threading.RLock()
        self.monitors = self._ports()
        self.temperature: Belief | None = None
        """Of the sensor, as the last run that held its overvoltage left it."""
        with ExitStack() as stack:
            self._claims = [stack.enter_context(Claim(key, what)) for key, what in self._to_claim().items()]
            supply = description.to_dict()["bias"] if watchdog and description.driven("bias") else None
            self.watchdog = Watchdog(self._key("bias", description.bias) if supply else "", supply)
            stack.callback(self.watchdog.dismiss)
            self.log_path = stack.enter_context(supply_log()) if description.driven("bias") else None
            for port in self.monitors.values():
                stack.callback(port.close)
            self._closers = stack.pop_all()

    def announce_end(self) -> None:
        for claim in self._claims:
            claim.announce_end()

    def close(self) -> None:
        self._closers.close()
        self._open.clear()

    def connect(self, role: str) -> Any:
        """The driver of that role."""
        with self._lock:
            if role not in self._open:
                if role == "bias":
                    self.watchdog.await_other()  # Whoever means to set the bias has relieved it before.
                self._open[role] = self._build(role)
                if role == "bias" and self.description.bias:
                    self._guard = BiasGuard(self._open[role], self.description.bias, self.watchdog)
                self._closers.callback(
                    self._guard.close if role == "bias" and self._guard else self._open[role].close
                )
            return self._open[role]

    @property
    def guard(self) -> BiasGuard | None:
        """The supply, if it has been connected."""
        return self._guard

    @property
    def bias(self) -> BiasGuard:
        self.connect("bias")
        assert self._guard
        return self._guard

    @property
    def rotator(self) -> Rotator:
        return self.connect("rotator")

    @property
    def wheel(self) -> Wheel:
        return self.connect("wheel")

    @property
    def scope(self) -> Scope:
        return self.connect("scope")

    def try_monitors(self) -> None:
        """It raises for a wrong bench file. Of a monitor that only fails, the run will tell."""
        with ThreadPoolExecutor(max(len(self.monitors), 1)) as threads:  # So that silent ones wait together.
            tries = [threads.submit(port.read) for port in self.monitors.values()]
        for error in (one.exception() for one in tries):
            if isinstance(error, BenchError | OptionError):
                raise error
        name = self.description.sensor.thermometer
        if name and (unit := self.monitors[name].unit) and not scale_of(unit):
            raise BenchError(
                f"[sensor] thermometer is {name}, which reads {unit}. Give one that reads °C or K."
            )

    def doubt_of_slots(self) -> str:
        """A wheel's count of slots is a setting. With a wrong one it reports a slot, and stands at another."""
        section = self.description.wheel
        if not section or not self.description.driven("wheel") or "slots" in section.options:
            return ""
        if (slots := self.wheel.slots) == len(section.densities):
            return ""
        return (
            f"The wheel is set for {slots} slots, and the bench file lists {len(section.densities)}. If that "
            "setting is wrong, so is each filter: give its true count as slots in [wheel] options."
        )

    def digitiser(self, use_scope: bool = False) -> Qdc:
        """The QDC, or the scope in its place."""
        if self.description.qdc and not use_scope:
            return self.connect("qdc")
        from drivers.qdc.software_gate import SoftwareGate

        section, gate_ns = self.description.scope, self.description.trigger.gate_ns
        if section is None:
            raise PlanError("This plan needs an oscilloscope. Add a [scope] to the bench file.")
        length_ns = 2 * gate_ns
        start_ns = section.gate_start_ns - 0.9 * gate_ns
        setup = self.scope_setup(
            Point("gate", length_ns=length_ns, samples=max(round(length_ns), 500)), start_ns
        )
        return SoftwareGate(
            self.scope,
            setup,
            section.gate_start_ns,
            gate_ns,
            polarity=section.polarity,
            picocoulombs_per_channel=section.picocoulombs_per_channel,
        )

    def scope_setup(self, point: Point, start_ns: float | None = None) -> ScopeSetup:
        section = self.description.scope
        assert section
        peak = section.range_volts * (-1 if section.polarity == "negative" else 1)
        channel, level = {
            "laser": (section.sync_channel, section.sync_volts),
            "self": (section.channel, point.threshold_volts),
            "free": (None, 0.0),
        }[point.trigger]
        return ScopeSetup(
            channel=section.channel,
            low_volts=min(peak, -HEADROOM * peak),
            high_volts=max(peak, -HEADROOM * peak),
            start_ns=-BEFORE_TRIGGER * point.length_ns if start_ns is None else start_ns,
            length_ns=point.length_ns,
            samples=point.samples,
            trigger_channel=channel,
            trigger_volts=level,
            trigger_slope="falling" if level < 0 else "rising",
        )

    def identities(self) -> dict[str, dict[str, Any]]:
        """Of those that are connected, for the run file."""
        found = {}
        for role, instrument in self._open.items():
            settings = self.bias.settings() if role == "bias" else instrument.settings()
            found[role] = {
                "identity": instrument.identity,
                "driver": self.description.instruments[role].driver,
            } | settings
        return found | {f"monitors.{name}": port.about for name, port in self.monitors.items()}

    def _ports(self) -> dict[str, MonitorPort]:
        sections = self.description.monitors or {}
        users = Counter(key_of(one.address) for one in sections.values())
        turns = {address: threading.Lock() for address, count in users.items() if address and count > 1}
        return {
            name: MonitorPort(
                name, one, partial(self._build_monitor, name, one), turns.get(key_of(one.address))
            )
            for name, one in sections.items()
        }

    def _key(self, role: str, section: Any) -> str:
        # Stand-ins for a library have the same address in every process.
        space = (self.description.simulation or {}).get("id", "")
        return f"{space} {f'{section.driver} ' * (role == 'bridge')}{key_of(section.address)}"

    def _to_claim(self) -> dict[str, str]:
        driven = {
            role: one for role, one in self.description.instruments.items() if self.description.driven(role)
        }
        monitors = {f"monitor {name}": port.section for name, port in self.monitors.items()}
        return {
            self._key(role, section): f"The bench's {role} ({section.driver} at {section.address})"
            for role, section in (driven | monitors).items()
            if role != "qdc" and (section.address or role == "bridge")
        }

    def _build(self, role: str) -> Instrument:
        if not self.description.driven(role):
            raise BenchError(f"The bench has no {role} that the program drives. Add a [{role}] to its file.")
        section = self.description.instruments[role]
        arguments = (self.connect("bridge"), section.base_address) if role == "qdc" else (section.address,)
        return _built(role, role, section, *arguments)

    def _build_monitor(self, name: str, section: MonitorSection) -> Any:
        if section.driver == SUPPLY_PROBE:
            return SupplyThermometer(self.bias)
        return _built("monitor", f"monitors.{name}", section, section.address)


def _built(role: str, table: str, section: Driven, *arguments: object) -> Any:
    driver: Callable[..., Instrument] = find_driver(role, section.driver)
    try:
        return driver(*arguments, **section.options)
    except (TypeError, ValueError) as error:
        if not section.options and role != "monitor":
            raise
        known = list(inspect.signature(driver).parameters)[len(arguments) :]
        raise BenchError(
            f"[{table}] options do not suit the {section.driver} ({error}). It takes {', '.join(known) or 'none'}."
        ) from None
