from dataclasses import replace

import numpy as np
import pytest

from analysis.inspection.finding import Finding, Verdicts
from analysis.judgement.recommend import CAVEAT, choose
from analysis.message import Message
from analysis.method import Refusal
from analysis.model2.average import fit_model2
from analysis.options import FitOptions
from analysis.result import details_of
from analysis.scan import analyze_scan, fit_spectrum
from simulators.sensor import Sensor
from tests.analysis.faults import FAULTS, TRUTH, each, scan_of, stretches, without_pedestal
from tests.analysis.results import assert_agrees, assert_presentable
from tests.draw import draw_scan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MEANS = (0.4, 1, 2, 3, 4.5, 6)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_the_recommended_values_stay_true(fault):
    make, words, left_out = FAULTS[fault]
    result = analyze_scan(*make(0))
    assert warned(result, words), result.warnings
    assert {point.name for point in result.points if not point.used} in left_out
    for name, quantity in result.recommended.quantities().items():
        if name in TRUTH:
            assert_agrees(quantity, TRUTH[name], 2 if name == "gain" else 0.05, errors=4)


CLEAN = {
    "the paper's": {},
    "thermal": {"modes": 1, "means": (0.2, 0.5, 1, 1.5, 2)},
    "many modes": {"modes": 12},
    "high crosstalk": {"sensor": Sensor(crosstalk=0.35, cells=1600), "gain": 40, "noise": 4},
    "afterpulses": {"sensor": Sensor(crosstalk=0.15, afterpulse=0.08, cells=3600)},
    "overlapping peaks": {"noise": 22},
    "many dark counts": {"sensor": Sensor(dark_rate_hz=5e6)},
    "few shots": {"shots": 2000},
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_scan_raises_no_warning_and_shows_its_light(name):
    how = CLEAN[name]
    result = analyze_scan(*scan_of(stretches(1, **how)), FitOptions(cells=how.get("sensor", Sensor()).cells))
    assert result.warnings == ()
    assert all(point.used for point in result.points)
    assert result.light == ("thermal" if "modes" in how else "coherent")
    assert result.recommended.method == "full_fit" and result.recommended.why
    assert result.recommended.crosstalk == result.full_fit.crosstalk


def test_a_dark_run_that_has_moved_still_gives_the_dark_counts():
    result = analyze_scan(*FAULTS["dark pedestal"][0](0))
    assert_agrees(result.recommended.dark_counts, 0.07, 0.005)
    assert_agrees(result.model1.pedestal, 180, 0.2)


def test_self_triggered_spectra_give_gain_and_crosstalk_but_no_light_level():
    lit, _ = draw_scan(0, Sensor(), (0.5, 1, 2), 40_000)
    result = analyze_scan([without_pedestal(spectrum) for spectrum in lit], None, FitOptions(cells=100))
    assert warned(result, "no true pedestal")
    assert_agrees(result.recommended.gain, 75.4, 0.1)
    assert_agrees(result.recommended.crosstalk, 0.039, 0.03)
    assert not (
        result.model1 or result.model1_corrected or any(point.mean_photons for point in result.points)
    )


def test_methods_that_disagree_widen_the_recommended_error(monkeypatch):
    def three_channels_off(*arguments):
        found = fit_model2(*arguments)
        return replace(found, gain=replace(found.gain, value=found.gain.value + 3))

    scan = *draw_scan(0, Sensor(), MEANS, 20_000), FitOptions(cells=100)
    honest = analyze_scan(*scan)
    monkeypatch.setattr("analysis.scan.analyze.fit_model2", three_channels_off)
    result = analyze_scan(*scan, honest)
    assert not warned(honest, "disagree") and warned(result, "Full fit and Model II disagree on the gain")
    assert result.recommended.gain.error > 1 > 0.1 > result.full_fit.gain.error
    assert "also allow for the warnings" in " ".join(str(result).split())


def test_a_poor_fit_widens_its_errors():
    scan = draw_scan(0, Sensor(), MEANS, 20_000)

    def uneven(spectrum):
        kept = np.random.default_rng(0).uniform(0.6, 1, len(spectrum.counts) // 4 + 1).repeat(4)
        return replace(spectrum, counts=np.rint(spectrum.counts * kept[: len(spectrum.counts)] / 0.8))

    good, poor = analyze_scan(*scan), analyze_scan(*each(scan, uneven))
    assert warned(poor, "is poor")
    assert poor.recommended.gain.error > 1.3 * good.recommended.gain.error


@pytest.mark.parametrize("modes", [1, 10])
def test_thermal_light_given_as_coherent_blames_the_option_and_no_point(modes):
    result = analyze_scan(
        *draw_scan(0, Sensor(), MEANS[:4], 20_000, modes=modes), FitOptions(light="coherent")
    )
    assert warned(result, "given as coherent, but it looks thermal") and result.light == "coherent"
    assert all(point.used and not warned(result, point.name) for point in result.points)
    assert_agrees(result.recommended.crosstalk, 0.039, 0.5, errors=1.5)


def test_coherent_light_given_as_thermal_does_no_harm():
    result = analyze_scan(*draw_scan(0, Sensor(), MEANS, 20_000), FitOptions(light="thermal", cells=100))
    assert warned(result, "given as thermal")
    assert_agrees(result.recommended.crosstalk, 0.039, 0.005)
    assert_presentable(result)


@pytest.mark.parametrize(("name", "wrong"), [("gain", 60), ("crosstalk", 0.1), ("dark_counts", 0.2)])
def test_a_fixed_value_that_the_data_deny(name, wrong):
    scan = draw_scan(0, Sensor(), MEANS, 20_000)
    assert warned(analyze_scan(*scan, FitOptions(fixed={name: wrong})), f"{name} is fixed at {wrong}")
    assert not warned(analyze_scan(*scan, FitOptions(fixed={name: TRUTH[name]})), "is fixed")


def test_a_value_that_its_method_biases_says_so():
    result = analyze_scan(*draw_scan(0, Sensor(crosstalk=0.25, cells=1600, afterpulse=0.1), MEANS, 20_000))
    assert result.model2.crosstalk.note == CAVEAT and not result.recommended.crosstalk.note
    assert "Model I corrected uses the branching law" in str(result)


@pytest.mark.parametrize("fault", ["stray shots", "underflows"])
def test_model_one_does_without_stray_shots(fault):
    clean, dirty = analyze_scan(*scan_of(stretches(0))), analyze_scan(*FAULTS[fault][0](0))
    assert dirty.model1_corrected.gain.value == pytest.approx(clean.model1_corrected.gain.value, rel=1e-3)


def test_the_order_of_recommendation():
    result, no = analyze_scan(*draw_scan(0, Sensor(), MEANS, 20_000)), Refusal("No.")
    assert choose(no, result.model2, result.model1_corrected).method == "model2"
    assert choose(no, no, result.model1_corrected).method == "model1_corrected"
    assert "No method applies" in choose(no, no, no).reason


def test_a_bright_spectrum_without_peaks_gets_no_gain():
    lit, _ = draw_scan(0, Sensor(cells=3600, gain_spread=0.15), [30], 50_000, gain=30, noise=12)
    result = fit_spectrum(lit[0])
    assert not (result.recommended or result.model2 or result.mean_photons)
    assert "no resolved peaks" in result.model2.reason


def test_a_fault_of_nearly_all_points_leaves_none_out_and_is_told_once():
    verdicts = Verdicts(list("abcd"))
    verdicts.settle([Finding(Message("drift", "drift. Wait."), name, True, {"gain": 1}) for name in "abc"])
    assert not verdicts.left_out and verdicts.doubts == {"gain": 1}
    assert verdicts.warnings == ["c: drift. Wait. The recommended errors allow for it. Likewise a and b."]
    assert details_of(verdicts.warnings[0]) == {
        "code": "drift",
        "facts": {"name": "c", "others": ["a", "b"]},
        "options": [],
    }
