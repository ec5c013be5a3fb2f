"""How well a calibration gives back known light: `python -m benchmarks.photon_counting [repeats]`.

Each repeat simulates a new calibration scan and a million new shots of each light.
"""

import sys
import time

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from analysis.counting import Calibration, correlate, count_photons
from analysis.distributions import fidelity
from analysis.options import FitOptions
from analysis.result import Table
from analysis.scan import analyze_scan
from analysis.spectrum import Spectrum
from simulators.sensor import Sensor

SHOTS = 1_000_000
TWIN_SHOTS = 200_000
TOP_CHANNEL = 3841
NUMBERS = np.arange(2000)
LIGHTS = {
    "Fock state, 3": (NUMBERS == 3).astype(float),
    "coherent, 1 and 6": (stats.poisson.pmf(NUMBERS, 1) + stats.poisson.pmf(NUMBERS, 6)) / 2,
    "thermal, 2": stats.geom.pmf(NUMBERS + 1, 1 / 3),
}
CASES = (
    ("The paper's sensor, calibrated with 15 × 20000 shots", Sensor(), 20_000),
    ("The paper's sensor, calibrated with 15 × 1000000 shots", Sensor(), 1_000_000),
    (
        "25 % crosstalk and 5 % afterpulses, 15 × 200000 shots",
        Sensor(crosstalk=0.25, afterpulse=0.05),
        200_000,
    ),
)


def shots_of(rng: np.random.Generator, sensor: Sensor, photons: NDArray[np.int64]) -> NDArray[np.int64]:
    cells = np.concatenate([sensor.charge_cells(rng, part) for part in np.array_split(photons, 20)])
    return np.rint(180 + 75.4 * cells + 7 * rng.standard_normal(len(cells))).astype(np.int64)


def spectrum_of(rng: np.random.Generator, sensor: Sensor, photons: NDArray[np.int64]) -> Spectrum:
    counts = np.bincount(shots_of(rng, sensor, photons).clip(0, TOP_CHANNEL), minlength=TOP_CHANNEL + 1)
    return Spectrum(counts[:-1], overflows=int(counts[-1]))


def calibrate(rng: np.random.Generator, sensor: Sensor, shots: int) -> Calibration:
    dark, *lit = (
        spectrum_of(rng, sensor, rng.poisson(mean, shots)) for mean in [0, *np.linspace(0.3, 6, 15)]
    )
    return Calibration.from_scan(analyze_scan(lit, dark, FitOptions(light="coherent", cells=sensor.cells)))


def study(title: str, sensor: Sensor, calibration_shots: int, repeats: int) -> Table:
    found: dict[str, list[tuple[float, ...]]] = {name: [] for name in LIGHTS}
    twin_pulls, seconds = [], []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        calibration = calibrate(rng, sensor, calibration_shots)
        for name, truth in LIGHTS.items():
            spectrum = spectrum_of(rng, sensor, rng.choice(NUMBERS, SHOTS, p=truth))
            start = time.process_time()
            result = count_photons(spectrum, calibration)
            seconds.append(time.process_time() - start)
            mean = truth @ NUMBERS
            g2 = truth @ (NUMBERS * (NUMBERS - 1)) / mean**2
            chances = result.distribution.probabilities
            found[name].append(
                (
                    fidelity(chances, truth[: len(chances)]),
                    (result.mean_photons.value - mean) / result.mean_photons.error,
                    (result.g2.value - g2) / result.g2.error,
                    result.g2.error,
                )
            )
        pairs = rng.geometric(1 / 4, TWIN_SHOTS) - 1
        a, b = (shots_of(rng, sensor, rng.binomial(pairs, 0.4)) for _ in range(2))
        twins = correlate(a, b, calibration, calibration).noise_reduction
        twin_pulls.append((twins.value - 0.6) / twins.error)

    def pulls(values: NDArray[np.float64]) -> str:
        return f"{np.mean(values):+.2f} ± {np.std(values, ddof=1):.2f}"

    rows = []
    for name, each in found.items():
        fidelities, mean_pulls, g2_pulls, g2_errors = np.transpose(each)
        spread = f"{np.median(fidelities):.5f}", f"{fidelities.min():.5f}", f"{np.sum(fidelities > 0.999)}"
        rows.append((name, *spread, pulls(mean_pulls), pulls(g2_pulls), f"{np.mean(g2_errors):.4f}"))
    header = (
        "light",
        "median fidelity",
        "least",
        "above 0.999",
        "pull of the mean",
        "pull of g²",
        "error of g²",
    )
    notes = (
        f"Twin beams: the noise-reduction factor has a pull of {pulls(np.array(twin_pulls))}.",
        f"One spectrum takes {np.median(seconds):.2f} s of CPU time.",
    )
    return Table(f"{title}, {repeats} repeats", header, tuple(rows), notes)


def main() -> None:
    print("Goal: a fidelity above 0.999, and pulls of g² with a mean of 0 and a width of 1.\n")
    for case in CASES:
        print(study(*case, int(sys.argv[1]) if sys.argv[1:] else 10), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
