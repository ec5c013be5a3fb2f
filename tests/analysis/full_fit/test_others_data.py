"""Scans from another simulator, and measured spectra whose pedestal hardly shows."""

import json

import pytest

import sipmlab
from tests.analysis.results import assert_agrees


def simsipm(folder, **options):
    result = sipmlab.analyze(sorted(folder.glob("point-*.csv")), folder / "dark.csv", **options)
    assert result.recommended.method == "full_fit"
    return result, json.loads((folder / "truth.json").read_text())


@pytest.mark.parametrize(
    ("light", "bounds"),
    [
        ("coherent", {"gain": 0.006, "crosstalk": 0.0015}),
        ("thermal", {"crosstalk": 0.0026, "dark_counts": 0.0012, "modes": 0.007}),
    ],
)
def test_the_papers_scans_come_close_to_the_cramer_rao_bounds(data, light, bounds):
    result, truth = simsipm(data / "simsipm" / light, cells=100)
    best = result.recommended
    assert result.light == light and not result.warnings
    assert best.gain.value == pytest.approx(truth["gain"], rel=1e-3)
    assert_agrees(best.dark_counts, truth["dark_counts"], 0.002)
    for name, bound in bounds.items():
        assert_agrees(getattr(best, name), truth[name], 1.3 * bound)


@pytest.mark.parametrize("cells", [None, 1600, 100])
def test_high_crosstalk_with_afterpulses(data, cells):
    result, truth = simsipm(data / "simsipm" / "high-crosstalk", cells=cells)
    assert result.light == "coherent"
    assert result.recommended.gain.value == pytest.approx(truth["gain"], rel=3e-3)
    assert result.recommended.crosstalk.value == pytest.approx(truth["crosstalk"], abs=0.015)
    assert_agrees(result.recommended.afterpulse, truth["afterpulse"], 0.01)
    assert any("more cells than given" in warning for warning in result.warnings) == (cells == 100)


def test_the_right_peak_is_taken_for_a_pedestal_that_does_not_show(data):
    (result,) = sipmlab.fit(data / "bias-scan" / "57v.CSV")
    fit = result.full_fit
    assert abs(fit.pedestal.value) < 0.1 * fit.gain.value
    assert "compression" in fit.terms and "modes" not in fit.terms
