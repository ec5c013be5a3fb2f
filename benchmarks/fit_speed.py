"""The speed of the full fit and of the whole analysis, beside a plain fit under Migrad and Hesse.

    python -m benchmarks.fit_speed [FOLDER]

FOLDER holds a coherent scan of the paper's size and working point, as dark.csv and point-*.csv. Without it,
the SimSiPM scan beside the project is used where it is there, and otherwise a simulated one.
"""

import math
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from iminuit import Minuit
from scipy.special import gammaln, xlogy
from threadpoolctl import threadpool_limits

from analysis.full_fit import fit_full
from analysis.options import FitOptions
from analysis.result import Table
from analysis.scan import analyze_scan
from analysis.spectrum import Spectrum
from daq.readers.reading import read_spectra
from simulators.sensor import Sensor
from tests.draw import draw_scan

SIMSIPM = Path(__file__).resolve().parents[2] / "shared" / "data" / "simsipm" / "coherent"
MEANS = np.linspace(0.3, 6, 15)
OPTIONS = FitOptions(cells=100)
ROUNDS = 7
NEW_SHOTS = 100
"""A fifth of a second at 500 Hz."""


def load(folder: Path) -> tuple[list[Spectrum], Spectrum]:
    if not folder.is_dir():
        print(f"There is no {folder}, so the scan is simulated.")
        return draw_scan(0, Sensor(), MEANS, 20_000)
    lit = [read_spectra(path)[0] for path in sorted(folder.glob("point-*.csv"))]
    return lit, read_spectra(folder / "dark.csv")[0]


def baseline(spectra: Sequence[Spectrum]) -> Minuit:
    """Gaussians with generalised-Poisson weights, started near the truth. The dark run comes last."""
    channels = [np.repeat(spectrum.centres, spectrum.counts) for spectrum in spectra]
    x = np.arange(min(map(np.min, channels)), max(map(np.max, channels)) + 1)
    counts = np.array([np.bincount((one - x[0]).astype(int), minlength=len(x)) for one in channels], float)
    shots, k = counts.sum(axis=1, keepdims=True), np.arange(math.ceil(np.ptp(x) / 75) + 2)

    def cost(values: np.ndarray) -> float:
        pedestal, noise, gain, spread, branching = values[:5]
        widths = np.sqrt(noise**2 + k * spread**2)[:, None]
        peaks = np.exp(-0.5 * np.minimum(((x - pedestal - gain * k[:, None]) / widths) ** 2, 200)) / widths
        mean = values[5:, None]
        weights = mean * np.exp(xlogy(k - 1, mean + k * branching) - mean - k * branching - gammaln(k + 1))
        expected = weights @ peaks + 1e-12
        expected *= shots / expected.sum(axis=1, keepdims=True)
        return float(-2 * np.vdot(counts, np.log(expected)))

    minuit = Minuit(cost, [180.5, 7.5, 75.2, 3.3, 0.05, *(1.05 * MEANS), 0.08])
    minuit.limits = [(None, None), (1, 30), (50, 100), (0, 20), (0, 0.5)] + [(1e-3, 20)] * len(spectra)
    return minuit.migrad().hesse()


def before_new_shots(spectrum: Spectrum) -> Spectrum:
    fewer = np.random.default_rng(0).multivariate_hypergeometric(spectrum.counts, NEW_SHOTS)
    return replace(spectrum, counts=spectrum.counts - fewer)


def cpu_seconds(jobs: dict[str, Callable[[], object]]) -> dict[str, float]:
    """The jobs take turns, so that a busy moment hits them all. Each keeps its best time."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            best[name] = min(best[name], time.process_time() - began)
    return best


def main() -> None:
    lit, dark = load(Path(sys.argv[1]) if len(sys.argv) > 1 else SIMSIPM)
    with threadpool_limits(1):
        earlier = analyze_scan([*lit[:-1], before_new_shots(lit[-1])], dark, OPTIONS)
        plain, full = baseline([*lit, dark]), fit_full(lit, dark, OPTIONS)
        seconds = cpu_seconds(
            {
                "baseline": lambda: baseline([*lit, dark]),
                "full fit": lambda: fit_full(lit, dark, OPTIONS),
                "full fit, cells not given": lambda: fit_full(lit, dark),
                "all four methods": lambda: analyze_scan(lit, dark, OPTIONS),
                "update after new shots": lambda: analyze_scan(lit, dark, OPTIONS, earlier),
            }
        )
    print(f"Gain: full fit {full.gain}; baseline {plain.values[2]:.4f}, valid: {plain.valid}")
    goals = [
        ("full fit", "baseline", 5),
        ("full fit, cells not given", "baseline", 5),
        ("all four methods", "baseline", 1),
        ("update after new shots", "all four methods", 5),
    ]
    rows = tuple(
        (
            work,
            f"{seconds[work]:.3f}",
            other,
            f"{seconds[other]:.3f}",
            f"{seconds[other] / seconds[work]:.1f}",
            goal,
        )
        for work, other, goal in goals
    )
    print(Table("CPU time", ("work", "s", "beside", "s", "times faster", "goal"), rows))


if __name__ == "__main__":
    main()
