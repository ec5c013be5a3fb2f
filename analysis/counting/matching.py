"""Whether a calibration holds for a spectrum, and the spectrum's unfolding if it does."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analysis.counting.basis import MOST_PHOTONS, basis_for
from analysis.counting.calibration import Calibration
from analysis.counting.unfolding import Mixture, Unfolded, unfold
from analysis.errors import NotApplicable, refused
from analysis.full_fit.binning import BINS_PER_NOISE
from analysis.full_fit.parameters import Array
from analysis.inspection.clipping import REMEDY, cut_below, is_cut_above, with_true_range
from analysis.message import Message
from analysis.spectrum import Spectrum

FEWEST_SHOTS = 100
MOST_OVERFLOWS = 0.02
GAIN_DRIFT, PEDESTAL_DRIFT = 0.05, 0.25
"""The drifts that are followed, in units of the gain."""
DRIFT_EVIDENCE = 16.0
"""The fall in −2 ln L that shows a drift."""
MOST_MISFIT = 0.03
"""χ² beyond its expectation, for each shot."""
AGAIN = "Calibrate again at the present settings."


@dataclass(frozen=True, eq=False)
class Match:
    mixture: Mixture
    unfolded: Unfolded
    covariance: Array
    """The calibration's, widened after a drift."""
    warnings: tuple[Message, ...]


def match(spectrum: Spectrum, calibration: Calibration) -> Match:
    """Raises `NotApplicable` if the calibration cannot explain the spectrum."""
    if spectrum.unit != calibration.unit:
        text = "it is in {unit}, and the calibration in {calibration_unit}. " + AGAIN
        raise refused("other_unit", text, unit=spectrum.unit, calibration_unit=calibration.unit)
    warnings = changed_settings(spectrum, calibration)
    spectrum = _rebinned(_whole(spectrum, calibration), calibration)
    mixture = Mixture(spectrum, calibration, basis_for(spectrum, calibration))
    covariance = np.array(calibration.covariance)
    unfolded = unfold(mixture, covariance)

    known = calibration.parameters
    drifts = {"gain": GAIN_DRIFT * known["gain"], "pedestal": PEDESTAL_DRIFT * known["gain"]}
    drifted = unfold(mixture, _widened(calibration, drifts))
    if unfolded.cost - drifted.cost > DRIFT_EVIDENCE * drifted.goodness.excess:
        gain, pedestal = ((drifted.parameters[name] - known[name]) / known["gain"] for name in drifts)
        moved = Message(
            "drift_since_calibration",
            "the gain has moved by {gain_percent:+.2f} % and the pedestal by {pedestal_shift:+.3g} {unit} since "
            "the calibration",
            gain_percent=100 * gain,
            pedestal_shift=pedestal * known["gain"],
            unit=spectrum.unit,
        )
        _check_fit(drifted, spectrum)
        if abs(gain) > GAIN_DRIFT or abs(pedestal) > PEDESTAL_DRIFT:
            raise NotApplicable(moved.within("{}. " + AGAIN))
        # If the overvoltage has moved the gain, correlated noise has moved about twice as much.
        doubts = {name: 2 * gain * known[name] for name in ("crosstalk", "afterpulse", "dark_counts")}
        covariance = _widened(calibration, drifts | doubts)
        unfolded = unfold(mixture, covariance)
        warnings.append(moved.within("{}. The fit follows that, and the errors allow for it."))
    _check_fit(unfolded, spectrum)
    if unfolded.goodness.excess > 1:
        text = "the calibration fits poorly (χ²/ndf = {chi2_ndf:.2f}), so the errors are widened."
        warnings.append(Message("poor_fit", text, chi2_ndf=unfolded.goodness.chi2_ndf))
    return Match(mixture, unfolded, covariance, tuple(warnings))


def _widened(calibration: Calibration, errors: dict[str, float]) -> Array:
    return np.array(calibration.covariance) + np.diag([errors.get(k, 0) ** 2 for k in calibration.parameters])


