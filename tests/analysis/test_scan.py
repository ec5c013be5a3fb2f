import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.errors import AnalysisError
from analysis.options import FitOptions
from analysis.quantity import Quantity
from analysis.scan import analyze_scan, fit_spectrum
from analysis.spectrum import Spectrum
from simulators.sensor import Sensor
from tests.analysis.faults import TRUTH, each
from tests.analysis.results import assert_agrees, assert_presentable
from tests.draw import draw_scan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MEANS = (0.4, 1, 2, 3, 4.5)
METHODS = ("model1", "model1_corrected", "model2", "full_fit")
OPTIONS = FitOptions(cells=100, gate_ns=200, electrons_per_unit=12480)
EMPTY = Spectrum(np.zeros(50), name="empty")


def draw(means=MEANS, shots=20_000, sensor=None, **how):
    return draw_scan(0, sensor or Sensor(), means, shots, **how)


@pytest.fixture(scope="module")
def scan():
    return draw()


@pytest.fixture(scope="module")
def result(scan):
    return analyze_scan(*scan, OPTIONS)


def test_the_json_of_a_scan(result):
    document = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert {*METHODS, "recommended", "points", "warnings"} <= set(document)
    assert document["recommended"]["method"] == "full_fit" and document["warnings"] == []
    for name in (*METHODS, "recommended"):
        assert isinstance(document[name]["chi2_ndf"], float)
        for key in ("gain", "crosstalk", "pedestal"):
            assert isinstance(document[name][key]["value"], float) and document[name][key]["error"] > 0
    assert [point["name"] for point in document["points"]] == [f"point-0{i}" for i in range(1, 6)]
    for point in document["points"]:
        assert (point["shots"], point["used"]) == (20_000, True)
        assert all(
            set(point[key]) == {"value", "error"} for key in ("mean", "fano", "symmetry", "mean_photons")
        )


def test_the_json_of_one_spectrum_and_of_a_refusal(scan):
    document = fit_spectrum(scan[0][2]).to_json()
    assert {"name", "model2", "full_fit", "recommended", "warnings"} <= set(document)
    refusal = analyze_scan(scan[0][:1]).to_json()["model1_corrected"]
    assert (set(refusal), refusal["code"]) == ({"refused", "code"}, "too_few_points")


def test_a_number_asked_of_a_refusal_raises_the_reason():
    refusal = analyze_scan([EMPTY]).recommended
    with pytest.raises(AnalysisError, match="No method applies"):
        _ = refusal.gain
    assert getattr(refusal, "crosstalk", None) is None


def test_each_points_mean_photons_by_every_method(result):
    for point, mean in zip(result.points, MEANS, strict=True):
        assert_agrees(point.mean_photons, mean, 0.03)
        assert_agrees(point.mean_photons_by["model2"], mean, 0.03)
        assert_agrees(point.mean_photons_by["model1_corrected"], mean, 0.1)
        assert point.mean_photons_by["model1"].note == "dark counts included"


def test_the_cell_distributions_do_not_rest_on_a_negative_crosstalk():
    found = analyze_scan(*draw_scan(0, Sensor(), (0.3, 0.6, 1, 1.5), 40_000, noise=14), FitOptions(cells=100))
    assert found.model1.crosstalk.value < 0 < found.model1_corrected.crosstalk.value
    brightest = found.points[-1].distribution
    assert brightest.method == "model1_corrected" and brightest.fidelities[0] > brightest.fidelities[1]


def test_gain_in_electrons_and_dark_rate_only_where_the_bench_says_enough(scan, result):
    assert_agrees(result.recommended.gain_electrons, 75.39 * 12480, 300)
    assert_agrees(result.recommended.dark_rate_hz, 350e3, 12e3)
    plain = analyze_scan(*scan).recommended
    assert plain.gain_electrons is None and plain.dark_rate_hz is None
    assert analyze_scan(*each(scan, lambda one: replace(one, gate_ns=200))).recommended.dark_rate_hz


