"""The model against explicit sums, against shots drawn one by one, and against its own differences."""

import math

import numpy as np
import pytest
from scipy import stats

from analysis.full_fit import response_matrix
from analysis.full_fit.binning import window_of
from analysis.full_fit.cells import cluster_law, fired_by_light, occupancy
from analysis.full_fit.goodness import pearson, pearson_rows
from analysis.full_fit.likelihood import evaluate
from analysis.full_fit.parameters import SHARED, P, neutral_values
from analysis.full_fit.pulses import afterpulse_weights, dark_pulse_weights
from analysis.full_fit.search import Scan
from analysis.options import FitOptions
from analysis.spectrum import Spectrum
from simulators.sensor import Sensor
from tests.draw import draw_scan, spectrum_of

LAWS = ("first-order", "three-generations", "chain", "branching")


def values_with(spectra=0, **named):
    values = neutral_values(spectra)
    for name, value in named.items():
        values[P[name]] = value
    return values


@pytest.mark.parametrize("law", LAWS)
def test_every_law_has_the_same_chance_of_any_crosstalk(law):
    cluster = cluster_law(law, 0.3, 1, 0, 200)
    assert cluster.sum() == pytest.approx(1)
    assert cluster[1] == pytest.approx(0.7)


def test_coherent_light_with_branching_is_a_generalised_poisson():
    mean, rate, k = 3.0, -math.log(0.75), np.arange(30)
    explicit = stats.poisson.pmf(k, mean + k * rate) * mean / (mean + k * rate)
    cells = fired_by_light(values_with(crosstalk=0.25), np.array([mean]), "branching", 30)
    assert cells.by_light[0] == pytest.approx(explicit, abs=1e-8)


def test_thermal_light_with_first_order_crosstalk_is_its_explicit_sum():
    mean, modes, m = 2.0, 2.5, np.arange(40)
    photons = stats.nbinom.pmf(m, modes, modes / (modes + mean))
    explicit = [photons @ stats.binom.pmf(k - m, m, 0.1) for k in range(30)]
    values = values_with(crosstalk=0.1, inverse_modes=1 / modes)
    cells = fired_by_light(values, np.array([mean]), "first-order", 30)
    assert cells.by_light[0] == pytest.approx(explicit, abs=1e-8)


def test_coherent_light_on_few_cells_is_binomial():
    cells = fired_by_light(values_with(inverse_cells=1 / 20), np.array([8.0]), "chain", 24)
    explicit = stats.binom.pmf(np.arange(24), 20, 1 - math.exp(-8 / 20))
    assert cells.by_light[0] == pytest.approx(explicit, abs=1e-7)
    assert occupancy(1 / 4, 3, 3)[2] == pytest.approx([0, 1 / 4, 3 / 4])


@pytest.mark.parametrize("fall", [0.0, 0.05, 0.2])
def test_the_gate_cuts_dark_pulses_but_keeps_their_mean_charge(fall):
    weights = dark_pulse_weights(fall, 32)
    assert weights.min() > -1e-12
    assert weights @ np.linspace(0, 1, 33) == pytest.approx(1, rel=0.01)


def test_afterpulse_charges_follow_the_recovery_of_the_cell():
    values = values_with(log_afterpulse_rate=math.log(0.5), log_afterpulse_window=0, afterpulse_slow=0)
    window = 1 / math.hypot(values[P.pulse_fall], 0.02)
    delay = np.linspace(0, window, 100_001)
    charge = np.expm1(-delay) * np.expm1(delay - window) / -math.expm1(-window)
    weights = afterpulse_weights(values, 48)
    assert weights.sum() == pytest.approx(1)
    mean = np.average(charge, weights=np.exp(-0.5 * delay))
    assert weights @ np.linspace(0, 1, 49) == pytest.approx(mean, rel=1e-3)


def test_the_response_to_three_photons_matches_shots_drawn_one_by_one():
    sensor = Sensor(cells=400, crosstalk=0.25, afterpulse=0.08, afterpulse_ns=30, dark_rate_hz=1.5e6)
    rng = np.random.default_rng(1)
    charge = 100 + 40 * sensor.charge_cells(rng, np.full(100_000, 3)) + rng.normal(0, 4, 100_000)
    spectrum = spectrum_of(np.rint(charge).astype(int), bins=600)
    parameters = {
        **{"pedestal": 100, "noise_variance": 16, "gain": 40, "gain_variance": 1.6**2, "crosstalk": 0.25},
        **{"dark_counts": 0.3, "inverse_cells": 1 / 400, "afterpulse": 0.08, "afterpulse_slow": 0},
        **{"log_afterpulse_rate": math.log(20 / 30), "log_afterpulse_window": math.log(0.9)},
    }
    chances = response_matrix(parameters, "branching", spectrum, 3)
    assert chances.sum(axis=1) == pytest.approx(1, abs=1e-6)
    assert pearson(np.append(spectrum.counts, spectrum.overflows), 100_000 * chances[3]).chi2_ndf < 1.25


def test_compression_moves_each_peak_as_its_definition_says():
    parameters = {"pedestal": 20, "noise_variance": 4, "gain": 50, "compression": 0.01}
    like = Spectrum(np.zeros(700))
    chances = response_matrix(parameters, "chain", like, 10)[10, :-1]
    assert chances @ like.centres == pytest.approx(20 + 50 * (1 - math.exp(-0.1)) / 0.01, abs=1e-3)


@pytest.mark.parametrize("triggered", [False, True])
@pytest.mark.parametrize("law", ["three-generations", "branching"])
def test_the_score_is_the_slope_of_the_cost(law, triggered):
    lit, dark = draw_scan(2, Sensor(crosstalk=0.2, afterpulse=0.1), [1, 3], 3000, bins=700)
    windows = (*(window_of(spectrum, None) for spectrum in lit), window_of(dark, None, is_dark=True))
    values = values_with(
        3,
        **{"pedestal": 181, "noise_variance": 55, "gain": 75, "gain_variance": 10, "crosstalk": 0.17},
        **{"dark_counts": 0.2, "afterpulse": 0.12, "inverse_modes": 0.05, "inverse_cells": 0.008},
        **{"cascade": 0.9, "dark_shift": 0.5, "undershoot": 0.05, "trigger_efficiency": 0.8},
        compression=0.002,
    )
    values[SHARED:] = 1.1, 2.8, 0.05
    problem = Scan(windows, FitOptions(crosstalk_law=law), triggered, absent=()).problem(values)
    at = evaluate(problem, values, range(SHARED))
    for place in np.flatnonzero(at.information.diagonal()):
        error = at.information[place, place] ** -0.5
        step = min(1e-3 * error, 1e-3 * abs(values[place])) * (np.arange(len(values)) == place)
        fall = evaluate(problem, values - step).cost - evaluate(problem, values + step).cost
        assert at.score[place] * error == pytest.approx(fall / (4 * step[place]) * error, rel=5e-3, abs=5e-3)


def test_chi2_follows_its_law_even_where_most_bins_are_empty():
    expected = np.tile(300 * stats.norm.pdf(np.arange(200), 100, 15), (400, 1))
    parts = pearson_rows(np.random.default_rng(3).multinomial(300, expected[0] / 300, 400), expected)
    assert np.mean([part.chi2_ndf for part in parts]) == pytest.approx(1, abs=0.04)
