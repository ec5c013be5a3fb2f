"""Shots that are not the sensor's answer to the light. A handful of them would rule the third moment."""

import math
from dataclasses import replace

import numpy as np

from analysis.inspection.finding import Finding
from analysis.message import Message
from analysis.spectrum import Spectrum

TAIL_SHOTS = 60
MOST_STRAYS = 15
GAP_DECAYS = 12
GAP_CELLS = 8
"""A gap is no chance if it is this many decay lengths of the tail wide, and also this many cells."""
GAP_WIDTHS = 60
"""The same for a spectrum with no peaks, in its half widths. A dark run's rare first peak lies nearer."""


def _first_stray(spectrum: Spectrum, gain: float | None) -> int:
    """The bin in which the shots beyond a wide gap begin, or the number of bins."""
    total = np.cumsum(spectrum.counts)
    if total[-1] < 5 * TAIL_SHOTS:
        return len(total)
    top = np.searchsorted(total, total[-1] - np.arange(TAIL_SHOTS + 1))
    decay = (top[MOST_STRAYS] - top[TAIL_SHOTS]) / math.log(TAIL_SHOTS / MOST_STRAYS)
    if gain:
        least = GAP_CELLS * gain / spectrum.width
    else:
        least = GAP_WIDTHS * max(np.ptp(np.searchsorted(total, total[-1] * np.array([0.16, 0.84]))) / 2, 1)
    gaps = np.flatnonzero(-np.diff(top[: MOST_STRAYS + 1]) > max(GAP_DECAYS * decay, least))
    return int(top[gaps[-1]]) if len(gaps) else len(total)


def _underflows(spectrum: Spectrum) -> int:
    """Shots that stand alone in the lowest bin, though the spectrum's own peaks are several bins wide."""
    counts = spectrum.counts
    top = 1 + int(counts[1:].argmax())
    alone = top > 8 and not counts[1:5].any() and counts[top - 1] > 0.5 * counts[top]
    return int(counts[0]) if alone and counts[0] < 0.2 * counts.sum() else 0


def without_strays(spectrum: Spectrum, gain: float | None) -> tuple[Spectrum, list[Finding]]:
    """The spectrum to take the moments of."""
    end, counts = _first_stray(spectrum, gain), spectrum.counts.copy()
    counts[0] -= _underflows(spectrum)
    counts[end:] = 0
    strays = int(spectrum.counts.sum() - counts.sum())
    if not strays or np.count_nonzero(counts) < 3:
        return spectrum, []
    text = Message(
        "stray_shots",
        "stray shots. The moments leave out {shots} far from the rest. If there are many, look for pick-up or "
        "a light leak.",
        shots=strays,
    )
    return replace(spectrum, counts=counts), [Finding(text, spectrum.name)]
