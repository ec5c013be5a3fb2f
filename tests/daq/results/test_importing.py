"""`import`, then `analyze`, gives what `analyze` gives on the files: the very same numbers and warnings."""

import dataclasses

import numpy as np
import pytest

import sipmlab
from analysis.measurements import Staircase
from analysis.message import as_flag, worded
from daq.errors import ERRORS
from daq.readers.options import ReadOptions
from daq.results.inputs import load
from tests.daq.readers import test_containers as containers
from tests.daq.readers import test_curves_as_text as curves
from tests.daq.readers.samples import (
    CHANNELS,
    CHARGES,
    COUNTS,
    DARK,
    NANOAMPS,
    RATES_HZ,
    SHOTS,
    THRESHOLDS,
    VOLTS,
    draw,
    rows,
    saved,
)


def plain(value):
    """Every field, to the last bit."""
    if dataclasses.is_dataclass(value):
        return {name: plain(field) for name, field in vars(value).items()}
    if isinstance(value, tuple):
        return list(map(plain, value))
    return (value.shape, value.astype(float).tobytes()) if isinstance(value, np.ndarray) else value


def assert_same_dataset(inputs, folder, dark=None, kind=None, biases=None, **options):
    """All that the analysis gets to see."""
    direct = load(inputs, dark, kind, biases, ReadOptions(**options))
    run = sipmlab.import_files(inputs, folder / "run.h5", dark, kind=kind, biases=biases, **options)
    assert plain(load(run.path)) == plain(direct)
    assert run.verify() == []
    run.path.unlink()


_rng = np.random.default_rng(3)
DIM = np.rint(draw(2000, 0.05, _rng)).astype(int)
TIMES = np.arange(200) * 1e-9
PULSE = -0.05 * np.exp(-np.abs(TIMES - 5e-8) / 2e-8)
HISTOGRAM = rows("{},{}", CHANNELS, COUNTS)
BY_BIAS = "Threshold (V),54 V,55 V\n" + rows("{},{},{}", THRESHOLDS / 7e3, RATES_HZ, 2 * RATES_HZ)

CASES = {
    "histograms": ({"a": HISTOGRAM, "dark": rows("{},{}", CHANNELS, DARK)}, {}),
    "channels": ({"a": rows("{}", SHOTS), "dark": rows("{}", DIM)}, {}),
    "channels and a histogram": ({"a": HISTOGRAM, "dark": rows("{}", DIM)}, {}),
    "sorted shots": ({"a": rows("{}", np.sort(SHOTS))}, {"contents": "shots"}),
    "shots that pile up": ({"a": rows("{}", np.minimum(SHOTS, 320)), "dark": rows("{}", DIM)}, {}),
    "a stray shot": ({"a": rows("{}", np.r_[SHOTS, 10**6])}, {}),
    "picocoulombs": ({"a": "charge (pC)\n" + rows("{}", CHARGES / 10)}, {}),
    "bin width": ({"a": rows("{}", SHOTS)}, {"bin_width": 3}),
    "negative": ({"a": rows("{}", -SHOTS)}, {}),
    "polarity": ({"a": rows("{}", 900 - SHOTS)}, {"polarity": "negative"}),
    "channel": ({"a": "channel,adc\n" + rows("{},{}", 4 + np.arange(3000) % 2, SHOTS)}, {"channel": 5}),
    "columns of one name": (
        {"a": "bin,n,n,n\n" + rows("{},{},{},{}", CHANNELS, DARK, COUNTS, DARK)},
        {"column": "all", "axis": 1},
    ),
    "decimal and encoding": (
        {"a": ("Заряд;n\n" + rows("{},5;{}", CHANNELS, COUNTS)).encode("cp1251")},
        {"decimal": "comma", "encoding": "cp1251"},
    ),
    "a copy": ({"a": HISTOGRAM, "b": HISTOGRAM}, {}),
    "biases in names": ({f"{volts}V": HISTOGRAM for volts in (54, 55, 56)}, {}),
    "biases": ({"a": HISTOGRAM, "b": rows("{}", SHOTS)}, {"biases": [54, 55]}),
    **{f"staircase, {name}": ({"a": text}, {}) for name, text in curves.STAIRCASES.items()},
    "staircases of one name": ({"a": BY_BIAS, "b": BY_BIAS}, {"rate_unit": "kHz"}),
    **{f"iv, {name}": ({"a": text}, {}) for name, text in curves.IV.items()},
    "current unit": ({"a": rows("{},{}", VOLTS, NANOAMPS)}, {"kind": "iv", "current_unit": "nA"}),
    "traces": ({"a": "time (s),a,b\n" + rows("{},{},{}", TIMES, PULSE, 2 * PULSE)}, {"column": "all"}),
}


