from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.errors import AnalysisError
from analysis.measurements import Staircase
from analysis.staircase import analyze_staircases, staircase_of
from simulators.mppc import Mppc
from tests.analysis.dark_pulses import count_staircase, draw_records
from tests.analysis.results import assert_agrees, assert_presentable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SENSOR = Mppc().at(70.0)
CELLS = np.arange(0.05, 3.5, 0.1)


@pytest.fixture(scope="module")
def counted():
    return count_staircase(1, SENSOR, CELLS, 0.04, noise=0.06)


def analyzed(curve, **known):
    result = analyze_staircases([curve], **known)
    assert_presentable(result)
    return result.curves[0]


def part(curve, index):
    return Staircase(curve.thresholds[index], curve.rates_hz[index], seconds=curve.seconds[index])


def test_a_counter_gives_back_table_1_past_the_noise(counted):
    assert counted.rates_hz[0] > 100 * 540e3
    curve = analyzed(counted)
    assert_agrees(curve.dark_rate, 540e3, 12e3, errors=1)
    assert_agrees(curve.crosstalk, 0.25, 0.02, errors=1)
    assert curve.cell_height == pytest.approx(50, rel=0.05)


def test_a_spectrum_is_not_taken_for_a_staircase():
    rng = np.random.default_rng(1)
    counts = np.bincount((60 + 60 * rng.poisson(7, 100_000) + rng.normal(0, 9, 100_000)).astype(int))
    curve = analyzed(Staircase(np.arange(len(counts), dtype=float), counts.astype(float)))
    assert "as in a spectrum" in curve.dark_rate.reason


def test_known_times_make_the_errors_smaller(counted):
    curve = analyzed(counted, fall_ns=20, dead_time_ns=0)
    assert_agrees(curve.dark_rate, 540e3, 4e3)
    assert_agrees(curve.crosstalk, 0.25, 0.004)


def test_heavy_pile_up_is_measured_from_the_slope_and_undone():
    curve = analyzed(count_staircase(2, replace(SENSOR, dark_rate_hz=4e6), CELLS, 0.01), dead_time_ns=0)
    assert curve.raw_rate_hz < 3.8e6 and curve.raw_crosstalk > 0.29
    assert "slope" in curve.fall_ns.note
    assert curve.dark_rate.value == pytest.approx(4e6, rel=0.025)
    assert curve.crosstalk.value == pytest.approx(0.25, abs=0.02)


def test_dead_time_is_undone():
    curve = analyzed(count_staircase(3, SENSOR, CELLS, 0.02, dead_ns=200), fall_ns=20, dead_time_ns=200)
    assert curve.raw_rate_hz < 500e3
    assert curve.dark_rate.value == pytest.approx(540e3, rel=0.015)
    assert_agrees(curve.crosstalk, 0.25, 0.01)


@pytest.mark.parametrize("scale, offset", [(1, 0), (-1, 0), (1e-3, 0), (1, 900), (-1, 900), (1, 12)])
def test_sign_unit_order_and_offset_do_not_matter(counted, scale, offset):
    mixed = part(counted, np.random.default_rng(0).permutation(len(CELLS)))
    curve = analyzed(replace(mixed, thresholds=offset + scale * mixed.thresholds))
    assert curve.dark_rate.value == pytest.approx(540e3, rel=0.015)
    assert curve.crosstalk.value == pytest.approx(0.25, abs=0.012)


def test_a_scan_through_the_baseline(counted):
    rates = np.r_[0, 0, 0, 4e4, 8e6, counted.rates_hz[0], counted.rates_hz]
    curve = analyzed(Staircase(np.r_[5 * np.arange(5.5, 0, -1), counted.thresholds] + 70, rates))
    assert curve.dark_rate.value == pytest.approx(540e3, rel=0.015)


def test_a_counter_that_noise_saturates_is_no_plateau():
    curve = count_staircase(4, SENSOR, np.arange(0.01, 2.6, 0.03), 0.005, noise=0.06)
    curve = analyzed(replace(curve, rates_hz=np.minimum(curve.rates_hz, 1e7)))
    assert_agrees(curve.dark_rate, 540e3, 15e3)


