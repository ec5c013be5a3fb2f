"""The plans on the simulated sensor at 70 V give back Table 1 of Ramilli et al., through the drivers."""

import pytest

import sipmlab
from tests.analysis.results import assert_agrees, assert_presentable

BREAKDOWN_VOLTS, DARK_RATE_HZ, CROSSTALK, GAIN_ELECTRONS = 69.23, 540e3, 0.25, 3.3e6
FALL_NS = 20.0


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    def run(plan, **settings):
        with sipmlab.simulated_bench(seed=1, **settings) as bench:
            return bench.run(plan, tmp_path_factory.mktemp(plan.kind) / "run.h5")

    return run


def analysed(run, **options):
    result = sipmlab.analyze(run, **options)
    assert_presentable(result)
    return result


@pytest.fixture(scope="module")
def staircase(take):
    return take(sipmlab.StaircaseScan(bias_volts=70, source="records", records=8))


def test_a_bias_scan_gives_all_of_table_1(take):
    result = analysed(take(sipmlab.BiasScan(start_volts=69.6, stop_volts=70, points=3, shots=10_000)))
    at_70 = result.points[-1]
    assert at_70.bias_volts == 70
    assert_agrees(result.breakdown, BREAKDOWN_VOLTS, 0.005)
    assert_agrees(at_70.gain_electrons, GAIN_ELECTRONS, 3e3)
    assert_agrees(at_70.crosstalk, CROSSTALK, 0.012)
    assert_agrees(at_70.dark_rate_hz, DARK_RATE_HZ, 20e3)


def test_an_iv_curve_gives_the_breakdown(take):
    result = analysed(take(sipmlab.IvScan(start_volts=68.2, stop_volts=70.2, points=40)))
    assert_agrees(result.breakdown, BREAKDOWN_VOLTS, 0.05)
    assert not result.warnings


def test_a_staircase_from_the_counter_gives_dark_rate_and_crosstalk(take):
    (curve,) = analysed(take(sipmlab.StaircaseScan(bias_volts=70, points=24, stop_mv=160))).curves
    assert_agrees(curve.dark_rate, DARK_RATE_HZ, 20e3)
    assert_agrees(curve.crosstalk, CROSSTALK, 0.025)


def test_a_staircase_from_records_gives_them_too(staircase):
    (curve,) = analysed(staircase).curves
    assert_agrees(curve.dark_rate, DARK_RATE_HZ, 20e3)
    assert_agrees(curve.crosstalk, CROSSTALK, 0.015)


def test_model_two_takes_its_fixed_values_from_a_staircase_at_the_same_bias(take, staircase):
    scan = take(sipmlab.AttenuationScan(bias_volts=70, points=2, shots=4000, brightest=0.1, light="coherent"))
    result, (curve,) = analysed(scan, staircase=staircase), sipmlab.analyze(staircase).curves
    assert result.model2.crosstalk == sipmlab.Quantity(curve.crosstalk.value, None, "fixed")
    assert result.model2.dark_rate_hz.value == pytest.approx(curve.dark_rate.value)
    assert_agrees(result.recommended.crosstalk, CROSSTALK, 0.02)
    assert_agrees(result.recommended.gain_electrons, GAIN_ELECTRONS, 5e3)
    with pytest.raises(sipmlab.AnalysisError, match=r"69\.45 V, and the staircase at 70 V"):
        sipmlab.analyze(take(sipmlab.AttenuationScan(points=1, shots=200)), staircase=staircase)


def test_the_scope_gives_the_pulse_and_a_gate_that_holds_it(take):
    result = analysed(take(sipmlab.ScopeCapture(bias_volts=70, records=300, transmission=0.1)))
    assert result.triggered and result.mean_height_mv.value < 0
    assert_agrees(result.fall_ns, FALL_NS, 1)
    assert (
        result.gate.start_ns < 0 and 4 * FALL_NS < result.gate.start_ns + result.gate.length_ns < 6 * FALL_NS
    )


def test_the_fall_times_error_allows_for_other_dark_pulses_on_the_tail(take):
    result = analysed(take(sipmlab.ScopeCapture(records=300, transmission=0, threshold_mv=8)))
    assert_agrees(result.fall_ns, FALL_NS, 1.5)


def test_a_survey_finds_the_extinction_and_the_light_that_fits(take):
    bench = {"extinction_deg": 37.0, "brightness": 15}
    result = analysed(take(sipmlab.LightSurvey(points=18, shots=500), **bench))
    assert_agrees(result.extinction_deg, 37, 0.5)
    plan = sipmlab.AttenuationScan(points=1, shots=3000, dark_shots=0, brightest=result.brightest.value)
    brightest = take(plan, **bench).spectrum("point-01")
    assert brightest.overflows <= 2
    assert brightest.centres[brightest.counts > 0].max() > 0.8 * brightest.centres[-1]
