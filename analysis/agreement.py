"""Whether two spectra taken at one setting show the same pedestal and gain."""

import math

from analysis.full_fit import fit_full
from analysis.method import attempt
from analysis.moments import moments_of
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum

SIGMAS = 5.0
GAIN_SHARE = 0.005
PEDESTAL_CELLS = 0.03
WIDTH_SHARE = 0.03
"""A difference counts if it is past `SIGMAS` and past these, which a stable bench keeps."""


def disagreements(before: Spectrum, after: Spectrum) -> list[str]:
    """In words; none if they agree. Where no fit applies, the mean and the width stand in."""
    if min(before.counts.sum(), after.counts.sum()) < 4:
        return [] if before.counts.sum() == after.counts.sum() else ["nearly all shots overflow"]
    old = attempt(fit_full, [before]) if _is_skewed(before) else None
    new = attempt(fit_full, [after]) if old else None
    if old and new and old.gain and new.gain and not _one_is_half(old.gain, new.gain):
        found = _differs("gain", old.gain, new.gain, GAIN_SHARE * old.gain.value)
        if old.pedestal and new.pedestal:
            found += _differs("pedestal", old.pedestal, new.pedestal, PEDESTAL_CELLS * old.gain.value)
        return found
    (old_mean, old_width), (new_mean, new_width) = _mean_and_width(before), _mean_and_width(after)
    least = WIDTH_SHARE * old_width.value + before.width / 2
    return _differs("mean", old_mean, new_mean, least) + _differs("width", old_width, new_width, least)


def _one_is_half(*gains: Quantity) -> bool:
    """In a thin spectrum a fit can take every second peak for empty. A gain that did double shows in the width."""
    low, high = sorted(gains, key=float)
    return not _differs("gain", low.scaled(2), high, GAIN_SHARE * high.value)


def _is_skewed(spectrum: Spectrum) -> bool:
    """An input with no sensor shows only its noise, in which a fit would look long for peaks."""
    _, variance, third = moments_of(spectrum).cumulants[:3]
    return bool(third > SIGMAS * math.sqrt(6 / spectrum.counts.sum()) * max(variance, 0.0) ** 1.5)


def _mean_and_width(spectrum: Spectrum) -> tuple[Quantity, Quantity]:
    moments = moments_of(spectrum)
    width = math.sqrt(max(moments.cumulants[1], spectrum.width**2 / 12))
    errors = [math.sqrt(max(moments.covariance[i, i], 0.0)) for i in (0, 1)]
    return Quantity(moments.mean, errors[0]), Quantity(width, errors[1] / (2 * width))


def _differs(name: str, old: Quantity, new: Quantity, least: float) -> list[str]:
    bound = max(SIGMAS * math.hypot(old.error or 0.0, new.error or 0.0), least)
    return [f"the {name} was {old} and is {new}"] if abs(new.value - old.value) > bound else []
