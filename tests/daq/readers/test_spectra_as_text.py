"""Each way of saving gives the right values, or a message that names the cause."""

import json

import numpy as np
import pytest

from daq.errors import FileError
from daq.readers import limits
from tests.daq.readers.samples import (
    CHANNELS,
    CHARGES,
    COUNTS,
    DARK,
    SERIAL,
    SHOTS,
    asks_for,
    assert_holds,
    read,
    rows,
)

BODY = rows("{},{}", CHANNELS, COUNTS)
CLEAN = "channel,counts\n" + BODY
COLUMN = rows("{}", COUNTS)
GROUPED = "channel;counts\n" + rows("{:,};{:,}", CHANNELS, COUNTS)
SHUFFLED = np.random.default_rng(0).permutation(1024)
SPE = f"$SPEC_ID:\nLED\n$MEAS_TIM:\n300 302\n$DATA:\n0 1023\n{COLUMN}$ROI:\n0\n$ENER_FIT:\n0.0 0.5\n"
N42 = '<?xml version="1.0"?>\n<Spectrum><ChannelData compressionCode="{}">{}</ChannelData></Spectrum>'
FIRST = np.flatnonzero(COUNTS)[0]
PACKED = f"0 {FIRST} " + " ".join(str(count or "0 1") for count in COUNTS[FIRST:])


def each(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=cases)


@each(
    {
        "clean": CLEAN,
        "no header": BODY,
        "one column": COLUMN,
        **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
        "cp1252": ("Température: 21 °C\n" + CLEAN).encode("cp1252"),
        "cp932": ("測定結果の表示\n" + CLEAN).encode("cp932"),
        "a zero byte in the header": "User: \0\n" + CLEAN,
        "CRLF": CLEAN.replace("\n", "\r\n"),
        "CR": CLEAN.replace("\n", "\r"),
        "Ctrl-Z": CLEAN + "\x1a",
        **{f"separator {by!r}": CLEAN.replace(",", by) for by in (";", "\t", " ", "   ", "|", ", ", ": ")},
        "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
        "quoted": rows('"{}","{}"', CHANNELS, COUNTS),
        "empty last column": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
        "title and comments": "Run 7, 2024\n\n# 12 34\n" + CLEAN.replace("\n200,", "\n\n# pause\n200,"),
        "row of units": "Channel\tCounts\n\t\nADC\tN\n" + BODY.replace(",", "\t"),
        "other language": "Canale;Conteggi\n" + BODY.replace(",", ";"),
        "ADC counts": "ADC counts,Events\n" + BODY,
        "markdown": "| channel | counts |\n|---|---|\n" + rows("| {} | {} |", CHANNELS, COUNTS),
        "columns swapped": "counts,channel\n" + rows("{},{}", COUNTS, CHANNELS),
        "unsorted": rows("{},{}", SHUFFLED, COUNTS[SHUFFLED]),
        "empty bins left out": rows("{},{}", CHANNELS[COUNTS > 0], COUNTS[COUNTS > 0]),
        "errors beside": rows("{} {} {:.3f}", CHANNELS, COUNTS, COUNTS**0.5),
        "text beside": "channel,counts,remark\n" + rows("{},{},ok", CHANNELS, COUNTS),
        "low edges": "bin_low,bin_high,counts\n" + rows("{},{},{}", CHANNELS - 0.5, CHANNELS + 0.5, COUNTS),
        "savetxt": rows("{:.18e} {:.18e}", CHANNELS, COUNTS),
        "Fortran": rows(" {:.6E} {:.6E}", CHANNELS, COUNTS).replace("E", "D"),
        "LabVIEW": "Samples\t1024\nX_Value\tUntitled\tComment\n"
        + rows("{},000000\t{},000000", CHANNELS, COUNTS),
        **{f"thousands {mark!r}": GROUPED.replace(",", mark) for mark in ",.'\xa0"},
        "one row": ",".join(map(str, COUNTS)),
        "two rows": "".join(
            f"{n}," + ",".join(map(str, v)) + "\n" for n, v in (("bin", CHANNELS), ("counts", COUNTS))
        ),
        "a Python list": str(COUNTS.tolist()),
        "JSON": json.dumps({"note": "x", "bins": CHANNELS.tolist(), "counts": COUNTS.tolist()}),
        "CoMPASS txt3": "C0 = 0.0; C1 = 1.0\nRealTime = 0:05:00\n"
        + rows("{} {} {:.4f}", CHANNELS, COUNTS, CHANNELS),
        "ORTEC": SPE,
        "Amptek": f"<<PMCA SPECTRUM>>\n<<ROI>>\n10 20\n<<DATA>>\n{COLUMN}<<END>>\nCLCK=80\n",
        "N42": N42.format("None", " ".join(map(str, COUNTS))),
        "N42 packed": N42.format("CountedZeroes", PACKED),
    }
)
def test_a_histogram_is_the_same_however_it_is_saved(tmp_path, case):
    (spectrum,) = read(tmp_path, case).spectra
    assert_holds(spectrum, CHANNELS, COUNTS)