def test_a_growing_scan_is_refused_until_it_is_right(counted):
    for count in range(len(CELLS)):
        curve = analyzed(part(counted, slice(count)))
        assert bool(curve.dark_rate) == (count > 10) or count in (10, 11)
        assert bool(curve.crosstalk) == (count > 15) or count in (15, 16)
        if curve.dark_rate:
            assert_agrees(curve.dark_rate, 540e3, 12e3)
        if curve.crosstalk:
            assert_agrees(curve.crosstalk, 0.25, 0.03)


def test_a_scan_that_starts_above_one_cell_is_refused(counted):
    assert "one-cell plateau" in analyzed(part(counted, CELLS > 1.1)).dark_rate.reason


@pytest.mark.parametrize("step", [0.003, 0.01, 0.05])
def test_noise_alone_is_refused(step):
    curve = count_staircase(5, Mppc().at(60.0), np.arange(0, 0.6, step), 0.01, noise=0.05)
    assert not analyzed(curve).dark_rate
    assert not analyzed(replace(curve, rates_hz=curve.rates_hz / 100, seconds=None)).dark_rate


@pytest.mark.parametrize("noise", [0.02, 0.2])
def test_long_records_give_back_table_1(noise):
    curve = analyzed(staircase_of(draw_records(6, SENSOR, 40, 1e5, noise=noise)))
    assert_agrees(curve.dark_rate, 540e3, 15e3)
    assert_agrees(curve.crosstalk, 0.25, 0.012)


def test_records_of_noise_are_refused():
    assert not analyzed(staircase_of(draw_records(7, Mppc().at(60.0), 4, 1e5))).dark_rate


def test_the_measured_staircases_give_their_authors_rates(data):
    table = np.genfromtxt(next((data / "staircase").iterdir()), delimiter=";", skip_header=1)
    curves = [Staircase(table[:, 0], 1e3 * table[:, i + 1], bias_volts=54 + i / 2) for i in range(7)]
    result = analyze_staircases(curves)
    rates = [curve.dark_rate.value / 1e3 for curve in result.curves]
    assert rates == pytest.approx([47.2, 57.6, 67.3, 77.5, 85.9, 95.3, 104.4], rel=0.02)
    assert_agrees(result.curves[0].crosstalk, 0.014, 0.003, errors=1)
    assert_agrees(result.curves[-1].crosstalk, 0.08, 0.01, errors=1)
    assert result.fixed_values(200, 57)["dark_counts"] == pytest.approx(104.4e3 * 200e-9, rel=0.02)
    with pytest.raises(AnalysisError, match="no bias tells"):
        result.fixed_values(200)
    with pytest.raises(AnalysisError, match="taken at 58 V"):
        result.fixed_values(200, 58)


def test_model_2_gets_its_fixed_values(counted):
    fixed = analyze_staircases([counted]).fixed_values(gate_ns=200)
    assert fixed == pytest.approx({"dark_counts": 0.108, "crosstalk": 0.25}, rel=0.04)


def test_bad_input_is_named():
    with pytest.raises(AnalysisError, match="odd: thresholds and rates"):
        analyze_staircases([Staircase(np.arange(5.0), np.ones(4), "odd")])
    with pytest.raises(AnalysisError, match="dead time"):
        analyze_staircases([Staircase(np.arange(5.0), np.ones(5))], dead_time_ns=-1)


@given(st.lists(st.tuples(st.integers(1, 9), st.sampled_from([0, 1, 30, 1e3, 4e4, 2e5, 3e6, 1e8, np.nan]))))
def test_any_steps_give_a_result(steps):
    rates = np.array([rate for length, rate in steps for _ in range(length)], float)
    for ordered in rates, np.sort(rates)[::-1]:
        analyzed(Staircase(np.arange(len(rates), dtype=float), ordered))
