"""The fit finds the truth of simulated scans, and obeys its options."""

import math
from dataclasses import replace

import numpy as np
import pytest

from analysis.errors import AnalysisError, NotApplicable
from analysis.full_fit import fit_full
from analysis.options import FitOptions
from analysis.spectrum import Spectrum
from simulators.sensor import Sensor
from tests.analysis.results import assert_agrees
from tests.draw import draw_scan, spectrum_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MEANS = (0.5, 2, 4, 6)
KNOWN_CELLS = FitOptions(cells=100)
PLAIN = FitOptions(cells=100, light="coherent", fixed={"afterpulse": 0, "cascade": 1})


@pytest.fixture(scope="module")
def scan():
    """The paper's sensor."""
    return draw_scan(1, Sensor(), MEANS, 60_000)


@pytest.fixture(scope="module")
def fit(scan):
    return fit_full(*scan, KNOWN_CELLS)


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


def test_coherent_light(fit):
    assert_agrees(fit.gain, 75.4 * -math.expm1(-9), 0.01)
    assert_agrees(fit.crosstalk, 0.039, 0.003)
    assert_agrees(fit.dark_counts, 0.07, 0.002)
    assert_agrees(fit.pedestal, 180, 0.03)
    assert_agrees(fit.noise, 7, 0.03)
    assert_agrees(fit.gain_spread, 0.04 * 75.4, 0.03)
    for part, mean in zip(fit.spectra, MEANS, strict=True):
        assert_agrees(part.mean_photons, mean, 0.03)
    assert (fit.light, fit.modes, fit.warnings, fit.widening) == ("coherent", None, (), 1)


def test_residuals_and_peaks_add_up(fit):
    part = fit.spectra[1]
    assert part.expected.sum() == pytest.approx(60_000, abs=10)
    assert part.residuals[part.expected > 5].std() == pytest.approx(1, abs=0.1)
    assert fit.peaks(part)[0].sum() == pytest.approx(60_000 * math.exp(-2.07), rel=0.06)


def test_the_covariance_holds_the_errors(fit):
    place = fit.parameter_names.index
    errors = np.sqrt(fit.covariance.diagonal())
    assert errors[place("crosstalk")] == pytest.approx(fit.crosstalk.error)
    pair = place("crosstalk"), place("mean_photons[3]")
    assert fit.covariance[pair] < -0.5 * errors[list(pair)].prod()


@pytest.mark.parametrize("modes", [1, 3.5])
def test_thermal_light_is_told_and_its_modes_are_found(modes):
    fit = fit_full(*draw_scan(2, Sensor(), (0.4, 1, 2), 30_000, modes=modes), KNOWN_CELLS)
    assert fit.light == "thermal"
    assert_agrees(fit.modes, modes, 0.06 * modes)
    assert_agrees(fit.crosstalk, 0.039, 0.01)


@pytest.mark.parametrize(
    ("law", "cascade"),
    [
        ("first-order", {"crosstalk_law": "chain", "generations": 1}),
        ("three-generations", {"crosstalk_law": "chain", "generations": 3}),
        ("chain", {"crosstalk_law": "chain"}),
        ("branching", {}),
    ],
)
def test_each_crosstalk_law(law, cascade):
    scan = draw_scan(3, Sensor(crosstalk=0.35, cells=1600, **cascade), (0.5, 2), 30_000)
    fit = fit_full(*scan, FitOptions(cells=1600, crosstalk_law=law))
    assert_agrees(fit.crosstalk, 0.35, 0.01)
    assert fit.widening == 1 and fit.light == "coherent"


def test_a_wrong_law_fits_poorly_and_widens_the_errors():
    scan = draw_scan(3, Sensor(crosstalk=0.35), (0.5, 2), 30_000)
    fit = fit_full(*scan, replace(PLAIN, crosstalk_law="first-order"))
    assert fit.widening > 1.2 and warns(fit, "errors are widened")


def test_peaks_that_drown_in_the_noise():
    fit = fit_full(*draw_scan(4, Sensor(cells=3600), MEANS, 30_000, gain=7), FitOptions(cells=3600))
    assert_agrees(fit.gain, 7, 1.2)
    assert not fit.resolved and warns(fit, "not resolved")


@pytest.mark.parametrize("seed", [0, 1, 15])
def test_peaks_too_faint_to_show_do_not_shrink_the_error_of_the_gain(seed):
    sensor = Sensor(cells=10_000, crosstalk=0.35, gain_spread=0.08)
    scan = draw_scan(seed, sensor, (0.6, 3, 7), 2000, modes=1, gain=28, noise=12)
    fit = fit_full(*scan, FitOptions(cells=10_000))
    assert not fit.resolved
    assert_agrees(fit.gain, 28, 8)


