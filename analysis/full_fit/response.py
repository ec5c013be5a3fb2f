"""What a fitted sensor gives for a known number of photons or of fired cells."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import ndtr

from analysis.full_fit.cells import fired_by_light, fired_by_photons
from analysis.full_fit.charge import Grid, bin_chances, cells_in_range, steps_for
from analysis.full_fit.compression import shown
from analysis.full_fit.parameters import Array, P, neutral_values
from analysis.full_fit.pulses import dark_pulse_weights
from analysis.options import CrosstalkLaw
from analysis.spectrum import Spectrum


def values_of(parameters: Mapping[str, float]) -> Array:
    """A term that is not named is absent."""
    return np.array([parameters.get(place.name, neutral_values(0)[place]) for place in P], float)


def _grid(values: Array, like: Spectrum, rows: int) -> Grid:
    return Grid(
        np.full(rows, like.first), like.width, len(like.counts), np.zeros(rows, bool), steps_for(values)
    )


def response_matrix(
    parameters: Mapping[str, float], crosstalk_law: CrosstalkLaw, like: Spectrum, most_photons: int
) -> Array:
    """Row m holds the chance of each bin of `like`, and last of an overflow, for exactly m detected photons.

    `parameters` are those of a `FullFit`. Dark counts, crosstalk, saturation and afterpulses are included.
    """
    values = values_of(parameters)
    grid = _grid(values, like, most_photons + 1)
    cells = fired_by_photons(values, most_photons, crosstalk_law, cells_in_range(values, grid))
    return bin_chances(values, cells, grid)[0].clip(0)


def peak_chances(values: Array, crosstalk_law: CrosstalkLaw, mean_photons: float, like: Spectrum) -> Array:
    """Row k holds each bin's chance of k whole cells. Afterpulses and cut dark pulses lie between these."""
    grid = replace(_grid(values, like, 1), bins=int(np.flatnonzero(like.counts)[-1]) + 1)
    fired = cells_in_range(values, grid)
    cells = fired_by_light(values, np.array([mean_photons]), crosstalk_law, fired)
    parts = dark_pulse_weights(values[P.pulse_fall], grid.steps)
    unseen = min(
        math.ceil(grid.steps * math.sqrt(values[P.noise_variance]) / values[P.gain]), grid.steps // 2
    )
    light, one = fft.rfft([cells.by_light[0], cells.by_one], 4 * fired)
    dark = np.exp(values[P.dark_counts] * (parts[-unseen - 1 :].sum() * one - parts[unseen + 1 :].sum()))
    k = np.arange(fired)[:, None]
    areas = fft.irfft(light * dark)[:fired, None].clip(0) * (1 - values[P.afterpulse]) ** k
    edges = like.first + like.width * (np.arange(len(like.counts) + 1) - 0.5)
    places = shown(k.astype(float), values[P.compression]) * values[P.gain]
    widths = np.sqrt(values[P.noise_variance] + k * values[P.gain_variance])
    return areas * np.diff(ndtr((edges - values[P.pedestal] - places) / widths))
