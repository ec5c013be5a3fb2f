import numpy as np
import pytest

from drivers.table import find_driver
from simulators.bench import Simulation, simulation_of
from simulators.mppc import Mppc
from simulators.vme.converter import Converter
from simulators.world import World
from tests.benches import emulate
from tests.rig import Rig


def set_clock(world, hours):
    world.now = lambda: hours * 3600


def test_breakdown_moves_and_the_dark_rate_doubles_at_a_fixed_overvoltage():
    cool, warm = Mppc().at(70.0), Mppc().at(70.0 + 9 * 0.056, 34.0)
    assert warm.gain_electrons == pytest.approx(cool.gain_electrons)
    assert warm.crosstalk == pytest.approx(cool.crosstalk)
    assert warm.dark_rate_hz == pytest.approx(2 * cool.dark_rate_hz)
    assert Mppc().at(69.45, 29.0).gain_electrons == 0


def test_a_drift_follows_the_clock_from_the_last_change():
    world = World(temperature_c=20.0, drift_kelvin_per_hour=0.5)
    set_clock(world, 2)
    assert world.temperature_c == pytest.approx(21)
    world.change(drift_kelvin_per_hour=-1.0)
    set_clock(world, 5)
    assert world.temperature_c == pytest.approx(18)
    world.change(temperature_c=30.0)
    set_clock(world, 6)
    assert world.temperature_c == pytest.approx(29)


def test_shots_that_were_drawn_ahead_do_not_outlast_a_drift():
    world = World(seed=1, drift_kelvin_per_hour=1.0)
    converter = Converter(world, 32)
    before, amps = converter.convert(32, 180, True)[:, 0], world.current_amps()
    set_clock(world, 5)  # Past breakdown, so that only the pedestal is left.
    assert np.std(converter.convert(32, 180, True)[:, 0]) < 10 < np.std(before) / 10
    assert world.current_amps() < amps / 10


def test_a_thermometer_has_a_small_noise():
    with Rig("monitor", "scpi") as rig:
        readings = [float(rig.exchange(b"READ?\n")) for _ in range(400)]
    assert np.mean(readings) == pytest.approx(25, abs=0.002)
    assert np.std(readings) == pytest.approx(0.01, rel=0.15)


def test_a_simulated_bench_describes_its_monitors_and_the_sensors_coefficient():
    settings = {"monitors": ("pm100", "scpi", "bias"), "temperature_c": 22.0, "breakdown_per_kelvin": 0.03}
    with emulate(used=True, **settings) as emulated:
        monitors, sensor = emulated.tables["monitors"], emulated.tables["sensor"]
        assert list(monitors) == ["power", "temperature", "supply_temperature"]
        assert monitors["supply_temperature"] == {"driver": "bias"}
        assert emulated.emulators["supply_temperature"].has_probe
        assert (sensor["breakdown_volts"], sensor["breakdown_per_kelvin"], sensor["reference_c"]) == (
            69.23,
            0.03,
            25,
        )
        for name, truth in (("power", emulated.emulators["power"].true_watts), ("temperature", 22)):
            section = monitors[name]
            monitor = find_driver("monitor", section["driver"])(section["address"], **section["options"])
            assert monitor.read() == pytest.approx(truth, rel=0.005)
            monitor.close()
        assert simulation_of(emulated.tables["simulation"], 0).table() == emulated.simulation.table()


@pytest.mark.parametrize("monitors", [None, "pm100"])
def test_with_no_thermometer_the_bench_says_nothing_of_temperature(monitors):
    with emulate(monitors=monitors) as emulated:
        assert "breakdown_volts" not in emulated.tables["sensor"]
        assert ("monitors" in emulated.tables) == bool(monitors)


def test_monitors_may_be_named_in_one_string():
    assert Simulation(monitors="scpi, pm100,scpi").monitors == ("scpi", "pm100")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"monitors": "pm200"}, "no simulated monitor 'pm200'. Use pm100, scpi, bias"),
        ({"monitors": "bias", "bias": "keithley2400"}, "supply with a probe: c11204, a7585"),
        ({"temperature_c": 298.0}, "temperature_c must be"),
        ({"breakdown_per_kelvin": 56}, "in V/K"),
        ({"drift_kelvin_per_hour": float("nan")}, "finite"),
    ],
)
def test_an_impossible_setting_is_refused(settings, said):
    with pytest.raises(ValueError, match=said):
        Simulation(**settings)