def test_no_dark_counts_seen_is_an_upper_limit_that_the_shots_can_bear():
    scan = draw_scan(12, Sensor(dark_rate_hz=0), (0.5, 2), 1000)
    dark_counts = fit_full(*scan, KNOWN_CELLS).dark_counts
    # With no count in n gates, −2 ln L = 2 n m. The gate's edges add some pulses, and the noise hides some.
    assert dark_counts.value < 1e-5 and dark_counts.error == pytest.approx(0.5 / 1000, rel=0.4)


def test_afterpulses_enter_only_where_there_are_any(fit):
    assert fit.afterpulse is None or fit.afterpulse.value < 0.003
    assert not {"modes", "compression", "undershoot", "dark_shift"} & set(fit.terms)
    other = fit_full(*draw_scan(5, Sensor(afterpulse=0.08), (0.5, 3), 30_000), KNOWN_CELLS)
    assert "afterpulse" in other.terms
    assert_agrees(other.afterpulse, 0.08, 0.02)
    assert_agrees(other.crosstalk, 0.039, 0.015)


def test_a_dark_run_whose_pedestal_has_moved(scan):
    lit, dark = scan
    fit = fit_full(lit, replace(dark, first=3.0), KNOWN_CELLS)
    assert_agrees(fit.dark_shift, 3, 0.1)
    assert_agrees(fit.pedestal, 180, 0.05)


def test_an_amplifier_that_compresses():
    rng = np.random.default_rng(6)
    charges = (Sensor().charge_cells(rng, rng.poisson(mean, 20_000)) for mean in (0, 1, 5))
    shots = (180 - 75 * np.expm1(-0.004 * cells) / 0.004 + rng.normal(0, 7, 20_000) for cells in charges)
    dark, *lit = (spectrum_of(np.rint(values).astype(int)) for values in shots)
    fit = fit_full(lit, dark, KNOWN_CELLS)
    assert_agrees(fit.compression, 0.004, 0.0005)
    assert_agrees(fit.crosstalk, 0.039, 0.006)
    assert fit.widening == 1 and warns(fit, "compress")


def test_the_number_of_cells_is_fitted_at_a_price(scan, fit):
    free = fit_full(*scan)
    assert_agrees(free.cells, 100, 25)
    assert_agrees(free.crosstalk, 0.039, 0.005)
    assert free.crosstalk.error > 1.3 * fit.crosstalk.error


@pytest.mark.parametrize("cells", [40, 400, 3600])
def test_a_wrong_number_of_cells_gets_a_warning_and_honest_errors(scan, cells):
    fit = fit_full(*scan, FitOptions(cells=cells))
    assert warns(fit, "cells") and fit.light == "coherent"
    assert_agrees(fit.crosstalk, 0.039, 0.02)


def test_a_fixed_parameter_keeps_its_value_and_helps_the_others(scan, fit):
    held = fit_full(*scan, replace(KNOWN_CELLS, fixed={"crosstalk": 0.039, "noise": 7}))
    assert (held.crosstalk.value, held.crosstalk.error, held.noise.value) == (0.039, None, 7)
    assert held.spectra[-1].mean_photons.error < fit.spectra[-1].mean_photons.error


def test_a_bound_matters_only_where_the_fit_meets_it(scan, fit):
    wide = fit_full(*scan, replace(KNOWN_CELLS, bounds={"crosstalk": (0.01, 0.2)}))
    assert wide.crosstalk.value == pytest.approx(fit.crosstalk.value, abs=0.2 * fit.crosstalk.error)
    assert not wide.warnings
    tight = fit_full(*scan, replace(PLAIN, bounds={"crosstalk": (0.05, 0.2)}))
    assert tight.crosstalk.value == 0.05 and warns(tight, "limit of crosstalk")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": {"gian": 75}}, "no parameter 'gian'"),
        ({"fixed": {"crosstalk": 1.5}}, "cannot be fixed at 1.5"),
        ({"fixed": {"gain": math.nan}}, "cannot be fixed"),
        ({"bounds": {"gain": (80, 70)}}, "lower one first"),
        ({"fit_range": (900, 100)}, "is empty"),
        ({"fit_range": (3000, 3500)}, "shots in the fit range"),
        ({"crosstalk_law": "borel"}, "no crosstalk law"),
    ],
)
def test_options_that_make_no_sense(scan, options, words):
    with pytest.raises(AnalysisError, match=words):
        fit_full(*scan, FitOptions(**options))


@pytest.mark.parametrize("counted", [True, False])
def test_a_range_that_ends_below_the_mean(scan, counted):
    lit, dark = scan
    cut = [
        Spectrum(one.counts[:600], overflows=one.shots - int(one.counts[:600].sum()) if counted else None)
        for one in lit
    ]
    fit = fit_full(cut, dark, KNOWN_CELLS)
    assert_agrees(fit.spectra[-1].mean_photons, 6, 0.03 if counted else 0.06)
    assert_agrees(fit.crosstalk, 0.039, 0.005)


