"""Several files as one measurement, and as a run."""

import numpy as np
import pytest

import sipmlab
from daq.errors import FileError
from daq.readers.folders import find_files
from daq.readers.names import bias_from_name, expand
from daq.readers.options import ReadOptions
from daq.results.inputs import load, read_spectra
from daq.settings.bench_file import read_bench
from tests.daq.readers import test_curves_as_text as curves
from tests.daq.readers.samples import CHANNELS, COUNTS, DARK, SHOTS, assert_holds, draw, rows, saved


def test_wildcards_are_expanded_in_natural_order(tmp_path):
    folder = tmp_path / "run [2]"
    folder.mkdir()
    paths = [saved(folder, "", f"led-{n}.txt") for n in (1, 2, 10)]
    assert expand([folder / "led-*.txt"]) == paths
    with pytest.raises(FileError, match="no file matches"):
        expand([folder / "*.csv"])


@pytest.mark.parametrize(
    ("name", "volts"),
    [
        ("54.5v", 54.5),
        ("run_54,5 V", 54.5),
        ("54p5V_2", 54.5),
        ("54V5", 54.5),
        ("led-2.3V", None),
        ("54V-55V", None),
    ],
)
def test_a_bias_in_a_name(name, volts):
    assert bias_from_name(name) == volts


def test_a_dark_run_among_the_inputs_counts_once_and_shares_their_sign_and_bins(tmp_path):
    rng = np.random.default_rng(2)
    for name, photons in (("dark", 0), ("a", 1), ("b", 4)):
        saved(tmp_path, rows("{:.6e}", -1e-12 * draw(2000, photons, rng)), f"{name}.txt")
    dataset = load(tmp_path / "*.txt", tmp_path / "dark.txt")
    (dark,), (a, b) = dataset.darks, dataset.spectra
    assert len({(one.first, one.width) for one in (dark, a, b)}) == 1
    assert np.average(dark.centres, weights=dark.counts) == pytest.approx(180e-12, abs=0.5e-12)
    assert load(tmp_path / "*.txt").notes[-1].code == "dark_taken_as_lit"


def test_a_dark_run_in_another_unit_does_not_hide_that_the_signal_is_negative(tmp_path):
    rng = np.random.default_rng(2)
    for name, photons in (("a", 1), ("b", 2)):
        counts = np.bincount(draw(5000, photons, rng).round().astype(int))
        saved(
            tmp_path, "charge (pC),counts\n" + rows("{:.1f},{}", -0.1 * np.arange(len(counts)), counts), name
        )
    dataset = load([tmp_path / "a", tmp_path / "b"], dark=DARK)
    assert [one.first >= 0 for one in dataset.spectra] == [True, True]


def test_a_copy_of_a_spectrum_is_noticed(tmp_path):
    paths = [saved(tmp_path, rows("{}", COUNTS), name) for name in ("a.txt", "b.txt")]
    assert "b has the very counts of a" in load(paths).notes[0]
    assert not load(paths[0], dark=DARK).notes


def test_a_script_may_give_one_name_a_quantity_and_an_array():
    lit = [sipmlab.Spectrum(COUNTS, name="lit"), sipmlab.Spectrum(DARK, name="dim")]
    result = sipmlab.analyze(lit, leave_out="dim", fixed={"crosstalk": sipmlab.Quantity(0.05, 0.01)})
    assert [point.used for point in result.points] == [True, False]
    assert result.full_fit.crosstalk.value == 0.05
    assert [one.bias_volts for one in load(lit, biases=np.array([54, 55])).spectra] == [54, 55]


def test_read_spectra_takes_the_inputs_and_keywords_of_analyze(tmp_path):
    path = saved(tmp_path, "off,on\n" + rows("{},{}", DARK, COUNTS), "both.csv")
    (spectrum,) = read_spectra(tmp_path / "*.csv", column="on")
    assert spectrum.shots == COUNTS.sum()
    run = sipmlab.import_files(path, tmp_path / "both.h5", dark="off", column="all")
    assert [one.shots for one in read_spectra(run.path)] == [DARK.sum(), COUNTS.sum()]


