"""Spectra that have lost their largest shots, with or without a count of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.distributions import Floats
from analysis.full_fit import FullFit
from analysis.judgement.finding import ALARM, Finding
from analysis.least_squares import propagate
from analysis.method import attempt
from analysis.model1.corrected import fit_bend
from analysis.spectrum import Spectrum
from analysis.survey import Survey

REMEDY = "Dim the light or lower the amplification."
MISSING_THIRD_MOMENT = 0.3
"""Less than this share can be the work of an unsteady source or of a sensor that begins to saturate."""


def _spread_bins(counts: Floats) -> float:
    bins = np.arange(len(counts))
    return math.sqrt(np.average((bins - np.average(bins, weights=counts)) ** 2, weights=counts))


def _piled_up(counts: Floats, at_end_of_range: bool) -> bool:
    """Whether the last of these bins holds the shots from beyond it."""
    before = counts[-1 - max(int(_spread_bins(counts)), 4) : -1]
    near = before[-max(len(before) // 8, 3) :]
    if at_end_of_range:
        return bool(counts[-1] > 1.5 * near.max() + ALARM * math.sqrt(near.max()) + 2)
    return bool(counts[-1] > 2 * before.max() + 10) or bool(counts[-1] > 5 * near.max() + 25 > 25 + 5)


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


def overflows_spoil_moments(point: Survey) -> bool:
    """Whether the overflows, even if they lay just above the range, would move κ3 by more than its error."""
    spectrum, moments = point.spectrum, point.moments
    missing = (spectrum.overflows or 0) / spectrum.shots * (spectrum.centres[-1] - moments.mean) ** 3
    return (spectrum.overflows or 0) > 2 and missing > math.sqrt(abs(moments.covariance[2, 2]))


def range_findings(point: Survey) -> list[Finding]:
    spectrum = point.spectrum
    if is_cut_above(spectrum):
        end = f"{spectrum.centres[np.flatnonzero(spectrum.counts)[-1]]:.4g} {spectrum.unit}"
        text = f"clipped. The spectrum ends abruptly at {end}, and no overflows are counted. {REMEDY}"
        return [Finding(text, point.name, leave_out=True)]
    if not overflows_spoil_moments(point):
        return []
    share = (spectrum.overflows or 0) / spectrum.shots
    text = f"clipped. {100 * share:.2g} % of the shots overflow. {REMEDY}"
    if share > 0.2:
        return [Finding(text, point.name, leave_out=True)]
    return [Finding(f"{text} Left out of Model I; the other methods allow for it.", point.name)]


def _third_cumulant_excess(values: Floats) -> Floats:
    """κ3 above what the point's own variance calls for, and that expected κ3. It holds for any μ."""
    b, c, origin, _, a2, a3, mean, k2, k3 = values
    x = mean - origin
    bend = k2 - a2 - b * x
    expected = a3 + c * x + 3 * b * bend + 2 * bend**2 / x
    return np.array([k3 - expected, max(expected, a3 + c * x)])


def missing_tails(points: Sequence[Survey]) -> list[Finding]:
    """The bright points whose third moment falls far short of the trend of the dim ones."""
    points = sorted(points, key=lambda point: point.moments.mean)
    dim = max(3, (len(points) + 1) // 2)
    trend = attempt(fit_bend, [point.moments for point in points[:dim]]) if len(points) > dim else None
    if not trend:
        return []
    findings = []
    for point in reversed(points[dim:]):
        values, covariance = np.append(trend.values, point.moments.cumulants[:3]), np.zeros((9, 9))
        covariance[:6, :6], covariance[6:, 6:] = trend.covariance, point.moments.covariance
        excess, expected = _third_cumulant_excess(values)
        error = math.sqrt(abs(propagate(_third_cumulant_excess, values, covariance)[0, 0]))
        if not -excess > max(ALARM * error, MISSING_THIRD_MOMENT * abs(expected)):
            break
        text = (
            "clipped. The largest shots are missing, though no overflow shows it: the third moment falls "
            f"{-100 * excess / abs(expected):.0f} % short of the dimmer points' trend. {REMEDY}"
        )
        findings.append(Finding(text, point.name, leave_out=True))
    return findings[::-1]


def is_whole(point: Survey) -> bool:
    """Whether the range holds the spectrum, so that its moments can be used."""
    cut = is_cut_above(point.spectrum) or cut_below(point.spectrum) is not None
    return not (cut or overflows_spoil_moments(point))


def thin_tails(fit: FullFit) -> list[Finding]:
    """Points with under half the shots that the full fit expects at their top end."""
    findings = []
    for part in fit.spectra:
        expected, counts = (
            np.cumsum(part.expected[::-1]),
            np.cumsum(part.spectrum.counts[::-1] * (part.expected[::-1] > 0)),
        )
        thin = (counts < 0.5 * expected) & (expected - counts > (ALARM + 1) * np.sqrt(expected))
        if thin.any() and not part.spectrum.overflows:
            end = np.flatnonzero(thin)[-1]
            text = (
                f"clipped. The largest shots are missing, though no overflow shows it: above "
                f"{part.spectrum.centres[-1 - end]:.4g} {part.spectrum.unit} it has {counts[end]} shots, "
                f"where the fit expects {expected[end]:.0f}. {REMEDY}"
            )
            findings.append(Finding(text, part.name, leave_out=True))
    return findings
