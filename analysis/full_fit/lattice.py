"""Histograms whose bins are finer than the converter's steps, so that only every n-th is filled."""

from dataclasses import replace

import numpy as np

from analysis.spectrum import Spectrum

FEWEST_STEPS = 20
WELL_FILLED = 10
LEAST_STEP = 1.8
"""In bins."""


def on_own_steps(spectrum: Spectrum) -> Spectrum:
    """With one bin for each step of the converter, or else unchanged. The steps would pass for peaks."""
    is_filled = spectrum.counts > 0
    filled, neighbours = np.flatnonzero(is_filled), int(np.count_nonzero(is_filled[1:] & is_filled[:-1]))
    if len(filled) < max(FEWEST_STEPS, 2 * neighbours) or spectrum.counts.max() < WELL_FILLED:
        return spectrum
    gaps = np.diff(filled)
    usual = gaps[gaps <= np.median(gaps) + 1].mean()
    if usual < LEAST_STEP:
        return spectrum
    index = np.concatenate([[0], np.rint(gaps / usual).astype(int).cumsum()])
    step, origin = np.polyfit(index, filled, 1)
    if not np.diff(index).all() or abs(filled - origin - step * index).max() > 0.7:
        return spectrum
    # The empty range on both sides stays, since it shows that no shots were cut off.
    index += (before := int(origin / step))
    size = index[-1] + 1 + int((len(spectrum.counts) - 1 - filled[-1]) / step)

    def moved(counts: np.ndarray) -> np.ndarray:
        result = np.zeros((*counts.shape[:-1], size), np.int64)
        result[..., index] = counts[..., filled]
        return result

    return replace(
        spectrum,
        counts=moved(spectrum.counts),
        first=spectrum.first + spectrum.width * (origin - before * step),
        width=spectrum.width * step,
        parts=None if spectrum.parts is None else moved(spectrum.parts),
    )
