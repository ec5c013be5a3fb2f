"""Starts the emulators of a whole bench in one world, and describes it as any bench file would."""

import math
import uuid
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pkgutil import resolve_name
from typing import Any, Literal, get_args

from drivers.table import MANUAL, ROLES, SUPPLY_PROBE
from simulators.mppc import REFERENCE_C, Mppc
from simulators.sensor import Sensor
from simulators.vme.crate import Crate
from simulators.world import Optic, World

THERMAL_SHARE = 1 / 3
"""The ground glass costs light: the paper's thermal scan reaches 2 detected photons, its coherent one 6."""
TWELVE_DENSITIES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0, 1.3, math.inf)
SUPPLY_WITH_PROBE = "a7585"
"""The default supply of a bench that monitors the supply's probe."""


@dataclass(init=False)
class Simulation:
    """By default the bench of Ramilli et al. `sipmlab.simulated_bench` says what each setting means.

    Each role that a bench has once is a setting too, and `models` holds those.
    """

    light: Literal["coherent", "thermal"] = "coherent"
    modes: float = 1.0
    seed: int | None = None
    realtime: bool = False
    timed: bool = False
    used: bool = False
    rate_hz: float = 500.0
    pace_hz: float | None = None
    brightness: float = 1.0
    cells: int = Sensor.cells
    crosstalk: float = Sensor.crosstalk
    dark_rate_hz: float = Sensor.dark_rate_hz
    afterpulse: float = Sensor.afterpulse
    channels: tuple[int, ...] = (0,)
    optic: Optic = "polarizer"
    extinction_deg: float = 90.0
    temperature_c: float = REFERENCE_C
    drift_kelvin_per_hour: float = 0.0
    breakdown_per_kelvin: float = Mppc.breakdown_per_kelvin
    monitors: tuple[str, ...] = ()

    def __init__(self, **settings: Any) -> None:
        self.monitors = _monitors_in(settings.pop("monitors", None))
        if SUPPLY_PROBE in self.monitors:
            settings.setdefault("bias", SUPPLY_WITH_PROBE)
        self.models = {role: settings.pop(role, row.simulated) for role, row in ROLES.items() if not row.many}
        if unknown := settings.keys() - self.table().keys():
            raise ValueError(
                f"The simulated bench has no setting {min(unknown)!r}. It has {', '.join(self.table())}."
            )
        vars(self).update(settings)
        channels = [self.channels] if isinstance(self.channels, int) else self.channels
        self.channels = tuple(dict.fromkeys(channels))
        for role, model in self.models.items():
            known = [*ROLES[role].models, *[MANUAL] * ROLES[role].may_be_manual]
            if model not in (*known, None):
                raise ValueError(f"There is no simulated {role} {model!r}. Use {', '.join(known)}.")
        probed = [
            model
            for model in ROLES["bias"].models
            if SUPPLY_PROBE in self.monitors and emulator_of("bias", model).has_probe
        ]
        rules = {
            f"the monitor {SUPPLY_PROBE} needs a supply with a probe: {', '.join(probed)}": SUPPLY_PROBE
            not in self.monitors
            or self.models["bias"] in probed,
            "temperature_c must be -40 to 80": -40 <= self.temperature_c <= 80,
            "drift_kelvin_per_hour must be a finite number": math.isfinite(self.drift_kelvin_per_hour),
            "breakdown_per_kelvin must be 0 to 1, in V/K": 0 <= self.breakdown_per_kelvin <= 1,
            "light must be coherent or thermal": self.light in ("coherent", "thermal"),
            "optic must be polarizer, half-wave-plate or nd-disc": self.optic in get_args(Optic),
            "pace_hz must be 1000 or more": self.pace_hz is None or self.pace_hz >= 1000,
            "modes must be 1 or more": 1 <= self.modes < math.inf,
            "seed must be 0 or more": self.seed is None or self.seed >= 0,
            "rate_hz, cells and brightness must be above 0": min(self.rate_hz, self.cells, self.brightness)
            > 0,
            "crosstalk and afterpulse must be 0 to 0.5": all(
                0 <= p <= 0.5 for p in (self.crosstalk, self.afterpulse)
            ),
            "dark_rate_hz must be 0 to 1e8": 0 <= self.dark_rate_hz <= 1e8,
            "channels must be 0 to 31": bool(self.channels)
            and all(0 <= channel < 32 for channel in self.channels),
        }
        for rule, kept in rules.items():
            if not kept:
                raise ValueError(f"For the simulated bench, {rule}.")

    def table(self) -> dict[str, Any]:
        """The settings as a bench file holds them: it has no tuples, and no word for None."""
        settings = {entry.name: getattr(self, entry.name) for entry in fields(self)} | self.models
        return {
            key: "" if value is None else list(value) if isinstance(value, tuple) else value
            for key, value in settings.items()
        }