def files_of(name, folder):
    texts, options = CASES[name]
    paths = {name: saved(folder, text, f"{name}.txt") for name, text in texts.items()}
    dark = paths.pop("dark", None)
    return list(paths.values()), options | {"dark": dark}


@pytest.mark.parametrize("name", CASES)
def test_the_run_holds_what_the_files_gave(tmp_path, name):
    paths, options = files_of(name, tmp_path)
    assert_same_dataset(paths, tmp_path, **options)


@pytest.mark.parametrize("name", containers.WRITERS)
def test_so_it_does_for_every_container(tmp_path, name):
    write, _ = containers.WRITERS[name]
    write(path := tmp_path / name)
    assert_same_dataset(path, tmp_path)


def test_and_for_what_a_script_has_in_memory(tmp_path):
    spectra = [
        sipmlab.Spectrum(COUNTS, -3.5, 0.5, "a", "pC", 7, gate_ns=100.0),
        sipmlab.Spectrum(DARK, -3.5, 0.5, "b", "pC", gate_ns=200.0),
        sipmlab.Spectrum(0 * DARK, -3.5, 0.5, "empty", "pC"),
    ]
    assert_same_dataset(spectra, tmp_path)
    assert_same_dataset(Staircase(THRESHOLDS, RATES_HZ, "s", "DAC", None, 55.0, 30.0, 8.0, True), tmp_path)


@pytest.mark.parametrize(
    ("name", "remembered"),
    [
        ("staircase, counts and time", {}),
        ("iv, V, I", {}),
        ("channels", {"light": "coherent", "cells": 400, "gate_ns": 150.0}),
    ],
)
def test_the_results_are_the_same(tmp_path, name, remembered):
    paths, options = files_of(name, tmp_path)
    run = sipmlab.import_files(paths, tmp_path / "run.h5", **options, **remembered)
    direct = sipmlab.analyze(paths, **options, **remembered).to_json()
    assert sipmlab.analyze(run.path).to_json() == direct == sipmlab.replay(run).to_json()


def test_every_file_of_other_labs(data, tmp_path):
    folders = (data, data.parent / "cases" / "spectra", data.parent / "cases" / "curves")
    readable = 0
    for path in sorted(path for folder in folders for path in folder.rglob("*") if path.is_file()):
        for options in ({}, {"channel": 1}, {"column": "adc", "channel": 1}, {"column": "all"}):
            try:
                load(path, options=ReadOptions(**options))
            except ERRORS:
                continue
            assert_same_dataset(path, tmp_path, **options)
            readable += 1
            break
    assert readable > 90


def test_the_readers_notes_keep_their_codes_facts_and_options(tmp_path):
    path = saved(tmp_path, rows("{}", -SHOTS), "a{0}.txt")
    (read,), (kept,) = load(path).notes, load(sipmlab.import_files(path, tmp_path / "run.h5").path).notes
    assert (kept, kept.code, kept.facts["source"]) == (read, "sign_turned", str(path))
    assert worded(kept, as_flag).endswith("--polarity positive keeps it.")
