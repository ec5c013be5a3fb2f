"""Spectra that the range of the ADC cuts into, with or without a count of the shots beyond it."""

import math
from dataclasses import replace

import numpy as np

from analysis.distributions import Floats
from analysis.inspection.finding import ALARM_SIGMAS, Finding
from analysis.message import Message
from analysis.moments import Moments
from analysis.spectrum import Spectrum

REMEDY = "Dim the light or lower the amplification."
ALLOWED_FOR = "The fits allow for that."
MOST_OVERFLOWS = 0.2
"""The share of the shots above which too little of a spectrum is left to fit."""


def _spread_bins(counts: Floats) -> float:
    bins = np.arange(len(counts))
    return math.sqrt(np.average((bins - np.average(bins, weights=counts)) ** 2, weights=counts))


def _piled_up(counts: Floats, at_end_of_range: bool) -> bool:
    """Whether the last of these bins holds the shots from beyond it."""
    before = counts[-1 - max(int(_spread_bins(counts)), 4) : -1]
    near = before[-max(len(before) // 8, 3) :]
    if at_end_of_range:
        return bool(counts[-1] > 1.5 * near.max() + ALARM_SIGMAS * math.sqrt(near.max()) + 2)
    return bool(counts[-1] > 2 * before.max() + 10 or (near.max() > 1 and counts[-1] > 5 * near.max() + 25))


def _ends_abruptly(counts: Floats) -> bool:
    """A tail dies out in single shots. One that was cut is still high at its end."""
    stretch = max(int(0.1 * _spread_bins(counts)), 1)
    last, before = counts[-stretch:].sum(), counts[-2 * stretch : -stretch].sum()
    return bool(last > 25 and last > 0.3 * before)


def _filled(spectrum: Spectrum) -> tuple[Floats, int, int]:
    first, last = np.flatnonzero(spectrum.counts)[[0, -1]]
    return spectrum.counts[first : last + 1].astype(np.float64), int(first), int(last)


def with_true_range(spectrum: Spectrum) -> Spectrum:
    """The spectrum up to where its ADC ends. Shots piled up there become overflows."""
    if np.count_nonzero(spectrum.counts) < 8:
        return spectrum
    counts, _, last = _filled(spectrum)
    at_end = last == len(spectrum.counts) - 1
    overflows: int | None = (spectrum.overflows or 0) + int(counts[-1])
    if not _piled_up(counts, at_end):
        if spectrum.overflows or not _ends_abruptly(counts):
            return spectrum
        last, overflows = last + 1, None
    parts = None if spectrum.parts is None else spectrum.parts[:, :last]
    return replace(spectrum, counts=spectrum.counts[:last], overflows=overflows, parts=parts)


def is_cut_above(spectrum: Spectrum) -> bool:
    """Whether shots beyond the range were dropped uncounted."""
    return not spectrum.overflows and _ends_abruptly(_filled(spectrum)[0])


def cut_below(spectrum: Spectrum) -> float | None:
    """Where the sound bins begin, if a threshold or the low end of the range cuts into the spectrum."""
    counts, first, _ = _filled(spectrum)
    if len(counts) < 8:
        return None
    edge = counts[:2]
    abrupt = edge[0] > 25 and edge[0] > 0.6 * edge[1]
    return float(spectrum.centres[first] + spectrum.width / 2) if abrupt else None


def _overflows_distort_moments(spectrum: Spectrum, moments: Moments) -> bool:
    """Whether the overflows, even if they lay just above the range, would move κ3 by more than its error."""
    missing = (spectrum.overflows or 0) / spectrum.shots * (spectrum.centres[-1] - moments.mean) ** 3
    return (spectrum.overflows or 0) > 2 and missing > math.sqrt(abs(moments.covariance[2, 2]))


def _low_end_findings(spectrum: Spectrum, moments: Moments, peak_sigma: float | None) -> list[Finding]:
    """A peak that is only a bin or two wide begins abruptly as well."""
    sigma = peak_sigma or math.sqrt(moments.cumulants[1]) / 4
    start = cut_below(spectrum)
    if start is None or (sigma < 1.5 * spectrum.width and not spectrum.counts[0]):
        return []
    template = (
        "cut off below. A threshold or the end of the range hides what lies under {start:.4g} {unit}. "
        + ALLOWED_FOR
    )
    text = Message("cut_below", template, start=start, unit=spectrum.unit)
    return [Finding(text, spectrum.name)]


def range_findings(spectrum: Spectrum, moments: Moments, peak_sigma: float | None) -> list[Finding]:
    if is_cut_above(spectrum):
        end = spectrum.centres[np.flatnonzero(spectrum.counts)[-1]]
        template = (
            "clipped. The spectrum ends abruptly at {end:.4g} {unit}, and no overflows are counted. " + REMEDY
        )
        text = Message("clipped", template, end=end, unit=spectrum.unit)
        return [Finding(text, spectrum.name, leave_out=True)]
    if not _overflows_distort_moments(spectrum, moments):
        return _low_end_findings(spectrum, moments, peak_sigma)
    share = (spectrum.overflows or 0) / spectrum.shots
    text = Message("clipped", "clipped. {percent:.2g} % of the shots overflow.", percent=100 * share)
    if share > MOST_OVERFLOWS:
        return [Finding(text.within("{} " + REMEDY), spectrum.name, leave_out=True)]
    return [Finding(text.within("{} " + ALLOWED_FOR), spectrum.name)]
