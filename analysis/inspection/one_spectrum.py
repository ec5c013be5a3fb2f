"""What can be learnt from one spectrum whatever the options, so that a live analysis learns it only once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.inspection.clipping import range_findings, with_true_range
from analysis.inspection.drift import drift_within
from analysis.inspection.finding import Finding
from analysis.inspection.peaks import Peaks, fit_peaks
from analysis.inspection.strays import without_strays
from analysis.method import Refusal, attempt
from analysis.moments import Moments, main_peak, moments_of
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum

FEWEST_SHOTS = 100


@dataclass(frozen=True, eq=False)
class Inspection:
    given: Spectrum
    spectrum: Spectrum
    """The same, up to where its ADC ends."""
    moments: Moments
    """Without stray shots."""
    peaks: Peaks | Refusal
    whole: bool
    """Whether the range holds the spectrum, so that its moments can be used."""
    range_faults: list[Finding]
    drift: list[Finding]

    @property
    def name(self) -> str:
        return self.spectrum.name

    @cached_property
    def main_peak(self) -> Quantity | Refusal:
        return attempt(main_peak, self.spectrum)


def _new_shots(earlier: Spectrum, later: Spectrum) -> int | None:
    """None unless the later one is the earlier one with shots added."""
    old, new = ((one.first, one.width, one.unit, len(one.counts)) for one in (earlier, later))
    if (
        old != new
        or (earlier.overflows or 0) > (later.overflows or 0)
        or np.any(earlier.counts > later.counts)
    ):
        return None
    return later.shots - earlier.shots


def inspected(given: Spectrum, earlier: Inspection | None = None) -> Inspection | Refusal:
    """A refusal's reason is a clause that can follow the spectrum's name."""
    added = _new_shots(earlier.given, given) if earlier else None
    if earlier and added == 0:
        return earlier
    spectrum = with_true_range(given)
    inside = int(spectrum.counts.sum())
    if inside < FEWEST_SHOTS:
        text = "too few shots. It has {shots} in range, and the analysis needs {needed}"
        return Refusal.of("too_few_shots", text, shots=inside, needed=FEWEST_SHOTS)
    if np.count_nonzero(spectrum.counts) < 3:
        return Refusal.of("too_few_bins", "all its shots lie in one or two bins")
    peaks = attempt(fit_peaks, spectrum, (earlier.peaks or None) if earlier and added else None)
    body, strays = without_strays(spectrum, peaks.gain.value if peaks else None)
    moments = moments_of(body)
    clipping = range_findings(body, moments, peaks.sigmas[0] if peaks else None)
    drift = drift_within(body, moments, peaks)
    return Inspection(given, spectrum, moments, peaks, not clipping, [*clipping, *strays], drift)
