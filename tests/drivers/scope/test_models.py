"""The ways in which real models differ from each other, and the traps that their users reported."""

import re
from dataclasses import replace

import pytest

from drivers.errors import InstrumentError
from drivers.roles import ScopeSetup
from drivers.scope.lecroy import Lecroy
from simulators.scope.tektronix import Dpo7000Emulator, Mdo3000Emulator, Tds200Emulator, Tds2000Emulator
from simulators.scpi_syntax import number
from tests.drivers.scope.test_contract import ON_SYNC, assert_shows_the_laser
from tests.rig import BRISK_S, PATIENT_S, Rig, distinct

SELDOM_NEEDED = {
    "tektronix": (
        "ACQ:MODE",
        "TRIG:A:TYPE",
        "TRIG:A:EDGE:COUP",
        "CH1:PROBE",
        "CH1:INV",
        "CH2:INV",
    ),
    "keysight": (
        "ACQ:TYPE",
        "TIM:MODE",
        "TRIG:MODE",
        "TRIG:EDGE:COUP",
        "CHAN1:PROB",
        "CHAN1:INV",
        "MEAS:COUN ",
    ),
    "lecroy": ("C1:ATTN", "C2:TRCP", "VBS", "WFSU", "SEQ", "MSIZ"),
    "rigol": (
        "ACQ:TYPE",
        "TIM:MODE",
        "TRIG:MODE",
        "TRIG:COUP",
        "TRIG:SWE",
        "ACQ:SRAT",
        "FUNC:WREC:FMAX",
        "FUNC:WREC:FINT",
    ),
}
MAINS = ("TRIG:A:EDGE:SOU LINE", "TRIG:EDGE:SOUR LINE", "TRSE EDGE,SR,LINE", "TRIG:EDGE:SOUR AC")
OFFSETS = {
    "tektronix": (":CH1:OFFS", ":HOR:DELAY:TIME"),
    "keysight": (":CHAN1:OFFS", ":TIM:POS"),
    "lecroy": (":C1:OFST", ":TRDL"),
    "rigol": (":CHAN1:OFFS", ":TIM:MAIN:OFFS"),
}


def records_the_laser(rig, setup=ON_SYNC, **options):
    scope = rig.connect(**options)
    scope.set_up(setup)
    assert_shows_the_laser(rig.world, scope.capture(25, PATIENT_S * 6), 25)
    return scope


def distort(rig, header, change):
    run = rig.emulator.run_command
    rig.emulator.run_command = lambda sent, text: run(
        sent, repr(change(number(text))) if sent == header else text
    )


@pytest.mark.parametrize("name", distinct("scope"))
def test_a_model_may_lack_the_lesser_commands(name):
    with Rig("scope", name) as rig:
        rig.forget(*SELDOM_NEEDED[name])
        assert records_the_laser(rig, timeout_s=BRISK_S).has_counter == (name != "lecroy")


def test_a_model_may_keep_no_event_status():
    with Rig("scope", "keysight") as rig:
        rig.forget("*ESR", "WAV:SEGM:ALL", "CHAN1:INV")
        records_the_laser(rig, timeout_s=BRISK_S)


@pytest.mark.parametrize("name", distinct("scope"))
def test_without_a_mains_trigger_records_are_forced(name):
    with Rig("scope", name, laser_on=False) as rig:
        rig.forget(*MAINS)
        scope = rig.connect()
        scope.set_up(ScopeSetup())
        assert len(scope.capture(3, PATIENT_S).volts) == 3
        scope.set_up(ON_SYNC)
        assert not len(scope.capture(1, 0.05).volts)


@pytest.mark.parametrize("name", distinct("scope"))
def test_the_offsets_may_have_the_other_sign_or_another_origin(name):
    with Rig("scope", name) as rig:
        distort(rig, OFFSETS[name][0], lambda volts: -volts)
        distort(rig, OFFSETS[name][1], lambda seconds: seconds + 250e-9)
        records_the_laser(rig)


@pytest.mark.parametrize(("lacks", "division_volts"), [((), 0.0565), (("CHAN1:VERN",), 0.1)])
def test_the_scale_is_set_between_the_steps_where_it_can_be(lacks, division_volts):
    with Rig("scope", "rigol") as rig:
        rig.forget(*lacks)
        rig.connect().set_up(replace(ON_SYNC, low_volts=-0.4))
        assert rig.emulator.state["scale", 1] == division_volts


def test_a_tektronix_without_delay_is_positioned_in_percent():
    with Rig("scope", "tektronix") as rig:
        rig.forget("HOR:DELAY")
        actual = rig.connect().set_up(ON_SYNC)
        assert actual.start_ns + actual.length_ns / 2 == pytest.approx(150)


