import math
from dataclasses import replace

import numpy as np
import pytest

from analysis.errors import NotApplicable
from analysis.inspection.one_spectrum import inspected
from analysis.inspection.peaks import H4_AREA, fit_peaks, gauss_hermite
from analysis.model2.average import fewest_peaks, fit_model2, weighted_mean
from analysis.options import FitOptions
from analysis.quantity import Quantity
from analysis.spectrum import Spectrum
from simulators.sensor import Sensor
from tests.analysis import sums
from tests.analysis.results import assert_agrees
from tests.draw import draw_scan

ZERO = Quantity(180, 0.05)


def draw(means, shots=50_000, seed=0, **how):
    return sums.sample(sums.charge_chances("three-generations", means, spread=3, **how), shots, seed)


def model2(lit, dark=None, light="coherent", zero=ZERO, **options):
    return fit_model2(
        [inspected(one) for one in lit], dark and inspected(dark), zero, light, FitOptions(**options)
    )


def peak_area(height, sigma, h4):
    return height * sigma * math.sqrt(2 * math.pi) * (1 + H4_AREA * h4)


def test_a_peaks_area_is_its_integral_which_the_paper_misprints():
    x = np.linspace(-40, 40, 8001)
    assert peak_area(5, 3, 0.2) == pytest.approx(np.trapezoid(5 * gauss_hermite(x / 3, 0.1, 0.2), x))
    assert 15 * (math.sqrt(2 * math.pi) + 0.2) / peak_area(5, 3, 0.2) == pytest.approx(1 - 0.038, abs=5e-4)


def test_a_skewed_peaks_centroid():
    w = np.linspace(-12, 12, 2401)
    assert np.average(w, weights=gauss_hermite(w, 0.1, 0)) == pytest.approx(math.sqrt(3) * 0.1)


def test_skewed_peaks_give_back_their_shapes_and_areas():
    x, heights = np.arange(900.0), np.array([3e4, 5e4, 4e4, 2e4, 1e4, 4e3])
    counts = heights @ gauss_hermite((x - 100 - 120 * np.arange(6)[:, None]) / 10, 0.03, 0.05)
    peaks = fit_peaks(Spectrum(np.rint(counts.clip(0))))
    assert peaks.positions == pytest.approx(100 + 120 * np.arange(6), abs=0.05)
    assert peaks.areas == pytest.approx([peak_area(height, 10, 0.05) for height in heights], rel=1e-3)
    assert peaks.shapes[3:, 2] == pytest.approx([0.03, 0.05], abs=0.002)


def test_the_areas_of_overlapping_peaks_agree_within_their_errors():
    peaks = fit_peaks(draw([2], 500_000, noise=21)[0][0])
    expected = 500_000 * sums.three_generations(sums.primaries(2, 0.07), 0.039)[: len(peaks)]
    assert len(peaks) > 4
    assert np.all(np.abs(peaks.areas - expected) < 3 * np.sqrt(np.diag(peaks.area_covariance)))


@pytest.mark.parametrize("seed", range(3))
def test_many_sharp_peaks_do_not_beat_against_coarse_bins(seed):
    lit, _ = draw_scan(seed, Sensor(crosstalk=0.26, cells=1700), [5], 130_000, modes=7, gain=114.5)
    assert fit_peaks(lit[0]).gain.value == pytest.approx(114.5, rel=0.005)


def test_uneven_adc_channels_are_not_the_peaks():
    chances = sums.charge_chances("first-order", [2], noise=15)
    chances *= 1 + 0.05 * (np.arange(chances.shape[1]) % 8 < 4)
    lit, _ = sums.sample(chances / chances.sum(axis=1, keepdims=True), 10**6, 0)
    assert fit_peaks(lit[0]).gain.value == pytest.approx(75.4, rel=0.005)