def _check_fit(unfolded: Unfolded, spectrum: Spectrum) -> None:
    fit = unfolded.goodness
    if fit.chi2 - fit.ndf > max(MOST_MISFIT * spectrum.shots, 6 * math.sqrt(2 * fit.ndf + 2)):
        raise refused(
            "misfit",
            "no light explains this spectrum under the calibration (χ²/ndf = {chi2_ndf:.3g}): the gain, pedestal "
            "or noise has changed, or it is another sensor. " + AGAIN,
            chi2_ndf=fit.chi2_ndf,
        )


def changed_settings(spectrum: Spectrum, calibration: Calibration) -> list[Message]:
    settings = (
        ("bias", spectrum.bias_volts, calibration.bias_volts, "V", 0.02),
        ("gate", spectrum.gate_ns, calibration.gate_ns, "ns", 1.0),
    )
    text = "its {setting} is {now:g} {unit}, but the calibration's was {then:g} {unit}. " + AGAIN
    return [
        Message("other_settings", text, setting=name, now=now, unit=unit, then=then)
        for name, now, then, unit, tolerance in settings
        if now is not None and then is not None and abs(abs(now) - abs(then)) > tolerance
    ]


def _whole(spectrum: Spectrum, calibration: Calibration) -> Spectrum:
    """The spectrum within its true range, if it has lost no shots."""
    if spectrum.shots < FEWEST_SHOTS:
        text = "it has {shots} shots. Take at least {needed}."
        raise refused("too_few_shots", text, shots=spectrum.shots, needed=FEWEST_SHOTS)
    spectrum = with_true_range(spectrum)
    if (share := (spectrum.overflows or 0) / spectrum.shots) > MOST_OVERFLOWS:
        raise refused("clipped", "{percent:.1f} % of its shots overflow. " + REMEDY, percent=100 * share)
    noise = math.sqrt(calibration.parameters["noise_variance"])
    if spectrum.width < noise / 1.5:  # In wider bins every peak starts and ends abruptly.
        if is_cut_above(spectrum):
            raise refused("clipped", "it ends abruptly, so its largest shots are missing. " + REMEDY)
        if cut_below(spectrum) is not None:
            raise refused(
                "cut_below", "it starts abruptly, so its smallest shots are missing. Use no threshold."
            )
    return spectrum


def _rebinned(spectrum: Spectrum, calibration: Calibration) -> Spectrum:
    """From below the pedestal to two cells above the largest shot, in bins as wide as the noise allows."""
    pedestal, gain = calibration.parameters["pedestal"], calibration.parameters["gain"]
    noise, width = math.sqrt(calibration.parameters["noise_variance"]), spectrum.width
    filled = np.flatnonzero(spectrum.counts)
    low, high = spectrum.centres[filled[[0, -1]]]
    if high < pedestal - 3 * noise or (high - pedestal) / gain > MOST_PHOTONS or width > 20 * (gain + noise):
        text = (
            "its shots lie from {low:.4g} to {high:.4g}, and the calibration has its pedestal at "
            "{pedestal:.4g} and a gain of {gain:.4g} {unit}. Check that the two belong together."
        )
        raise refused(
            "other_range", text, low=low, high=high, pedestal=pedestal, gain=gain, unit=spectrum.unit
        )
    merged = max(int(noise / (BINS_PER_NOISE * width)), 1)
    start = math.floor((pedestal - 6 * noise - gain / 2 - spectrum.first) / width)
    stop = (
        len(spectrum.counts) if spectrum.overflows else filled[-1] + math.ceil((2 * gain + 4 * noise) / width)
    )
    bins = -((start - stop) // merged)
    start = stop - bins * merged
    # The tail of an amplifier that swings over puts a few shots far below the pedestal.
    inside = filled[filled >= start]
    if spectrum.counts[inside].sum() < (1 - MOST_MISFIT) * spectrum.counts.sum():
        raise refused("other_range", "many of its shots lie below the calibration's pedestal. " + AGAIN)
    counts = np.bincount((inside - start) // merged, spectrum.counts[inside], bins).astype(np.int64)
    first = spectrum.first + (start + (merged - 1) / 2) * width
    return replace(spectrum, counts=counts, first=first, width=merged * width, parts=None)
