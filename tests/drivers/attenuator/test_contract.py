"""What every rotator's and every wheel's driver promises, however the last user left the stage."""

import math

import pytest

from drivers.attenuator.angles import apart_deg
from drivers.errors import InstrumentError, LinkError
from tests.rig import BRISK_S, FAULTS, Rig, distinct

ROTATORS = [("rotator", name) for name in distinct("rotator")]
WHEELS = [("wheel", name) for name in distinct("wheel")]


def on(stages):
    return pytest.mark.parametrize("rig", stages, indirect=True, ids=[name for _, name in stages])


@pytest.fixture
def rig(request):
    with Rig(*request.param, used=request.node.name) as rig:
        yield rig


def true_place(rig):
    return rig.world.slot or rig.world.angle_deg


def read_place(stage):
    return stage.slot() if hasattr(stage, "slot") else stage.angle_deg()


def near(place):
    return pytest.approx(place, abs=0.02)


@on(ROTATORS + WHEELS)
def test_looking_moves_nothing(rig):
    before = true_place(rig)
    stage = rig.connect()
    assert "thorlabs" in stage.identity.lower()
    assert read_place(stage) in stage.settings().values()
    stage.close()
    stage.close()
    assert true_place(rig) == before


@on(ROTATORS)
def test_a_rotator_goes_to_any_angle(rig):
    rotator = rig.connect()
    for angle in (45.0, 45.0, 0.0, 359.999, -45.0, 725.5, 180.0):
        reached = rotator.move_to(angle)
        assert 0 <= reached <= 360
        assert reached == rotator.angle_deg()
        assert apart_deg(reached, angle) < 0.02
        assert apart_deg(rig.world.angle_deg, reached) < 0.001


@on([*WHEELS, ("wheel", "fw212c")])
def test_a_wheel_goes_to_any_slot_with_its_sensors_dark(rig):
    wheel = rig.connect()
    assert wheel.slots == rig.emulator.slots
    for slot in (1, wheel.slots, *range(2, wheel.slots, 2)):
        assert wheel.move_to(slot) == wheel.slot() == rig.world.slot == slot
    assert not wheel.settings()["sensors_on"]


@pytest.mark.parametrize(("role", "name"), [*ROTATORS, *WHEELS, ("wheel", "fw212c")])
def test_on_a_serial_port_it_goes_to_the_true_place_from_any_left_over_state(role, name):
    for used in range(12):
        with Rig(role, name, used=used) as rig:
            assert rig.connect(rig.serial_address(), 2.0).move_to(4) == near(4)
            assert (used, true_place(rig)) == (used, near(4))


@on(ROTATORS + WHEELS)
def test_the_default_timeout_suffices_at_the_stages_own_pace(rig):
    rig.world.timed = True
    stage = rig.driver_class(rig.serial_address(), **rig.emulator.options)
    rig.callback(stage.close)
    stage.move_to(1)
    rig.world.realtime = True
    place = 3 if rig.world.slot else 30
    assert stage.move_to(place) == near(place)
    assert true_place(rig) == near(place)
    assert not rig.emulator.moving


@on(ROTATORS + WHEELS)
def test_an_impossible_place_is_refused(rig):
    stage, before = rig.connect(), true_place(rig)
    for place in (math.nan, math.inf, *((0, 13, 2.5) if rig.world.slot else ())):
        with pytest.raises(InstrumentError, match=r"no angle|no slot"):
            stage.move_to(place)
    assert true_place(rig) == before


@on(ROTATORS + WHEELS)
@pytest.mark.parametrize("on_a_port", [False, True])
def test_it_rides_out_each_fault(rig, on_a_port):
    stage = rig.connect(rig.serial_address() if on_a_port else None, timeout_s=BRISK_S)
    for step, fault in enumerate(FAULTS[:2] if on_a_port else FAULTS):
        rig.emulator.faults.append(fault)
        assert stage.move_to(step % 5 + 2) == near(step % 5 + 2)
        assert true_place(rig) == near(step % 5 + 2)
        assert not rig.emulator.faults


@on(ROTATORS + WHEELS)
def test_a_stall_is_tried_again_and_then_reported(rig):
    stage = rig.connect(timeout_s=BRISK_S)
    rig.emulator.stalls = 1
    assert stage.move_to(2) == near(2)
    rig.emulator.stalls = 100
    with pytest.raises(LinkError, match="stalled"):
        stage.move_to(3)
    rig.emulator.stalls = 0
    assert stage.move_to(3) == near(3)


@on(ROTATORS + WHEELS)
def test_old_replies_never_answer_new_questions(rig):
    stage = rig.connect(rig.serial_address(), timeout_s=BRISK_S)
    stage.move_to(2)
    with rig.replies_held_back(), pytest.raises(LinkError, match="silent"):
        read_place(stage)
    rig.emulator.position *= 2
    assert read_place(stage) == pytest.approx(4, abs=0.03)
    assert stage.move_to(5) == near(5)
