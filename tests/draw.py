"""Spectra of known truth, drawn shot by shot."""

import numpy as np

from analysis.spectrum import Spectrum
from simulators.light import draw_photons


def draw_shots(rng, sensor, mean_photons, shots, modes=None, gain=75.4, pedestal=180.0, noise=7.0):
    cells = sensor.charge_cells(rng, draw_photons(rng, mean_photons, shots, modes))
    return np.rint(pedestal + gain * cells + noise * rng.standard_normal(shots)).astype(int)


def spectrum_of(values, name="spectrum", bins=3841):
    counts = np.bincount(np.clip(values, 0, bins), minlength=bins + 1)
    return Spectrum(counts[:bins], name=name, overflows=int(counts[bins]))


def draw_scan(seed, sensor, means, shots, bins=3841, **how):
    """The lit spectra and the dark one."""
    rng = np.random.default_rng(seed)
    dark, *lit = (
        spectrum_of(draw_shots(rng, sensor, mean, shots, **how), f"point-{i:02d}" if i else "dark", bins)
        for i, mean in enumerate([0, *means])
    )
    return lit, dark
