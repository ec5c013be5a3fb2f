"""From a minimum to the result: what it may claim, and what it must warn of."""

import math

import numpy as np

from analysis.errors import refused
from analysis.full_fit.binning import Window
from analysis.full_fit.cautions import cells_warnings, light_warnings, limit_warnings
from analysis.full_fit.compression import shown
from analysis.full_fit.goodness import Goodness, pearson_rows, together
from analysis.full_fit.likelihood import evaluate
from analysis.full_fit.parameters import FEWEST_CELLS, NAMES, SHARED, Array, P
from analysis.full_fit.result import FullFit, SpectrumFit
from analysis.full_fit.scoring import Minimum
from analysis.full_fit.search import (
    VERY_POOR,
    VISIBLE,
    Explanation,
    Scan,
    contrast,
    fired_counts,
    pedestal_is_unseen,
    visibility,
)
from analysis.full_fit.spacing import has_peaks_between
from analysis.full_fit.terms import THRESHOLDS
from analysis.full_fit.uncertainty import (
    covariance_of,
    other_gains,
    own_shifts,
    profile_interval,
    quantity_of,
    uncertain,
    with_few_dark_counts,
)
from analysis.message import Message
from analysis.quantity import Quantity

VAGUEST_GAIN = 0.25
"""A gain with a larger relative error is no measurement."""
FAINT = 0.03
"""A row of peaks that stands out of the noise by fewer standard deviations leaves no mark on the fit."""
MOST_MODES = 100
MOST_MODES_IF_POOR = 25
"""Light with more modes is called coherent, with a jitter. A strained fit may see one in any fault."""
MOST_MISPLACED = 0.25
"""The share of the shots that a fit may misplace."""


def _by_bin(scan: Scan, values: Array) -> tuple[list[Array], list[Goodness], float]:
    """Expected counts and χ² in the spectra's own bins, and the share of the shots that are misplaced."""
    problem = scan.problem(values, merge=False)
    found, misplaced = {}, 0.0
    for block, rows in zip(problem.blocks, evaluate(problem, values).expected, strict=True):
        for row, first, expected, goodness in zip(
            block.rows, block.grid.firsts, rows, pearson_rows(block.counts, rows), strict=True
        ):
            spectrum = scan.windows[row].spectrum
            offset = round((first - spectrum.first) / spectrum.width)
            fitted = np.flatnonzero(expected[:-1])
            fitted = fitted[fitted + offset >= 0]
            whole = np.zeros(len(spectrum.counts))
            whole[fitted + offset] = expected[fitted]
            found[row] = whole, goodness
        misplaced += (abs(block.counts - rows) - 2 * np.sqrt(rows) - 1).clip(0).sum() / 2
    expectations, parts = zip(*(found[row] for row in sorted(found)), strict=True)
    return list(expectations), list(parts), misplaced / sum(block.counts.sum() for block in problem.blocks)


def _check(explanation: Explanation, gain: Quantity, resolved: bool) -> None:
    scan, minimum = explanation.scan, explanation.minimum
    poor = minimum.free[P.gain] and minimum.goodness.excess > VERY_POOR
    if poor and resolved and has_peaks_between(scan.windows, minimum.values[P.pedestal], gain.value):
        raise refused(
            "other_light",
            "the heights of the peaks follow neither coherent nor thermal light, and the best fit skips every "
            "other peak. Count such light with a calibration",
        )
    if not minimum.free[P.gain] or resolved:
        return
    if not explanation.has_pedestal:
        raise refused(
            "no_peaks", "neither peaks nor a pedestal show, so nothing fixes the gain. Check the signal"
        )
    if len(scan.windows) < (2 if scan.options.light == "coherent" and scan.has_dark else 3):
        raise refused(
            "no_peaks",
            "no peaks show, and without them the gain needs a dark run and at least two levels of light. "
            "Add those, take a dimmer spectrum, or give the gain in {fixed=}",
        )
    if not gain.error or gain.error > VAGUEST_GAIN * gain.value:
        raise refused("no_peaks", "no peaks show, and the statistics do not fix the gain. Take more shots")


