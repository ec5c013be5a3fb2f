"""Which way the signal goes, and turning it round so that more charge lies to the right."""

from dataclasses import replace

import numpy as np

from daq.files.wording import about, refusal
from daq.readers.charges import Charges, Histogram, Shots


def is_negative(charges: list[Charges], notes: list[str]) -> bool:
    """Three signs tell: the side of the long tail, the side of zero, and where the wider spectra lie."""
    means, spreads, skews = np.array([_shape(item) for item in charges]).T
    tail = float(skews.mean())
    narrow, wide = np.argmin(spreads), np.argmax(spreads)
    shift = means[wide] - means[narrow]
    trend = (
        np.sign(shift) if spreads[wide] > 1.2 * spreads[narrow] and abs(shift) > 0.2 * spreads[wide] else 0
    )
    below_zero = means[wide] < -0.2 * spreads[wide]
    source = charges[0].source + (" and the other spectra" if len(charges) > 1 else "")
    if (trend < 0 and tail <= 0) or (below_zero and tail <= 0 and trend <= 0):
        template = "the signal is negative, so its sign was turned. {polarity=positive} keeps it."
        notes.append(about(source, "sign_turned", template))
        return True
    if (tail < -0.2 and not trend and not _is_cut(charges[wide])) or (trend < 0 and below_zero):
        raise refusal(
            source,
            "polarity_unclear",
            "the signal may be negative, or positive and cut off at the top. Give {polarity=negative} "
            "or {polarity=positive}.",
        )
    if tail < 0 and not trend:
        template = "the signal was taken as positive, though it leans left. {polarity=negative} turns it."
        notes.append(about(source, "polarity_assumed", template))
    return False


def _is_cut(charges: Charges) -> bool:
    """Whether it ends abruptly on the right, as a positive signal does where the range or the export ends."""
    if isinstance(charges, Shots):
        return False
    counts = np.trim_zeros(charges.spectrum.counts)
    return bool(counts[-3:].min() >= max(10, 0.02 * counts.max()))


def _shape(charges: Charges) -> tuple[float, float, float]:
    """Mean, spread and skewness without the outermost shots. A skewness that may be chance is 0."""
    if isinstance(charges, Shots):
        x = np.sort(charges.values[:: len(charges.values) // 200_000 + 1])
        counts = np.ones(len(x))
    else:
        x, counts = charges.spectrum.centres, charges.spectrum.counts.astype(np.float64)
    total = counts.sum()
    stray = np.floor(0.002 * total)
    weights = np.diff(np.clip(np.cumsum(counts), stray, total - stray), prepend=stray)
    x, weights = x[weights > 0], weights[weights > 0] / weights.sum()
    mean = (weights * x).sum()
    spread = np.sqrt((weights * (x - mean) ** 2).sum())
    skew = (weights * ((x - mean) / spread) ** 3).sum() if spread > 0 else 0.0
    return mean, spread, skew if abs(skew) > 4 * np.sqrt(6 / total) else 0.0


def turned(charges: Charges) -> Charges:
    if isinstance(charges, Shots):
        return replace(charges, values=-charges.values, full_scale=None)
    old = charges.spectrum
    new = replace(
        old,
        counts=old.counts[::-1].copy(),
        parts=None if old.parts is None else old.parts[:, ::-1],
        first=-float(old.centres[-1]),
        overflows=charges.underflows,
    )
    return Histogram(charges.source, new, old.overflows)
