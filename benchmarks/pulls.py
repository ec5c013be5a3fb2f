"""Bias and pull width of Model I corrected and Model II, on scans of the paper's two sizes.

    python -m benchmarks.pulls [SEEDS]

A pull is (result − truth)/error. An unbiased method with honest errors has pulls of mean 0 and width 1.
Each method is run on a sensor that matches its assumptions, and then on the simulated bench's default.
"""

import math
import sys
from collections import Counter, defaultdict

import numpy as np

from analysis.method import METHOD_TITLES
from analysis.options import FitOptions
from analysis.result import Table
from analysis.scan import analyze_scan
from simulators.sensor import Sensor
from tests.draw import draw_scan

SCANS = {
    "coherent": (np.linspace(0.3, 6, 15), 20_000, None),
    "thermal": (np.linspace(0.2, 2, 10), 50_000, 1.0),
}
TRUTH = {"gain": 75.4, "crosstalk": 0.039, "dark_counts": 0.07, "modes": 1.0}
IDEAL = {"cells": 10**6, "fall_ns": 1e-3, "crosstalk_law": "chain"}
CASES = [
    ("first-order crosstalk", Sensor(**IDEAL, generations=1, gain_spread=0), ["model1_corrected"]),
    ("three generations", Sensor(**IDEAL, generations=3), ["model2"]),
    ("default: 100 cells, branching, cut dark pulses", Sensor(), list(METHOD_TITLES)),
]


def study(title: str, sensor: Sensor, methods: list[str], seeds: int) -> Table:
    found = defaultdict(list)
    warned: Counter[str] = Counter()
    # The gate closes 180 ns after the light, and cuts the rest of the pulse off.
    truth = TRUTH | {"gain": TRUTH["gain"] * -math.expm1(-180 / sensor.fall_ns)}
    for light, (means, shots, modes) in SCANS.items():
        for seed in range(seeds):
            result = analyze_scan(
                *draw_scan(seed, sensor, means, shots, modes=modes), FitOptions(light=light)
            )
            warned.update(result.warnings[:1])
            for name in methods:
                method = result.methods[name]
                for key, quantity in method.quantities().items() if method else ():
                    if key in TRUTH and quantity.error:
                        found[light, METHOD_TITLES[name], key].append((quantity.value, quantity.error))
    rows = []
    for (light, method, key), pairs in found.items():
        values, errors = np.transpose(pairs)
        pulls = (values - truth[key]) / errors
        mean = f"{pulls.mean():+.2f} ± {pulls.std(ddof=1) / len(pulls) ** 0.5:.2f}"
        error = f"{np.median(errors):.2g}"
        rows.append(
            (light, method, key, len(pulls), float(values.mean()), error, mean, f"{pulls.std(ddof=1):.2f}")
        )
    header = ("light", "method", "of", "scans", "mean", "error", "mean pull", "width")
    notes = (
        f"Scans with a warning: {warned.total()} of {2 * seeds}",
        *(f"{n} × {text}" for text, n in warned.items()),
    )
    return Table(f"Sensor: {title}", header, tuple(rows), notes)


def main() -> None:
    print("Goal, on the first two sensors: mean pulls of 0 within their errors, and widths of 0.8 to 1.25.\n")
    for case in CASES:
        print(study(*case, seeds=int(sys.argv[1]) if sys.argv[1:] else 50), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
