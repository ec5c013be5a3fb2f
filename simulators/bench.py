"""Starts the emulators of a whole bench in one world, and describes it as any bench file would."""

import math
import uuid
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pkgutil import resolve_name
from typing import Any, Literal, get_args

from drivers.table import MANUAL, ROLES
from simulators.mppc import WORKING_VOLTS, Mppc
from simulators.sensor import Sensor
from simulators.vme.crate import Crate
from simulators.world import DISC_DENSITY_PER_DEG, Optic, World

LIMIT_VOLTS = 71.0
THERMAL_SHARE = 1 / 3
"""The ground glass costs light: the paper's thermal scan reaches 2 detected photons, its coherent one 6."""
TWELVE_DENSITIES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0, 1.3, math.inf)


@dataclass(frozen=True)
class Simulation:
    """By default the bench of Ramilli et al. A role may be None, and a supply or a stage "manual"."""

    light: Literal["coherent", "thermal"] = "coherent"
    modes: float = 1.0
    seed: int | None = None
    realtime: bool = False
    timed: bool = False
    """Links and measurements take the time that they take on the instruments."""
    used: bool = False
    """Each instrument starts in a random state that an earlier user has left."""
    rate_hz: float = 500.0
    pace_hz: float | None = None
    """Outside real time, the most gates a second. None is missed, as they wait to be read."""
    brightness: float = 1.0
    """Of the laser, against the paper's."""
    cells: int = Sensor.cells
    crosstalk: float = Sensor.crosstalk
    """At the working point, like the next two."""
    dark_rate_hz: float = Sensor.dark_rate_hz
    afterpulse: float = Sensor.afterpulse
    channels: tuple[int, ...] = (0,)
    """The QDC inputs with a sensor."""
    optic: Optic = "polarizer"
    extinction_deg: float = 90.0
    bridge: str | None = "socket"
    qdc: str | None = "v792"
    bias: str | None = "keithley2400"
    rotator: str | None = "ell14"
    wheel: str | None = "fw102c"
    scope: str | None = "keysight"

    def __post_init__(self) -> None:
        channels = [self.channels] if isinstance(self.channels, int) else self.channels
        object.__setattr__(self, "channels", tuple(dict.fromkeys(channels)))
        for role, row in ROLES.items():
            known = [*row.models, *[MANUAL] * row.may_be_manual]
            if getattr(self, role) not in (*known, None):
                raise ValueError(
                    f"There is no simulated {role} {getattr(self, role)!r}. Use {', '.join(known)}."
                )
        rules = {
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


class SimulatedBench:
    """`tables` is an ordinary bench description, whose addresses the real drivers open."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.world = _world_of(simulation)
        self.emulators: dict[str, Any] = {}
        with ExitStack() as stack:
            for role in ("qdc", "bridge", "bias", "rotator", "wheel", "scope"):
                name = getattr(simulation, role)
                if name in (None, MANUAL) or (
                    role in ("qdc", "bridge") and not (simulation.qdc and simulation.bridge)
                ):
                    continue
                crate = [Crate([self.emulators["qdc"]])] if role == "bridge" else []
                self.emulators[role] = emulator_of(role, name)(self.world, *crate)
                if simulation.used:
                    self.emulators[role].leave_used(self.world.generator(f"last user of the {role}"))
                if role != "qdc":
                    self.emulators[role].start()
                    stack.callback(self.emulators[role].close)
            self._closers = stack.pop_all()
        self.tables = self._describe()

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

    def _describe(self) -> dict[str, Any]:
        simulation, world = self.simulation, self.world
        rotator: dict[str, Any] = {"optic": world.optic, "extinction_deg": world.extinction_deg}
        if world.optic == "nd-disc":
            rotator = {
                "optic": world.optic,
                "clear_deg": world.extinction_deg,
                "density_per_deg": DISC_DENSITY_PER_DEG,
            }
        sections: dict[str, dict[str, Any]] = {
            "bridge": {},
            "qdc": {"channels": list(simulation.channels)},
            "bias": {
                "volts": WORKING_VOLTS,
                "limit_volts": LIMIT_VOLTS,
                "limit_amps": 100e-6,
                "ramp_volts_per_s": 20.0 if world.realtime else 5000.0,
                "settle_s": 0.05 if world.realtime else 0.0,
            },
            "rotator": rotator,
            "wheel": {
                "densities": [density if density < math.inf else "blank" for density in world.densities]
            },
            "scope": {},
        }
        # A bench file has no word for None.
        made_of = {key: "" if value is None else value for key, value in asdict(simulation).items()}
        tables: dict[str, Any] = {
            "name": "Simulated bench",
            "sensor": {"id": "simulated", "cells": simulation.cells, "amplifier_gain": world.amplifier_gain},
            "trigger": {"rate_hz": world.rate_hz, "gate_ns": world.gate_ns},
            "simulation": made_of | {"channels": list(simulation.channels), "id": uuid.uuid4().hex},
        }
        for role, section in sections.items():
            if role in self.emulators:
                tables[role] = (
                    {"driver": getattr(simulation, role)} | section | self.emulators[role].description()
                )
            elif getattr(simulation, role) == MANUAL:
                tables[role] = {"driver": MANUAL} | section
        return tables


def emulator_of(role: str, model: str) -> Any:
    """It is built as `Emulator(world)`, and a bridge as `Emulator(world, crate)`."""
    return resolve_name(f"simulators.{ROLES[role].models[model].emulator}")


def simulation_of(table: dict[str, Any], more_seed: int) -> Simulation:
    """The simulation that wrote a bench's table again, but with new random numbers."""
    again = Simulation(**{key: None if value == "" else value for key, value in table.items() if key != "id"})  # type: ignore[arg-type]
    return again if again.seed is None else replace(again, seed=again.seed + (more_seed << 32))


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
        mppc=Mppc(working_point=sensor),
        sensor_inputs=simulation.channels,
        optic=simulation.optic,
        extinction_deg=simulation.extinction_deg,
        densities=TWELVE_DENSITIES if simulation.wheel == "fw212c" else World.densities,
    )