@pytest.mark.parametrize("fit_range", [(185, 700), (220, 900), (300, 900)])
def test_a_fit_range_that_cuts_the_pedestal_keeps_the_light_level(scan, fit_range):
    fit = fit_full(*scan, replace(KNOWN_CELLS, fit_range=fit_range))
    assert_agrees(fit.pedestal, 180, 0.2)
    assert_agrees(fit.spectra[-1].mean_photons, 6, 0.1)
    assert not fit.spectra[0].expected[: fit_range[0]].any()


def test_one_spectrum_alone_counts_the_dark_counts_as_light(scan):
    fit = fit_full(scan[0][1:2], None, KNOWN_CELLS)
    assert_agrees(fit.gain, 75.4, 0.05)
    assert_agrees(fit.crosstalk, 0.039, 0.01)
    assert_agrees(fit.spectra[0].mean_photons, 2.07, 0.03)
    assert fit.dark_counts is None and fit.spectra[0].mean_photons.note == "dark counts included"


def test_one_spectrum_with_no_pedestal_says_so():
    lit, _ = draw_scan(7, Sensor(cells=3600), [14], 20_000)
    fit = fit_full(lit, None, FitOptions(cells=3600, light="coherent"))
    assert_agrees(fit.gain, 75.4, 0.1)
    assert_agrees(fit.spectra[0].mean_photons, 14.07, 4)
    assert warns(fit, "pedestal does not show")


def test_one_spectrum_with_no_peaks_is_refused():
    lit, _ = draw_scan(8, Sensor(), [6], 20_000, gain=7)
    with pytest.raises(NotApplicable, match="no peaks show"):
        fit_full(lit)


def gaussians(heights, spacing, width):
    rng = np.random.default_rng(9)
    peak = rng.choice(len(heights), 50_000, p=np.divide(heights, sum(heights)))
    return [spectrum_of(np.rint(rng.normal(200 + spacing * peak, width)).astype(int))]


def test_an_overtone_of_narrow_peaks_is_not_the_gain():
    fit = fit_full(gaussians([1, 1, 1, 1, 1], 200, 2))
    assert_agrees(fit.gain, 200, 2)
    assert fit.warnings


def test_every_other_peak_is_not_the_gain():
    with pytest.raises(NotApplicable, match="every other peak"):
        fit_full(gaussians([5, 1, 4, 1, 3], 50, 10))


def test_the_unit_of_the_axis_does_not_matter(scan, fit):
    *lit, dark = (replace(one, first=-2e-11, width=1e-13) for one in (*scan[0], scan[1]))
    other = fit_full(lit, dark, KNOWN_CELLS)
    assert other.gain.value * 1e13 == pytest.approx(fit.gain.value, abs=0.2 * fit.gain.error)
    assert other.crosstalk.value == pytest.approx(fit.crosstalk.value, abs=0.2 * fit.crosstalk.error)


def test_a_profile_interval_is_the_error_where_the_likelihood_is_normal(scan):
    fit = fit_full(*scan, replace(PLAIN, profile=("crosstalk", "gain", "noise")))
    for name, ends in fit.intervals.items():
        found = getattr(fit, name)
        assert (np.array(ends) - found.value) / found.error == pytest.approx([-1, 1], abs=0.15)
    assert list(fit.to_json()["intervals"]) == ["crosstalk", "gain", "noise"]


def test_a_profile_interval_ends_at_the_physical_limit():
    scan = draw_scan(10, Sensor(crosstalk=0), (0.5, 2), 5000)
    fit = fit_full(*scan, replace(PLAIN, profile=("crosstalk",)))
    low, high = fit.intervals["crosstalk"]
    assert 0 <= low <= fit.crosstalk.value < high < 0.03


@pytest.mark.parametrize(
    "earlier",
    [{}, {"gain": 37.7}, {"pedestal": 104.6}, {"modes": 2}],
    ids=lambda how: next(iter(how), "alike"),
)
def test_a_warm_start_gives_the_cold_result(scan, fit, earlier):
    start = fit_full(*draw_scan(11, Sensor(), MEANS, 3000, **earlier), KNOWN_CELLS)
    warm = fit_full(*scan, KNOWN_CELLS, start)
    assert (warm.light, warm.warnings) == (fit.light, fit.warnings)
    for name in ("gain", "crosstalk", "dark_counts", "pedestal"):
        ours, theirs = getattr(warm, name), getattr(fit, name)
        assert (ours.value, ours.error) == pytest.approx((theirs.value, theirs.error), abs=0.4 * theirs.error)