class SimulatedBench:
    """`tables` is an ordinary bench description, whose addresses the real drivers open."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.world = _world_of(simulation)
        self.emulators: dict[str, Any] = {}
        models = dict(simulation.models)
        if not (models["qdc"] and models["bridge"]):
            models["qdc"] = models["bridge"] = None
        with ExitStack() as stack:
            for role in sorted(models, key=lambda role: role != "qdc"):  # The bridge's crate holds the QDC.
                if models[role] in (None, MANUAL):
                    continue
                crate = [Crate([self.emulators["qdc"]])] if role == "bridge" else []
                self._start(role, emulator_of(role, models[role])(self.world, *crate), stack)
            monitors = {}
            for model in simulation.monitors:
                if model == SUPPLY_PROBE:
                    self.emulators["supply_temperature"] = self.emulators["bias"]
                    monitors["supply_temperature"] = {"driver": model}
                else:
                    meter = emulator_of("monitor", model)(self.world)
                    self._start(meter.monitor_name, meter, stack)
                    monitors[meter.monitor_name] = {"driver": model} | meter.description()
            self._closers = stack.pop_all()
        self.tables = self._describe() | ({"monitors": monitors} if monitors else {})

    def __enter__(self) -> "SimulatedBench":
        return self

    def __exit__(self, *_: object) -> None:
        self._closers.close()

    def operate(self, action: str, value: float = 0.0) -> None:
        """What the operator does when asked."""
        changes: dict[str, dict[str, object]] = {
            "block": {"blocked": True},
            "unblock": {"blocked": False},
            "angle": {"angle_deg": value},
            "slot": {"slot": int(value)},
            "bias": {"bias_volts": value},
        }
        self.world.change(**changes[action])

    def _start(self, name: str, emulator: Any, closers: ExitStack) -> None:
        self.emulators[name] = emulator
        if self.simulation.used:
            emulator.leave_used(self.world.generator(f"last user of the {name}"))
        if name != "qdc":
            emulator.start()
            closers.callback(emulator.close)

    def _describe(self) -> dict[str, Any]:
        simulation, world = self.simulation, self.world
        tables: dict[str, Any] = {
            "name": "Simulated bench",
            "sensor": {"id": "simulated", "cells": simulation.cells, "amplifier_gain": world.amplifier_gain},
            "trigger": {"rate_hz": world.rate_hz, "gate_ns": world.gate_ns},
            "simulation": simulation.table() | {"id": uuid.uuid4().hex},
        }
        if self.emulators.keys() & {"temperature", "supply_temperature"}:
            tables["sensor"] |= {
                "breakdown_volts": world.mppc.breakdown_volts,
                "breakdown_per_kelvin": world.mppc.breakdown_per_kelvin,
                "reference_c": REFERENCE_C,
            }
        for role, model in simulation.models.items():
            if role in self.emulators:
                tables[role] = {"driver": model} | self.emulators[role].description()
            elif model == MANUAL:
                tables[role] = {"driver": MANUAL} | emulator_of(role, ROLES[role].example).role_description(
                    world
                )
        return tables


def emulator_of(role: str, model: str) -> Any:
    """It is built as `Emulator(world)`, and a bridge as `Emulator(world, crate)`."""
    return resolve_name(f"simulators.{ROLES[role].models[model].emulator}")


def simulation_of(table: dict[str, Any], more_seed: int) -> Simulation:
    """The simulation that wrote a bench's table again, but with new random numbers."""
    again = Simulation(**{key: None if value == "" else value for key, value in table.items() if key != "id"})
    if again.seed is not None:
        again.seed += more_seed << 32
    return again


def _monitors_in(given: Any) -> tuple[str, ...]:
    known = [*ROLES["monitor"].models, SUPPLY_PROBE]
    names = (
        given
        if isinstance(given, Iterable) and not isinstance(given, str)
        else str(given or "").replace(",", " ").split()
    )
    monitors = tuple(dict.fromkeys(names))
    for name in monitors:
        if name not in known:
            raise ValueError(f"There is no simulated monitor {name!r}. Use {', '.join(known)}.")
    return monitors


def _world_of(simulation: Simulation) -> World:
    thermal = simulation.light == "thermal"
    sensor = Sensor(
        cells=simulation.cells,
        crosstalk=simulation.crosstalk,
        dark_rate_hz=simulation.dark_rate_hz,
        afterpulse=simulation.afterpulse,
    )
    return World(
        seed=simulation.seed,
        realtime=simulation.realtime,
        timed=simulation.timed,
        rate_hz=simulation.rate_hz,
        pace_hz=simulation.pace_hz,
        photons=World.photons * simulation.brightness * (THERMAL_SHARE if thermal else 1),
        modes=simulation.modes if thermal else None,
        mppc=Mppc(working_point=sensor, breakdown_per_kelvin=simulation.breakdown_per_kelvin),
        temperature_c=simulation.temperature_c,
        drift_kelvin_per_hour=simulation.drift_kelvin_per_hour,
        sensor_inputs=simulation.channels,
        optic=simulation.optic,
        extinction_deg=simulation.extinction_deg,
        densities=TWELVE_DENSITIES if simulation.models["wheel"] == "fw212c" else World.densities,
    )
