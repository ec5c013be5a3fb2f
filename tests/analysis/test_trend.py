import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from analysis.quantity import Quantity
from analysis.trend import TrendResult, TrendRow


def trend_of(values, errors, celsius=None):
    return TrendResult(
        tuple(
            TrendRow(
                path=Path(f"{hour}.h5"),
                time=1.8e9 + 3600 * hour,
                values={"gain": Quantity(value, error)},
                temperature_c=celsius and celsius[hour],
            )
            for hour, (value, error) in enumerate(zip(values, errors, strict=True))
        )
    )


def test_the_numbers_are_those_of_weighted_fits():
    values, errors = np.array([75.0, 75.3, 74.9, 75.4]), np.array([0.1, 0.2, 0.2, 0.4])
    celsius = [20.0, 21.0, 20.5, 23.0]
    gain = trend_of(values, errors, celsius).quantities["gain"]
    mean = np.average(values, weights=errors**-2)
    assert (gain.mean.value, gain.mean.error) == pytest.approx((mean, np.sum(errors**-2) ** -0.5))
    assert gain.chi2_ndf == pytest.approx(np.sum(((values - mean) / errors) ** 2) / 3)
    assert gain.largest_departure_percent.value == pytest.approx(100 * (75.4 / mean - 1))
    for slope, x in ((gain.per_hour, range(4)), (gain.per_kelvin, celsius)):
        line, covariance = np.polyfit(x, values, 1, w=1 / errors, cov="unscaled")
        assert (slope.value, slope.error) == pytest.approx((line[0], covariance[0, 0] ** 0.5))


def test_a_quantity_that_few_runs_give_has_no_trend():
    first, *rest = trend_of([75.0] * 4, [0.1] * 4).rows
    first = replace(first, values=first.values | {"afterpulse": Quantity(0.008, 0.002)})
    assert TrendResult((first, *rest)).quantities["afterpulse"].mean.code == "few_runs_give_it"


def test_a_scatter_beyond_the_errors_widens_those_of_the_mean():
    values = [70.0, 80.0, 75.0]
    assert trend_of(values, [0.1] * 3).quantities["gain"].mean.error == pytest.approx(5 / 3**0.5)


@pytest.mark.parametrize(
    ("rows", "part", "code"),
    [
        (([75], [0.1]), "per_hour", "too_few_runs"),
        (([75, 75], [None, None]), "mean", "no_errors"),
        (([75, 76], [1, 1]), "per_kelvin", "no_temperature_range"),
        (([75, 76], [1, 1], [20.0, 20.1]), "per_kelvin", "no_temperature_range"),
        (([0.1, -0.1], [1, 1]), "largest_departure_percent", "mean_near_zero"),
    ],
)
def test_a_number_that_cannot_be_had_gives_its_reason(rows, part, code):
    trend = trend_of(*rows)
    document = json.loads(json.dumps(trend.to_json(), allow_nan=False))["quantities"]["gain"][part]
    assert document["code"] == code and document["refused"] in trend.tables()[0].notes
    assert trend.figures()["trend"].panels[0].curves[0].y.tolist() == rows[0]
