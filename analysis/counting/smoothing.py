"""A smooth distribution, for where plain maximum likelihood breaks up into spikes.

Crosstalk and saturation blur high photon numbers, so the likelihood hardly sees a ripple there. A penalty on
third differences removes it. Its strength is that which makes the data most probable, so sharp features
that the data do show stay.
"""

import math

import numpy as np

from analysis.counting.unfolding import REPLICAS, Unfolded, non_negative
from analysis.full_fit.parameters import Array

ROUGHNESSES = np.geomspace(1e3, 1e-2, 16)


def smoothed(fit: Unfolded, photons: Array, heights: Array) -> Array:
    """The weights, and under them their replicas, which include what the smoothing may have hidden.

    Each weight stands for the chance `heights` at the number `photons`.
    """
    from scipy.ndimage import gaussian_filter1d

    data, target = (part / math.sqrt(fit.goodness.excess) for part in (fit.triangle, fit.target))
    differences = np.diff(np.diag(heights), 3, axis=0)
    padded = np.append(target, np.zeros(len(differences)))
    weights = fit.weights
    for reach in 2.0, 1.5, 1.0:
        # Roughness counts relative to the local level. It falls with the photon number for any classical light.
        level = (gaussian_filter1d(weights * heights, reach, mode="nearest") + 1) / (1 + photons)
        penalty = differences / np.sqrt(level[1:-2] * level[2:-1])[:, None]
        trials = []
        for roughness in ROUGHNESSES:
            matrix = np.vstack([data, penalty / roughness])
            trial = non_negative(matrix, padded)
            volume = np.log(np.abs(np.diagonal(np.linalg.qr(matrix, mode="r")))).sum()
            cost = np.sum((matrix @ trial - padded) ** 2) + 2 * (volume + len(penalty) * math.log(roughness))
            trials.append((cost, trial, matrix))
        _, weights, matrix = min(trials, key=lambda each: each[0])
    noise = np.random.default_rng(0).standard_normal((REPLICAS, len(matrix)))
    return np.array([weights, *(non_negative(matrix, matrix @ weights + row) for row in noise)])
