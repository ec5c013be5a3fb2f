"""The modules' own temperature probes."""

import pytest

from drivers.errors import InstrumentError
from drivers.roles import Thermometer
from simulators.bench import emulator_of
from tests.benches import wait_for
from tests.drivers.bias.test_left_over import biased
from tests.rig import BRISK_S, FAULTS, Rig, distinct


@pytest.fixture(params=["c11204", "a7585"])
def rig(request):
    with Rig("bias", request.param) as rig:
        yield rig


@pytest.mark.parametrize("name", distinct("bias"))
def test_a_driver_is_a_thermometer_where_the_supply_has_a_probe(name):
    with Rig("bias", name) as rig:
        assert isinstance(rig.connect(), Thermometer) == emulator_of("bias", name).has_probe


def test_it_reads_the_worlds_temperature_through_each_fault(rig):
    supply = rig.connect(timeout_s=BRISK_S)
    for step, fault in enumerate(FAULTS):
        rig.world.change(temperature_c=-15.0 + 12 * step)
        rig.emulator.faults.append(fault)
        assert supply.temperature_c() == pytest.approx(-15 + 12 * step, abs=0.05)


def test_an_absent_probe_is_an_error_that_leaves_the_bias_alone(rig):
    supply = biased(rig.connect())
    history, rig.emulator.probe_connected = list(rig.emulator.history), False
    with pytest.raises(InstrumentError, match="probe is absent or broken"):
        supply.temperature_c()
    assert supply.measure().volts == pytest.approx(69.45, abs=0.002)
    assert rig.emulator.history == history
    supply.switch(False)
    assert rig.world.bias_volts == 0


def test_a_lost_digit_is_not_taken_for_a_temperature():
    with Rig("bias", "a7585") as rig:
        supply, wrong = rig.connect(), [b"OK=2.003\r\n"]
        rig.rewrite_replies(lambda reply: wrong.pop() if wrong else reply)
        assert supply.temperature_c() == pytest.approx(25, abs=0.05)


def test_a_modules_own_correction_follows_the_temperature_until_the_driver_takes_over(rig):
    if hasattr(rig.emulator, "registers"):
        rig.exchange(b"AT+MACHINE\r\nAT+SET,28,-56\r\nAT+SET,1,2\r\n")
    else:
        rig.emulator.stored[2:4] = [1072, 1072]  # 56 mV/K
    rig.emulator.leave_on(60.0)
    rig.world.change(temperature_c=30.0)
    wait_for(lambda: rig.world.bias_volts == pytest.approx(60.28, abs=0.002))
    supply = biased(rig.connect())
    rig.world.change(temperature_c=35.0)
    assert supply.measure().volts == pytest.approx(69.45, abs=0.002)
