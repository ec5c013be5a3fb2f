"""Each meter's own traps."""

import pytest

from drivers.errors import InstrumentError, LinkError
from tests.rig import BRISK_S, Rig


@pytest.fixture
def pm100():
    with Rig("monitor", "pm100") as rig:
        yield rig


@pytest.fixture
def meter():
    with Rig("monitor", "scpi", temperature_c=23.1) as rig:
        rig.emulator.options["setup"] = []
        yield rig


@pytest.mark.parametrize(
    "pressed",
    ["POW:UNIT DBM", "POW:REF 1E-6;REF:STAT 1", "POW:RANG MIN", "CORR:LOSS 3", "CORR:WAV 800", "*RST"],
)
def test_a_key_pressed_on_a_pm100_during_a_run_does_not_change_its_readings(pm100, pressed):
    monitor = pm100.connect()
    pm100.emulator.carry_out(pressed)
    assert float(pm100.exchange(b"READ?\n")) != pytest.approx(pm100.emulator.true_watts, rel=0.1)
    assert monitor.read() == pytest.approx(pm100.emulator.true_watts, rel=0.005)


def test_a_pm100_left_with_long_averaging_answers_in_time(pm100):
    pm100.world.timed = True
    pm100.emulator.carry_out("AVER 10000")
    assert pm100.connect(timeout_s=2.0).read() == pytest.approx(pm100.emulator.true_watts, rel=0.005)
    assert pm100.emulator.state["low_pass"]


def test_a_pm100_sees_the_laser_and_not_the_attenuators(pm100):
    monitor = pm100.connect()
    watts = monitor.read()
    pm100.world.change(blocked=True, slot=5, angle_deg=90.0)
    assert monitor.read() == pytest.approx(watts, rel=0.005)
    pm100.world.change(laser_on=False)
    assert abs(monitor.read()) < watts / 1000


def test_a_pm100_keeps_the_wavelength_that_it_found_and_takes_a_fixed_range(pm100):
    monitor = pm100.connect(wavelength_nm=None, range_w=2e-5)
    pm100.emulator.carry_out("CORR:WAV 800")
    monitor.read()
    assert monitor.settings() == {
        "sensor": "S120C,100000001",
        "wavelength_nm": 635,
        "averages": 30,
        "range_w": 5e-5,
    }


def test_a_pm100_with_no_sensor_says_so(pm100):
    monitor = pm100.connect()
    pm100.emulator.sensor_connected = False
    for attempt in (monitor.read, pm100.connect):
        with pytest.raises(InstrumentError, match="no power sensor"):
            attempt()


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        *(("pm100", "wavelength_nm", value) for value in (1550, "green")),
        ("pm100", "averages", 0),
        ("pm100", "range_w", 1.0),
        ("scpi", "query", ""),
        ("scpi", "unit", None),
        *(("scpi", "setup", value) for value in (5, [5], ["UNIT:TEMP C", "UNIT:TEMPP C"])),
        ("scpi", "field", 0),
        ("scpi", "scale", float("nan")),
        ("scpi", "offset", "1"),
        ("scpi", "parity", ["even"]),
        ("scpi", "terminator", "CR"),
    ],
)
def test_a_wrong_option_is_named(name, option, value):
    with Rig("monitor", name) as rig, pytest.raises(InstrumentError, match=option):
        rig.connect(**{option: value})


def test_another_meter_is_not_taken_for_a_pm100(pm100, meter):
    with pytest.raises(InstrumentError, match="wrong model"):
        pm100.connect(meter.emulator.address)


@pytest.mark.parametrize(
    ("reply", "options", "value"),
    [
        (b"+2.31E+01", {}, 23.1),
        (b"23.1 C\r", {}, 23.1),
        ("-23.1°C".encode(), {}, -23.1),
        ("23.1 °C".encode("latin-1"), {}, 23.1),
        (b"MEAS:TEMP?\r\n23.1", {}, 23.1),
        (b"+1.2E-03VDC,+12.3SECS,+00001RDNG#", {}, 1.2e-3),
        (b"+1.2E-03VDC,+12.3SECS", {"field": 2}, 12.3),
        (b"T= 23.1 C RH= 45.2 %", {"field": 2}, 45.2),
        (b"23.1\t45.2", {"field": 2}, 45.2),
        (b"0.731", {"scale": 100, "offset": -50}, 23.1),
    ],
)
def test_it_finds_the_value_in_a_reply(meter, reply, options, value):
    meter.rewrite_replies(lambda _: reply + b"\n")
    assert meter.connect(timeout_s=BRISK_S, identity="Ours", **options).read() == pytest.approx(value)


@pytest.mark.parametrize(
    "reply",
    [
        b"+9.91E+37",
        b"-9.9E37",
        b"1e999",
        b"nan",
        b"OL",
        b"ERROR 113",
        b'-113,"Undefined header"',
        b"2.3\x9a1E+01",
        b"2.3.1",
    ],
)
def test_what_is_no_reading_is_an_error(meter, reply):
    meter.rewrite_replies(lambda _: reply + b"\n")
    monitor = meter.connect(timeout_s=BRISK_S, identity="Ours", scale=1e-40)
    with pytest.raises(InstrumentError, match=r"overloaded|makes no sense"):
        monitor.read()


def test_a_field_that_the_reply_lacks_is_an_error(meter):
    with pytest.raises(LinkError, match="makes no sense"):
        meter.connect(field=2).read()


@pytest.mark.parametrize("lacks", [("*",), ("SYST",), ("*", "SYST")])
def test_a_meter_needs_no_identity_and_no_error_queue(meter, lacks):
    meter.forget(*lacks)
    meter.emulator.state["unit"] = "F"
    monitor = meter.connect(meter.serial_address(), BRISK_S, setup="UNIT:TEMP C")
    assert monitor.read() == pytest.approx(23.1, abs=0.05)
    assert ("no identity" in monitor.identity) == ("*" in lacks)


def test_a_meter_that_is_given_its_identity_gets_only_the_users_commands(meter):
    meter.connect(identity="Ours", setup=["UNIT:TEMP C"]).read()
    assert set(meter.emulator.commands) == {"UNIT:TEMP C", "MEAS:TEMP?"}


def test_a_meter_that_lost_power_is_set_up_again(meter):
    monitor = meter.connect(timeout_s=BRISK_S, setup=["UNIT:TEMP K"], unit="K")
    meter.emulator.reset()
    meter.emulator.faults.append("disconnect")
    assert monitor.read() == pytest.approx(296.25, abs=0.05)


def test_a_serial_meter_gets_its_own_line_settings(meter):
    termios = pytest.importorskip("termios", reason="Windows has no pseudo-terminals")
    heard, port = bytearray(), meter.plug("serial")
    meter.emulator.from_serial_line = lambda data: heard.extend(data) or data
    meter.emulator.baud_rate, port.checks_baud_rate = 2400, True
    monitor = meter.connect(port.path, baud_rate=2400, stop_bits=2, terminator="\r\n")
    assert monitor.read() == pytest.approx(23.1, abs=0.05)
    assert heard.endswith(b"MEAS:TEMP?\r\n")
    assert termios.tcgetattr(port._far)[2] & termios.CSTOPB