@pytest.mark.parametrize(
    "build", [None, Dpo7000Emulator, Mdo3000Emulator], ids=["mso5", "dpo7000", "mdo3000"]
)
def test_a_tektronix_gives_as_many_samples_as_were_asked_for(build):
    with Rig("scope", "tektronix", build) as rig:
        assert rig.exchange(b"HEAD 1;:WFMO:NR_P?\n").split()[-1] == b"250"  # A stale window of transfer.
        scope = rig.connect()
        for samples in (1000, 5000):
            actual = scope.set_up(replace(ON_SYNC, length_ns=4000, samples=samples))
            assert actual.samples / actual.length_ns >= 0.999 * samples / 4000


def test_a_tektronix_may_have_the_other_name_for_its_preamble():
    with Rig("scope", "tektronix", Mdo3000Emulator) as rig:
        rig.emulator.identity = "TEKTRONIX,TDS 3014B,0,CF:91.1CT FV:v3.41 TDS3FFT:v1.00 TDS3TRG:v1.00"
        records_the_laser(rig, timeout_s=BRISK_S)


@pytest.mark.parametrize(("name", "build"), [("tektronix", Tds2000Emulator), ("rigol", None)])
def test_a_scope_without_50_ohms_says_so_in_its_settings(name, build):
    with Rig("scope", name, build) as rig:
        scope = rig.connect()
        scope.set_up(ON_SYNC)
        assert scope.settings()["termination"] == "external"


def test_the_termination_can_be_left_alone():
    with Rig("scope", "keysight") as rig:
        rig.connect(fifty_ohms=False).set_up(ON_SYNC)
        assert not [command for command in rig.emulator.commands if ":IMP" in command]


def test_a_rigol_that_is_slow_to_fill_its_memory_and_to_seek_is_waited_for():
    with Rig("scope", "rigol") as rig:
        rig.emulator.sluggish = True
        assert records_the_laser(rig).settings()["most_segments"] > 1


def test_a_scope_that_gives_one_segment_again_and_again_is_read_record_by_record(caplog):
    with Rig("scope", "rigol") as rig:
        rig.emulator.on(":FUNC:WREP:FCUR", lambda _: None)
        rig.forget("FUNC:WREP:FCUR?")
        assert records_the_laser(rig, timeout_s=BRISK_S).settings()["most_segments"] == 1
    assert "one by one" in caplog.text


def test_a_long_rigol_record_comes_in_several_reads():
    with Rig("scope", "rigol") as rig:
        actual = rig.connect().set_up(ScopeSetup(start_ns=0, length_ns=600_000, samples=600_000))
        assert actual.samples == 600_000
        assert ":WAV:STAR 500001" in rig.emulator.commands


def test_a_counter_that_lags_is_given_a_whole_gate_at_each_threshold():
    with Rig("scope", "rigol", realtime=True, laser_on=False) as rig:
        scope = rig.connect()
        scope.set_up(ScopeSetup(1, -0.14, 0.02))
        assert [scope.count_rate(volts)[0] > 1e5 for volts in (-0.008, -0.1)] == [True, False]


def test_lecroy_numbers_may_carry_their_units():
    with Rig("scope", "lecroy") as rig:
        rig.rewrite_replies(lambda reply: re.sub(rb"\A(\S+E[-+]\d\d)\n", rb"\1 V\n", reply))
        records_the_laser(rig)


@pytest.mark.parametrize("name", distinct("scope"))
def test_the_default_timeouts_suffice_at_the_scopes_own_pace(name):
    with Rig("scope", name, timed=True, realtime=True) as rig:
        scope = rig.driver_class(rig.plug("vxi11").address, visa_library="@py")
        rig.callback(scope.close)
        scope.set_up(ON_SYNC)
        assert_shows_the_laser(rig.world, scope.capture(25, PATIENT_S * 6), 25)
        if scope.has_counter:
            assert scope.count_rate(-0.008)[0] > 1e5


def test_a_keysights_counter_may_take_its_longest_gate():
    with Rig("scope", "keysight", laser_on=False) as rig:
        scope = rig.driver_class(rig.emulator.address)
        rig.callback(scope.close)
        scope.set_up(ScopeSetup())
        rig.world.timed = True
        assert scope.count_rate(-0.3)[0] == 0


def test_the_default_timeout_suffices_for_a_record_at_9600_baud():
    with Rig("scope", "tektronix", Tds200Emulator) as rig:
        scope = rig.driver_class(rig.serial_address(), visa_library="@py")
        rig.callback(scope.close)
        scope.set_up(ON_SYNC)
        rig.world.timed = True
        assert scope.capture(1, 1.0).volts.shape == (1, 2500)


def test_the_vicp_port_is_refused_before_it_is_opened():
    with pytest.raises(InstrumentError, match=r"VICP.*VXI-11"):
        Lecroy("TCPIP::127.0.0.1::1861::SOCKET")
