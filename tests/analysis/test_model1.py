import numpy as np
import pytest

from analysis.errors import NotApplicable
from analysis.model1.corrected import fit_corrected
from analysis.model1.published import fit_published
from analysis.model1.roots import branching_root, choose_root, fano_factor, first_order_roots
from analysis.moments import main_peak, moments_of
from analysis.quantity import Quantity
from simulators.sensor import Sensor
from tests.analysis.results import assert_agrees
from tests.analysis.sums import SCANS, assert_honest, charge_chances, sample
from tests.draw import draw_scan

ZERO = Quantity(180, 0.0)
MEANS = (0.3, 0.7, 1.2, 2, 3)
ENDLESS = 10**12


def moments(lit, dark):
    return [moments_of(spectrum) for spectrum in lit], moments_of(dark)


def exact(law="first-order", **how):
    return moments(*sample(charge_chances(law, MEANS, **how), ENDLESS))


def numbers(root):
    return root.gain.value, root.gain.error, root.crosstalk.value, root.crosstalk.error


def test_the_papers_coherent_numbers():
    root, other = first_order_roots(81.1, 6971, np.diag([0.2, 57]) ** 2)
    assert numbers(root)[:2] == pytest.approx((75.46, 1.24), abs=0.005)
    assert numbers(root)[2:] == pytest.approx((0.0388, 0.0087), abs=5e-5)
    assert (round(other.gain.value, 2), round(other.crosstalk.value, 3)) == (46.19, 0.607)
    for one in (root, other):
        gain, crosstalk = numbers(one)[::2]
        assert fano_factor(gain, crosstalk) == pytest.approx(81.1)
        assert gain**2 * (1 + 7 * crosstalk) / (1 + crosstalk) == pytest.approx(6971)


def test_the_papers_thermal_numbers():
    root, other = first_order_roots(87.805, 8531.48, np.diag([2.09009, 419.571]) ** 2)
    assert numbers(root) == pytest.approx((74.2785, 18.6017, 0.100174, 0.166894), rel=1e-4)
    assert (round(other.gain.value, 2), round(other.crosstalk.value, 3)) == (57.43, 0.360)
    assert root.avalanches(5.82028, np.zeros((3, 3))).value == pytest.approx(0.0712, abs=5e-5)


def test_the_roots_merge_at_a_crosstalk_of_a_fifth():
    roots = first_order_roots(1, 1.125 - 1e-10, np.eye(2))
    assert [root.crosstalk.value for root in roots] == pytest.approx([0.2, 0.2], abs=1e-4)
    with pytest.raises(NotApplicable, match=r"no root above 1\.125"):
        first_order_roots(1, 1.126, np.eye(2))


def test_the_peak_spacing_chooses_the_root():
    roots = first_order_roots(81.1, 6971, np.eye(2))
    assert [round(choose_root(roots, spacing)[0].gain.value) for spacing in (73, 48, None)] == [75, 46, 75]


def test_the_branching_roots_slopes():
    def values(b, c):
        return np.array(numbers(branching_root(b, c, np.eye(2)))[::2])

    slopes = [(values(90 + db, 11e3 + dc) - values(90, 11e3)) / 1e-5 for db, dc in 1e-5 * np.eye(2)]
    assert branching_root(90, 11e3, np.eye(2)).slopes == pytest.approx(np.transpose(slopes), rel=1e-3)


def test_as_published_it_is_exact_for_coherent_light_without_noise():
    found = fit_published(exact(noise=0.6)[0], ZERO, "coherent")
    assert (found.gain.value, found.crosstalk.value) == pytest.approx((75.4, 0.039), rel=4e-3)
    assert found.dark_counts is None


@pytest.mark.parametrize("fixed", [None, 1.5])
def test_as_published_its_two_steps_give_modes_and_dark_counts(fixed):
    found = fit_published(exact(modes=1.5, noise=0.6)[0], ZERO, "thermal", fixed)
    assert (found.gain.value, found.modes.value) == pytest.approx((75.4, 1.5), rel=2e-3)
    assert (found.crosstalk.value, found.dark_counts.value) == pytest.approx((0.039, 0.07), abs=1.5e-3)
    assert found.coefficients["A"].value == pytest.approx(2 / 1.5**2, rel=1e-3)
    assert found.modes.note == ("fixed" if fixed else "")


def test_as_published_its_errors_carry_the_correlation_of_f_and_s():
    chances = charge_chances("first-order", MEANS, noise=0.6)
    fits = [
        fit_published(moments(*sample(chances, 200_000, seed))[0], ZERO, "coherent") for seed in range(150)
    ]
    scatter = np.cov([[fit.coefficients[name].value for fit in fits] for name in "BC"])
    assert np.median([fit.covariance[:2, :2] for fit in fits], axis=0) == pytest.approx(scatter, rel=0.3)


