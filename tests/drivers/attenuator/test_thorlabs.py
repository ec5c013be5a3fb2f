"""What is special to each stage."""

import pytest

from drivers.attenuator.apt import K10cr1
from drivers.errors import InstrumentError
from tests.rig import BRISK_S, Rig


def test_the_ell14_takes_its_scale_from_a_real_info_reply():
    with Rig("rotator", "ell14") as rig:
        rig.emulator.info = "0E1140112420251801016800023000"
        rig.emulator.position = -141493  # 0POFFFDD74B
        rotator = rig.connect()
        assert rotator.identity == "Thorlabs,ELL14,11401124,18"
        assert rotator.angle_deg() == pytest.approx(360 - 355.3, abs=0.02)


def test_an_elliptec_slider_is_the_wrong_model():
    with Rig("rotator", "ell14") as rig:
        rig.emulator.info = "061060000120251801001F00000000"
        with pytest.raises(InstrumentError, match=r"wrong model.*ELL6"):
            rig.connect()


def test_the_ell14_reads_past_busy_replies_buttons_and_other_units():
    with Rig("rotator", "ell14") as rig:
        rig.emulator.unit, rig.emulator.busy_replies, rig.emulator.fault = "A", 5, 2
        rig.rewrite_replies(lambda reply: b"ABS00\r\nABO00001000\r\n3PO00002000\r\n" + reply)
        assert rig.connect(bus_address="a").move_to(45) == pytest.approx(45, abs=0.02)


def test_the_ell14_waits_for_a_move_that_it_did_not_start():
    with Rig("rotator", "ell14", realtime=True) as rig:
        rig.emulator.press_button()
        assert rig.connect().angle_deg() == 45


def test_an_overheated_ell14_is_not_driven_again():
    with Rig("rotator", "ell14") as rig:
        moves = []
        rig.rewrite_replies(lambda reply: (moves.append(reply) or b"0GS08\r\n") if b"PO" in reply else reply)
        with pytest.raises(InstrumentError, match=r"overheating\. Let it cool"):
            rig.connect().move_to(45)
        assert len(moves) == 1


@pytest.mark.parametrize("name", ["k10cr1", "kdc101"])
def test_apt_moves_go_on_past_the_keep_alive_limit_and_unasked_messages(name):
    unasked = bytes.fromhex("64 04 01 00 01 50  91 04 0E 00 81 50") + bytes(14)
    with Rig("rotator", name) as rig:
        rig.rewrite_replies(lambda reply: unasked + reply)
        rig.emulator.bits = 0  # Disabled.
        rotator = rig.connect()
        assert [round(rotator.move_to(angle)) for angle in range(60)] == list(range(60))


@pytest.mark.parametrize("spoilt", [0, 1])
def test_a_spoilt_apt_position_is_caught_without_a_checksum(spoilt):
    with Rig("rotator", "kdc101") as rig:
        rotator = rig.connect()
        rotator.move_to(10)
        flips = iter([0] * spoilt + [2])
        rig.rewrite_replies(lambda reply: reply[:9] + bytes([reply[9] ^ next(flips, 0)]) + reply[10:])
        assert rotator.angle_deg() == pytest.approx(10, abs=0.001)


def test_a_k10cr1_that_claims_to_move_is_stopped():
    with Rig("rotator", "k10cr1") as rig:
        rotator = rig.connect(timeout_s=BRISK_S)
        rig.emulator.stalls = 3
        with pytest.raises(InstrumentError, match=r"stalled at 35\.00° on its way to 40\.00°"):
            rotator.move_to(40)
        rotator.angle_deg()
        assert not rig.emulator.bits & 0x30


def test_the_wrong_apt_controller_or_stage_is_named():
    with Rig("rotator", "kdc101") as rig:
        with pytest.raises(InstrumentError, match=r"wrong model.*KDC101"):
            K10cr1(rig.emulator.address)
        rig.emulator.stage_id = 9
        with pytest.raises(InstrumentError, match="no PRM1Z8"):
            rig.connect()


def test_the_wheel_works_with_nul_bytes_and_a_prompt_that_lost_its_sign():
    with Rig("wheel", "fw102c") as rig:
        rig.emulator.prompt = b" "
        rig.rewrite_replies(lambda reply: b"\0\0> " + reply if reply.startswith(b"\r") else reply)
        assert rig.connect().move_to(4) == 4


def test_the_option_corrects_a_wrong_count_of_slots():
    with Rig("wheel", "fw212c") as rig:
        rig.emulator.values["pcount"] = 6
        assert rig.connect(slots=12).move_to(11) == rig.world.slot == 11


def test_an_ell14_that_was_left_spinning_is_stopped():
    with Rig("rotator", "ell14") as rig:
        rig.exchange(b"0sj000000000fw")
        assert rig.connect(timeout_s=BRISK_S).move_to(45) == pytest.approx(45, abs=0.02)


def test_an_ell14_that_was_left_too_weak_to_turn_gets_its_power_back():
    with Rig("rotator", "ell14") as rig:
        assert rig.exchange(b"0sv1E0ma00004600").endswith(b"0GS02\r\n")
        assert rig.connect().move_to(45) == pytest.approx(45, abs=0.02)


def test_an_apt_stage_whose_counter_was_set_is_homed_again():
    with Rig("rotator", "kdc101") as rig:
        rig.connect().move_to(30)
        rig.exchange(bytes.fromhex("10 04 06 00 D0 01 01 00 00 00 00 00"))
        rig.connect().move_to(50)
        assert rig.world.angle_deg == pytest.approx(50, abs=0.001)


@pytest.mark.parametrize("name", ["ell14", "k10cr1", "kdc101"])
def test_the_home_offset_is_recorded_and_kept_unless_the_bench_gives_one(name):
    with Rig("rotator", name) as rig:
        factory_deg = rig.connect().settings()["home_offset_deg"]
        for options in ({"home_offset_deg": factory_deg + 10}, {}):
            rotator = rig.connect(**options)
            rotator.move_to(20)
            assert rig.world.angle_deg == pytest.approx(30, abs=0.02)
            assert rotator.settings()["home_offset_deg"] == pytest.approx(factory_deg + 10, abs=0.01)
        with pytest.raises(InstrumentError, match="home_offset_deg is 'zero'"):
            rig.connect(home_offset_deg="zero")


def test_a_wheel_that_never_moves_has_its_sensors_dark_too():
    with Rig("wheel", "fw102c") as rig:
        dark_hz = rig.world.sensor.dark_rate_hz
        rig.exchange(b"sensors=1\r")
        assert rig.world.sensor.dark_rate_hz > 2 * dark_hz
        rig.connect()
        assert rig.world.sensor.dark_rate_hz == pytest.approx(dark_hz)


def test_a_pulse_at_the_trigger_socket_no_longer_turns_the_wheel():
    with Rig("wheel", "fw102c") as rig:
        rig.emulator.pulse()
        assert rig.world.slot == 2
        rig.connect().move_to(4)
        rig.emulator.pulse()
        assert rig.world.slot == 4
