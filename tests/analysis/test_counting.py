import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from analysis.counting import Calibration, correlate, count_photons
from analysis.distributions import fidelity
from analysis.errors import AnalysisError
from analysis.message import Message, Option
from analysis.options import FitOptions
from analysis.quantity import Quantity
from analysis.scan import analyze_scan
from analysis.spectrum import Spectrum
from simulators.sensor import Sensor
from tests.analysis.results import assert_agrees, assert_presentable
from tests.draw import draw_scan, spectrum_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PAPER, NOISY = Sensor(), Sensor(crosstalk=0.25, afterpulse=0.05, dark_rate_hz=540e3)
N = np.arange(2000)
FOCK = (N == 3).astype(float)
MIXTURE = (stats.poisson.pmf(N, 1) + stats.poisson.pmf(N, 6)) / 2
THERMAL = stats.geom.pmf(N + 1, 1 / 3)
FORMAT_1 = Path(__file__).parents[1] / "formats" / "1" / "calibration.json"


def shots_of(rng, photons, sensor=PAPER, gain=75.4, pedestal=180.0, noise=7.0):
    charges = pedestal + gain * sensor.charge_cells(rng, photons) + noise * rng.standard_normal(len(photons))
    return np.rint(charges).astype(int)


def draw(light, shots, **how):
    rng = np.random.default_rng(5)
    return spectrum_of(shots_of(rng, rng.choice(N, shots, p=light), **how))


def calibrate(sensor, shots, means=(0.5, 1.5, 3, 6), **how):
    lit, dark = draw_scan(1, sensor, means, shots, **how)
    return Calibration.from_scan(analyze_scan(lit, dark, FitOptions(light="coherent", cells=sensor.cells)))


@pytest.fixture(scope="module")
def calibration():
    return calibrate(PAPER, 500_000)


@pytest.fixture(scope="module")
def noisy_calibration():
    return calibrate(NOISY, 60_000)


def counted(*arguments):
    result = count_photons(*arguments)
    assert_presentable(result)
    return result


def assert_gives_back(result, light, least_fidelity):
    chances, mean = result.distribution.probabilities, light @ N
    assert chances.min() >= 0 and chances.sum() == pytest.approx(1)
    assert fidelity(chances, light[: len(chances)]) > least_fidelity
    assert_agrees(result.mean_photons, mean, 0.01 * mean)
    assert_agrees(result.fano, light @ N**2 / mean - mean, 0.03 * max(mean, 2))
    g2 = light @ (N * (N - 1)) / mean**2
    assert_agrees(result.g2, g2, 0.015 * max(g2, 2))


@pytest.mark.parametrize("light", [FOCK, MIXTURE, THERMAL], ids=["fock", "mixture", "thermal"])
def test_a_million_shots_give_the_light_back(calibration, light):
    result = counted(draw(light, 1_000_000), calibration)
    assert_gives_back(result, light, 0.999)
    assert not result.warnings and not result.distribution.smoothed


def test_heavy_crosstalk_and_afterpulses_are_undone(noisy_calibration):
    assert_gives_back(counted(draw(MIXTURE, 100_000, sensor=NOISY), noisy_calibration), MIXTURE, 0.998)


