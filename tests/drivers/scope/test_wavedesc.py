import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.scope.wavedesc import decode_wavedesc
from tests.rig import Rig


def emulated(form="WORD", order="LO"):
    with Rig("scope", "lecroy") as rig:
        rig.exchange(b"C1:CPL D50;C1:VDIV 0.05;C2:TRLV 0.5;TRSE EDGE,SR,C2;SEQ ON,3,500;TRMD SINGLE;INR?\n")
        return rig.exchange(f"CFMT DEF9,{form},BIN;CORD {order};C1:WF? ALL\n".encode())


@pytest.fixture(scope="module")
def reply():
    return emulated()


@pytest.mark.parametrize("name", ["issue_1.trc", "pulse.trc", "pulse_sequence.trc"])
def test_real_files_decode_as_lecroyscope_decodes_them(data, name):
    from lecroyscope import Trace

    ours, theirs = decode_wavedesc((data / "scope" / name).read_bytes()), Trace(data / "scope" / name)
    assert ours.volts.shape == np.atleast_2d(theirs.voltage).shape
    assert np.abs(ours.volts - theirs.voltage).max() < theirs.header["vertical_gain"] / 10
    time_ns = ours.start_ns + ours.interval_ns * np.arange(ours.volts.shape[1])
    np.testing.assert_allclose(time_ns, theirs.time * 1e9, rtol=0, atol=1e-6)
    assert not ours.clipped.any()


@pytest.mark.parametrize(("form", "order"), [("WORD", "HI"), ("BYTE", "HI"), ("BYTE", "LO")])
def test_either_width_and_byte_order_give_the_same_volts(reply, form, order):
    np.testing.assert_allclose(
        decode_wavedesc(emulated(form, order)).volts, decode_wavedesc(reply).volts, atol=1e-7
    )


def test_fields_that_are_left_empty_do_no_harm(reply):
    start, blanked = reply.index(b"WAVEDESC"), bytearray(reply)
    for offset, size in ((128, 4), (164, 8), (244, 48)):
        blanked[start + offset : start + offset + size] = bytes(size)
    assert np.array_equal(decode_wavedesc(bytes(blanked)).volts, decode_wavedesc(reply).volts)


def test_a_spectrum_or_a_cut_file_is_refused_with_the_reason(reply):
    with pytest.raises(ValueError, match="not a trace against time"):
        decode_wavedesc(reply.replace(b"S" + bytes(47), b"Hz" + bytes(46)))
    for length, reason in (
        (10, "no WAVEDESC"),
        (300, "within its descriptor"),
        (1000, "cut short: 1000 bytes"),
    ):
        with pytest.raises(ValueError, match=reason):
            decode_wavedesc(reply[:length])


EXTREMES = [struct.pack("<i", n) for n in (-1, 0, 1, 2**31 - 1, -(2**31))] + [
    struct.pack("<f", x) for x in (np.nan, np.inf, 3e38, 1e-45)
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(
    st.dictionaries(
        st.integers(8, 47), st.sampled_from(EXTREMES) | st.binary(min_size=4, max_size=4), max_size=3
    )
)
def test_any_descriptor_gives_finite_volts_or_a_value_error(reply, fields):
    start, spoilt = reply.index(b"WAVEDESC"), bytearray(reply)
    for place, value in fields.items():
        spoilt[start + 4 * place : start + 4 * place + 4] = value
    with contextlib.suppress(ValueError):
        waveform = decode_wavedesc(bytes(spoilt))
        assert np.isfinite([waveform.volts.sum(), waveform.start_ns, waveform.interval_ns]).all()
        assert 0 < waveform.volts.size <= len(reply)
