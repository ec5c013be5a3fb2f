"""Other people's clients against the emulated scopes. Each must find the laser's sync: 1 V from time zero."""

import numpy as np
import pytest

from simulators.scope.tektronix import Dpo2000Emulator, Dpo7000Emulator, Tds200Emulator, Tds2000Emulator
from tests.rig import Rig

SOCKET = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


def assert_shows_the_sync(rig, seconds, volts):
    high = np.asarray(volts) > 0.5
    assert np.asarray(seconds)[high][[0, -1]] == pytest.approx([0, 50e-9], abs=4e-9)
    assert np.median(volts[high]) == pytest.approx(1, abs=0.03)
    assert np.median(volts[~high]) == pytest.approx(0, abs=0.03)
    assert not rig.emulator.errors


@pytest.mark.parametrize(
    ("client", "build"),
    [("TDS2000", Tds2000Emulator), ("TDS2000", Tds200Emulator), ("DPO2000", Dpo2000Emulator)],
)
def test_pylablib_reads_the_tektronix_preamble_by_position(client, build):
    from pylablib.devices import Tektronix

    with Rig("scope", "tektronix", build, realtime=True) as rig:
        rig.exchange(
            b"HEAD 0;:CH2:PROBE 1\n" if client == "TDS2000" else b"HEAD 0;:HOR:DELAY:MODE 1;:DATA:RESO FULL\n"
        )
        scope = getattr(Tektronix, client)(f"127.0.0.1:{rig.emulator.port}", nchannels=rig.emulator.channels)
        rig.callback(scope.close)
        scope.instr.term_read = ["\n"]  # On a socket it waits for CR LF, which no scope sends.
        scope.enable_channel(2)
        scope.set_vertical_span(2, 5.0)
        scope.set_horizontal_span(200e-9)
        scope.set_horizontal_offset(0.0)
        scope.set_trigger_mode("norm")
        assert scope.setup_edge_trigger(2, 0.5) == (2, 0.5, "dc", "rise")
        scope.set_data_pts_range()
        scope.grab_single()
        assert scope.get_trigger_state() == "save"
        assert_shows_the_sync(rig, *scope.read_sweep(2).T)


@pytest.mark.parametrize("encoding", ["RIBinary", "SRPbinary", "ASCIi"])
def test_qcodes_reads_the_tektronix_preamble_by_name(encoding):
    from qcodes.instrument_drivers.tektronix.DPO7200xx import TektronixDPO7000xx

    with Rig("scope", "tektronix", Dpo7000Emulator) as rig:
        scope = TektronixDPO7000xx("scope", rig.emulator.address, visalib="@py")
        rig.callback(scope.close)
        scope.write("SELECT:CH2 ON")
        channel = scope.channel[1]
        channel.termination(50)
        channel.scale(0.5)
        scope.horizontal.scale(2e-8)
        scope.horizontal.position(25)
        scope.trigger.source("CH2")
        scope.trigger.level(0.5)
        scope.data.encoding(encoding)
        scope.waveform.bytes_per_sample(2)
        assert channel.waveform.length() == 250  # The stale window.
        channel.set_trace_length(scope.horizontal.record_length())
        assert_shows_the_sync(rig, channel.waveform.trace_axis() - 50e-9, channel.waveform.trace())


def test_qcodes_reads_the_rigol_in_words():
    from qcodes.instrument_drivers.rigol import RigolDS1074Z

    with Rig("scope", "rigol") as rig:
        scope = RigolDS1074Z("scope", rig.emulator.address, visalib="@py")
        rig.callback(scope.close)
        scope.write(":CHAN2:PROB 1;OFFS -0.4;:TIM:SCAL 2e-8")
        scope.channels.ch2.vertical_scale(0.2)
        scope.trigger_edge_source("ch2")
        scope.trigger_edge_slope("positive")
        scope.trigger_level(0.5)
        scope.data_source("ch2")
        # It leaves the line end after a block unread, so the trace must be its last query.
        assert_shows_the_sync(rig, scope.time_axis(), scope.channels.ch2._get_full_trace())


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_sets_up_and_reads_the_keysight():
    from pymeasure.instruments.keysight import KeysightDSOX1102G

    with Rig("scope", "keysight", realtime=True) as rig:
        scope = KeysightDSOX1102G(rig.emulator.address, **SOCKET)
        rig.callback(scope.adapter.close)
        scope.factory_reset()
        scope.ch2.setup(
            bwlimit=False, coupling="dc", display=True, offset=0.4, vertical_range=1.6, label="sync"
        )
        scope.write(":CHAN2:IMP FIFT;:TRIG:SOUR CHAN2;LEV 0.5;SWE NORM;:TIM:REF CENT;RANG 2e-7")
        assert (scope.ch2.scale, scope.ch2.current_configuration["OFFS"]) == (0.2, 0.4)
        assert scope.timebase == {"MODE": "MAIN", "REF": "CENT", "MAIN:RANG": 2e-7, "POS": 0}
        scope.digitize("channel2")
        volts, preamble = scope.download_data("channel2", 500)
        assert_shows_the_sync(rig, preamble["xorigin"] + preamble["xincrement"] * np.arange(500), volts)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_sets_up_the_lecroy_and_two_parsers_read_its_reply():
    from lecroyparser import ScopeData
    from lecroyscope import Trace
    from pymeasure.instruments.teledyne import TeledyneMAUI

    with Rig("scope", "lecroy") as rig:
        scope = TeledyneMAUI(rig.emulator.address, **SOCKET)
        rig.callback(scope.adapter.close)
        scope.adapter.connection.timeout = 10_000
        scope.ch_2.setup(display=True, scale=0.2, offset=-0.4, trigger_level=0.5, trigger_slope="positive")
        scope.timebase_setup(scale=2e-8, offset=-5e-8)
        scope.trigger_select = ("edge", "c2", "off")
        assert (scope.ch_2.current_configuration["volts_div"], scope.trigger["source"]) == (0.2, "c2")
        rig.exchange(b"C2:CPL D50;CFMT DEF9,WORD,BIN;CORD LO;CHDR SHORT\n")
        single = rig.exchange(b"TRMD SINGLE;WAIT;C2:WF? ALL\n")
        for parsed in (Trace(single), ScopeData(data=single)):
            assert_shows_the_sync(rig, parsed.x, parsed.y)
        sequence = Trace(rig.exchange(b"SEQ ON,4;TRMD SINGLE;WAIT;C2:WF? ALL\n"))
        assert (len(sequence), sequence.channel) == (4, 2)
        assert_shows_the_sync(rig, sequence.x, sequence.y[3])