def test_smoothing_keeps_an_oscillation_that_is_real(noisy_calibration):
    pairs = np.where(N % 2, 0, stats.geom.pmf(N // 2 + 1, 0.7))
    result = counted(draw(pairs, 100_000, sensor=NOISY), noisy_calibration)
    assert result.distribution.probabilities[[1, 3]].max() < 0.015
    assert_gives_back(result, pairs, 0.98)


def test_saturation_is_undone(calibration):
    light = stats.poisson.pmf(N, 30)
    assert_gives_back(counted(draw(light, 50_000), calibration), light, 0.998)


def test_a_few_overflows_are_allowed_for(calibration):
    light = stats.geom.pmf(N + 1, 1 / 12)
    result = counted(draw(light, 100_000), calibration)
    assert "overflow" in result.warnings[0]
    assert_gives_back(result, light, 0.998)


def test_bright_light_with_no_peaks():
    how = {"gain": 8.0, "noise": 6.0}
    sensor, light = Sensor(cells=3600), stats.nbinom.pmf(N, 50, 0.2)
    calibration = calibrate(sensor, 60_000, (1, 3, 10, 30), **how)
    result = counted(draw(light, 10_000, sensor=sensor, **how), calibration)
    assert_agrees(result.mean_photons, 200, 10)
    assert_agrees(result.g2, 1.02, 0.002)


def test_the_errors_include_the_calibrations(calibration):
    spectrum = draw(MIXTURE, 100_000)
    rough = replace(calibration, covariance=tuple(map(tuple, 900 * np.array(calibration.covariance))))
    assert counted(spectrum, rough).mean_photons.error > 2 * counted(spectrum, calibration).mean_photons.error


def test_the_efficiency_gives_incident_photons(calibration):
    spectrum = draw(stats.binom.pmf(N, 3, 0.6), 200_000)
    result = counted(spectrum, calibration, 0.6)
    assert_agrees(result.incident_photons, 3, 0.01)
    assert_agrees(result.incident_fano, 0, 0.01)
    assert result.incident_distribution.probabilities[3] > 0.97
    assert counted(spectrum, calibration, Quantity(0.6, 0.03)).incident_photons.error == pytest.approx(
        0.15, 0.01
    )
    assert "efficiency" in counted(spectrum, calibration, 0.3).incident_distribution.reason
    with pytest.raises(AnalysisError, match="efficiency of 15"):
        count_photons(spectrum, calibration, 15)


def test_darkness_has_a_mean_but_no_g2(calibration):
    result = counted(draw((N == 0).astype(float), 50_000), calibration)
    assert_agrees(result.mean_photons, 0, 0.003)
    assert not result.g2 and not result.fano


def test_a_small_drift_is_followed_with_a_warning(calibration):
    result = counted(draw(THERMAL, 100_000, gain=76.9, pedestal=184), calibration)
    assert "gain has moved by +2.0" in result.warnings[0] or "gain has moved by +1.9" in result.warnings[0]
    assert_gives_back(result, THERMAL, 0.999)


@pytest.mark.parametrize(
    "how", [{"gain": 82}, {"gain": 150.8}, {"gain": 37.7}, {"pedestal": 215}, {"pedestal": 60}, {"noise": 12}]
)
def test_a_spectrum_that_does_not_fit_is_refused(calibration, how):
    assert "Calibrate again" in counted(draw(THERMAL, 20_000, **how), calibration).mean_photons.reason


def test_spectra_that_lack_shots_are_refused(calibration):
    whole = draw(MIXTURE, 50_000)
    faults = {
        "largest shots": Spectrum(whole.counts[:555]),
        "smallest shots": Spectrum(whole.counts * (whole.centres > 252)),
        "overflow": Spectrum(whole.counts[:555], overflows=int(whole.counts[555:].sum())),
        "0 shots": Spectrum(0 * whole.counts),
        "in pC": replace(whole, unit="pC"),
    }
    for cause, spectrum in faults.items():
        assert cause in counted(spectrum, calibration).mean_photons.reason


def test_a_measured_scan_counts_its_own_light(data):
    def read(path):
        return Spectrum(np.loadtxt(path), name=path.name)

    lit = [read(path) for path in sorted((data / "led-scan").glob("led-*.txt"))]
    scan = analyze_scan(lit, read(data / "led-scan" / "dark.txt"))
    result = counted(lit[3], Calibration.from_scan(scan))
    assert result.mean_photons.value == pytest.approx(scan.points[3].mean_photons.value, rel=0.03)
    assert result.g2.value == pytest.approx(1, abs=0.03)


def test_twin_beams_on_two_unlike_detectors(calibration, noisy_calibration):
    rng = np.random.default_rng(6)
    pairs = rng.geometric(1 / 5, 100_000) - 1
    a, b = (shots_of(rng, rng.binomial(pairs, 0.5), sensor) for sensor in (PAPER, NOISY))
    result = correlate(a, b, calibration, noisy_calibration)
    assert_presentable(result)
    assert np.var(a - b) / (np.mean(a + b) - 360) / 75.4 > 1, "uncorrected, they look classical"
    assert_agrees(result.noise_reduction, 0.5, 0.02)
    assert_agrees(result.correlation, 5 / 6, 0.005)
    assert_agrees(result.g2_cross, 2.25, 0.02)


@pytest.mark.parametrize("modes, correlation", [(1e9, 0.0), (1, 2 / 3)])
def test_classical_light_is_at_the_shot_noise(calibration, modes, correlation):
    rng = np.random.default_rng(7)
    intensity = rng.gamma(modes, 2 / modes, 50_000)
    a, b = (shots_of(rng, rng.poisson(intensity)) + rng.uniform(-0.1, 0.1, 50_000) for _ in range(2))
    result = correlate(a, b, calibration, calibration)
    assert_agrees(result.noise_reduction, 1, 0.02)
    assert_agrees(result.correlation, correlation, 0.01)


def test_channels_that_cannot_be_correlated(calibration):
    rng = np.random.default_rng(8)
    shots = shots_of(rng, rng.poisson(3, 5000))
    for other, cause in (
        (np.minimum(shots, 600), "overflow"),
        (2 * shots, "channel b"),
        (0 * shots, "channel b"),
    ):
        result = correlate(shots, other, calibration, calibration)
        assert_presentable(result)
        assert cause in result.noise_reduction.reason
    assert "0 shots" in correlate([], [], calibration, calibration).correlation.reason
    with pytest.raises(AnalysisError, match="same gates"):
        correlate(shots, shots[1:], calibration, calibration)


def test_a_calibration_survives_json(calibration):
    assert_presentable(calibration)
    assert Calibration.from_json(json.loads(json.dumps(calibration.to_json(), sort_keys=True))) == calibration


def test_a_file_of_format_1_still_counts_photons():
    calibration = Calibration.from_json(json.loads(FORMAT_1.read_text(encoding="utf-8")))
    assert (calibration.bias_volts, calibration.gate_ns, calibration.channel) == (69.45, 200, 0)
    result = counted(draw(THERMAL, 100_000, gain=75.53), calibration)
    assert_gives_back(result, THERMAL, 0.999)
    assert not result.warnings


def test_a_file_may_lack_the_terms_that_the_model_has_gained_since(calibration):
    whole = calibration.to_json()
    kept = [name not in ("compression", "undershoot") for name in whole["covariance_order"]]
    order = [name for name, keep in zip(whole["covariance_order"], kept, strict=True) if keep]
    older = whole | {
        "parameters": {name: whole["parameters"][name] for name in order},
        "covariance_order": order,
        "covariance": np.array(whole["covariance"])[np.ix_(kept, kept)].tolist(),
    }
    assert Calibration.from_json(older).parameters == calibration.parameters | {
        "compression": 0,
        "undershoot": 0,
    }


def test_a_saved_calibration_keeps_the_codes_of_its_warnings(calibration):
    said = Message("cells_unknown", "{name}: give {cells}.", name="{a}", cells=Option("cells"))
    document = json.loads(json.dumps(replace(calibration, warnings=(said,)).to_json()))
    assert Calibration.from_json(document).to_json() == document
    del document["warning_details"]
    (older,) = Calibration.from_json(document).messages
    assert (older, older.code) == (said, "remark")


def test_a_newer_or_damaged_file_says_so(calibration):
    good = calibration.to_json()
    with pytest.raises(AnalysisError, match=r"a\.json has format 2.*Update"):
        Calibration.from_json(good | {"format_version": 2}, "a.json")
    with pytest.raises(AnalysisError, match=r"the term 'glow'.*Update"):
        Calibration.from_json(good | {"parameters": good["parameters"] | {"glow": 1}})
    with pytest.raises(AnalysisError, match="not a sipmlab calibration"):
        Calibration.from_json([1, 2])
    damaged = [{key: value for key, value in good.items() if key != lost} for lost in list(good)[1:-1]]
    damaged += [good | {"warnings": ["a"], "warning_details": [bad]} for bad in (None, {}, {"code": "a"})]
    damaged += [good | {"covariance": bad} for bad in (None, [[1]], (-np.eye(12)).tolist())]
    damaged += [
        good | {"parameters": good["parameters"] | {"gain": bad}} for bad in (0, -1, "x", None, np.nan)
    ]
    for document in damaged:
        with pytest.raises(AnalysisError, match="is damaged"):
            Calibration.from_json(document)


def test_a_scan_with_no_dark_run_gives_no_calibration():
    lit, _ = draw_scan(2, PAPER, (1, 3), 5000)
    with pytest.raises(AnalysisError, match="Add a dark run"):
        Calibration.from_scan(analyze_scan(lit))
