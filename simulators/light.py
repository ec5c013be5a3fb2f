"""Pulses of light, drawn shot by shot."""

import numpy as np
from numpy.typing import NDArray


def draw_photons(
    rng: np.random.Generator, mean: float, shots: int, modes: float | None = None
) -> NDArray[np.int64]:
    """Photons in each pulse: of coherent light, or with `modes` of thermal light."""
    if modes is None:
        return rng.poisson(mean, shots)
    # Each mode of a speckle has an exponential intensity, and their sum is a gamma variate.
    return rng.poisson(rng.gamma(modes, mean / modes, shots))
