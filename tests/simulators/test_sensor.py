"""The light and the sensor, against distributions that scipy or a line of algebra gives."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from simulators.light import draw_photons
from simulators.mppc import WORKING_VOLTS, Mppc
from simulators.sensor import Sensor
from simulators.world import POLARIZER_LEAK, World

SHOTS = 100_000
IDEAL = Sensor(cells=10**7, dark_rate_hz=0, crosstalk=0, gain_spread=0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def charges(rng, photons, **sensor):
    return replace(IDEAL, **sensor).charge_cells(rng, np.full(SHOTS, photons))


def assert_follows(values, probability):
    counts = np.bincount(np.rint(values).astype(int))
    expected = probability(np.arange(len(counts))) * len(values)
    assert np.all(np.abs(counts - expected) <= 4.5 * np.sqrt(expected + 1))


def assert_mean(values, mean):
    assert abs(values.mean() - mean) <= 4 * stats.sem(values)


def test_coherent_light_is_poissonian(rng):
    assert_follows(draw_photons(rng, 3.0, SHOTS), stats.poisson(3.0).pmf)


@pytest.mark.parametrize("modes", [1, 2.5, 20])
def test_thermal_light_is_negative_binomial(rng, modes):
    assert_follows(draw_photons(rng, 3.0, SHOTS, modes), stats.nbinom(modes, modes / (modes + 3.0)).pmf)


def test_the_efficiency_thins_the_photons(rng):
    assert_follows(charges(rng, 8, efficiency=0.3), stats.binom(8, 0.3).pmf)


def test_a_cell_fires_once(rng):
    assert_mean(charges(rng, 30, cells=20), 20 * (1 - (1 - 1 / 20) ** 30))


def test_branching_crosstalk_gives_borels_law(rng):
    children = -math.log(1 - 0.25)
    assert_follows(
        charges(rng, 1, crosstalk=0.25), lambda k: stats.poisson.pmf(k - 1, children * k) / np.maximum(k, 1)
    )


@pytest.mark.parametrize(
    ("generations", "probabilities"), [(1, [0, 0.7, 0.3]), (3, [0, 0.7, 0.21, 0.063, 0.027])]
)
def test_a_chain_of_crosstalk_ends_after_its_generations(rng, generations, probabilities):
    drawn = charges(rng, 1, crosstalk=0.3, crosstalk_law="chain", generations=generations)
    assert_follows(drawn, np.array(probabilities).take)


def test_dark_pulses_give_their_rate_times_the_gate_and_some_are_cut(rng):
    drawn = charges(rng, 0, dark_rate_hz=1e6)
    assert_mean(drawn, 1e6 * 200e-9)
    assert np.mean((drawn > 0.2) & (drawn < 0.8)) > 0.02


def test_an_afterpulse_has_the_charge_that_its_cell_has_regained(rng):
    sensor = replace(IDEAL, afterpulse=0.2)
    shot, time_ns, amplitude = sensor.avalanches(rng, np.ones(SHOTS, int), 0, 1e4)
    assert_follows(np.bincount(shot), stats.geom(0.8).pmf)
    assert_mean(amplitude[time_ns > 0], sensor.afterpulse_ns / (sensor.afterpulse_ns + sensor.recovery_ns))


def test_the_gain_spread_grows_as_the_root_of_the_cells(rng):
    assert charges(rng, 4, gain_spread=0.05).std() == pytest.approx(0.1, rel=0.02)


def test_the_sensor_passes_through_both_of_the_papers_operating_points():
    table, working = Mppc().at(70.0), Mppc().at(WORKING_VOLTS)
    assert (table.gain_electrons, table.dark_rate_hz, table.crosstalk) == pytest.approx((3.3e6, 540e3, 0.25))
    assert (working.dark_rate_hz, working.crosstalk) == pytest.approx((350e3, 0.039))
    assert World().cell_pc / 0.1 == pytest.approx(75.4, rel=0.005)


def test_below_breakdown_there_is_only_noise(rng):
    world = World(bias_volts=69.0)
    assert world.charges_pc(rng, SHOTS).std() == pytest.approx(world.noise_pc, rel=0.02)


@pytest.mark.parametrize(
    ("state", "transmission"),
    [
        ({"angle_deg": 0}, 1),
        ({"angle_deg": 60}, 0.25),
        ({"angle_deg": 90}, POLARIZER_LEAK),
        ({"angle_deg": 45, "optic": "half-wave-plate"}, 1),
        ({"angle_deg": 45, "slot": 5}, 0.05),
        ({"slot": 6}, 0),
        ({"blocked": True}, 0),
    ],
)
def test_the_stages_set_the_light(state, transmission):
    assert World(photons=1, **state).incident_photons == pytest.approx(transmission, rel=0.005)
