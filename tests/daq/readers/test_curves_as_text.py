import numpy as np
import pytest

from daq.errors import FileError
from daq.readers.names import unit_of
from tests.daq.readers.samples import NANOAMPS, RATES_HZ, THRESHOLDS, VOLTS, asks_for, read, rows

AMPS = NANOAMPS * 1e-9
RANGES = 10 ** np.ceil(np.log10(AMPS))
SPIKED = np.r_[1e-5, AMPS[1:]]

IV = {
    "V, I": "V,I\n" + rows("{},{:.7e}", VOLTS, AMPS),
    "bare": rows("{} {:.7e}", VOLTS, AMPS),
    "negative": rows("{} {:.7e}", -VOLTS, -AMPS),
    "swapped": rows("{:.7e} {}", AMPS, VOLTS),
    "a spike in the first reading": rows("{} {:.7e}", VOLTS, SPIKED),
    "Italian": "Tensione [V];Corrente [µA]\n" + rows("{};{:.6f}", VOLTS, NANOAMPS / 1e3).replace(".", ","),
    "two decimal marks": "V;I\n" + rows("{};{:.7e}", [str(v).replace(".", ",") for v in VOLTS], AMPS),
    **{
        header: f"{header}\n" + rows("{},{}", VOLTS, NANOAMPS)
        for header in ("VOLTAGE (V),CURRENT (NA)", "bias_V,current_nA", "Voltage,Current in nanoamps")
    },
    "units in the cells": "Voltage,Current\n" + rows("{} V,{} nA", VOLTS, NANOAMPS),
    "set and measured": "Vset,Imeas,Vmeas\n" + rows("{:.2f},{:.7e},{}", VOLTS + 0.05, AMPS, VOLTS),
    "Keithley 2400": rows("{:+E},{:+E},+9.910000E+37,{:+E},+2.150800E+04", VOLTS, AMPS, 3 * VOLTS + 100),
    "Keithley 2450": "Reading,Unit,Range,Value,Unit\n"
    + rows("{:.7e},Amp DC,{},{},Volt DC", AMPS, RANGES, VOLTS),
}

STAIRCASES = {
    "named": "threshold_mV,rate_Hz\n" + rows("{},{}", THRESHOLDS, RATES_HZ),
    "German kHz": "Schwelle (mV);Rate (kHz)\n"
    + rows("{};{:.4f}", THRESHOLDS, RATES_HZ / 1e3).replace(".", ","),
    "with errors": "DAC,DCR [Hz],error\n" + rows("{},{},{:.1f}", THRESHOLDS, RATES_HZ, RATES_HZ**0.5),
    "unit above": "Rates in kHz\nThr;A\n" + rows("{};{}", THRESHOLDS, RATES_HZ / 1e3),
    "counts and time": "Threshold (mV),Counts,Time (ms)\n" + rows("{},{},4000", THRESHOLDS, 4 * RATES_HZ),
}


@pytest.mark.parametrize("name", IV)
def test_an_iv_curve_is_the_same_however_it_is_saved(tmp_path, name):
    curve = read(tmp_path, IV[name]).iv
    np.testing.assert_allclose(np.abs(curve.volts), VOLTS)
    np.testing.assert_allclose(np.abs(curve.amps[1:]), AMPS[1:], rtol=1e-6)


@pytest.mark.parametrize("name", STAIRCASES)
def test_a_staircase_is_the_same_however_it_is_saved(tmp_path, name):
    (staircase,) = read(tmp_path, STAIRCASES[name]).staircases
    np.testing.assert_allclose(staircase.thresholds, THRESHOLDS)
    np.testing.assert_allclose(staircase.rates_hz, RATES_HZ)


