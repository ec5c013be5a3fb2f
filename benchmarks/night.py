"""A night at 70 V in which the sensor warms by 3 K, compressed into two minutes: does the gain hold?"""

import tempfile
from pathlib import Path

import numpy as np

import sipmlab
from daq.settings.bench_file import describe_bench
from simulators.bench import SimulatedBench, Simulation
from simulators.mppc import ELECTRON_COULOMBS, REFERENCE_C

VOLTS, DRIFT_KELVIN = 70.0, 3.0
RUNS, EVERY_S = 24, 5.0
PLAN = {"points": 3, "shots": 5000, "brightest": 0.1, "light": "coherent", "bias_volts": VOLTS}
PACE_HZ = 6000
"""A run's data then fill two thirds of its time."""
READ_EVERY_S = 0.01
MOST_PERCENT = 1.0
NIGHTS = (
    ("keithley2400", "scpi", True, 1),
    ("keithley2400", "scpi", False, 2),
    ("c11204", "bias", True, 3),
)
"""The supply, the thermometer, whether the overvoltage is held, and the seed."""


def night(supply: str, thermometer: str, hold: bool, seed: int, folder: Path) -> bool:
    """Returns whether it met its goal."""
    kelvin_per_hour = DRIFT_KELVIN * 3600 / (RUNS * EVERY_S)
    simulation = Simulation(bias=supply, monitors=thermometer, scope=None, seed=seed, pace_hz=PACE_HZ)
    with SimulatedBench(simulation) as emulated:
        world, tables = emulated.world, emulated.tables
        ((name, monitor),) = tables["monitors"].items()
        monitors = {name: monitor | {"every_s": READ_EVERY_S}}
        with sipmlab.Bench(describe_bench(tables | {"monitors": monitors}), watchdog=False) as bench:
            world.change(drift_kelvin_per_hour=kelvin_per_hour)
            plan = sipmlab.AttenuationScan(**PLAN, hold_overvoltage=hold)
            paths = bench.repeat(plan, RUNS, EVERY_S, folder / "night.h5")
            warmed = world.temperature_c - REFERENCE_C
    first, trend = sipmlab.open_run(paths[0]), sipmlab.trend(paths)
    cell_pc = world.mppc.at(VOLTS).gain_electrons * ELECTRON_COULOMBS * world.amplifier_gain * 1e12
    truth = cell_pc / first.start.picocoulombs_per_channel
    off = np.array([100 * (row.values["gain"].value / truth - 1) for row in trend.rows])
    step_mk = 1e3 * kelvin_per_hour / 3600 * np.median(np.diff(first.monitors[name].times))
    late_s = max(row.time - trend.rows[0].time - EVERY_S * place for place, row in enumerate(trend.rows))
    codes = [warning.code for warning in trend.messages]
    met = ("temperature_drift" in codes) != hold and (not hold or np.abs(off).max() <= MOST_PERCENT)
    print(
        f"{supply}, {'held' if hold else 'not held'}: {len(paths)} runs, {warmed:.2f} K, {step_mk:.2f} mK between "
        f"two readings, starts at most {late_s:.2f} s late.\n  Gain {off.min():+.2f} to {off.max():+.2f} % from the "
        f"true {truth:.2f} ch, {trend.quantities['gain'].per_kelvin} ch/K. Warnings: {codes}. "
        f"{'Met' if met else 'MISSED'}.",
        flush=True,
    )
    return met


def main() -> None:
    print(
        f"Goal: held, every gain within {MOST_PERCENT:g} % and no temperature_drift; not held, that warning."
    )
    outcomes = []
    for settings in NIGHTS:
        with tempfile.TemporaryDirectory() as folder:
            outcomes.append(night(*settings, Path(folder)))
    if not all(outcomes):
        raise SystemExit("A night missed its goal.")


if __name__ == "__main__":
    main()
