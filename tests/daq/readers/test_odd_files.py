"""Files that once gave a wrong cause, a leaked warning or a crash. Each form is made here, and read in ../shared."""

import numpy as np
import openpyxl
import pytest

from daq.errors import BenchError, FileError
from daq.readers.options import ReadOptions
from daq.results.inputs import load
from daq.settings.bench_editing import checked_tables, read_tables
from daq.settings.bench_file import read_bench
from tests.daq.readers.samples import CHANNELS, COUNTS, SHOTS, VOLTS, assert_holds, read, rows, saved

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def odd(data):
    return data.parent / "cases" / "odd"


def workbook(folder, *columns):
    book = openpyxl.Workbook()
    for row in [("channel", "counts"), *zip(*columns, strict=True)]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def grouped(numbers, mark):
    """As a spreadsheet leaves what it does not understand: as text."""
    return [n if n < 1000 else f"{n:,}".replace(",", mark) for n in numbers.tolist()]


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("step", [1, 0.125])
def test_thousands_that_are_grouped_in_cells_of_text(tmp_path, mark, step):
    bins = grouped(CHANNELS, mark) if step == 1 else (step * CHANNELS).tolist()
    path = workbook(tmp_path, bins, grouped(COUNTS, mark))
    told = ReadOptions(decimal="comma" if mark == "." else "point")
    for dataset in (load(path), load(path, options=told)):
        assert_holds(dataset.spectra[0], step * CHANNELS, COUNTS)
    note = load(path).notes[0]
    assert (note.code, note.options[0].name) == ("thousands_grouped", "decimal")


def test_a_fraction_typed_among_true_fractions_stays_one(tmp_path):
    bins = [f"{x:.3f}" if x == 1.125 else x for x in (CHANNELS / 8).tolist()]
    assert_holds(load(workbook(tmp_path, bins, COUNTS.tolist())).spectra[0], CHANNELS / 8, COUNTS)


def test_thousands_that_a_spreadsheet_turned_into_fractions_are_named(tmp_path):
    path = workbook(tmp_path, np.where(CHANNELS < 1000, CHANNELS, CHANNELS / 1000).tolist(), COUNTS.tolist())
    with pytest.raises(FileError, match=r"1\.001 seem to have their thousands grouped .* decimal mark"):
        load(path)


def test_a_long_gap_leaks_no_warning(tmp_path):
    text = "channel\tcounts\n" + rows("{}\t{}", CHANNELS, COUNTS) + "\n" * 200_000 + "\t\t\tx"
    assert_holds(read(tmp_path, text).spectra[0], CHANNELS, COUNTS)


@pytest.mark.parametrize(
    ("header", "row", "kind"),
    [
        ("Voltage (V),Current (A)", "{},", "iv"),
        ("Current (A);Voltage (V)", "nan;{}", "iv"),
        ("Threshold (mV)\tRate (Hz)", "{}\t", "staircase"),
        ("Time (s),Channel A (V)", "{}e-9,", "scope"),
    ],
)
@pytest.mark.parametrize("sweep", [VOLTS, np.r_[VOLTS, VOLTS[::-1]]], ids=["up", "up and down"])
def test_an_empty_column_is_named(tmp_path, header, row, kind, sweep):
    for told in (None, kind):
        with pytest.raises(FileError, match=r"column '(Current|Rate|Channel A) \(\w+\)' holds no numbers"):
            read(tmp_path, f"{header}\n" + rows(row, sweep), kind=told)


def test_an_empty_column_of_remarks_is_no_fault(tmp_path):
    assert read(tmp_path, "charge,remark\n" + rows("{},", SHOTS)).spectra[0].shots == len(SHOTS)
    assert_holds(read(tmp_path, "counts,remark\n" + rows("{},", COUNTS)).spectra[0], CHANNELS, COUNTS)


DEEP = {
    "lists": "name = " + "[" * 3000 + "]" * 3000,
    "tables": "name = " + "{a = " * 3000 + "1" + "}" * 3000,
    "keys": "a." * 3000 + "a = 1",
    "quoted keys": "[" + "'a' . \"b\"." * 1500 + "a]",
    "behind text": 'a = "]]]\\"" # "\nb = ' + '["]", ' * 3000,
}


@pytest.mark.parametrize("reader", [read_bench, read_tables])
@pytest.mark.parametrize("name", DEEP)
def test_a_deep_bench_file_is_refused(tmp_path, reader, name):
    with pytest.raises(BenchError, match=r"data\.txt nests"):
        reader(saved(tmp_path, DEEP[name]))


def test_other_excesses_of_a_bench_are_refused(tmp_path):
    for text, cause in (("name = " + "1" * 5000, "not valid TOML"), ("# a\n" * 100_000, "too large")):
        with pytest.raises(BenchError, match=cause):
            read_bench(saved(tmp_path, text))
    with pytest.raises(BenchError, match="options nests"):
        checked_tables({"bridge": {"driver": "socket", "options": DEEP["lists"]}})


def test_brackets_and_points_in_text_are_no_nesting(tmp_path):
    name = "[a." * 40 + ".a" * 40
    assert read_bench(saved(tmp_path, f"# {name}\nname = '{name}'")).name == name


def test_deep_json_is_refused(tmp_path):
    with pytest.raises(FileError, match=r"data\.txt"):
        read(tmp_path, "[" * 5000 + "1" + "]" * 5000)


@pytest.mark.parametrize("name", ["deep.toml", "deepkey.toml"])
def test_the_deep_cases(odd, name):
    with pytest.raises(BenchError, match="nests"):
        read_bench(odd / name)


def test_the_cases_of_tables(odd):
    (far,), (points,) = (load(odd / name).spectra for name in ("farcell.xlsx", "thousands-points.xlsx"))
    assert points.centres.tolist() == far.centres.tolist() == list(range(1041))
    assert points.counts.tolist() == far.counts.tolist()
    with pytest.raises(FileError, match=r"column 'Current \(A\)' holds no numbers"):
        load(odd / "iv-empty-current.csv")