def test_a_bare_staircase_asks_for_its_kind_and_says_which_unit_it_took(tmp_path):
    text = rows("{} {:.0f}", THRESHOLDS, RATES_HZ)
    with asks_for("kind", "staircase"):
        read(tmp_path, text)
    assert "taken as Hz" in read(tmp_path, text, kind="staircase").notes[0]
    told = read(tmp_path, text, kind="staircase", rate_unit="kHz")
    assert (told.staircases[0].rates_hz[0], told.notes) == (1e3 * RATES_HZ[0], ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("V,I\n" + rows("{},{}", VOLTS, NANOAMPS), "not in amperes"),
        ("V,I (mV)\n" + rows("{},{}", VOLTS, AMPS), "'mV' is unknown"),
        ("V,I,unit\n" + rows("{},{},{}", VOLTS, NANOAMPS, np.where(VOLTS < 55, "nA", "uA")), "mix nA and uA"),
        (
            "V,I\n" + rows("{},{} {}", VOLTS, NANOAMPS, np.where(VOLTS < 55, "nA", "uA")),
            "uA', which is not a",
        ),
        (
            "V,I\n" + rows("{},{} {}", VOLTS, NANOAMPS, np.where(VOLTS < 46, "pA", "nA")),
            "line 2 has '2.45 pA', which is not a",
        ),
        ("V,I (nA)\n" + rows("{},{}{}", VOLTS, NANOAMPS, np.where(VOLTS < 55, "", " ovl")), "ovl', which is"),
    ],
    ids=["no unit", "wrong unit", "a column of mixed units", "mixed units in the cells", "at first", "marks"],
)
def test_a_doubtful_unit_of_current_is_refused(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("THR MV", "mV"),
        ("ampl (mv)", "mV"),
        ("CHARGE_PC", "pC"),
        ("Time [NS]", "ns"),
        ("U V", "V"),
        ("MC", "MC"),
    ],
)
def test_a_unit_in_one_case(header, unit):
    assert unit_of(header) == unit


def test_numbers_that_were_split_at_their_decimal_commas_are_refused(tmp_path):
    text = rows("{:.3E}\t{:.3E}", VOLTS, NANOAMPS).replace(".", ";")
    with pytest.raises(FileError, match="split at its decimal comma"):
        read(tmp_path, text)


def test_a_spoilt_first_row_does_not_vanish_as_a_header(tmp_path):
    dataset = read(tmp_path, "bin? 44.9,2e-9\n" + rows("{},{}e-9", VOLTS, NANOAMPS))
    assert "line 1, 'bin? 44.9,2e-9', was not taken as data" in dataset.notes[0]


def test_a_file_of_another_kind_says_which(tmp_path):
    with pytest.raises(FileError, match="this is an I-V curve, not a spectrum"):
        read(tmp_path, IV["V, I"], kind="attenuation")


@pytest.mark.parametrize(
    "header", ["Time,Ampl\n", "time (s),voltage (V),error\n", "x-axis,1\nsecond,Volt\n", ""]
)
def test_a_trace(tmp_path, header):
    times = (np.arange(500) - 100) * 2e-9
    volts = np.where(times >= 0, -0.02 * np.exp(-times / 2e-8), 0).round(6)
    form = "{:.4e},{},0.001" if "error" in header else "{:.4e},{}"
    trace = read(tmp_path, header + rows(form, times, volts)).waveforms
    assert (trace.start_ns, trace.interval_ns) == pytest.approx((-200, 2))
    np.testing.assert_allclose(trace.volts, [volts], atol=1e-8)


def test_a_rigol_trace_takes_its_times_from_the_header(tmp_path):
    volts = -0.02 * np.exp(-np.arange(300) / 40)
    header = "X,CH1,Start,Increment,\nSequence,Volt,-6.000000e-08,2.000000e-09\n"
    trace = read(tmp_path, header + rows("{},{:.4e},", range(300), volts)).waveforms
    assert (trace.start_ns, trace.interval_ns) == pytest.approx((-60, 2))
    np.testing.assert_allclose(trace.volts[0], volts, rtol=1e-4)
