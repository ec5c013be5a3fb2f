"""Other people's clients against our emulators, and the traps that their users reported."""

import pytest

from tests.rig import Rig

SOCKET = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n", "timeout": 10_000}


def test_pymeasure_meets_the_21_volt_range_and_the_reset_limit_of_the_2400():
    from pymeasure.instruments.keithley import Keithley2400

    with Rig("bias", "keithley2400") as rig:
        meter = Keithley2400(rig.emulator.address, **SOCKET)
        rig.callback(meter.adapter.close)
        meter.source_voltage = 70
        assert (meter.next_error[0], meter.source_voltage) == (-222, 0)
        meter.source_voltage_range = 70
        meter.source_voltage = 70
        meter.compliance_current = 1e-6
        assert (meter.source_voltage_range, meter.compliance_current) == (200, 1e-6)
        assert rig.world.bias_volts == 0
        # This property sends :MEASURE:CURRENT?.
        assert meter.current == pytest.approx(rig.world.current_amps(), rel=0.01)
        assert (rig.world.bias_volts, meter.compliance_current) == (70, 105e-6)
        assert meter.next_error[0] == 0


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_runs_a_whole_session_on_the_2400():
    from pymeasure.instruments.keithley import Keithley2400

    with Rig("bias", "keithley2400") as rig:
        meter = Keithley2400(rig.emulator.address, **SOCKET)
        rig.callback(meter.adapter.close)
        meter.reset()
        meter.apply_voltage(voltage_range=200, compliance_current=1e-5)
        meter.measure_current(nplc=0.1)
        meter.use_rear_terminals()
        rig.emulator.sensor_jacks = "REAR"
        meter.wires, meter.source_delay, meter.auto_zero = 2, 0.0, False
        meter.enable_source()
        meter.ramp_to_voltage(70, steps=3, pause=0)
        assert meter.source_voltage == rig.world.bias_volts == 70
        meter.shutdown()
        assert (meter.source_enabled, rig.world.bias_volts) == (False, 0)
        assert not rig.emulator.errors


def test_pymeasure_runs_the_2450():
    from pymeasure.instruments.keithley import Keithley2450

    with Rig("bias", "keithley2450") as rig:
        meter = Keithley2450(rig.emulator.address, **SOCKET)
        rig.callback(meter.adapter.close)
        meter.apply_voltage(voltage_range=200, compliance_current=1e-5)
        meter.measure_current()
        meter.source_voltage = -70
        meter.enable_source()
        assert meter.current == pytest.approx(rig.world.current_amps(), rel=0.01)
        assert (rig.world.bias_volts, meter.compliance_current) == (-70, 1e-5)
        meter.shutdown()
        assert (meter.source_enabled, rig.world.bias_volts) == (False, 0)
        assert not rig.emulator.errors


def test_qcodes_runs_the_2400():
    from qcodes.instrument_drivers.Keithley import Keithley2400

    with Rig("bias", "keithley2400") as rig:
        meter = Keithley2400("meter", rig.emulator.address, visalib="@py")
        rig.callback(meter.close)
        meter.mode("VOLT")
        meter.rangev(200)
        meter.compliancei(1e-5)
        meter.volt(70)
        meter.output(True)
        assert meter.volt() == rig.world.bias_volts == 70
        assert meter.curr() == pytest.approx(rig.world.current_amps(), rel=0.01)
        assert not rig.emulator.errors
        meter.compliancei(1e-7)  # It prints six decimals, which makes this zero.
        assert meter.compliancei() == 1e-5


def test_qcodes_runs_the_2450():
    from qcodes.instrument_drivers.Keithley import Keithley2450

    with Rig("bias", "keithley2450") as rig:
        meter = Keithley2450("meter", rig.emulator.address, visalib="@py")
        rig.callback(meter.close)
        meter.source.range(200)
        meter.source.limit(1e-5)
        meter.source.voltage(70)
        meter.output_enabled(True)
        assert meter.sense.current() == pytest.approx(rig.world.current_amps(), rel=0.01)
        assert not meter.source.limit_tripped()
        rig.world.change(box_open=True)
        assert meter.source.limit_tripped()
        assert not rig.emulator.errors


def test_the_hamamatsu_client_finds_the_output_on_at_power_up():
    import hamamatsu_c11204_01 as client
    import serial

    with Rig("bias", "c11204") as rig:
        port = rig.enter_context(serial.Serial(rig.serial_port(), 38400, timeout=10))
        port.read = lambda _, read=port.read: b"".join(iter(lambda: read(1), b"\r")) + b"\r"  # Else it waits.
        assert client.get_voltage(port) == rig.world.bias_volts > 50
        client.set_voltage(port, 71.5)
        _, level, volts, milliamps, _ = client.poling(port)
        assert level == volts == rig.world.bias_volts == pytest.approx(71.5, abs=0.002)
        assert milliamps * 1e-3 == pytest.approx(rig.world.current_amps(), abs=5e-6)
        client.turn_off(port)
        assert rig.world.bias_volts == 0
        client.reset_ps(port)
        assert rig.world.bias_volts > 50


def test_the_caen_client_runs_the_a7585(monkeypatch):
    from a7585d import a7585d

    monkeypatch.setattr(a7585d, "time", type("NoPauses", (), {"sleep": lambda _: None}))
    registers = a7585d.A7585D_REG
    with Rig("bias", "a7585") as rig:
        module = a7585d.A7585D()
        module.open(rig.serial_port())
        rig.callback(module.close)
        module.ser.timeout = 10
        module.ser.write(b"\r\nAT+MACHINE\r\n")  # Without its pauses, it may have flushed its own.
        assert module.get_parameter(registers.V_TARGET) == 30
        for register, value in ((registers.MAX_V, 71.5), (registers.V_TARGET, 75), (registers.HV_ENABLE, 1)):
            module.set_parameter(register, value)
        assert module.get_parameter(registers.MON_VOUT) == rig.world.bias_volts == 71.5
        amps = module.get_parameter(registers.MON_IOUT) * 1e-3
        assert amps == pytest.approx(rig.world.current_amps(), abs=1e-6)
        with pytest.raises(ValueError, match="true"):
            module.get_parameter(registers.HV_ENABLE)
