"""These bytes in, those bytes out."""

import pytest

from tests.rig import Rig


@pytest.mark.parametrize("sent", [b"0gp", b"0gp\r\n", b"0gp\x07", b"0ma00\r0gp", b"1gp0gp"])
def test_the_ell14_takes_each_style_of_command(sent):
    with Rig("rotator", "ell14") as rig:
        rig.emulator.position = -5
        assert rig.exchange(sent) == b"0POFFFFFFFB\r\n"


def test_the_ell14_keeps_a_fault_until_it_is_read():
    with Rig("rotator", "ell14") as rig:
        rig.emulator.stalls = 1
        assert rig.exchange(b"0ma00004600") == b"0GS09\r\n0GS02\r\n"
        assert rig.exchange(b"0ma000046000gs0gs") == b"0GS02\r\n0GS02\r\n0GS00\r\n"
        assert rig.world.angle_deg == 22.5


def test_a_k10cr1_without_speeds_claims_to_move_and_stands_still():
    with Rig("rotator", "k10cr1") as rig:
        before = rig.world.angle_deg
        assert not rig.exchange(bytes.fromhex("53 04 06 00 D0 01 01 00 00 08 00 00"))
        assert rig.exchange(bytes.fromhex("29 04 01 00 50 01")).endswith(bytes.fromhex("10 00 00 80"))
        assert rig.world.angle_deg == before


def test_the_wheel_echoes_and_prompts():
    with Rig("wheel", "fw102c") as rig:
        assert rig.exchange(b"pos=3\rpos?\r") == b"pos=3\r> pos?\r3\r> "
        assert rig.exchange(b"pos=7\r") == b"pos=7\rCommand error CMD_ARG_INVALID\n\r> "
        assert rig.exchange(b"\r") == b"\rCommand error CMD_NOT_DEFINED\n\r> "


def test_the_wheel_goes_the_short_way_round():
    with Rig("wheel", "fw212c") as rig:
        rig.emulator.stalls = 1
        rig.exchange(b"pos=9\r")
        assert rig.world.slot == 11
