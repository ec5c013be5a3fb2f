"""The photon-number correlation of two channels, from their shots.

For each detector there are polynomials of the charge whose means are m and m² for exactly m detected photons.
The two detectors' noises are independent, so the mean product of the first two is that of the photon numbers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from analysis.counting.calibration import Calibration
from analysis.counting.matching import FEWEST_SHOTS, match
from analysis.counting.photons import LEAST_MEAN, TOO_DIM
from analysis.counting.result import summary_table
from analysis.counting.unfolding import root_of
from analysis.errors import AnalysisError, NotApplicable, refused
from analysis.figure import Figure, Image, Panel
from analysis.full_fit import response_matrix
from analysis.full_fit.parameters import Array
from analysis.inspection.clipping import REMEDY, with_true_range
from analysis.least_squares import propagate
from analysis.message import Message, message_of
from analysis.method import Refusal, attempt
from analysis.quantity import Quantity
from analysis.result import Result, Table
from analysis.spectrum import Spectrum

CONSTANT = Message("light_constant", "The light of one channel does not vary, so it has no correlation.")
DEGREE = 4
MOST_OVERFLOWS = 1e-3
MOST_BINS = 1_000_000
BLOCK_SHOTS = 1_000_000
"""Bounds the memory."""
TITLES = {
    "mean_photons_a": "mean detected photons, a",
    "mean_photons_b": "mean detected photons, b",
    "correlation": "correlation",
    "noise_reduction": "noise-reduction factor",
    "g2_cross": "cross g²",
}


@dataclass(frozen=True, eq=False, repr=False)
class Correlation(Result):
    """How the photons a and b of two channels go together, free of the two detectors' noise.

    Attributes
    ----------
    mean_photons_a, mean_photons_b
        The mean numbers detected in one shot.
    correlation
        cov(a, b) / √(var a · var b).
    noise_reduction
        var(a − b) / ⟨a + b⟩. Classical light has at least 1, and twin beams have 1 − efficiency.
    g2_cross
        ⟨ab⟩ / (⟨a⟩⟨b⟩).
    shots, name
        The number of shots used, and the point's name.
    joint
        The shots by their two charges, in cells.
    warnings
        As plain text. `messages` has their codes and facts.

    Examples
    --------
    >>> plan = sipmlab.AttenuationScan(points=1, shots=3000, channels=(0, 1))
    >>> with sipmlab.simulated_bench(seed=1, channels=(0, 1)) as bench:
    ...     run = bench.run(plan, "two.h5")
    >>> round(sipmlab.correlate(run, run)[0].g2_cross.value, 1)
    1.0
    """

    mean_photons_a: Quantity | Refusal
    mean_photons_b: Quantity | Refusal
    correlation: Quantity | Refusal
    noise_reduction: Quantity | Refusal
    g2_cross: Quantity | Refusal
    shots: int
    name: str = "shots"
    joint: Image | None = None
    warnings: tuple[str, ...] = ()

    def tables(self) -> tuple[Table, ...]:
        numbers = {title: getattr(self, name) for name, title in TITLES.items()}
        return (summary_table(f"Correlation of {self.name}", numbers),)

    def figures(self) -> dict[str, Figure]:
        hint = self.correlation.message if isinstance(self.correlation, Refusal) and not self.joint else ""
        panel = Panel(
            "charge of a (cells)", "charge of b (cells)", title=self.name, image=self.joint, hint=hint
        )
        return {"correlation": Figure("Two channels", (panel,), caption="The shots, as measured.")}

    def to_json(self) -> dict[str, object]:
        return self._document("name", "shots", *TITLES)


@dataclass(frozen=True, eq=False)
class _Channel:
    shots: Array
    ceiling: float
    """Shots from here up are overflows."""
    pedestal: float
    gain: float
    scale: float
    """The charge that the polynomials take as 1."""
    polynomials: Array
    """Axes: as fitted and then one error along each direction of the calibration; m and m²; powers."""
    warnings: tuple[Message, ...]

    def powers(self, shots: Array) -> Array:
        return np.vander((shots - self.pedestal) / self.scale, DEGREE + 1, increasing=True)


def correlate(
    shots_a: ArrayLike,
    shots_b: ArrayLike,
    calibration_a: Calibration,
    calibration_b: Calibration,
    name: str = "shots",
) -> Correlation:
    """Takes the charges of the same gates in the same order, in the unit of the calibrations."""
    a, b = np.asarray(shots_a), np.asarray(shots_b)
    if a.ndim != 1 or a.shape != b.shape or {a.dtype.kind, b.dtype.kind} - set("iuf"):
        raise AnalysisError(
            f"The channels have {a.size} and {b.size} shots. Give one row of charges for each, from the same gates."
        )
    result = attempt(_correlate, a, b, calibration_a, calibration_b)
    if isinstance(result, Refusal):
        refusal = Refusal(result.message.about(name))
        return Correlation(refusal, refusal, refusal, refusal, refusal, len(a), name)
    return replace(result, name=name, warnings=tuple(text.about(name) for text in result.messages))


def _correlate(
    shots_a: Array, shots_b: Array, calibration_a: Calibration, calibration_b: Calibration
) -> Correlation:
    a, b = _channel(shots_a, calibration_a, "channel a"), _channel(shots_b, calibration_b, "channel b")
    warnings = [*a.warnings, *b.warnings]
    kept = np.flatnonzero((a.shots < a.ceiling) & (b.shots < b.ceiling))
    if lost := len(a.shots) - len(kept):
        if lost > MOST_OVERFLOWS * len(a.shots):
            text = "{percent:.1f} % of the shots overflow. " + REMEDY
            raise refused("clipped", text, percent=100 * lost / len(a.shots))
        text = "{shots} shots overflow and are left out, which makes the variances a little small."
        warnings.append(Message("clipped", text, shots=lost))

    # The means of all products of powers, and those of the five terms and their products.
    products, sums, squares = np.zeros((DEGREE + 1,) * 2), np.zeros(5), np.zeros((5, 5))
    for block in np.array_split(kept, -(-len(kept) // BLOCK_SHOTS)):
        x, y = a.powers(a.shots[block]), b.powers(b.shots[block])
        (m_a, mm_a), (m_b, mm_b) = a.polynomials[0] @ x.T, b.polynomials[0] @ y.T
        terms = np.array([m_a, m_b, mm_a, mm_b, m_a * m_b])
        products, sums, squares = products + x.T @ y, sums + terms.sum(axis=1), squares + terms @ terms.T
    products, moments = products / len(kept), sums / len(kept)
    covariance = (squares / len(kept) - np.outer(moments, moments)) / len(kept)

    def shift(of_a: Array, of_b: Array) -> Array:
        (m_a, mm_a), (m_b, mm_b) = of_a @ products[:, 0], of_b @ products[0]
        return np.array([m_a, m_b, mm_a, mm_b, of_a[0] @ products @ of_b[0]]) - moments

    by_a = [shift(moved, b.polynomials[0]) for moved in a.polynomials[1:]]
    by_b = [shift(a.polynomials[0], moved) for moved in b.polynomials[1:]]
    # One calibration for both channels errs in both at once.
    shifts = np.add(by_a, by_b) if calibration_a == calibration_b else np.array(by_a + by_b)
    covariance += shifts.reshape(-1, 5).T @ shifts.reshape(-1, 5)

    errors = np.sqrt(np.diag(propagate(_figures, moments, covariance)))
    mean_a, mean_b, var_a, var_b, *ratios = map(Quantity, _figures(moments), errors)

    def over(ratio: Quantity, *divisors: Quantity, reason: Message = TOO_DIM) -> Quantity | Refusal:
        sure = all(each.value > LEAST_MEAN * (each.error or math.inf) for each in divisors)
        return ratio if sure else Refusal(reason)

    cells = [(each.shots[kept] - each.pedestal) / each.gain for each in (b, a)]
    counts, y_edges, x_edges = np.histogram2d(cells[0], cells[1], 200)
    return Correlation(
        mean_a,
        mean_b,
        over(ratios[0], var_a, var_b, reason=CONSTANT),
        over(ratios[1], max(mean_a, mean_b, key=float)),
        over(ratios[2], mean_a, mean_b),
        len(kept),
        joint=Image(counts, (x_edges[0], x_edges[-1]), (y_edges[0], y_edges[-1])),
        warnings=tuple(warnings),
    )


def _figures(moments: Array) -> Array:
    a, b, aa, bb, ab = moments
    var_a, var_b, cov = aa - a * a, bb - b * b, ab - a * b
    ratios = cov / np.sqrt(abs(var_a * var_b)), (var_a + var_b - 2 * cov) / (a + b), ab / (a * b)
    return np.array([a, b, var_a, var_b, *ratios])


def _spectrum_of(shots: Array, calibration: Calibration, name: str) -> Spectrum:
    """Shots that are not finite are overflows, and so is a pile at the largest value."""
    finite = shots[np.isfinite(shots)].astype(np.float64)
    if len(finite) < FEWEST_SHOTS:
        text = "it has {shots} shots. Take at least {needed}."
        raise refused("too_few_shots", text, shots=len(finite), needed=FEWEST_SHOTS)
    noise = math.sqrt(calibration.parameters["noise_variance"])
    width = 1.0 if np.all(finite == np.rint(finite)) else noise / 5
    if np.ptp(finite) / width > MOST_BINS:
        raise refused(
            "other_range", "its shots span far more than the calibration can explain. Check their unit."
        )
    counts = np.bincount(np.rint((finite - finite.min()) / width).astype(np.intp))
    # Empty bins on top, or the last filled one would pass for the end of the range.
    spectrum = Spectrum(
        np.append(counts, 0), finite.min(), width, name, calibration.unit, len(shots) - len(finite)
    )
    return with_true_range(spectrum)


def _channel(shots: Array, calibration: Calibration, name: str) -> _Channel:
    try:
        spectrum = _spectrum_of(shots, calibration, name)
        found = match(spectrum, calibration)
    except NotApplicable as reason:
        raise NotApplicable(message_of(reason).within("{channel}: {}", channel=name)) from None
    known = found.unfolded.parameters
    pedestal, gain, noise = known["pedestal"], known["gain"], math.sqrt(known["noise_variance"])
    chances = found.unfolded.weights @ found.mixture.basis / spectrum.shots
    numbers = np.arange(len(chances), dtype=np.float64)
    scale = gain * (1 + float(chances @ numbers))

    # A grid that holds the whole response. Its bins add a variance that the shots lack, unless rounded too.
    width = noise / 2
    first = pedestal - 7 * noise - width
    bins = math.ceil((gain * (2 * len(numbers) + 60) + 14 * noise) / width)
    grid = Spectrum(np.zeros(bins, np.int64), first, width)
    powers = np.vander((grid.centres - pedestal) / scale, DEGREE + 1, increasing=True)
    rounding = (spectrum.width**2 * (spectrum.width == 1) - width**2) / 12
    # The polynomials must be right where the light is. The rest only keeps them tame.
    weights = np.sqrt(chances + 1e-6 / len(chances))[:, None]

    def polynomials(values: Array) -> Array:
        parameters = dict(zip(known, values, strict=True))
        parameters["noise_variance"] += rounding
        means = (
            response_matrix(parameters, calibration.crosstalk_law, grid, len(numbers) - 1)[:, :-1] @ powers
        )
        fitted = np.zeros((2, DEGREE + 1))
        for row, terms in enumerate((DEGREE, DEGREE + 1)):
            target = weights[:, 0] * numbers ** (row + 1)
            fitted[row, :terms] = np.linalg.lstsq(weights * means[:, :terms], target, rcond=None)[0]
        return fitted

    values = np.array(list(known.values()))
    fitted = polynomials(values)
    covariance = np.array(calibration.covariance) * found.unfolded.goodness.excess
    if not np.array_equal(found.covariance, calibration.covariance):
        # The peaks have fixed a drifted gain and pedestal anew, but not what may have drifted with them.
        doubts = np.diag(found.covariance - np.array(calibration.covariance))
        covariance += np.diag(doubts * ~np.isin(list(known), ["gain", "pedestal"]))
    steps = 0.1 * np.sqrt(covariance.diagonal())
    slopes = np.array(
        [
            (polynomials(values + step) - fitted) / size if size else 0 * fitted
            for step, size in zip(np.diag(steps), steps, strict=True)
        ]
    )
    moved = fitted + np.tensordot(root_of(covariance).T, slopes, 1)
    ceiling = spectrum.centres[-1] + spectrum.width / 2
    warnings = tuple(text.within("{channel}: {}", channel=name) for text in found.warnings)
    return _Channel(shots, ceiling, pedestal, gain, scale, np.concatenate([[fitted], moved]), warnings)
