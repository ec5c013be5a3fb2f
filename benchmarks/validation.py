"""Bias, pull width and coverage of every method, on simulated scans of all sorts of sensors and light.

    python -m benchmarks.validation [--scans 2000] [--first-seed 20000] [--processes 1]

Each seed draws a sensor, a light and a scan, shot by shot, and hands the spectra to `analyze_scan`. The
analysis is never told the light, and is told the number of cells in half of the scans.
"""

import argparse
import math
import time
import traceback
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from rich.progress import track
from threadpoolctl import threadpool_limits

from analysis.method import METHOD_TITLES
from analysis.options import FitOptions
from analysis.quantity import Quantity
from analysis.result import Cell, Table
from analysis.scan import analyze_scan
from analysis.spectrum import Spectrum
from simulators.sensor import LASER_DELAY_NS, Sensor
from tests.draw import draw_shots, spectrum_of

GATE_NS = 200.0
TITLES = METHOD_TITLES | {"recommended": "Recommended"}
MAIN = ("gain", "crosstalk", "dark_counts", "modes")
FAR = 5.0
SHARES_OF_SHOTS = (0.2, 0.2, 0.25, 0.2, 0.1, 0.03, 0.02)
"""From 10³ to 10⁶ a spectrum, in half decades. Long scans are rare in a lab, and take the longest to draw."""
CHUNK = 5000
"""Shots drawn at once. So few stay in the processor's cache."""


@dataclass(frozen=True)
class Case:
    seed: int
    sensor: Sensor
    gain: float
    noise: float
    pedestal: float
    modes: float | None
    means: tuple[float, ...]
    shots: int
    cells_given: bool

    @property
    def options(self) -> FitOptions:
        return FitOptions(cells=self.sensor.cells if self.cells_given else None)

    def spectra(self) -> tuple[list[Spectrum], Spectrum]:
        how = {"modes": self.modes, "gain": self.gain, "noise": self.noise, "pedestal": self.pedestal}
        rng, sizes = np.random.default_rng(self.seed), np.diff([*range(0, self.shots, CHUNK), self.shots])
        dark, *lit = (
            spectrum_of(
                np.concatenate([draw_shots(rng, self.sensor, mean, size, **how) for size in sizes]),
                f"point-{index:02d}" if index else "dark",
            )
            for index, mean in enumerate([0, *self.means])
        )
        return lit, dark

    def truth(self) -> dict[str, float | None]:
        """Gain and afterpulses as far as the gate lets them through."""
        after_light_ns = GATE_NS - LASER_DELAY_NS
        return {
            "gain": self.gain * -math.expm1(-after_light_ns / self.sensor.fall_ns),
            "crosstalk": self.sensor.crosstalk,
            "dark_counts": self.sensor.dark_rate_hz * GATE_NS * 1e-9,
            "modes": self.modes,
            "pedestal": self.pedestal,
            "afterpulse": self.sensor.afterpulse * -math.expm1(-after_light_ns / self.sensor.afterpulse_ns),
            "mean_photons": self.means[-1],
        }