def test_noise_biases_the_published_form_and_not_the_corrected_one():
    lit, dark = exact()
    assert fit_published(lit, ZERO, "coherent").gain.value > 76.5
    found = fit_corrected(lit, dark, ZERO, "coherent")
    assert numbers(found.root)[::2] == pytest.approx((75.4, 0.039), rel=1e-3)
    assert found.dark_counts.value == pytest.approx(0.07, rel=1e-3)
    assert found.mean_photons(lit[-1]).value == pytest.approx(MEANS[-1], rel=1e-3)


def test_the_published_form_refuses_where_noise_rules():
    with pytest.raises(NotApplicable, match="Noise makes up"):
        fit_published(exact(noise=60)[0], ZERO, "coherent", noise=60)


@pytest.mark.parametrize("modes", [None, 4])
def test_corrected_it_takes_the_branching_law_where_first_order_has_no_root(modes):
    lit, dark = exact("branching", crosstalk=0.2, modes=modes)
    found = fit_corrected(lit, dark, ZERO, "thermal" if modes else "coherent")
    assert found.root.law == "branching"
    assert numbers(found.root)[::2] == pytest.approx((75.4, 0.2), rel=2e-3)
    assert not modes or found.modes.value == pytest.approx(modes, rel=2e-3)


def test_corrected_it_needs_neither_dark_run_nor_zero_for_coherent_light():
    found = fit_corrected(exact()[0], None, None, "coherent")
    assert numbers(found.root)[::2] == pytest.approx((75.4, 0.039), rel=1e-3)
    assert found.dark_counts is None and found.mean_photons(exact()[0][0]) is None


def test_corrected_it_undoes_saturation_when_told_the_cells():
    sensor = Sensor(crosstalk_law="chain", generations=1, gain_spread=0, fall_ns=1e-3, cells=50)
    lit, dark = moments(*draw_scan(0, sensor, (1, 3, 6, 9), 100_000))
    assert fit_corrected(lit, dark, ZERO, "coherent").chi2_ndf > 10
    found = fit_corrected(lit, dark, ZERO, "coherent", cells=50)
    assert_agrees(found.gain, 75.4, 1.5)
    assert_agrees(found.crosstalk, 0.039, 0.015)


def test_the_curves_pass_through_the_points():
    lit, dark = exact(modes=2)
    mean, fano, third = np.transpose([point.ratios(180)[0] for point in lit])
    curves = fit_corrected(lit, dark, ZERO, "thermal").curves(mean)
    assert np.array(curves) == pytest.approx(np.array([fano, third]), rel=1e-4)


@pytest.mark.parametrize("modes", [None, 1])
def test_crosstalk_raises_the_fidelity(modes):
    lit, dark = sample(charge_chances("first-order", MEANS, modes, crosstalk=0.1), ENDLESS)
    found = fit_corrected(*moments(lit, dark), ZERO, "thermal" if modes else "coherent")
    for distribution in found.distributions(lit).values():
        with_it, without = distribution.fidelities
        assert distribution.measured.sum() == pytest.approx(1)
        assert without < 0.9995 < 0.99999 < with_it


def test_as_published_the_thermal_form_gives_no_dark_counts_for_coherent_light():
    with pytest.raises(NotApplicable, match="F does not rise"):
        fit_published(moments(*sample(charge_chances("first-order", MEANS), 20_000))[0], ZERO, "thermal")


def test_refusals():
    lit, dark = exact()
    for reason, method, arguments in [
        ("Take a dark run", fit_published, (lit, None, "coherent")),
        ("needs 4 lit points", fit_published, (lit[:3], ZERO, "thermal")),
        ("three spectra", fit_corrected, (lit[:1], dark, ZERO, "coherent")),
        ("needs a dark run", fit_corrected, (lit, None, ZERO, "thermal")),
        ("hardly differ", fit_corrected, ([lit[0]] * 3, None, ZERO, "coherent")),
    ]:
        with pytest.raises(NotApplicable, match=reason):
            method(*arguments)


@pytest.mark.parametrize("light", ["coherent", "thermal"])
def test_corrected_it_is_unbiased_with_honest_errors_at_the_papers_sizes(light):
    means, shots, modes = SCANS[light]
    chances, fits = charge_chances("first-order", means, modes), []
    for seed in range(100):
        lit, dark = sample(chances, shots, seed)
        fits.append(fit_corrected(*moments(lit, dark), main_peak(dark), light, spacing=75.4))
    assert_honest(fits, modes)
