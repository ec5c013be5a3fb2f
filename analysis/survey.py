"""What can be learnt from one spectrum whatever the options, so that a live analysis learns it only once."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.method import Refusal, attempt
from analysis.model2.peaks import Peaks, fit_peaks
from analysis.moments import Moments, moments_of
from analysis.spectrum import Spectrum

FEWEST_SHOTS = 100


@dataclass(frozen=True, eq=False)
class Survey:
    spectrum: Spectrum
    moments: Moments
    peaks: Peaks | Refusal

    @property
    def name(self) -> str:
        return self.spectrum.name


def _same_shots(one: Spectrum, other: Spectrum) -> bool:
    alike = (one.first, one.width, one.overflows) == (other.first, other.width, other.overflows)
    return alike and np.array_equal(one.counts, other.counts)


def survey(spectrum: Spectrum, earlier: Survey | None = None) -> Survey | Refusal:
    """A refusal's reason is a clause that can follow the spectrum's name."""
    if earlier and _same_shots(earlier.spectrum, spectrum):
        return replace(earlier, spectrum=spectrum)
    inside = int(spectrum.counts.sum())
    if inside < FEWEST_SHOTS:
        return Refusal(f"it has {inside} shots in range, and the analysis needs {FEWEST_SHOTS}")
    if np.count_nonzero(spectrum.counts) < 3:
        return Refusal("all its shots lie in one or two bins")
    return Survey(spectrum, moments_of(spectrum), attempt(fit_peaks, spectrum))
