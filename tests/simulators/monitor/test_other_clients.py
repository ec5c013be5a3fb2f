"""Other people's clients against our power meter."""

import math

import pytest
import pyvisa

from tests.rig import Rig

SOCKET = {"read_termination": "\n", "write_termination": "\n", "timeout": 10_000}


@pytest.fixture
def rig():
    with Rig("monitor", "pm100") as rig:
        yield rig


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_finds_the_sensor_and_reads_the_power(rig):
    from pymeasure.instruments.thorlabs import ThorlabsPM100USB

    meter = ThorlabsPM100USB(rig.emulator.address, visa_library="@py", **SOCKET)
    rig.callback(meter.adapter.close)
    meter.wavelength = 523
    assert (meter.sensor_name, meter.wavelength_min, meter.wavelength) == ("S120C", 400, 523)
    assert meter.power == pytest.approx(rig.emulator.true_watts, rel=0.02)
    rig.emulator.sensor_connected = False
    with pytest.raises(OSError, match="No sensor"):
        ThorlabsPM100USB(meter.adapter)


def test_thorlabspm100_leaves_settings_that_our_driver_undoes(rig):
    client = pytest.importorskip("ThorlabsPM100")
    with pyvisa.ResourceManager("@py").open_resource(rig.emulator.address, **SOCKET) as resource:
        meter = client.ThorlabsPM100(inst=resource)
        meter.configure.scalar.power()
        meter.sense.correction.wavelength = 523
        meter.sense.average.count = 100
        meter.input.pdiode.filter.lpass.state = 0
        meter.sense.correction.loss.input.magnitude = 10
        meter.sense.power.dc.unit = "DBM"
        assert meter.read == pytest.approx(10 * math.log10(rig.emulator.true_watts / 1e-3) + 10, abs=0.01)
        meter.sense.power.dc.reference.state = 1
        meter.sense.power.dc.range.upper = 1e-7
        assert (meter.sense.power.dc.range.auto, meter.read) == (0, 9.9e37)
    assert not rig.emulator.errors
    assert rig.connect().read() == pytest.approx(rig.emulator.true_watts, rel=0.005)