def draw_case(seed: int) -> Case:
    rng = np.random.default_rng([seed, 1])

    def log_uniform(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    fall_ns = rng.uniform(10, 35)
    sensor = Sensor(
        cells=round(log_uniform(100, 14400)),
        dark_rate_hz=log_uniform(50e3, 1.5e6),
        crosstalk=0.0 if rng.random() < 0.05 else rng.uniform(0, 0.45),
        afterpulse=0.0 if rng.random() < 0.4 else rng.uniform(0, 0.12),
        afterpulse_ns=log_uniform(15, 100),
        recovery_ns=fall_ns,
        fall_ns=fall_ns,
        gain_spread=rng.uniform(0.02, 0.08),
    )
    ratio = log_uniform(0.5, 30)
    noise = min(rng.uniform(2, 12), 130 / ratio)
    brightest = log_uniform(2, 10)
    return Case(
        seed=seed,
        sensor=sensor,
        gain=ratio * noise,
        noise=noise,
        pedestal=rng.uniform(80, 300),
        modes=log_uniform(1, 20) if rng.random() < 0.5 else None,
        means=tuple(np.linspace(0.08, 1, rng.integers(4, 11)) * brightest),
        shots=round(10 ** rng.choice([3, 3.5, 4, 4.5, 5, 5.5, 6], p=SHARES_OF_SHOTS)),
        cells_given=rng.random() < 0.5,
    )


@dataclass(frozen=True)
class Outcome:
    case: Case
    found: dict[str, dict[str, Quantity]] = field(default_factory=dict)
    """For each method that applies."""
    light: str = ""
    warned: bool = False
    seconds: float = 0.0
    crash: str = ""

    def pull(self, method: str, name: str) -> float | None:
        result, truth = self.found.get(method, {}).get(name), self.case.truth()[name]
        if result is None or truth is None or not result.error:
            return None
        return (result.value - truth) / result.error

    def is_far(self, method: str) -> bool:
        return any(abs(self.pull(method, name) or 0) > FAR for name in MAIN)


def analyse(case: Case, lit: list[Spectrum], dark: Spectrum) -> Outcome:
    began = time.process_time()
    try:
        with threadpool_limits(1):
            result = analyze_scan(lit, dark, case.options)
    except Exception:
        return Outcome(case, crash=traceback.format_exc())
    seconds = time.process_time() - began
    brightest = result.points[-1]
    photons = {**brightest.mean_photons_by, "recommended": brightest.mean_photons}
    found = {}
    for name in TITLES:
        if method := getattr(result, name):
            light = photons.get(name)
            found[name] = method.quantities() | ({"mean_photons": light} if light else {})
    return Outcome(case, found, result.light, bool(result.warnings), seconds)


def run_seed(seed: int) -> Outcome:
    case = draw_case(seed)
    return analyse(case, *case.spectra())


def _pulls(outcomes: Iterable[Outcome], method: str, name: str) -> np.ndarray:
    return np.array([pull for outcome in outcomes if (pull := outcome.pull(method, name)) is not None])


def _coverage(pulls: np.ndarray) -> str:
    return f"{np.mean(abs(pulls) <= 1):.1%}" if len(pulls) else "-"


def by_method(outcomes: list[Outcome]) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for method, title in TITLES.items():
        for name in outcomes[0].case.truth():
            pulls = _pulls(outcomes, method, name)
            if len(pulls) < 10:
                continue
            scored = [outcome for outcome in outcomes if outcome.pull(method, name) is not None]
            found = np.array([outcome.found[method][name].value for outcome in scored])
            truth = np.array([outcome.case.truth()[name] for outcome in scored])
            relative = name in ("gain", "modes", "mean_photons")
            bias = f"{np.median(found / truth - 1):+.3%}" if relative else f"{np.median(found - truth):+.4f}"
            low, middle, high = np.percentile(pulls, [15.87, 50, 84.13])
            spread = f"{middle:+.2f}", f"{(high - low) / 2:.2f}", f"{np.sqrt(np.mean(pulls**2)):.2f}"
            rows.append((title, name, len(pulls), bias, *spread, _coverage(pulls)))
    header = ("method", "quantity", "scans", "bias", "pull", "width", "rms", "coverage")
    return Table("Medians, and half of the pulls' central 68 %", header, tuple(rows))


GROUPS: dict[str, Callable[[Case], bool]] = {
    "gain/noise 0.5 to 2": lambda case: case.gain / case.noise < 2,
    "gain/noise 2 to 6": lambda case: 2 <= case.gain / case.noise < 6,
    "gain/noise 6 to 30": lambda case: case.gain / case.noise >= 6,
    "under 10⁴ shots": lambda case: case.shots < 1e4,
    "10⁴ to 3 × 10⁴ shots": lambda case: 1e4 <= case.shots < 1e5,
    "10⁵ shots or more": lambda case: case.shots >= 1e5,
    "crosstalk under 20 %": lambda case: case.sensor.crosstalk < 0.2,
    "crosstalk over 20 %": lambda case: case.sensor.crosstalk >= 0.2,
    "no afterpulses": lambda case: not case.sensor.afterpulse,
    "afterpulses": lambda case: bool(case.sensor.afterpulse),
    "cells given": lambda case: case.cells_given,
    "cells not given": lambda case: not case.cells_given,
    "coherent": lambda case: case.modes is None,
    "thermal": lambda case: case.modes is not None,
    "all": lambda case: True,
}


def by_group(outcomes: list[Outcome]) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for title, belongs in GROUPS.items():
        chosen = [outcome for outcome in outcomes if belongs(outcome.case)]
        pulls = [_pulls(chosen, "recommended", name) for name in MAIN]
        answered = sum("recommended" in outcome.found for outcome in chosen)
        rows.append((title, len(chosen), answered, *map(_coverage, [*pulls, np.concatenate(pulls)])))
    header = ("scans", "drawn", "answered", *MAIN, "together")
    return Table("Coverage of the recommended 68 % intervals (goal: 63 to 73 %)", header, tuple(rows))


def report(outcomes: list[Outcome]) -> None:
    print(by_method(outcomes), by_group(outcomes), sep="\n\n", end="\n\n")
    answered = [outcome for outcome in outcomes if "recommended" in outcome.found]
    far = [outcome for outcome in answered if outcome.is_far("recommended")]
    silent = [outcome.case.seed for outcome in far if not outcome.warned]
    wrong_light = sum((outcome.light == "thermal") != bool(outcome.case.modes) for outcome in answered)
    seconds = [outcome.seconds for outcome in outcomes]
    print(f"Recommended, over {FAR:g} errors off: {len(far)} of {len(answered)}")
    print(
        f"The same, with no warning: {len(silent)} ({len(silent) / len(answered):.2%}; goal: under 1 %) {silent}"
    )
    print(f"Scans with a warning: {sum(outcome.warned for outcome in answered)}")
    print(f"Light told wrongly: {wrong_light}")
    print(f"CPU time of one analysis: median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s")
    crashed = [outcome for outcome in outcomes if outcome.crash]
    print(f"Crashes: {len(crashed)} (goal: none)")
    for outcome in crashed:
        print(f"seed {outcome.case.seed}: {outcome.crash}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=20_000)
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.scans)
    with ProcessPoolExecutor(arguments.processes) as pool:
        report(list(track(pool.map(run_seed, seeds), "Scans", len(seeds), transient=True)))


if __name__ == "__main__":
    main()
