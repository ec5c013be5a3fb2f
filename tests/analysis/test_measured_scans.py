"""Other labs' spectra, from the files to the JSON."""

import pytest

import sipmlab
from tests.analysis.results import assert_agrees, assert_presentable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def led_scan(folder, points=6):
    return sipmlab.analyze(sorted(folder.glob("led-*.txt"))[:points], folder / "dark.txt")


def test_an_led_scan(data):
    result = led_scan(data / "led-scan")
    assert result.light == "coherent" and all(point.used for point in result.points)
    assert result.model1_corrected.gain.value == pytest.approx(33.7, rel=0.05)
    assert result.model2.gain.value == pytest.approx(33.7, rel=0.05)
    assert result.recommended.gain.value == pytest.approx(33.7, rel=0.02)
    assert 0.03 < result.recommended.crosstalk.value < 0.06
    assert "no resolved peaks" in result.to_json()["points"][-1]["model2"]["refused"]
    assert_presentable(result)


def test_noise_pulls_the_published_model_one_up_on_an_led_scan(data):
    published = led_scan(data / "led-scan", 5).model1
    assert published.gain.value == pytest.approx(38.1, rel=0.02)
    assert published.crosstalk.value == pytest.approx(0.006, abs=0.005)


def test_the_brightest_led_spectrum_alone_gives_its_ripples_spacing_with_a_warning(data):
    (result,) = sipmlab.fit(data / "led-scan" / "led-2.3V.txt")
    assert "no resolved peaks" in result.model2.reason
    assert_agrees(result.recommended.gain, 33.7, 1)
    assert any("pedestal does not show" in warning for warning in result.warnings)


def test_an_led_scan_that_is_clipped_with_no_overflow_bin(data):
    result = led_scan(data / "led-scan-clipped")
    assert [point.used for point in result.points] == [True] * 4 + [False] * 2
    assert all(point.reason.startswith("clipped") for point in result.points[4:])
    assert result.recommended.gain.value == pytest.approx(43, rel=0.05)


GAINS = {"54": 158.1, "54.5": 194.3, "55": 230.4, "55.5": 266.0, "56": 302.0, "56.5": 336.2, "57": 371.0}


@pytest.mark.parametrize("volts", GAINS)
def test_the_authors_gains_at_seven_biases(data, volts):
    (result,) = sipmlab.fit(data / "bias-scan" / f"{volts}v.CSV")
    for method in (result.model2, result.recommended):
        assert method.gain.value == pytest.approx(GAINS[volts], rel=0.015)
    assert result.full_fit.chi2_ndf < 1.7


@pytest.mark.parametrize(
    ("name", "spacing"),
    [
        ("self-triggered/M11_LED_dark.csv", 28.4),
        ("self-triggered/hera-led-off.txt", 315),
        ("self-triggered/hera-led-on.txt", 315),
        ("root/MPPC.root", 1.8),
    ],
)
def test_self_triggered_spectra_give_the_spacing_and_no_light_level(data, name, spacing):
    (result,) = sipmlab.fit(data / name)
    assert result.recommended.gain.value == pytest.approx(spacing, rel=0.03)
    assert "refused" in result.to_json()["mean_photons"] and result.recommended.dark_counts is None
    assert any("no true pedestal" in warning for warning in result.warnings)
    assert_presentable(result)