def _spacing(minimum: Minimum, covariance: Array, gain: Quantity) -> Quantity:
    """The gain. Under compression it is the mean spacing of the peaks that show, as a straight line has it."""
    values, places = minimum.values, [P.gain, P.compression]
    if not (values[P.compression] and gain.error):
        return gain
    shots, width = fired_counts(minimum)[0]
    cells = np.arange(float(shots.shape[1]))
    variances = values[P.noise_variance] + cells * values[P.gain_variance]
    weights = np.sqrt(shots.sum(axis=0) / variances) * contrast(values, cells, width)
    slope = np.polyfit(cells, shown(cells, values[P.compression]), 1, w=weights)[0]
    gradient = np.array([slope, gain.value * slope * math.log(slope) / values[P.compression]])
    return Quantity(gain.value * slope, math.sqrt(gradient @ covariance[np.ix_(places, places)] @ gradient))


def _mean_photons(minimum: Minimum, covariance: Array, row: int, with_dark: bool) -> Quantity:
    places = [SHARED + row, P.dark_counts] if with_dark else [SHARED + row]
    error = math.sqrt(max(covariance[np.ix_(places, places)].sum(), 0))
    return Quantity(minimum.values[places].sum(), error, "dark counts included" if with_dark else "")


def _parts(
    scan: Scan, minimum: Minimum, excess: float, photons: list[Quantity | None]
) -> tuple[list[SpectrumFit], float]:
    expectations, goodness, misplaced = _by_bin(scan, minimum.values)
    pedestal, gain, variance, light = (
        own_shifts(minimum, place, excess) for place in (P.pedestal, P.gain, P.inverse_modes, None)
    )

    def part(row: int, window: Window) -> SpectrumFit:
        moved = window.is_dark and minimum.free[P.dark_shift]
        return SpectrumFit(
            spectrum=window.spectrum,
            mean_photons=None if window.is_dark else photons[row],
            expected=expectations[row],
            goodness=goodness[row],
            pedestal_shift=None if moved else pedestal[row],
            gain_shift=gain[row],
            excess_variance=variance[row],
            excess_dark_counts=light[row] if window.is_dark else None,
        )

    return [part(row, window) for row, window in enumerate(scan.windows)], misplaced


