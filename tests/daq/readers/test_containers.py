"""Workbooks, ROOT, numpy, HDF5, binary lists and objects in memory."""

import struct

import boost_histogram
import h5py
import hist
import numpy as np
import openpyxl
import pytest
import uproot
import xlwt

from daq.errors import FileError
from daq.readers import limits
from daq.readers.options import ReadOptions
from daq.readers.reading import read_spectra
from tests.daq.readers.samples import CHANNELS, COUNTS, DARK, SERIAL, SHOTS, asks_for, assert_holds

EDGES = np.arange(1025) - 0.5
OF_SHOTS = np.bincount(SHOTS, minlength=1024)
TABLE = [["Run 7"], [], ["channel", "counts"], *zip(CHANNELS.tolist(), COUNTS.tolist(), strict=True)]


def xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Remarks on another sheet", 3])
    page = book.create_sheet("data")
    for row in TABLE:
        page.append(row)
    book.save(path)


def xls(path):
    book = xlwt.Workbook()
    page = book.add_sheet("data")
    for row, cells in enumerate(TABLE):
        for column, cell in enumerate(cells):
            page.write(row, column, cell)
    book.save(path)


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[f"run/{name}"] = values


def root(path, **histograms):
    with uproot.recreate(path) as file:
        for name, counts in histograms.items():
            file[f"folder/{name}"] = (counts.astype(float), EDGES)


def tree(path):
    with uproot.recreate(path) as file:
        file.mktree("Data", {"Timestamp": "i8", "Energy": "u2"}).extend(
            {"Timestamp": SERIAL, "Energy": SHOTS}
        )


def compass(path):
    events = (struct.pack("<HHQHHI", 0, 1, 2000 * n, shot, shot // 2, 0x4000) for n, shot in enumerate(SHOTS))
    path.write_bytes(struct.pack("<H", 0xCAE5) + b"".join(events))


WRITERS = {
    "a.xlsx": (xlsx, COUNTS),
    "a.xls": (xls, COUNTS),
    "counts.npy": (lambda path: np.save(path, COUNTS), COUNTS),
    "rows.npy": (lambda path: np.save(path, [CHANNELS, COUNTS]), COUNTS),
    "shots.npy": (lambda path: np.save(path, SHOTS.astype(">u2")), OF_SHOTS),
    "a.npz": (lambda path: np.savez(path, counts=COUNTS, edges=EDGES, bias=54.0), COUNTS),
    "counts.h5": (lambda path: hdf5(path, channel=CHANNELS, counts=COUNTS), COUNTS),
    "events.h5": (
        lambda path: hdf5(path, events=np.rec.fromarrays([SERIAL, SHOTS], names="event,adc")),
        OF_SHOTS,
    ),
    "h.root": (lambda path: root(path, h=COUNTS), COUNTS),
    "tree.root": (tree, OF_SHOTS),
    "compass.BIN": (compass, OF_SHOTS),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_read_whatever_its_suffix(tmp_path, name):
    write, counts = WRITERS[name]
    write(tmp_path / name)
    (spectrum,) = read_spectra((tmp_path / name).rename(tmp_path / "data.txt"))
    assert_holds(spectrum, CHANNELS, counts)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "compass.BIN"])
def test_a_cut_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name][0](path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(FileError, match=name):
        read_spectra(path)


@pytest.mark.parametrize("write", [root, hdf5, np.savez])
def test_one_of_several_objects_must_be_named(tmp_path, write):
    path = tmp_path / "a.npz"
    write(path, dark=DARK, led=COUNTS)
    with asks_for("object", "dark, .*led"):
        read_spectra(path)
    assert_holds(read_spectra(path, ReadOptions(object="led"))[0], CHANNELS, COUNTS)
    assert [one.shots for one in read_spectra(path, ReadOptions(object="all"))] == [20_000, 120_000]


@pytest.mark.parametrize("package", [hist, boost_histogram])
def test_a_histogram_object_keeps_its_overflows(package):
    histogram = package.Histogram if package is boost_histogram else hist.Hist
    filled = histogram(package.axis.Regular(400, -0.5, 399.5)).fill(SHOTS)
    (spectrum,) = read_spectra(filled)
    assert_holds(spectrum, CHANNELS[:400], OF_SHOTS[:400])
    assert spectrum.overflows == np.sum(SHOTS >= 400) > 0


@pytest.mark.parametrize(
    "given", [OF_SHOTS, SHOTS, SHOTS.tolist(), np.histogram(SHOTS, EDGES), (CHANNELS, OF_SHOTS)]
)
def test_arrays(given):
    assert_holds(read_spectra(given)[0], CHANNELS, OF_SHOTS)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"counts": 1}]))
    with pytest.raises(FileError, match="pickled"):
        read_spectra(tmp_path / "a.npy")


def test_a_vast_dataset_is_refused_before_it_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("adc", (10**12,), "u2", chunks=(1024,))
    with pytest.raises(FileError, match="more than the limit"):
        read_spectra(tmp_path / "a.h5")


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    xlsx(tmp_path / "a.xlsx")
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2 * (tmp_path / "a.xlsx").stat().st_size)
    with pytest.raises(FileError, match="unpacked"):
        read_spectra(tmp_path / "a.xlsx")