def test_the_dark_run_may_be_a_column(tmp_path):
    path = saved(tmp_path, "bin,off,on\n" + rows("{},{},{}", CHANNELS, DARK, COUNTS))
    dataset = load(path, "off", options=ReadOptions(column="all"))
    assert [one.shots for one in (*dataset.darks, *dataset.spectra)] == [20_000, 120_000]
    with pytest.raises(FileError, match="one of: off, on"):
        load(path, "of", options=ReadOptions(column="all"))


def test_spectra_in_different_units_are_not_mixed(tmp_path):
    paths = [
        saved(tmp_path, f"Q ({unit}),counts\n" + rows("{},{}", CHANNELS, COUNTS), unit)
        for unit in ("pC", "fC")
    ]
    with pytest.raises(FileError, match="mix the units"):
        load(paths)


def test_imported_histograms_analyse_as_their_files_do(tmp_path):
    lit, dark = (
        saved(tmp_path, rows("{},{}", CHANNELS / 4, c), n) for c, n in ((COUNTS, "led"), (DARK, "dark"))
    )
    run = sipmlab.import_files(lit, tmp_path / "a.h5", dark, light="coherent", sensor_id="S1")
    assert (run.complete, run.simulated, run.sensor_id) == (True, False, "S1")
    assert_holds(run.spectrum("led"), CHANNELS / 4, COUNTS)
    direct = sipmlab.analyze(lit, dark, light="coherent").recommended
    assert sipmlab.analyze(run).recommended.to_json() == direct.to_json()
    assert direct.gain.value == pytest.approx(10, 1e-3)
    with pytest.raises(FileError, match="exists"):
        sipmlab.import_files(lit, run.path)


def test_an_imported_run_still_says_what_was_assumed(tmp_path):
    path = saved(tmp_path, rows("{:.3f}", -SHOTS / 7.3))
    notes = load(sipmlab.import_files(path, tmp_path / "a.h5")).notes
    assert notes == load(path).notes
    assert "its sign was turned" in notes[0]


def test_imported_shots_keep_their_order(tmp_path):
    run = sipmlab.import_files(saved(tmp_path, rows("{}", SHOTS)), tmp_path / "a.h5")
    assert np.array_equal(run.shots("data"), SHOTS)


@pytest.mark.parametrize(
    "text", [curves.IV["V, I"], curves.STAIRCASES["counts and time"]], ids=["iv", "staircase"]
)
def test_imported_curves_analyse_as_their_files_do(tmp_path, text):
    path = saved(tmp_path, text)
    run = sipmlab.import_files(path, tmp_path / "a.h5")
    assert str(sipmlab.analyze(run).tables()[0]) == str(sipmlab.analyze(path).tables()[0])


BENCH = 'name = "Süd"\n[trigger]\ngate_ns = 150\n'


@pytest.mark.parametrize(
    "content",
    [
        *(BENCH.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        BENCH.replace("\n", "\r"),
        BENCH.replace(" ", "\xa0"),
        BENCH.replace('"Süd"', "“Süd”"),
        f"```toml\n{BENCH}```\n",
        f"{BENCH}# 20 °C, µA ".encode() + "é".encode("cp1252"),
    ],
)
def test_a_bench_file_is_the_same_however_it_is_saved(tmp_path, content):
    bench = read_bench(saved(tmp_path, content))
    assert (bench.name, bench.trigger.gate_ns) == ("Süd", 150)


def test_a_folder_gives_its_runs_or_else_the_files_of_any_format(tmp_path):
    for name in ("led-10.csv", "led-2.TXT", "notes.md", ".hidden.csv", "~$open.xlsx"):
        saved(tmp_path, "", name)
    (tmp_path / "old.csv").mkdir()
    assert [path.name for path in find_files([tmp_path])] == ["led-2.TXT", "led-10.csv"]
    assert find_files([tmp_path / "o*"]) == [tmp_path / "old.csv"]
    run = saved(tmp_path, "", "run.h5")
    assert find_files([tmp_path]) == [run]