def test_the_times_of_a_tka_file_are_not_counts(tmp_path):
    dataset = read(tmp_path, "300\n302\n" + rows("{}", COUNTS[2:]), "a.TKA")
    assert_holds(dataset.spectra[0], CHANNELS, COUNTS)


@each(
    {
        "labelled total": (f"{CLEAN}Total,120000\n", "was not taken as data"),
        "bare total": (f"{COLUMN}120000\n", "is the sum of the others"),
        "total with no bin": (f"{CLEAN},120000\n", "is the sum of the others"),
        "normalised": (rows("{} {:.8g}", CHANNELS, COUNTS / 120_000), "taken as one shot"),
        "negative": (rows("{},{}", -CHANNELS, COUNTS), "its sign was turned"),
        "grouped": (GROUPED, "thousands grouped"),
    }
)
def test_what_is_assumed_is_said(tmp_path, case):
    dataset = read(tmp_path, case[0])
    assert_holds(dataset.spectra[0], CHANNELS, COUNTS)
    assert case[1] in " ".join(dataset.notes)


@each(
    {
        "pC": ("charge (pC),counts\n" + rows("{:.3f},{}", CHANNELS / 8, COUNTS), 1 / 8, "pC"),
        "decimal comma": (
            "Q [pC];N\n" + rows("{:.2f};{}", CHANNELS / 4, COUNTS).replace(".", ","),
            1 / 4,
            "pC",
        ),
        "in the cells": ("charge,counts\n" + rows("{:.1f}pC,{}", CHANNELS / 10, COUNTS), 0.1, "pC"),
        "negative V·s": ("area (V·s),counts\n" + rows("{:.6e},{}", CHANNELS * -1e-12, COUNTS), 1e-12, "V·s"),
        "a scope's histogram": (
            "LECROYWR8254,1234,Waveform\nTime,Ampl\n" + rows("{:.6e},{}", CHANNELS * 1e-12, COUNTS),
            1e-12,
            "a.u.",
        ),
    }
)
def test_any_unit(tmp_path, case):
    text, width, unit = case
    (spectrum,) = read(tmp_path, text).spectra
    assert_holds(spectrum, CHANNELS * width, COUNTS)
    assert spectrum.unit == unit


