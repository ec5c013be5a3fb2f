"""What every monitor's driver does."""

import pytest

from drivers.errors import InstrumentError, LinkError
from tests.rig import BRISK_S, FAULTS, Rig, distinct

MONITORS = distinct("monitor")


@pytest.fixture(params=MONITORS)
def rig(request):
    with Rig("monitor", request.param) as rig:
        yield rig


def truth(rig):
    if hasattr(rig.emulator, "true_watts"):
        return pytest.approx(rig.emulator.true_watts, rel=0.005)
    return pytest.approx(rig.world.temperature_c, abs=0.05)


def move_on(rig):
    rig.world.change(temperature_c=rig.world.temperature_c + 1, photons=rig.world.photons * 1.1)


def test_its_reading_follows_the_world(rig):
    monitor = rig.connect()
    assert monitor.identity == rig.emulator.identity
    assert monitor.unit in ("W", "°C")
    assert all(isinstance(value, str | int | float) for value in monitor.settings().values())
    for _ in range(3):
        move_on(rig)
        assert monitor.read() == truth(rig)
    assert not rig.emulator.errors


@pytest.mark.parametrize("name", MONITORS)
def test_nothing_that_was_left_changes_the_reading(name):
    for used in range(8):
        with Rig("monitor", name, used=used) as rig:
            assert (used, rig.connect().read()) == (used, truth(rig))


def test_it_rides_out_each_fault(rig):
    monitor = rig.connect(timeout_s=BRISK_S)
    for fault in FAULTS:
        move_on(rig)
        rig.emulator.faults.append(fault)
        assert (fault, monitor.read()) == (fault, truth(rig))
        assert not rig.emulator.faults


@pytest.mark.parametrize("transport", ["serial", "vxi11", "usb"])
def test_on_each_link_it_rides_out_faults_a_silence_and_a_closed_link(rig, transport):
    monitor = rig.connect(rig.plug(transport).address, BRISK_S, visa_library="@py")
    for fault in ("lose-reply", "late", "garble"):
        rig.emulator.faults.append(fault)
        monitor.read()
        move_on(rig)
        assert (fault, monitor.read()) == (fault, truth(rig))
    monitor.close()
    rig.emulator.silent = True
    with pytest.raises(LinkError, match="silent"):
        monitor.read()
    rig.emulator.silent = False
    assert monitor.read() == truth(rig)


def test_old_replies_never_answer_new_questions(rig):
    monitor = rig.connect(rig.serial_address(), timeout_s=BRISK_S)
    with rig.replies_held_back(), pytest.raises(LinkError, match="silent"):
        monitor.read()
    for _ in range(2):
        move_on(rig)
        assert monitor.read() == truth(rig)


def test_an_overload_is_an_error_that_passes(rig):
    monitor, photons = rig.connect(), rig.world.photons
    rig.emulator.probe_connected, rig.world.photons = False, 1e12
    with pytest.raises(InstrumentError, match="overloaded"):
        monitor.read()
    rig.emulator.probe_connected, rig.world.photons = True, photons
    assert monitor.read() == truth(rig)


def test_a_meter_that_is_not_there_fails_on_connecting(rig):
    rig.emulator.silent = True
    with pytest.raises(LinkError, match="silent"):
        rig.connect(timeout_s=0.05)
