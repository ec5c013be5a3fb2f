"""Other people's clients against our emulators."""

import io
import sys
import types

import pytest

from tests.rig import Rig


@pytest.fixture
def thorlabs(monkeypatch):
    # Only its cameras need this module, and it would bring in numba.
    monkeypatch.setitem(sys.modules, "pylablib.devices.utils.color", types.ModuleType("color"))
    from pylablib.devices import Thorlabs

    return Thorlabs


def test_elliptec_turns_the_ell14_until_a_busy_reply_puts_it_out_of_step():
    import elliptec

    with Rig("rotator", "ell14") as rig:
        rig.emulator.busy_replies = 0
        controller = elliptec.Controller(rig.serial_port(), timeout=10, debug=False)
        rig.callback(controller.close_connection)
        rotator = elliptec.Rotator(controller, address="0", debug=False)
        rotator.home()
        assert rotator.set_angle(45) == pytest.approx(rig.world.angle_deg, abs=0.001)
        assert rotator.shift_angle(-90) == pytest.approx(-45, abs=0.04)
        assert rig.world.angle_deg == pytest.approx(315, abs=0.04)
        rig.emulator.busy_replies = 1
        assert rotator.set_angle(10) is None


def test_thorlabs_elliptec_turns_the_ell14():
    from thorlabs_elliptec import ELLx

    with Rig("rotator", "ell14") as rig:
        rig.emulator.busy_replies = 0
        rotator = ELLx(serial_port=rig.serial_port(), device_id=0)
        rig.callback(rotator.close)
        rotator.move_absolute(120, blocking=True)
        assert rotator.model_number.startswith("ELL14")
        assert rotator.get_position() == pytest.approx(120, abs=0.02)
        assert rig.world.angle_deg == pytest.approx(120, abs=0.02)


def test_pylablib_turns_the_ell14_and_overlooks_a_stall(thorlabs):
    with Rig("rotator", "ell14") as rig, thorlabs.ElliptecMotor(rig.serial_port(), addrs=[0]) as rotator:
        rig.emulator.busy_replies = 0
        rotator.home()
        assert rotator.move_to(100)
        assert rotator.get_position() == pytest.approx(100, abs=0.02)
        rig.emulator.stalls = 1
        assert not rotator.move_to(200)
        assert rig.world.angle_deg == pytest.approx(150, abs=0.02)


@pytest.mark.parametrize("name", ["k10cr1", "kdc101"])
def test_pylablib_turns_the_apt_stages(thorlabs, name):
    with Rig("rotator", name) as rig:
        rotator = thorlabs.KinesisMotor(("serial", {"port": rig.emulator.address}), scale="stage")
        rig.callback(rotator.close)
        assert rotator.get_scale_units() == "deg"
        rotator.setup_velocity(max_velocity=10, acceleration=10)
        rotator.setup_homing(velocity=10)
        rotator.home(timeout=10)
        rotator.move_to(30)
        rotator.move_by(15)
        rotator.wait_move(timeout=10)
        assert rotator.is_homed()
        assert rotator.get_position() == pytest.approx(45, abs=0.001)
        assert rig.world.angle_deg == pytest.approx(45, abs=0.001)


def test_thorlabs_apt_protocol_reads_the_replies_until_they_stop_for_want_of_a_keep_alive():
    import thorlabs_apt_protocol as apt

    ends = {"dest": 0x50, "source": 0x01}
    with Rig("rotator", "kdc101") as rig:

        def replies(sent):
            return list(apt.Unpacker(io.BytesIO(rig.exchange(sent)), on_error="raise"))

        (info,) = replies(apt.hw_req_info(**ends))
        assert (info.serial_number, info.model_number.strip(b"\0"), info.nchs) == (27000001, b"KDC101", 1)
        assert [reply.msg for reply in replies(apt.mot_move_home(**ends, chan_ident=1))] == ["mot_move_homed"]
        move = apt.mot_move_absolute(**ends, chan_ident=1, position=2048)
        done = replies(move * 60)
        assert [(reply.msg, reply.position, reply.homed) for reply in done] == 50 * [
            ("mot_move_completed", 2048, True)
        ]
        assert len(replies(apt.mot_ack_dcstatusupdate(**ends) + move)) == 1
        assert not replies(apt.hw_req_info(dest=0x11, source=0x01))


@pytest.mark.parametrize(("name", "slots"), [("fw102c", 6), ("fw212c", 12)])
def test_pylablib_turns_the_wheels(thorlabs, name, slots):
    with Rig("wheel", name) as rig, thorlabs.FW(rig.serial_port()) as wheel:
        assert wheel.get_pcount() == slots
        assert wheel.set_position(slots) == rig.world.slot == slots
        assert wheel.set_sensor_mode("off") == "off"


def test_instrumentkit_sets_up_the_sc10_and_reads_its_state():
    thorlabs = pytest.importorskip("instruments.thorlabs")
    with Rig("shutter", "sc10") as rig:
        shutter = thorlabs.SC10.open_serial(rig.serial_port(), 9600, timeout=10)
        rig.callback(shutter._file._conn.close)  # Its own way to close fails on a serial port.
        assert "SC10" in shutter.name
        shutter.repeat, shutter.out_trigger, shutter.open_time = 4, 1, 50
        assert (shutter.repeat, shutter.open_time.magnitude, shutter.mode) == (4, 50, shutter.Mode.manual)
        assert (shutter.enable, shutter.closed, shutter.interlock) == (False, True, False)
        shutter.sendcmd("ens")  # Its own setter sends ens=1, which the manual does not list.
        assert (shutter.enable, shutter.closed, rig.world.blocked) == (True, False, False)
