"""A spectrum with its fit, single peaks and residuals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.distributions import Floats
from analysis.figure import Curve, Figure, Panel
from analysis.inspection.peak_search import filled_range
from analysis.method import METHOD_TITLES, Refusal
from analysis.scan.values import ScanValues
from analysis.spectrum import Spectrum

COLOURS = {"full_fit": 1, "model2": 2, "model1_corrected": 3, "model1": 4}
FAINTEST = 0.1
"""In counts. A curve is not drawn below this, so that it cannot stretch a log scale."""
MOST_PEAKS = 40


class Drawn(NamedTuple):
    method: str
    expected: Floats
    """For each of the spectrum's bins, and 0 outside the fitted range."""
    peaks: Floats
    chi2_ndf: float


def _full_fit(scan: ScanValues, spectrum: Spectrum, with_peaks: bool) -> Drawn | Refusal:
    fit = scan.full_fit
    if isinstance(fit, Refusal):
        return fit
    for part in (*fit.spectra, fit.dark):
        if part and part.name == spectrum.name:
            # The fit may have seen the spectrum without the bins at which its ADC ends.
            missing = (0, len(spectrum.counts) - len(part.expected))
            peaks = fit.peaks(part) if with_peaks and fit.resolved else np.empty((0, len(part.expected)))
            return Drawn(
                "full_fit", np.pad(part.expected, missing), np.pad(peaks, ((0, 0), missing)), part.chi2_ndf
            )
    return Refusal.of("point_not_used", "This point is left out of the fit.")


def _model2(scan: ScanValues, spectrum: Spectrum) -> Drawn | Refusal:
    inspection = scan.inspections.get(spectrum.name)
    if not inspection:
        return Refusal.of("too_few_shots", "Too few shots for a fit.")
    if isinstance(inspection.peaks, Refusal):
        return Refusal(inspection.peaks.message.within("No fit by Model II: {}."))
    x, (low, high) = spectrum.centres, inspection.peaks.span
    inside = np.flatnonzero((x > low) & (x < high))
    peaks = np.zeros((inspection.peaks.shapes.shape[1], len(x)))
    peaks[:, inside] = inspection.peaks.counts(
        np.append(x[inside], x[inside[-1]] + spectrum.width) - spectrum.width / 2
    )
    expected = np.zeros(len(x))
    expected[inside] = np.maximum(peaks.sum(axis=0)[inside], FAINTEST)
    return Drawn("model2", expected, peaks, inspection.peaks.chi2_ndf)


def _fit_of(scan: ScanValues, spectrum: Spectrum, method: str | None, with_peaks: bool) -> Drawn | Refusal:
    if method == "model2":
        return _model2(scan, spectrum)
    full = _full_fit(scan, spectrum, with_peaks)
    return full if full or method else _model2(scan, spectrum)


def _shown(spectrum: Spectrum) -> slice:
    return slice(*filled_range(spectrum)) if spectrum.counts.any() else slice(0, 0)


def _panel(spectrum: Spectrum, fit: Drawn | Refusal) -> Panel:
    shown = _shown(spectrum)
    x, counts = spectrum.centres[shown], spectrum.counts[shown].astype(np.float64)
    panel = Panel(f"charge ({spectrum.unit})", "shots per bin", title=spectrum.name, log_y=True)
    if not len(x):
        return replace(panel, hint="No shots yet.")
    curves = [Curve(x, counts, "steps", "measured")]
    if not fit:
        return replace(panel, curves=tuple(curves))
    colour = COLOURS[fit.method]
    for peak in fit.peaks[:MOST_PEAKS, shown]:
        if np.count_nonzero(visible := peak > FAINTEST) > 1:
            curves.append(Curve(x[visible], peak[visible], "faint", colour=colour))
    if len(visible := np.flatnonzero(fit.expected[shown] >= FAINTEST)):
        span = slice(visible[0], visible[-1] + 1)
        label = f"{METHOD_TITLES[fit.method]}, χ²/ndf = {fit.chi2_ndf:.2f}"
        curves.append(Curve(x[span], np.maximum(fit.expected[shown][span], FAINTEST), "line", label, colour))
    return replace(panel, curves=tuple(curves))


def _residuals(spectrum: Spectrum, fit: Drawn | Refusal) -> Panel:
    """Signed roots of each bin's deviance: about standard normal, even for few counts."""
    panel = Panel(f"charge ({spectrum.unit})", "residual (σ)", residuals=True)
    if not fit:
        return replace(panel, hint=fit.message)
    shown = _shown(spectrum)
    fitted = fit.expected[shown] > 0
    x, counts, expected = (
        spectrum.centres[shown][fitted],
        spectrum.counts[shown][fitted],
        fit.expected[shown][fitted],
    )
    deviance = 2 * (counts * np.log(np.maximum(counts, 1) / np.maximum(expected, 1e-9)) - counts + expected)
    residuals = np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))
    zero = Curve(spectrum.centres[shown][[0, -1]], np.zeros(2), "dashed", colour=COLOURS[fit.method])
    return replace(panel, curves=(Curve(x, residuals, "steps"), zero))


def spectrum_panel(scan: ScanValues, spectrum: Spectrum, method: str | None) -> Panel:
    return _panel(spectrum, _fit_of(scan, spectrum, method, with_peaks=True))


def one_spectrum(scan: ScanValues, spectrum: Spectrum, method: str | None) -> Figure:
    fit = _fit_of(scan, spectrum, method, with_peaks=True)
    caption = "The spectrum with its fit and single peaks, and the residuals."
    return Figure(spectrum.name, (_panel(spectrum, fit), _residuals(spectrum, fit)), 1, caption)


def all_spectra(scan: ScanValues) -> Figure:
    spectra = [spectrum for spectrum in (scan.dark, *scan.spectra) if spectrum]
    left_out = {point.name for point in scan.points if not point.used}
    panels = tuple(
        replace(
            _panel(spectrum, _fit_of(scan, spectrum, None, with_peaks=False)),
            title=spectrum.name + " (left out)" * (spectrum.name in left_out),
        )
        for spectrum in spectra
    )
    empty = Panel("charge", "shots per bin", hint="No spectrum yet.")
    columns = min(int(np.ceil(np.sqrt(max(len(panels), 1)))), 4)
    return Figure("Spectra", panels or (empty,), columns, "Every spectrum, with the best fit that it has.")
