import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.iv import analyze_iv
from analysis.measurements import IvCurve
from simulators.mppc import Mppc
from tests.analysis.results import assert_agrees, assert_presentable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def currents(volts, photons_per_s=0.0, noise_amps=0.0, breakdown=69.23):
    amps = np.array([Mppc(breakdown).current_amps(bias, photons_per_s) for bias in volts])
    return amps + np.random.default_rng(0).normal(0, noise_amps, len(amps))


def analyzed(volts, amps):
    result = analyze_iv(IvCurve(np.asarray(volts, float), np.asarray(amps, float)))
    assert_presentable(result)
    return result


@pytest.mark.parametrize("photons_per_s", [0, 5e4, 1e9])
@pytest.mark.parametrize("step", [0.01, 0.05, 0.2, 0.5])
@pytest.mark.parametrize("noise_amps", [0, 1e-11])
def test_the_simulated_breakdown_lies_within_the_error(photons_per_s, step, noise_amps):
    for shift in np.linspace(0, step, 5):
        volts = np.arange(66 + shift, 71.5, step)
        found = analyzed(volts, currents(volts, photons_per_s, noise_amps)).breakdown
        assert_agrees(found, 69.23, 2 * step + 0.02, errors=1)


@pytest.mark.parametrize("volt_sign, amp_sign", [(1, 1), (-1, -1), (-1, 1)])
@pytest.mark.parametrize("order", ["up", "down", "both", "shuffled", "repeated"])
def test_sign_and_order_do_not_matter(volt_sign, amp_sign, order):
    up = np.r_[np.arange(-0.5, 68, 0.5), np.arange(68, 71, 0.05)]
    volts = {
        "up": up,
        "down": up[::-1],
        "both": np.r_[up, up[::-1]],
        "shuffled": np.random.default_rng(1).permutation(up),
        "repeated": np.repeat(up, 3) + np.random.default_rng(1).normal(0, 3e-4, 3 * len(up)),
    }[order]
    assert_agrees(analyzed(volt_sign * volts, amp_sign * currents(volts)).breakdown, 69.23, 0.2, errors=1)


def test_sweeps_that_differ_widen_the_error():
    up = np.arange(68, 71, 0.02)
    result = analyzed(np.r_[up, up[::-1]], np.r_[currents(up), currents(up[::-1], breakdown=69.53)])
    assert result.breakdown.error > 0.14 and "two sweeps" in result.warnings[0]


def test_a_coarse_meter_gives_a_wide_error_and_a_warning():
    volts = np.arange(66, 72, 0.05)
    result = analyzed(volts, np.round(currents(volts, noise_amps=5e-9) / 2e-8) * 2e-8)
    assert_agrees(result.breakdown, 69.23, 2, errors=1.5)
    assert "does not resolve" in result.warnings[0]


def test_a_spike_a_range_change_an_overflow_and_the_current_limit_are_passed_over():
    volts = np.arange(60, 72, 0.1)
    amps = np.minimum(currents(volts), 3e-7)
    amps[20] *= 50
    amps[40:] *= 2.5
    amps[50] = 9.9e37
    assert_agrees(analyzed(volts, amps).breakdown, 69.23, 0.15, errors=1)


@pytest.mark.parametrize("noise_amps", [0, 1e-11, 1e-9])
@pytest.mark.parametrize("low, high", [(0, 69.1), (69.5, 72), (68, 68.15), (0, 0)])
def test_a_sweep_that_misses_the_breakdown_is_refused(low, high, noise_amps):
    volts = np.arange(low, high, 0.1)
    assert not analyzed(volts, currents(volts, noise_amps=noise_amps)).breakdown


def test_the_measured_curves(data):
    text = (data / "iv" / "decimal-comma.txt").read_text().replace(",", ".")
    comma = np.loadtxt(text.splitlines(), usecols=(1, 2))
    buffer = np.loadtxt(data / "iv" / "keithley-2450-buffer.csv", delimiter=",", skiprows=8, usecols=(14, 1))
    for table in comma, buffer:
        assert analyzed(*table.T).breakdown.value == pytest.approx(26.95, abs=0.1)


@given(st.lists(st.sampled_from([0, -1e-9, 1e-12, 1e-9, 2e-9, 1e-6, 1e-3, np.nan]), max_size=40))
def test_any_currents_give_a_result(amps):
    for ordered in amps, np.sort(amps):
        analyzed(50 + 0.1 * np.arange(len(amps)), ordered)
