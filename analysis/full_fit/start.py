"""Start values from the row of peaks or, where there is none, from the cumulants."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from analysis.full_fit.binning import STRAYS, Window, window_of
from analysis.full_fit.parameters import SHARED, Array, P, neutral_values
from analysis.full_fit.spacing import PeakRow, find_peak_rows

USUAL_CROSSTALK = 0.12
USUAL_SPREAD = 0.04


def cumulants(window: Window) -> tuple[float, float, float]:
    """The first three. Overflows count as if they lay in the last bin."""
    weights = window.counts.astype(float)
    weights[-1] += window.above or 0
    weights /= weights.sum()
    centres = window.centres
    mean = weights @ centres
    offsets = centres - mean
    squares = weights * offsets * offsets
    return mean, squares.sum(), squares @ offsets


def _tallest_peak(window: Window) -> tuple[float, float]:
    """Its position, and its width from the left flank, which neither afterpulses nor dark pulses reach."""
    edges = window.quantile(np.linspace(0, 1, 101))
    densest = np.argmin(edges[20:] - edges[:-20])
    below = (densest + 10) / 100
    top, flank = window.quantile(np.array([below, below / 5]))
    return top, max((top - flank) / ndtri(0.9), 0.3 * window.spectrum.width)


def _slopes(x: Array, y: Array, weights: Array, curved: bool) -> tuple[float, float]:
    """y = a x + b x², with b from 0 up. One level of light cannot tell them apart."""
    if curved and np.sum(x > 0.03 * x.max()) > 1 and x[x > 0.03 * x.max()].min() < 0.7 * x.max():
        a, b = np.linalg.lstsq(np.column_stack([x, x * x]) * weights[:, None], y * weights)[0]
        if a > 0 and b > 0:
            return a, b
    return float((weights**2 * x) @ y / ((weights**2 * x) @ x + 1e-300)), 0.0


def with_light(values: Array, windows: Sequence[Window], moments: Array) -> Array:
    """The same sensor, with the mean photon numbers that the spectra's means ask for."""
    is_dark = np.array([window.is_dark for window in windows])
    cells = (moments[:, 0] - values[P.pedestal]) / values[P.gain]
    inverse_cells = values[P.inverse_cells]
    if inverse_cells:
        cells = -np.log1p(-np.minimum(cells * inverse_cells, 0.95)) / inverse_cells
    primaries = cells * max(1 + math.log1p(-values[P.crosstalk]), 0.1) * (1 - values[P.afterpulse] / 2)
    means = np.maximum(primaries - values[P.dark_counts], 0.01)
    return np.concatenate([values[:SHARED], np.where(is_dark, 0, means)])


def _completed(values: Array, windows: Sequence[Window], moments: Array, lower: Array, upper: Array) -> Array:
    """Adds crosstalk, modes and light to a pedestal, a gain and the widths."""
    values[:SHARED] = values[:SHARED].clip(lower, upper)
    is_dark = np.array([window.is_dark for window in windows])
    gain = values[P.gain]
    cells = np.maximum((moments[:, 0] - values[P.pedestal] - values[P.dark_shift] * is_dark) / gain, 1e-3)
    variance = (moments[:, 1] - values[P.noise_variance]) / gain**2
    thermal = upper[P.inverse_modes] > 0
    fano, bunching = _slopes(cells, variance, gain**2 / moments[:, 1], thermal)
    if thermal and not bunching and fano > 1.6 and cells.max() > 1:
        fano, bunching = 1.6, (fano - 1.6) / cells.max()
    branching = np.clip(1 - max(fano, 1) ** -0.5, 0.02, 0.7)
    values[P.crosstalk] = -math.expm1(-branching)
    values[P.inverse_modes] = min(bunching, 2) if bunching > 0.015 else 0
    primaries = cells * (1 - branching)
    values[P.dark_counts] = (
        max(primaries[is_dark][0], 0.01) if is_dark.any() else min(primaries.min() / 2, 0.1)
    )
    values[:SHARED] = values[:SHARED].clip(lower, upper)
    return with_light(values, windows, moments)


def _first_peak(row: PeakRow, windows: Sequence[Window]) -> float:
    """The lowest peak of the row that holds more than strays."""
    lowest = math.inf
    for window in windows:
        shots = window.shots
        few = min(max(STRAYS + 0.5, 1e-4 * shots) / shots, 0.05)
        lowest = min(lowest, float(window.quantile(few)))
    return row.nearest(lowest + min(2 * row.peak_width, 0.4 * row.spacing))


def _unseen_pedestal(row: PeakRow, moments: Array) -> float:
    """Of bright coherent light, from its skew: with the branching law, κ3/κ2 = γ (1 + 2λ)/(1 − λ)²."""
    mean, variance, third = moments
    ratio = max(third / (variance * row.spacing), 1)
    spared = (math.sqrt(1 + 3 * ratio) - 1) / ratio
    return row.nearest(mean - variance / row.spacing * spared**2)


