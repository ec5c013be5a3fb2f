"""From short spectra over an attenuator's range: its extinction angle, and the light that fits the QDC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.distributions import Floats
from analysis.errors import refused
from analysis.figure import Curve, Figure, Panel
from analysis.least_squares import Solution, fit_linear, propagate, widening
from analysis.method import Refusal, attempt
from analysis.moments import moments_of
from analysis.quantity import Quantity
from analysis.result import Result, Table
from analysis.spectrum import Spectrum

FEWEST_SHOTS = 100
MOST_OVERFLOWS = 0.005
"""The share of the shots above which a spectrum's mean is not used."""
LEAST_SIGNIFICANCE = 10.0
TAIL_DECADES = 2.5
"""Beyond the top 1 % of the shots. Tails fall at least exponentially, so under 1 in 30000 then overflow."""


@dataclass(frozen=True, repr=False, eq=False)
class LightSurveyResult(Result):
    extinction_deg: Quantity | Refusal
    brightest: Quantity | Refusal
    """The share of the full light up to which the shots fit the range."""
    figure: Figure
    warnings: tuple[str, ...] = ()

    def tables(self) -> tuple[Table, ...]:
        rows = {"extinction angle (°)": self.extinction_deg, "share of the light that fits": self.brightest}
        notes = tuple(value.message for value in rows.values() if isinstance(value, Refusal))
        return (
            Table(
                "Light survey", ("quantity", "value"), tuple((k, v or None) for k, v in rows.items()), notes
            ),
        )

    def figures(self) -> dict[str, Figure]:
        return {"light": self.figure}

    def to_json(self) -> dict[str, object]:
        return self._document("extinction_deg", "brightest")


def analyze_light_survey(
    spectra: Sequence[Spectrum], settings: Sequence[float], period_deg: float | None
) -> LightSurveyResult:
    """`settings` are a polarizer's angles if `period_deg` is given, and otherwise shares of the full light."""
    fits = [
        index
        for index, spectrum in enumerate(spectra)
        if spectrum.shots >= FEWEST_SHOTS and (spectrum.overflows or 0) <= MOST_OVERFLOWS * spectrum.shots
    ]
    usable, x = [spectra[index] for index in fits], np.array(settings, dtype=float)[fits]
    moments = [moments_of(spectrum) for spectrum in usable]
    means = np.array([one.mean for one in moments])
    errors = np.array([math.sqrt(max(one.covariance[0, 0], 1e-12)) for one in moments])
    curves = [Curve(x, means, "points", "measured", 0, errors, tuple(one.name for one in usable))]
    extinction: Quantity | Refusal = Refusal.of("no_polarizer", "This attenuator has no extinction angle.")
    brightest: Quantity | Refusal
    if period_deg is None:
        brightest = attempt(_brightest, usable, x)
    elif malus := attempt(_fit_malus, x, means, errors, period_deg):
        extinction = _extinction(malus, period_deg)
        brightest = attempt(_brightest, usable, np.sin(np.pi * (x - extinction.value) / period_deg) ** 2)
        angles = np.linspace(0, period_deg, 200)
        curves.append(Curve(angles, _harmonics(angles, period_deg) @ malus.values, "line", "Malus's law", 1))
    else:
        extinction = brightest = malus
    panel = Panel(
        "angle (°)" if period_deg else "share of the full light",
        f"mean charge ({spectra[0].unit if spectra else 'ch'})",
        tuple(curves) if usable else (),
        marks=((extinction.value, "extinction"),) if extinction else (),
        hint="" if usable else "No spectrum fits the range yet.",
    )
    return LightSurveyResult(
        extinction, brightest, Figure("Light against the attenuator's setting", (panel,))
    )


def _harmonics(angles_deg: Floats, period_deg: float) -> Floats:
    phase = 2 * np.pi * angles_deg / period_deg
    return np.column_stack([np.ones_like(phase), np.cos(phase), np.sin(phase)])


def _fit_malus(angles_deg: Floats, means: Floats, errors: Floats, period_deg: float) -> Solution:
    """Saturation bends the curve, but alike on both sides of the extinction, so it only widens the error."""
    if len(means) < 4:
        raise refused(
            "too_few_points", "Fewer than four spectra fit the range. If the survey is over, dim the laser."
        )
    fit = fit_linear(_harmonics(angles_deg, period_deg), means, errors)
    if fit.values[1:] @ np.linalg.solve(fit.covariance[1:, 1:], fit.values[1:]) < LEAST_SIGNIFICANCE**2:
        text = "The light does not follow the angle. Check the laser, the bias and the rotator's optic."
        raise refused("light_constant", text)
    return fit._replace(covariance=fit.covariance * widening(fit.chi2, len(means) - 3) ** 2)


def _extinction(malus: Solution, period_deg: float) -> Quantity:
    darkest = -complex(*malus.values[1:])
    variance = propagate(lambda p: np.angle([-complex(*p[1:]) / darkest]), malus.values, malus.covariance)
    return Quantity(np.angle(darkest) % (2 * np.pi), math.sqrt(variance[0, 0])).scaled(
        period_deg / (2 * np.pi)
    )


def _reach(spectrum: Spectrum) -> float:
    """The charge that hardly a shot passes."""
    shares = np.cumsum(spectrum.counts) / spectrum.shots
    tenth, hundredth = spectrum.centres[np.searchsorted(shares, [0.9, 0.99])]
    return float(hundredth + TAIL_DECADES * (hundredth - tenth))


def _brightest(spectra: Sequence[Spectrum], shares: Floats) -> Quantity:
    if len(spectra) < 3 or np.ptp(shares) == 0:
        raise refused(
            "too_few_points", "Fewer than three spectra fit the range. If the survey is over, dim the laser."
        )
    # The reach is a mean that grows with the light, and a width that grows with its root.
    design = np.column_stack([np.ones_like(shares), np.sqrt(shares), shares])
    terms = np.linalg.lstsq(design, np.array([_reach(spectrum) for spectrum in spectra]), rcond=None)[0]
    trial = np.geomspace(1e-4, 1, 400) * min(1.0, 1.5 * shares.max())
    fitting = np.cumprod(terms[0] + terms[1] * np.sqrt(trial) + terms[2] * trial <= spectra[0].centres[-1])
    if not fitting[0]:
        raise refused(
            "clipped", "Even the dimmest light passes the range. Lower the pedestal or the amplification."
        )
    return Quantity(trial[fitting.sum() - 1], None, "a safe choice, not a measurement")