def test_bins_finer_than_the_adc_are_not_the_peaks():
    counts = np.kron(draw([2])[0][0].counts, [1, 0, 0, 0])
    assert_agrees(fit_peaks(Spectrum(counts, width=0.25)).gain, 75.4, 0.1)


def test_a_refit_after_new_shots_is_the_fit_from_scratch():
    spectrum = draw([3])[0][0]
    before = replace(spectrum, counts=np.random.default_rng(1).binomial(spectrum.counts, 0.95))
    warm, cold = fit_peaks(spectrum, fit_peaks(before)), fit_peaks(spectrum)
    assert warm.grid.shots == before.shots
    assert abs(warm.gain.value - cold.gain.value) < 0.3 * cold.gain.error
    assert warm.areas[:6] == pytest.approx(cold.areas[:6], rel=1e-3)


def test_a_spectrum_without_peaks_is_refused():
    with pytest.raises(NotApplicable, match="p1: it shows no resolved peaks"):
        model2(draw([3], noise=50)[0])


def test_the_papers_least_numbers_of_peaks():
    assert (fewest_peaks("coherent", FitOptions()), fewest_peaks("thermal", FitOptions())) == (4, 6)
    lit, _ = draw([0.25], 6000, modes=1)
    count = len(fit_peaks(lit[0]))
    with pytest.raises(NotApplicable, match=f"it has {count} resolved peaks, and thermal light needs 6"):
        model2(lit, light="thermal")
    found = model2(lit, light="thermal", fixed={"modes": 1}, model2_fixed={"dark_counts": 0.07})
    assert (found.modes.note, found.dark_counts.note) == ("fixed", "fixed")
    assert_agrees(found.crosstalk, 0.039, 0.03)


def test_one_coherent_spectrum_counts_its_dark_counts_as_light():
    found = model2(draw([2])[0])
    assert_agrees(found.mean_photons, 2.07, 0.02)
    assert_agrees(found.crosstalk, 0.039, 0.005)
    assert found.dark_counts is None and found.mean_photons.note == "dark counts included"
    assert found.spectra["p1"].fidelity > 0.9999


@pytest.mark.parametrize("seed", range(3))
def test_one_thermal_spectrum_has_wide_but_finite_errors(seed):
    found = model2(draw([1.5], seed=seed, modes=1)[0], light="thermal")
    for name, truth, most in [
        ("crosstalk", 0.039, 0.2),
        ("dark_counts", 0.07, 0.3),
        ("mean_photons", 1.5, 0.6),
    ]:
        assert_agrees(getattr(found, name), truth, most)


@pytest.mark.parametrize("name", ["gain", "crosstalk", "dark_counts", "modes"])
def test_any_parameter_can_be_fixed(name):
    value = {"gain": 75, "crosstalk": 0.04, "dark_counts": 0.072, "modes": 1.01}[name]
    found = getattr(model2(*draw([1, 2], modes=1), "thermal", fixed={name: value}), name)
    assert (found.value, found.error, found.note) == (pytest.approx(value), None, "fixed")


def test_without_a_zero_there_is_only_the_gain():
    found = model2(draw([2])[0], zero=None)
    assert_agrees(found.gain, 75.4, 0.1)
    assert found.crosstalk is None and "cannot be numbered" in found.to_json()["note"]


def test_the_scans_crosstalk_is_the_weighted_mean_of_the_points():
    found = model2(draw([1, 2, 3, 4])[0])
    mean = weighted_mean([point.crosstalk for point in found.spectra.values()])
    assert (found.crosstalk.value, found.crosstalk.error) == pytest.approx((mean.value, mean.error), rel=0.01)


@pytest.mark.parametrize("light", ["coherent", "thermal"])
def test_it_is_unbiased_with_honest_errors_at_the_papers_sizes(light):
    means, shots, modes = sums.SCANS[light]
    chances = sums.charge_chances("three-generations", means, modes, spread=3)
    sums.assert_honest([model2(*sums.sample(chances, shots, seed), light) for seed in range(50)], modes)