def _from_peak_row(row: PeakRow, windows: Sequence[Window], moments: Array) -> Array:
    values = neutral_values(len(windows))
    lit = [window for window in windows if not window.is_dark] or windows
    pedestal, noise = _first_peak(row, lit), 0.85 * row.peak_width
    dimmest = len(windows) - 1 if windows[-1].is_dark else int(moments[:, 0].argmin())
    window = windows[dimmest]
    if not window.is_dark and window.quantile(0.01) > pedestal + 1.5 * row.spacing:
        pedestal = min(pedestal, _unseen_pedestal(row, moments[dimmest]))
    if window.is_dark and window.shots < window.spectrum.shots / 2:  # The fit range leaves out its pedestal.
        window = window_of(window.spectrum, None, is_dark=True)
    top, flank = _tallest_peak(window)
    if flank < 1.3 * row.peak_width:  # Otherwise the flank holds further peaks.
        noise = min(flank, row.peak_width)
        if window.is_dark:
            pedestal = row.nearest(top)
            if abs(top - pedestal) > 0.7 * row.peak_width:
                values[P.dark_shift] = top - pedestal
    cells = max((moments[:, 0].mean() - pedestal) / row.spacing, 1)
    values[[P.pedestal, P.noise_variance, P.gain]] = pedestal, noise**2, row.spacing
    values[P.gain_variance] = np.clip((row.peak_width**2 - noise**2) / cells, 0, (0.15 * row.spacing) ** 2)
    return values


def _from_cumulants(windows: Sequence[Window], moments: Array, thermal: bool) -> Array:
    values = neutral_values(len(windows))
    dimmest = int(moments[:, 0].argmin())
    mean, variance, _ = moments[dimmest]
    pedestal, noise = _tallest_peak(windows[dimmest])
    noise = min(noise, math.sqrt(variance))
    # Lit spectra are counted from the dimmest, since cumulants add. One alone is counted from its peak.
    steps = moments - moments[dimmest]
    if steps[:, 0].max() < 0.3 * noise:
        steps = moments - [min(pedestal, mean - 0.05 * noise), noise**2, 0]
    whole = np.array([(window.above or 0) < 0.01 * window.spectrum.shots for window in windows])
    weights = np.where(whole, 1, 1e-3) / moments[:, 1]
    fano, _ = _slopes(steps[:, 0], steps[:, 1], weights, thermal)
    gain = max(fano * (1 + math.log1p(-USUAL_CROSSTALK)) ** 2, 0.1 * noise)
    if gain < 2.5 * noise:  # The tallest peak is then the blend of the first few.
        offset = np.clip(
            moments[dimmest, 2] / (1.3 * max(fano, gain) ** 2), 0.02 * gain, 0.5 * variance / gain
        )
        offset = min(offset, 0.5 * gain) if windows[dimmest].is_dark else offset
        pedestal, noise = mean - offset, math.sqrt(max(variance - offset * fano, variance / 4))
    values[[P.pedestal, P.noise_variance, P.gain]] = pedestal, noise**2, gain
    values[P.gain_variance] = (USUAL_SPREAD * gain) ** 2
    return values


def _distinct(peak_rows: list[PeakRow], span: float) -> list[PeakRow]:
    """Without overtones, and with periods that hardly repeat last: they may be the spectra's humps."""
    kept = []
    for rank, row in enumerate(peak_rows):
        ratios = np.array([better.spacing / row.spacing for better in peak_rows[:rank]])
        overtone = np.any((abs(ratios - ratios.round()) < 0.06 * ratios) & (ratios > 1.5) & (ratios < 4.5))
        if not overtone and span > row.spacing:
            kept.append(row)
    return sorted(kept, key=lambda row: span < 3 * row.spacing)


def peak_rows_of(windows: Sequence[Window]) -> list[PeakRow]:
    """The lit spectra come first, since the dark run's pedestal may have moved."""
    for chosen in ([window for window in windows if not window.is_dark], windows[-1:]):
        if chosen:
            ends = np.array([window.quantile(np.array([1e-4, 1 - 1e-4])) for window in chosen])
            if peak_rows := _distinct(find_peak_rows(chosen), float(np.ptp(ends))):
                return peak_rows
    return []


def starts(
    windows: Sequence[Window], moments: Array, peak_rows: Sequence[PeakRow], lower: Array, upper: Array
) -> Iterator[Array]:
    """The likeliest first. The dark run, if there is one, is the last window."""
    for row in peak_rows:
        yield _completed(_from_peak_row(row, windows, moments), windows, moments, lower, upper)
    values = _from_cumulants(windows, moments, upper[P.inverse_modes] > 0)
    yield _completed(values, windows, moments, lower, upper)