def summarise(explanation: Explanation) -> FullFit:
    scan, minimum, rivals, has_pedestal = explanation
    values, options, is_open = minimum.values, scan.options, minimum.problem.constraints.open
    excess = minimum.goodness.excess
    clarity = visibility(minimum)
    resolved = clarity >= VISIBLE
    hidden = other_gains(minimum, excess) if FAINT < clarity < VISIBLE else []
    covariance = covariance_of(minimum, excess, [*rivals, *hidden])
    _check(explanation, quantity_of("gain", values, covariance, is_open), resolved)
    if scan.has_dark:
        covariance = with_few_dark_counts(minimum, covariance, excess)

    def quantity(name: str) -> Quantity:
        return quantity_of(name, values, covariance, is_open)

    def if_kept(name: str) -> Quantity | None:
        place = NAMES[name].place
        return quantity(name) if values[place] or name in options.fixed else None

    bunching = values[P.inverse_modes]
    fewest_cells = "cells" not in options.bounds and values[P.inverse_cells] == 1 / FEWEST_CELLS
    fewest_cells = fewest_cells and bool(is_open[P.inverse_cells])
    most_modes = MOST_MODES_IF_POOR if excess > 1 or fewest_cells or values[P.compression] else MOST_MODES
    # To first order the spectra show only 1/μ − 1/N, so too few given cells pass for thermal light.
    by_given_cells = 0.0 if is_open[P.inverse_cells] else values[P.inverse_cells]
    told = options.light == "thermal" or bool(bunching and "modes" in options.fixed)
    thermal = told or bool(bunching > max(1 / most_modes, 1.5 * by_given_cells))
    # Coherent light and dark counts differ only in the pulses that the gate cuts.
    blended = not (scan.has_dark or thermal) and bool(is_open[P.dark_counts])
    photons = [
        _mean_photons(minimum, covariance, row, blended) if has_pedestal else None for row in range(scan.lit)
    ]
    parts, misplaced = _parts(scan, minimum, excess, photons)
    if misplaced > MOST_MISPLACED:
        raise refused(
            "misfit",
            "the model does not describe these spectra: it misplaces {share:.0%} of the shots. Check that they "
            "come from one sensor at one bias, and that the signal goes to the right",
            share=misplaced,
        )
    goodness = together([part.goodness for part in parts], int(minimum.free.sum()))

    warnings = limit_warnings(scan, minimum)
    jitter = None
    if not has_pedestal:
        text = (
            "There is no true pedestal: the spectrum looks self-triggered, so it gives no light level. If "
            "the first peak is the pedestal, fix the pedestal there with {fixed=}."
        )
        warnings.append(Message("self_triggered", text))
    elif bunching and not thermal:
        error = math.sqrt(covariance[P.inverse_modes, P.inverse_modes] / bunching) / 2
        jitter = Quantity(math.sqrt(bunching), error or None, "" if error else "fixed")
        other = ", or the sensor has more cells than given" if bunching < 1.5 * by_given_cells else ""
        text = "The light, or the gain, varies by {share:.1%} from shot to shot" + other + "."
        warnings.append(Message("jitter", text, share=jitter.value))
    else:
        warnings += light_warnings(scan, minimum, excess)
    if excess > 1:
        text = "The full fit is poor (χ²/ndf = {chi2_ndf:.2f}), so its errors are widened by at least {widening:.2f}."
        warnings.append(Message("poor_fit", text, chi2_ndf=goodness.chi2_ndf, widening=math.sqrt(excess)))
    if not resolved and is_open[P.gain]:
        text = "The peaks are not resolved, so the gain rests on the statistics of the light alone."
        warnings.append(Message("unresolved", text))
    if rivals and has_pedestal:
        text = (
            "The pedestal does not show, and may lie whole cells from where the fit puts it. The errors "
            "allow for that. Add a dark run or a dim spectrum."
        )
        warnings.append(Message("pedestal_ambiguous", text))
    elif has_pedestal and pedestal_is_unseen(scan, minimum):
        text = (
            "The pedestal does not show, so the crosstalk and the light level rest on the spectrum's "
            "outline. Add a dark run or a dim spectrum."
        )
        warnings.append(Message("pedestal_hidden", text))
    if values[P.compression] and is_open[P.compression]:
        text = (
            "The electronics compress: the peaks close up by {share:.2%} with each cell. The fit allows for "
            "that. The gain is their mean spacing; the first is {first_gain}."
        )
        warnings.append(
            Message("compression", text, share=values[P.compression], first_gain=quantity("gain"))
        )
    if fewest_cells and has_pedestal:
        text = (
            "The spectra would fit best with {fewest} cells or fewer: large signals are scarcer than they "
            "should be. Give the number of cells with {cells=}."
        )
        warnings.append(Message("too_few_cells", text, fewest=FEWEST_CELLS))
    elif has_pedestal:
        warnings += cells_warnings(minimum, covariance, excess)
    if not minimum.converged:
        warnings.append(
            Message("not_converged", "The full fit has not quite converged, so its errors are rough.")
        )

    names = [place.name for place in P] + [f"mean_photons[{row}]" for row in range(scan.lit)]
    chosen = np.flatnonzero(uncertain(minimum))
    centre = minimum.problem.constraints.centre
    return FullFit(
        gain=_spacing(minimum, covariance, quantity("gain")),
        crosstalk=quantity("crosstalk"),
        dark_counts=quantity("dark_counts") if has_pedestal and not blended else None,
        modes=quantity("modes") if thermal and has_pedestal else None,
        pedestal=quantity("pedestal") if has_pedestal else None,
        afterpulse=if_kept("afterpulse"),
        noise=quantity("noise"),
        gain_spread=quantity("gain_spread"),
        cells=None if fewest_cells else if_kept("cells"),
        compression=if_kept("compression"),
        dark_shift=if_kept("dark_shift"),
        intensity_jitter=jitter,
        chi2_ndf=goodness.chi2_ndf,
        warnings=tuple(warnings),
        light="thermal" if thermal else "coherent",
        crosstalk_law=options.crosstalk_law,
        terms=tuple(
            n for n, e in NAMES.items() if e.place in THRESHOLDS and values[e.place] != centre[e.place]
        ),
        has_pedestal=has_pedestal,
        resolved=resolved,
        goodness=goodness,
        widening=math.sqrt(excess),
        intervals={name: profile_interval(minimum, name, covariance, excess) for name in options.profile},
        spectra=tuple(parts[: scan.lit]),
        dark=parts[-1] if scan.has_dark else None,
        parameters=dict(zip(names, map(float, values), strict=False)),
        parameter_names=tuple(names[place] for place in chosen),
        covariance=covariance[np.ix_(chosen, chosen)],
    )
