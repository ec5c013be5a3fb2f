from dataclasses import replace

import numpy as np
import pytest

from analysis.bias_scan import analyze_bias_scan
from analysis.errors import AnalysisError
from analysis.options import FitOptions
from analysis.spectrum import Spectrum
from simulators.mppc import Mppc
from tests.analysis.results import assert_agrees, assert_presentable
from tests.draw import draw_shots, spectrum_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OPTIONS = FitOptions(gate_ns=200, electrons_per_unit=12480)
BIASES = (69.0, 69.4, 69.6, 69.8, 70.0, 70.3)


def draw(seed, photons, prefix=""):
    rng, spectra = np.random.default_rng(seed), []
    for bias in BIASES:
        sensor = Mppc().at(bias)
        shots = draw_shots(
            rng, sensor, photons, 20_000, gain=sensor.gain_electrons / OPTIONS.electrons_per_unit
        )
        spectra.append(replace(spectrum_of(shots, f"{prefix}{bias} V"), bias_volts=bias))
    return spectra


@pytest.fixture(scope="module")
def lit():
    return draw(1, 15)


@pytest.fixture(scope="module")
def darks():
    return draw(2, 0, "dark ")


@pytest.fixture(scope="module")
def result(lit, darks):
    return analyze_bias_scan(lit, darks[::-1], OPTIONS)


def test_the_simulated_sensor_gives_back_table_1(result):
    assert_presentable(result)
    assert_agrees(result.breakdown, 69.23, 0.003)
    at_70 = result.points[4]
    assert_agrees(at_70.gain_electrons, 3.3e6, 3e3)
    assert_agrees(at_70.crosstalk, 0.25, 0.012)
    assert_agrees(at_70.dark_rate_hz, 540e3, 15e3)
    assert result.spectrum_figure(at_70.name).panels


def test_the_efficiency_is_relative_to_the_highest_bias(result):
    for point in result.points[1:-1]:
        truth = Mppc().at(point.bias_volts).efficiency / Mppc().at(BIASES[-1]).efficiency
        assert_agrees(point.relative_efficiency, truth, 0.02)


def test_the_working_point_lies_where_efficiency_and_crosstalk_balance(result):
    def merit(sensor):
        return sensor.efficiency * (1 + np.log1p(-sensor.crosstalk))

    best = max(merit(Mppc().at(bias)) for bias in BIASES)
    assert merit(Mppc().at(result.working_point.bias_volts)) > 0.95 * best


def test_a_point_below_breakdown_is_left_out(result):
    assert not result.points[0].used and "breakdown" in result.warnings[0]
    assert "refused" in result.to_json()["points"][0]["gain"]


def test_a_growing_scan_reuses_its_points(lit, darks):
    result = None
    for count in range(5):
        previous, result = result, analyze_bias_scan(lit[:count], darks[:count], OPTIONS, result)
        assert_presentable(result)
        assert bool(result.breakdown) == (count >= 3) and bool(result.working_point) == (count >= 4)
    assert result.points[2].scan is previous.points[2].scan


def test_negative_biases_and_no_dark_runs(lit):
    result = analyze_bias_scan([replace(each, bias_volts=-each.bias_volts) for each in lit[1:]])
    assert_agrees(result.breakdown, 69.23, 0.003)
    assert any("includes the dark counts" in text for text in result.warnings)


def test_dark_spectra_give_a_breakdown_but_no_efficiency(darks):
    result = analyze_bias_scan(darks[2:])
    assert_agrees(result.breakdown, 69.23, 0.01)
    assert not result.working_point and not any(point.relative_efficiency for point in result.points)


def test_a_wrong_bias_and_a_point_on_request_are_left_out(lit):
    options = FitOptions(leave_out=(lit[1].name,))
    result = analyze_bias_scan([*lit[1:], replace(lit[2], name="typo", bias_volts=70.6)], (), options)
    assert [point.used for point in result.points] == [False, True, True, True, True, False]
    assert_agrees(result.breakdown, 69.23, 0.003)


def test_a_gain_that_falls_gives_no_breakdown(lit):
    swapped = [replace(each, bias_volts=140 - each.bias_volts) for each in lit[1:4]]
    assert "does not rise" in analyze_bias_scan(swapped).breakdown.reason


def test_a_spectrum_without_a_bias_is_named(lit):
    with pytest.raises(AnalysisError, match=r"69\.4 V: its bias is not known"):
        analyze_bias_scan([replace(lit[1], bias_volts=None)])


def test_the_measured_scan(data):
    spectra = []
    for path in sorted((data / "bias-scan").iterdir()):
        channels, counts = np.loadtxt(path, delimiter=";", skiprows=1).T
        spectra.append(Spectrum(counts, channels[0], 2.0, path.name, bias_volts=float(path.stem[:-1])))
    breakdown = analyze_bias_scan(spectra).breakdown
    assert breakdown.value == pytest.approx(51.75, abs=0.15) and 0.005 < breakdown.error < 0.1
