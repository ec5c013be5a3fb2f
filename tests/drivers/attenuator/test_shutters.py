"""What every shutter's driver does, and then each model's own traps."""

import time

import pytest
import serial

from drivers.errors import InstrumentError, LinkError
from tests.rig import BRISK_S, FAULTS, Rig, distinct


@pytest.fixture(params=distinct("shutter"))
def rig(request):
    with Rig("shutter", request.param) as rig:
        yield rig


@pytest.fixture
def sc10():
    with Rig("shutter", "sc10") as rig:
        yield rig


def is_lit(rig):
    return rig.world.incident_photons > 0


@pytest.mark.parametrize("realtime", [False, True])
def test_it_returns_when_the_light_has_changed_and_the_gates_go_on(rig, realtime):
    rig.world.realtime = realtime
    shutter = rig.connect()
    assert shutter.identity
    for opened in (False, True, True, False, False):
        shutter.set_open(opened)
        assert rig.emulator.position == opened
        assert is_lit(rig) is shutter.is_open() is shutter.settings()["open"] is opened
        assert rig.world.laser_on


def test_it_rides_out_each_fault(rig):
    shutter = rig.connect(timeout_s=BRISK_S)
    for step, fault in enumerate(FAULTS):
        rig.emulator.faults.append(fault)
        shutter.set_open(step % 2 == 0)
        assert (fault, is_lit(rig)) == (fault, step % 2 == 0)
        assert not rig.emulator.faults


def test_a_silence_is_reported_and_the_next_call_connects_again(rig):
    shutter = rig.connect(timeout_s=BRISK_S)
    rig.emulator.silent = True
    with pytest.raises(LinkError, match=str(rig.emulator.port)):
        shutter.set_open(True)
    rig.emulator.silent = False
    assert not shutter.is_open()
    assert not is_lit(rig)
    shutter.set_open(True)
    assert is_lit(rig)


def test_an_sc10_stays_as_it_is_when_connected_and_when_let_go(sc10):
    sc10.emulator.enable(True)
    shutter = sc10.connect()
    assert shutter.is_open()
    shutter.close()
    assert (is_lit(sc10), sc10.emulator.toggles) == (True, 0)


@pytest.mark.parametrize("fault", FAULTS)
def test_an_sc10_toggles_once_whatever_becomes_of_the_toggle(sc10, fault):
    shutter, receive, faults = sc10.connect(timeout_s=BRISK_S), sc10.emulator.receive, [fault]

    def strike(pending):
        if pending == b"ens\r" and faults:
            if faults.pop() == "lose-command":
                return pending.clear()
            sc10.emulator.faults.append(fault)
        return receive(pending)

    sc10.emulator.receive = strike
    shutter.set_open(True)
    assert (faults, is_lit(sc10), sc10.emulator.toggles) == ([], True, 1)


def test_connecting_does_not_complete_a_half_sent_toggle(sc10):
    address = sc10.serial_address()
    with serial.Serial(address) as port:
        port.write(b"ens")
        time.sleep(0.05)
    assert not sc10.connect(address).is_open()
    assert sc10.emulator.toggles == 0


def test_an_sc10_obeys_from_any_left_over_state():
    for used in range(12):
        with Rig("shutter", "sc10", used=used) as rig:
            shutter = rig.connect(rig.serial_address())
            shutter.set_open(used % 2)
            state = (is_lit(rig), rig.emulator.enabled, shutter.settings()["mode"])
            assert (used, state) == (used, (used % 2, used % 2, "manual"))


def test_closing_an_sc10_that_waits_for_a_gate_gives_no_flash(sc10):
    sc10.emulator.values["mode"] = 5
    sc10.emulator.enable(True)
    seen = []
    sc10.world.before_change(lambda: seen.append(is_lit(sc10)))
    sc10.connect().set_open(False)
    assert not any([*seen, is_lit(sc10)])


@pytest.mark.parametrize(
    ("cause", "value", "said"),
    [
        ("interlock_tripped", True, "interlock has tripped"),
        ("key_on", False, "key"),
        ("jammed", True, "blade"),
    ],
)
def test_an_sc10_that_does_not_open_says_why_and_is_left_disabled(sc10, cause, value, said):
    setattr(sc10.emulator, cause, value)
    with pytest.raises(InstrumentError, match=f"did not open.*{said}"):
        sc10.connect(timeout_s=BRISK_S).set_open(True)
    assert not sc10.emulator.enabled


def test_an_sc10_whose_blade_sticks_open_is_not_taken_for_closed(sc10):
    shutter = sc10.connect(timeout_s=BRISK_S)
    shutter.set_open(True)
    sc10.emulator.jammed = True
    with pytest.raises(InstrumentError, match="did not close"):
        shutter.set_open(False)
    assert shutter.is_open()


def test_a_filter_wheel_is_not_taken_for_an_sc10(sc10):
    with Rig("wheel", "fw102c") as wheel, pytest.raises(InstrumentError, match="Check the model"):
        sc10.connect(wheel.emulator.address, BRISK_S)