def test_it_prints_as_a_table_in_a_terminal_and_in_a_notebook(result):
    for text in (str(result), result._repr_html_()):
        for words in (
            "Model I corrected",
            "gain (1e6 electrons)",
            "dark rate (kHz)",
            "Recommended: Full fit",
        ):
            assert words in text
        assert str(result.full_fit.crosstalk) in text
    assert max(map(len, str(result).splitlines())) <= 100 and "<table>" in result._repr_html_()


def test_the_details_give_both_roots_and_say_which_was_taken(result):
    taken, other, corrected, branching = result.tables()[-1].rows
    assert taken == ("Model I", "first-order", result.model1.root.gain, result.model1.root.crosstalk, "yes")
    assert other[3].value > 0.2 > taken[3].value and other[4] == "no"
    assert (corrected[1], branching[1]) == ("first-order", "branching")


def test_the_figures_hold_the_results_numbers(result):
    assert_presentable(result)
    figures = result.figures()
    fano = figures["moments"].panels[0].curves
    assert [curve.label for curve in fano] == ["measured", "Model I", "Model I corrected"]
    assert list(fano[0].y) == [point.fano.value for point in result.points]
    assert fano[0].names == tuple(point.name for point in result.points)
    assert [len(figures[name].panels) for name in ("distributions", "peaks", "comparison", "spectra")] == [
        5,
        4,
        3,
        6,
    ]


@pytest.mark.parametrize("method", ["model2", "full_fit"])
def test_a_spectrums_fit_follows_its_counts(result, method):
    top, residuals = result.spectrum_figure("point-03", method).panels
    assert top.curves[-1].y.sum() == pytest.approx(20_000, rel=0.01)
    assert sum(curve.style == "faint" for curve in top.curves) > 6
    assert np.std(residuals.curves[0].y) < 1.6
    with pytest.raises(AnalysisError, match="no point 'x'"):
        result.spectrum_figure("x")


def test_an_update_gives_what_a_first_analysis_does(scan, result):
    lit, dark = scan
    fewer = replace(lit[-1], counts=np.random.default_rng(0).binomial(lit[-1].counts, 0.9))
    for before in (analyze_scan([*lit[:-1], fewer], dark, OPTIONS), analyze_scan(lit[:2], dark, OPTIONS)):
        update = analyze_scan(lit, dark, OPTIONS, before)
        assert update.inspections["point-01"] is before.inspections["point-01"]
        for name in METHODS:
            for key, first in result.methods[name].quantities().items():
                assert getattr(update.methods[name], key).value == pytest.approx(
                    first.value, abs=0.3 * (first.error or 0)
                )


def test_a_retaken_point_is_not_mistaken_for_the_old_one(scan, result):
    retaken = replace(draw([2], gain=95)[0][0], name="point-03")
    update = analyze_scan([*scan[0][:2], retaken, *scan[0][3:]], scan[1], OPTIONS, result)
    assert [point.used for point in update.points] == [True, True, False, True, True]


def test_points_are_left_out_on_request_and_keep_their_order_and_names_apart(scan):
    lit = [replace(spectrum, name="a") for spectrum in scan[0][::-1]]
    found = analyze_scan(lit, scan[1], FitOptions(leave_out=("a (2)", "b")))
    assert [point.name for point in found.points if point.used] == ["a", "a (3)", "a (4)", "a (5)"]
    assert found.points[0].mean.value > found.points[-1].mean.value
    assert found.to_json()["warning_details"] == [
        {"code": "unknown_point", "facts": {"names": ["b"]}, "options": ["leave_out"]}
    ]


