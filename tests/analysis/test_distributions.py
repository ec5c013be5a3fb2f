import itertools
import math

import numpy as np
import pytest
from scipy import special

from analysis.distributions import cells_per_avalanche, fidelity, fired_cells, occupancy
from analysis.model2.areas import probabilities
from tests.analysis import sums
from tests.analysis.sums import SIZE, K


@pytest.mark.parametrize("law", sums.LAWS)
@pytest.mark.parametrize("modes", [None, 1, 2.5])
@pytest.mark.parametrize("crosstalk", [0, 0.039, 0.45])
def test_every_distribution_is_its_explicit_sum(law, modes, crosstalk):
    inverse_modes = 1 / modes if modes else 0
    found = fired_cells(SIZE, 2.3, inverse_modes=inverse_modes, dark_counts=0.3, crosstalk=crosstalk, law=law)
    assert found == pytest.approx(sums.LAWS[law](sums.primaries(2.3, 0.3, modes), crosstalk), abs=1e-11)


@pytest.mark.parametrize("modes", [1, 3])
def test_thermal_light_with_dark_counts_has_the_papers_closed_form_with_one_over_m_factorial(modes):
    m, light, dark = np.arange(8), 1.4, 0.3
    closed = np.exp(-dark) / special.factorial(m) * (1 + modes / light) ** -m * (1 + light / modes) ** -modes
    closed *= special.hyperu(-m, 1 - m - modes, dark * (1 + modes / light))
    assert fired_cells(8, light, inverse_modes=1 / modes, dark_counts=dark) == pytest.approx(closed)


def test_a_tail_beyond_the_size_does_not_wrap_around():
    assert fired_cells(8, 30, inverse_modes=1) == pytest.approx(sums.light(30, 1)[:8], abs=1e-11)


def borel(crosstalk):
    children = -math.log1p(-crosstalk)
    return (1 - children) ** -2, (1 + 2 * children) / (1 - children) ** 4


MOMENTS = {
    "first-order": lambda e: ((1 + 3 * e) / (1 + e), (1 + 7 * e) / (1 + e)),
    "three-generations": lambda e: np.polyval([[7, 37], [5, 19], [3, 7], [1, 1]], e) / np.polyval([1] * 4, e),
    "chain": lambda e: ((1 + e) / (1 - e), (1 + 4 * e + e**2) / (1 - e) ** 2),
    "branching": borel,
}


@pytest.mark.parametrize("law", MOMENTS)
@pytest.mark.parametrize("u", [0, 0.4])
def test_f_and_s_of_each_law(law, u):
    k = np.arange(160)
    chances = fired_cells(160, 1.5, inverse_modes=u, dark_counts=0.2, crosstalk=0.15, law=law)
    mean, light, (b, c) = chances @ k, 1.5 * cells_per_avalanche(0.15, law), MOMENTS[law](0.15)
    assert mean == pytest.approx(light * 1.7 / 1.5)
    assert chances @ (k - mean) ** 2 / mean == pytest.approx(b + u * light**2 / mean)
    third = c + (3 * b * u * light**2 + 2 * u**2 * light**3) / mean
    assert chances @ (k - mean) ** 3 / mean == pytest.approx(third, rel=1e-4)


def test_occupancy_counts_every_way_to_hit_the_cells():
    for hits in range(6):
        fired = [len(set(cells)) for cells in itertools.product(range(4), repeat=hits)]
        assert occupancy(6, 4)[hits] == pytest.approx(np.bincount(fired, minlength=6) / 4**hits)


def test_model_two_has_the_three_generation_sum_and_its_slopes():
    def chances(values, cells):
        return probabilities(values[:3], values[3:], 12, cells)[:, 0]

    values = np.array([0.1, 0.2, 0.5, 1.7])
    expected = sums.three_generations(sums.primaries(1.7, 0.2, 2), 0.1)
    assert chances(values, None)[0] == pytest.approx(expected[:12])
    assert chances(values, 100)[0] == pytest.approx((expected @ occupancy(SIZE, 100))[:12])
    for index, step in enumerate(1e-5 * np.eye(4), 1):
        slope = (chances(values + step, 100)[0] - chances(values - step, 100)[0]) / 2e-5
        assert chances(values, 100)[index] == pytest.approx(slope, abs=1e-7)


def test_fidelity():
    assert fidelity(sums.light(2), sums.light(2)) == pytest.approx(1)
    assert fidelity(sums.light(1), sums.light(4)) == pytest.approx(math.exp(-0.5))
    assert fidelity(1.0 * (K == 1), 1.0 * (K == 2)) == 0
