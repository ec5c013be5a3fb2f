"""The photon numbers that a spectrum can hold, as the rows from which the fit mixes its distribution."""

import math

import numpy as np

from analysis.counting.calibration import Calibration
from analysis.distributions import cells_per_avalanche
from analysis.errors import refused
from analysis.full_fit.parameters import Array
from analysis.spectrum import Spectrum

MOST_FIRED = 0.9
"""Of all cells. Beyond it the charge says little about the light."""
MOST_ROWS = 120
"""More photon numbers than this share their weights with their neighbours."""
MOST_PHOTONS = 1500
TAIL_LENGTHS = 10


def basis_for(spectrum: Spectrum, calibration: Calibration, stretch: float = 1.0) -> Array:
    """If shots overflow, the last row is a tail that falls as the spectrum's end does, times `stretch`."""
    known = calibration.parameters

    def hits(charge: float) -> float:
        fired = max(charge - known["pedestal"], 0) / known["gain"]
        share = min(fired * known["inverse_cells"], MOST_FIRED)
        return -math.log1p(-share) / known["inverse_cells"] if share else fired

    bright = spectrum.centres[np.searchsorted(spectrum.counts.cumsum(), 0.99 * spectrum.counts.sum())]
    if (bright - known["pedestal"]) / known["gain"] * known["inverse_cells"] > MOST_FIRED:
        raise refused(
            "saturation", "the light fires nearly all cells, so the charge says little about it. Dim it."
        )
    if not spectrum.overflows:
        top = spectrum.centres[np.flatnonzero(spectrum.counts)[-1]]
        most = hits(top + 2 * math.sqrt(known["noise_variance"]) + 2 * known["gain"])
        return _triangles(min(math.ceil(most * (1 + most * known["inverse_cells"] / 4)), MOST_PHOTONS))

    each = cells_per_avalanche(known["crosstalk"], calibration.crosstalk_law)
    last = max(3 * spectrum.overflows, 30)
    top = spectrum.centres[-1]
    reach = (np.searchsorted(spectrum.counts[::-1].cumsum(), last) + 1) * spectrum.width
    length = stretch * (hits(top) - hits(top - reach)) / each / math.log1p(last / spectrum.overflows)
    length = min(max(length, 0.3), MOST_PHOTONS / TAIL_LENGTHS)
    rows = _triangles(min(math.ceil(0.9 * hits(top) / each), MOST_PHOTONS))
    tail = np.exp(-np.arange(math.ceil(TAIL_LENGTHS * length)) / length)
    basis = np.zeros((len(rows) + 1, rows.shape[1] + len(tail)))
    basis[:-1, : rows.shape[1]], basis[-1, rows.shape[1] :] = rows, tail / tail.sum()
    return basis


def _triangles(most_photons: int) -> Array:
    """One row for each photon number. For bright light, triangles that widen as the square root of it."""
    knots = [0]
    while knots[-1] < most_photons:
        step = 1 if most_photons < MOST_ROWS else max(int(math.sqrt(knots[-1]) / 3), 1)
        knots.append(knots[-1] + step)
    rows = np.array([np.interp(np.arange(knots[-1] + 1), knots, one) for one in np.eye(len(knots))])
    return rows / rows.sum(axis=1, keepdims=True)
