"""What every shutter's driver does, and then each model's own traps."""

import os
import time

import pytest
import serial

from drivers.attenuator.line_shutter import LineShutter
from drivers.errors import InstrumentError, LinkError
from simulators.attenuator.line_shutter import LineShutterEmulator
from tests.benches import wait_for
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
@pytest.mark.parametrize("name", distinct("shutter"))
def test_it_returns_when_the_light_has_changed_and_the_gates_go_on(name, realtime):
    with Rig("shutter", name, realtime=realtime) as rig:
        shutter = rig.connect()
        assert shutter.identity
        for opened in (False, True, True, False, False):
            shutter.set_open(opened)
            assert is_lit(rig) is opened
            assert shutter.is_open() is shutter.settings()["open"] is opened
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


@pytest.mark.parametrize(("line", "open_when"), [("dtr", "released"), ("rts", "asserted")])
def test_a_line_shutter_is_closed_by_connecting_and_follows_its_own_line(line, open_when):
    with Rig("shutter", "serial-line", lambda world: LineShutterEmulator(world, line, open_when)) as rig:
        shutter = rig.connect()
        assert not is_lit(rig)
        shutter.set_open(True)
        assert is_lit(rig)


def test_a_line_shutter_closes_with_its_port_and_is_put_back_by_the_next_call():
    with Rig("shutter", "serial-line") as rig:
        shutter = rig.connect()
        shutter.set_open(True)
        shutter.close()
        wait_for(lambda: not is_lit(rig))
        assert shutter.is_open()
        assert is_lit(rig)


@pytest.fixture
def terminal():
    pytest.importorskip("termios", reason="Windows has no pseudo-terminals")
    near, far = os.openpty()
    yield far
    os.close(near)
    os.close(far)


@pytest.mark.parametrize("open_when", ["asserted", "released"])
def test_neither_opening_nor_closing_a_port_asks_for_the_level_that_opens(terminal, monkeypatch, open_when):
    import termios

    levels = []
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda port: levels.append(port.dtr))
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda port: None)
    modes = termios.tcgetattr(terminal)
    modes[2] |= termios.HUPCL
    termios.tcsetattr(terminal, termios.TCSANOW, modes)
    LineShutter(os.ttyname(terminal), open_when=open_when, travel_s=0).close()
    assert set(levels) == {open_when == "released"}
    assert bool(termios.tcgetattr(terminal)[2] & termios.HUPCL) == (open_when == "asserted")


def test_a_port_with_no_lines_is_not_taken_for_a_shutter(terminal):
    with pytest.raises(LinkError):
        LineShutter(os.ttyname(terminal))
    with Rig("shutter", "serial-line") as rig, pytest.raises(InstrumentError, match="no DTR or RTS"):
        rig.connect(f"socket://127.0.0.1:{rig.emulator.port}")


@pytest.mark.parametrize(
    "option", [{"line": "cts"}, {"open_when": True}, {"travel_s": -1}, {"travel_s": "1"}]
)
def test_a_wrong_option_of_a_line_shutter_is_named(option):
    with Rig("shutter", "serial-line") as rig, pytest.raises(InstrumentError, match=next(iter(option))):
        rig.connect(**option)
