"""A run whose copy broke off still gives every histogram."""

import io

import h5py
import numpy as np
import pytest

import sipmlab
from daq.runs.events import PointFinished, PointStarted, RunFinished, RunStarted, Shots
from daq.runs.point import Point
from daq.runs.runfile import writer
from daq.runs.runfile.recorder import store
from tests.daq.readers.samples import COUNTS, DARK, SHOTS, draw


def made(path, points, channels, shots):
    rng = np.random.default_rng(0)
    planned = tuple(Point(f"point-{number}", count=shots) for number in range(points))
    events = [RunStarted("id", {"kind": "attenuation"}, {}, planned, {}, tuple(range(channels)), 3840)]
    for index, point in enumerate(planned):
        values = draw((shots, channels), 3 * index, rng).astype(np.uint16)
        values[-1] = 4000
        events += [PointStarted(index, point), Shots(index, values, missed=index), PointFinished(index)]
    store(path, [*events, RunFinished()])
    return sipmlab.open_run(path)


def cut(run, size):
    (path := run.path.with_name("cut.h5")).write_bytes(run.path.read_bytes()[: int(size)])
    return sipmlab.open_run(path)


def histograms(run, parts=True):
    spectra = [run.spectrum(point, channel) for point in run.points for channel in run.channels]
    return [
        (one.name, one.first, one.width, one.overflows, one.counts.tobytes(), parts and one.parts.tobytes())
        for one in spectra
    ] + [(point.shots, point.missed) for point in run.points]


@pytest.mark.parametrize(
    "shape", [(1, 1, 100), (16, 1, 20_000), (9, 3, 1000), (3, 32, 300), (2, 2, 200_000)], ids=str
)
def test_half_of_a_run_or_more_gives_every_histogram(tmp_path, shape):
    run = made(tmp_path / "run.h5", *shape)
    for share in (0.5, 0.61, 0.73, 0.87, 0.999):
        left = cut(run, share * run.path.stat().st_size)
        assert histograms(left) == histograms(run), share
        assert "is cut" in left.damage[0]


@pytest.mark.parametrize("source", [[COUNTS, DARK], [SHOTS], [SHOTS / 7.3]], ids=["counts", "channels", "pC"])
def test_so_does_half_of_an_imported_run(tmp_path, source):
    run = sipmlab.import_files(source, tmp_path / "run.h5")
    for share in (0.5, 0.75):
        assert histograms(cut(run, share * run.path.stat().st_size), False) == histograms(run, False)


@pytest.mark.parametrize("shape", [(16, 1, 5000), (3, 12, 5000)], ids=str)
def test_a_run_with_no_backup_gives_every_histogram_before_the_cut(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(writer, "_write_backup", lambda *_: None)
    run = made(tmp_path / "run.h5", *shape)
    with h5py.File(io.BytesIO(run.path.read_bytes())) as file:
        first_shot = file["entry/points/p000_point_0/channel_00/shots"].id.get_chunk_info(0).byte_offset
    for size in np.linspace(first_shot, run.path.stat().st_size, 4, endpoint=False):
        assert histograms(cut(run, size)) == histograms(run), size


def test_the_case_that_was_cut_in_half(data):
    run = sipmlab.open_run(data.parent / "cases" / "odd" / "cut-half.h5")
    spectra = [run.spectrum(point) for point in run.points]
    assert [(one.shots, len(one.parts)) for one in spectra] == [(20_000, 4)] * 16
    means = [np.average(one.centres, weights=one.counts) for one in spectra]
    assert means == sorted(set(means))
