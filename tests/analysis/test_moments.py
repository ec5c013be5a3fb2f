import numpy as np
import pytest
from scipy import stats

from analysis.least_squares import fit_linear, fit_nonlinear, propagate, widening
from analysis.moments import main_peak, moments_of
from analysis.spectrum import Spectrum
from simulators.sensor import Sensor
from tests.analysis.results import assert_agrees
from tests.draw import draw_scan


def test_cumulants_are_the_k_statistics_of_the_shots():
    shots = np.random.default_rng(0).poisson(3, 500)
    moments = moments_of(Spectrum(np.bincount(shots), first=-4, width=0.5))
    assert moments.cumulants[:3] == pytest.approx([stats.kstat(shots / 2 - 4, n) for n in (1, 2, 3)])


def test_the_covariance_of_mean_f_and_s_is_that_of_repeated_spectra():
    counts = np.random.default_rng(0).multinomial(20_000, stats.nbinom.pmf(np.arange(60), 3, 0.5), 1500)
    values, covariances = zip(*(moments_of(Spectrum(row)).ratios(0) for row in counts), strict=True)
    assert np.cov(np.transpose(values)) == pytest.approx(np.mean(covariances, axis=0), rel=0.15)


def test_the_zero_is_the_dark_runs_main_peak_and_not_its_mean():
    _, dark = draw_scan(0, Sensor(), [], 20_000)
    assert moments_of(dark).mean > 184
    assert_agrees(main_peak(dark), 180, 0.1)


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_straight_line_in_any_unit(unit):
    x, y, errors = unit * np.arange(5.0), np.array([1, 2.5, 2.9, 4.2, 5]), np.array([1, 2, 1, 3, 1]) / 10
    values, covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    found = fit_linear(np.vander(x, 2), y, errors)
    assert found.values == pytest.approx(values)
    assert found.covariance == pytest.approx(covariance)


def test_a_curve_is_fitted_within_its_bounds():
    x = np.linspace(0, 2, 20)

    def evaluate(p):
        decay = np.exp(-p[1] * x)
        return 100 * (p[0] * decay - 3 * np.exp(-2 * x)), 100 * np.column_stack([decay, -p[0] * x * decay])

    assert fit_nonlinear(evaluate, np.array([1, 0.1])).values == pytest.approx([3, 2], rel=1e-3)
    assert fit_nonlinear(evaluate, np.array([1, 0.1]), upper=np.array([9, 1.5])).values[1] == 1.5


def test_errors_are_carried_with_their_correlation():
    covariance = propagate(lambda p: p[:1] * p[1], np.array([2.0, 3.0]), np.array([[1, -0.5], [-0.5, 4]]))
    assert covariance[0, 0] == pytest.approx(9 + 16 - 6)


def test_only_a_poor_fit_is_widened():
    assert (widening(14, 10), widening(90, 10), widening(5, 0)) == (1, 3, 1)