@each(
    {
        "bare": rows("{}", SHOTS),
        "ADC counts": "ADC counts\n" + rows("{}", SHOTS),
        "title": "Monday's run\n\nadc\n" + rows("{}", SHOTS),
        "numbered": rows("{} {}", SERIAL + 1, SHOTS),
        "pandas": ",0\n" + rows("{},{}", SERIAL, SHOTS),
        "negative": rows("{}", -SHOTS),
        "dated": "timestamp,adc\n" + rows("2024-01-01 12:00:00.{:06d},{}", SERIAL, SHOTS),
        "CoMPASS": "BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS\n"
        + rows("0;3;{};{};{};0x4000", SERIAL * 2000, SHOTS, SHOTS // 2),
        "CoMPASS with samples": "BOARD;CHANNEL;TIMETAG;ENERGY;FLAGS;SAMPLES\n"
        + rows("0;0;{};{};0x4000;8000;8001;7999", SERIAL * 2000, SHOTS),
    }
)
def test_shots_are_the_same_however_they_are_saved(tmp_path, case):
    (spectrum,) = read(tmp_path, case).spectra
    assert_holds(spectrum, CHANNELS, np.bincount(SHOTS, minlength=1024))
    assert spectrum.unit == "ch"
    assert spectrum.parts.sum(axis=1).tolist() == [375] * 8


@each(
    {
        "decimal comma": (rows("{:.2f}", CHARGES / 10).replace(".", ","), 0.1),
        "unit beside": (rows("{:.3f} pC", CHARGES / 10), 0.1),
        "V·s": (rows("{:.18e}", CHARGES * -1e-12), 1e-12),
        "with times": (rows("{:.6f}\t{:.4f}", np.cumsum(CHARGES) * 1e-5, CHARGES), 1),
    }
)
def test_continuous_shots_keep_their_mean_and_spread(tmp_path, case):
    (spectrum,) = read(tmp_path, case[0]).spectra
    values = np.repeat(spectrum.centres, spectrum.counts) / case[1]
    assert (len(values), values.mean(), values.std()) == pytest.approx(
        (3000, CHARGES.mean(), CHARGES.std()), 1e-4
    )


def test_scaled_channels_show_no_comb(tmp_path):
    (spectrum,) = read(tmp_path, rows("{:.3f}", SHOTS * 0.0977), bin_width=0.25).spectra
    assert spectrum.width == pytest.approx(3 * 0.0977, 1e-3)


def test_a_spectrum_that_is_cut_at_the_top_keeps_its_sign(tmp_path):
    counts = np.rint(3000 * np.exp(-(((CHANNELS - 1000) / 200) ** 2))).astype(int)
    assert_holds(
        read(tmp_path, "channel,counts\n" + rows("{},{}", CHANNELS, counts)).spectra[0], CHANNELS, counts
    )


def test_bias_and_gate_come_from_the_header(tmp_path):
    (spectrum,) = read(tmp_path, "# bias = 54,5 V\n# gate (ns): 200\n" + CLEAN).spectra
    assert (spectrum.bias_volts, spectrum.gate_ns) == (54.5, 200)


@each(
    {
        "columns": ("bin,a,b\n" + rows("{},{},{}", CHANNELS, DARK, COUNTS), "column", "b", 120_000),
        "sorted shots": (rows("{}", np.sort(SHOTS)), "contents", "shots", 3000),
        "three decimals": (rows("{:.3f}", CHARGES / 10).replace(".", ","), "decimal", "comma", 3000),
        "inverted": (rows("{},{}", 1023 - CHANNELS, COUNTS), "polarity", "negative", 120_000),
        "inputs": ("channel,energy\n" + rows("{},{}", SERIAL % 3, SHOTS), "channel", 2, 1000),
    }
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, case):
    text, option, value, shots = case
    with asks_for(option):
        read(tmp_path, text)
    assert read(tmp_path, text, **{option: value}).spectra[0].shots == shots


@each(
    {
        "empty": ("", "is empty"),
        "header only": ("channel,counts\n", "no rows of numbers"),
        "mistyped cell": (CLEAN.replace("\n300,", "\n300,x"), "line 302 has 'x"),
        "spreadsheet error": ("#DIV/0!\n" + COLUMN, "line 1 has '#DIV/0!'"),
        "word in one column": (COLUMN.replace("0\n", "0\nabout 5\n", 1), "line 2 has 'about 5'"),
        "missing count": (CLEAN.replace("\n5,0", "\n5,"), "no number in row 6"),
        "infinity": (CLEAN.replace("\n5,0", "\n5,inf"), "inf in row 6"),
        "subtracted": (CLEAN.replace("\n5,0", "\n5,-3"), "holds -3"),
        "rounded shares": ("bin,counts\n" + rows("{},{:.4f}", CHANNELS, COUNTS / 120_000), "raw histogram"),
        "two histograms": (CLEAN + BODY, "listed twice"),
        "uneven": ("bin,counts\n" + rows("{:.3f},{}", 1.01**CHANNELS, COUNTS), "not equally wide"),
        "no counts": ("channel,counts\n" + rows("{},0", CHANNELS), "every bin is empty"),
        "times only": ("time (s)\n" + rows("{}", np.cumsum(SHOTS)), "no charges"),
        "a curve": (rows("{:.4f}", 5 + np.sin(CHANNELS / 50)), "counts or single shots"),
        "cut ORTEC": (SPE[:500], "of its 1024 channels"),
        "cut JSON": ('{"counts": [1, 2', "starts as JSON"),
        "HTML": ("<!DOCTYPE html>\n<p>404</p>", "XML or HTML"),
        "gzip": (b"\x1f\x8b\x08\0\0\0", "compressed"),
        "binary": (SHOTS.astype("<u2").tobytes(), "binary format is unknown"),
        "vast range": ("bin,counts\n0,5\n1,5\n2,5\n90000000,1\n", "more than the limit"),
        "vast packed range": (N42.format("CountedZeroes", "0 99999999999 5"), "more than the limit"),
    }
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, case):
    with pytest.raises(FileError, match=rf"data\.txt.*{case[1]}"):
        read(tmp_path, case[0])


@pytest.mark.parametrize("limit", ["TEXT_BYTES", "NUMBERS", "COLUMNS", "BINS"])
def test_each_limit_refuses(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(FileError, match="more than the limit of 1"):
        read(tmp_path, CLEAN)