@pytest.mark.parametrize(("size", "unit"), [(0.098, "pC"), (1e-12, "V·s"), (12480, "e")])
def test_no_result_depends_on_the_unit(scan, result, size, unit):
    found = analyze_scan(
        *each(scan, lambda one: replace(one, first=-300 * size, width=size, unit=unit)), OPTIONS
    )
    assert f"gain ({unit})" in str(found) and not found.warnings
    for name, method in found.methods.items():
        known = result.methods[name]
        assert method.gain.value / size == pytest.approx(known.gain.value, abs=0.1 * known.gain.error)
        assert method.crosstalk.error == pytest.approx(known.crosstalk.error, rel=0.05)


def coarse(factor):
    def rebin(spectrum):
        counts = spectrum.counts[:3840].reshape(-1, factor).sum(axis=1)
        return replace(spectrum, counts=counts, first=(factor - 1) / 2, width=factor)

    return each(draw(), rebin)


HARD = {
    "one point": lambda: draw([2]),
    "two points": lambda: draw([1, 3]),
    "three thermal points": lambda: draw([0.5, 1, 2], modes=1),
    "one light level": lambda: draw([2, 2, 2]),
    "no dark run": lambda: (draw()[0], None),
    "thermal with no dark run": lambda: (draw([0.5, 1, 2], modes=1)[0], None),
    "only the dark run": lambda: draw([]),
    "an empty dark run": lambda: (draw()[0], EMPTY),
    "no dark counts": lambda: draw(sensor=Sensor(dark_rate_hz=0)),
    "no peaks": lambda: draw(noise=60, pedestal=400),
    "twenty modes": lambda: draw(modes=20),
    "150 shots": lambda: draw(shots=150),
    "three bins a cell": lambda: coarse(24),
    "one bin a cell": lambda: coarse(64),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_scan_gets_true_values(name):
    found = analyze_scan(*HARD[name]())
    assert_presentable(found)
    assert_agrees(found.recommended.gain, TRUTH["gain"], 8, errors=4)
    assert_agrees(found.recommended.crosstalk, TRUTH["crosstalk"], 0.1, errors=4)


HOPELESS = {
    "nothing": lambda: ([], None),
    "empty": lambda: ([EMPTY, EMPTY], EMPTY),
    "30 shots": lambda: draw(shots=30),
    "one bin": lambda: ([Spectrum(np.array([5000]))], None),
    "no signal": lambda: draw([0, 0, 0], sensor=Sensor(dark_rate_hz=0)),
    "flat": lambda: ([Spectrum(np.random.default_rng(seed).poisson(20, 500)) for seed in range(3)], None),
}


@pytest.mark.parametrize("name", HOPELESS)
def test_a_hopeless_scan_gets_reasons_and_no_values(name):
    found = analyze_scan(*HOPELESS[name]())
    assert_presentable(found)
    assert all(method.reason for method in (*found.methods.values(), found.recommended))


@pytest.mark.parametrize(("means", "warns"), [([0, 0], True), ([0, 0.2], False)])
def test_a_scan_that_saw_no_light_says_what_to_check(means, warns):
    found = analyze_scan(*draw(means, shots=3000))
    assert any("Check that the bias is on" in warning for warning in found.warnings) == warns


def test_the_light_is_not_named_where_nothing_told_it():
    assert analyze_scan([], draw([1], shots=3000)[1]).tables()[0].title == "Unknown light, 0 points"


def test_a_quantity_takes_a_format():
    gain = Quantity(75.558, 0.04)
    assert f"{gain:.2f}|{gain}|{gain:>15}" == "75.56 ± 0.04|75.558 ± 0.040| 75.558 ± 0.040"
    assert f"{Quantity(0.04, None, 'fixed'):.1%}" == "4.0%"


@settings(max_examples=25)
@given(st.lists(st.lists(st.sampled_from([0, 0, 1, 7, 300, 10**5]), min_size=1, max_size=40), max_size=4))
def test_no_counts_make_it_raise(rows):
    spectra = [Spectrum(np.array(row)) for row in rows]
    assert_presentable(analyze_scan(spectra[1:], spectra[0] if spectra else None))
