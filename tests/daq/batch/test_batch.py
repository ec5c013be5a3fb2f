import csv
import json
import os
import shutil
import socket
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

import sipmlab
from analysis.message import Command, Message, Option, as_flag, worded
from daq.batch import workers
from daq.batch.job import Job
from daq.runs.stored_message import restored, stored
from tests.daq.readers import test_curves_as_text as curves
from tests.daq.readers.samples import saved
from tests.sipmlab.command import sipmlab as command

IV = curves.IV["V, I"]
"""It breaks down at 52 V, and is quick to analyse."""


class Inline(Executor):
    """The least that an executor can be. It notes the files that it is given."""

    def __init__(self):
        self.files = set()

    def submit(self, call):
        self.files.add(call.job.path.name)
        future = Future()
        future.set_result(call())
        return future


def batch(inputs, output=None, **options):
    return sipmlab.analyze_batch(inputs, output, **{"executor": Inline()} | options)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    plan = sipmlab.AttenuationScan(points=2, shots=3000, light="coherent", channels=(0, 5), sensor_id="=A1")
    with sipmlab.simulated_bench(seed=1, channels=(0, 5)) as bench:
        bench.run(plan, folder / "run-2.h5")
    sipmlab.import_files(saved(folder, IV), folder / "run-10.h5")
    (folder / "run-1.h5").write_bytes((folder / "run-2.h5").read_bytes()[:300])
    return folder


@pytest.fixture
def sweeps(tmp_path):
    for name in ("a", "b", "c"):
        saved(tmp_path, IV, f"{name}.txt")
    return tmp_path / "*.txt"


def test_a_folder_gives_a_row_for_each_channel_and_a_bad_file_stops_nothing(runs, tmp_path):
    progress = []
    batch(runs, tmp_path / "a.csv", on_progress=lambda done, total: progress.append(done / total))
    bad, first, second, sweep = rows = rows_of(tmp_path / "a.csv")
    assert [(row["file"], row["channel"], row["verdict"]) for row in rows] == [
        ("run-1.h5", "", "error"),
        ("run-2.h5", "0", "done"),
        ("run-2.h5", "5", "done"),
        ("run-10.h5", "", "done"),
    ]
    alone = sipmlab.analyze(runs / "run-2.h5", channel=5).recommended
    assert float(second["gain"]) == pytest.approx(alone.gain.value, 1e-9) != float(first["gain"])
    assert float(second["dark_rate error"]) == pytest.approx(alone.dark_rate_hz.error, 1e-6)
    assert (second["sensor"], second["unit"], second["simulated"], sweep["simulated"]) == (
        "'=A1",
        "ch",
        "yes",
        "no",
    )
    assert "damaged" in bad["reason"]
    assert (progress[0], progress[-1], sorted(progress)) == (0, 1, progress)


def test_a_worker_opens_a_run_once_for_all_its_channels_and_again_when_it_has_changed(
    runs, tmp_path, monkeypatch
):
    opened = []
    monkeypatch.setattr("daq.batch.job.Run", lambda path: opened.append(path) or sipmlab.open_run(path))
    path = shutil.copy(runs / "run-2.h5", tmp_path / "run.h5")
    assert [row.channel for row in batch(path).rows] == [0, 5]
    assert opened == [path]
    shutil.copy(runs / "run-10.h5", path)
    assert [next(iter(row.values)) for row in batch(path).rows] == ["breakdown"]


def test_a_channel_that_was_not_recorded_spoils_only_its_row(runs):
    rows = batch(runs / "run-2.h5", channels=[5, 9], limits={"dark_rate": (1e5, 1e6)}).rows
    assert [(row.channel, row.verdict) for row in rows] == [(5, "pass"), (9, "error")]
    assert "did not record channel 9" in rows[1].reason


@pytest.mark.parametrize(
    ("limits", "verdict", "reason"),
    [
        ({"breakdown": (51, 53)}, "pass", ""),
        ({"breakdown": (None, 51)}, "fail", "is above 51"),
        ({"breakdown": (53, None)}, "fail", "is below 53"),
        ({"breakdown": (51, 53), "gain": (0, None)}, "fail", "gain was not measured"),
    ],
)
def test_limits(tmp_path, limits, verdict, reason):
    (row,) = batch(saved(tmp_path, IV), limits=limits).rows
    assert (row.verdict, row.reason.endswith(reason), bool(row.reason)) == (verdict, True, bool(reason))


def test_a_second_call_skips_what_is_done(sweeps, tmp_path):
    def analysed(name="a.csv", **options):
        executor = Inline()
        result = batch(sweeps, tmp_path / name, executor=executor, **options)
        assert result.skipped == len(list(tmp_path.glob("*.txt"))) - len(executor.files)
        return sorted(executor.files)

    assert analysed() == ["a.txt", "b.txt", "c.txt"]
    first = (tmp_path / "a.csv").read_bytes()
    assert (analysed(), (tmp_path / "a.csv").read_bytes()) == ([], first)
    assert analysed("a.json") == analysed(limits={"breakdown": (60, 70)}) == []
    assert {row["verdict"] for row in rows_of(tmp_path / "a.csv")} == {"fail"}
    saved(tmp_path, IV + "\n", "b.txt")
    saved(tmp_path, "", "d.txt")
    assert analysed() == ["b.txt", "d.txt"]
    assert analysed() == ["d.txt"]
    assert len(analysed(current_unit="nA")) == 4


def test_an_interrupted_batch_goes_on_even_from_a_torn_note(sweeps, tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch(sweeps, tmp_path / "a.csv", workers=1, on_progress=interrupt)
    notes = tmp_path / "a.done.jsonl"
    notes.write_bytes(notes.read_bytes()[:-9])
    result = batch(sweeps, tmp_path / "a.csv")
    assert (result.skipped, result.rows) == (1, batch(sweeps).rows)


def test_a_wildcard_does_not_catch_the_table(sweeps, tmp_path):
    for _ in range(2):
        assert len(batch(tmp_path / "*", tmp_path / "table.csv").rows) == 3


def test_files_of_one_name_keep_their_folders(tmp_path):
    for lot in ("x", "y"):
        (tmp_path / lot).mkdir()
        saved(tmp_path / lot, IV)
    assert [row.file for row in batch(tmp_path / "**" / "*.txt").rows] == ["x/data.txt", "y/data.txt"]


@pytest.mark.parametrize("suffix", [".html", ".json", ".tex", ".root"])
def test_every_format(sweeps, tmp_path, suffix):
    saved(tmp_path, "", "d.txt")
    path = tmp_path / f"table{suffix}"
    batch(sweeps, path, limits={"breakdown": (51, 53)})
    marks = {".root": b"table_1", ".json": b'"verdict": "pass"'}
    assert marks.get(suffix, b"3 pass, 1 error") in path.read_bytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": {"gian": (1, 2)}}, "no quantity 'gian'"),
        ({"limits": {"gain": (2, 1)}}, "lower limit first"),
        ({"limits": {"gain": (float("nan"), 1)}}, "lower limit first"),
        ({"workers": 0}, "1 or more"),
        ({"channels": []}, "Give numbers"),
        ({"dark": "absent.txt"}, "no such file"),
        ({"output": "a.xlsx"}, "suffix picks"),
        ({"output": "a.txt.csv"}, "as sipmlab wrote it"),
        ({"limits": {"gain": 70}}, "low, high"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(sweeps, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    shutil.copy("a.txt", "a.txt.csv")
    executor = Inline()
    with pytest.raises(sipmlab.ERRORS, match=cause):
        batch(sweeps, executor=executor, **options)
    assert not executor.files


def test_the_command_uses_local_processes(sweeps, tmp_path):
    line = "batch --json --workers 1 --limit breakdown=:51 -o", tmp_path / "a.csv", sweeps
    first, second = command(*line), command(*line)
    assert [row["breakdown"]["value"] for row in first.json["rows"]] == pytest.approx([52] * 3, abs=0.3)
    assert {row["verdict"] for row in first.json["rows"]} == {"fail"}
    assert "3 of 3 files done" in first.err
    assert second.json == first.json | {"skipped": 3}


def test_a_message_comes_back_whole_from_the_ledger():
    inner = Message("inner", "Give {cells}, or {check}.", cells=Option("cells", 100), check=Command("check"))
    facts = {"name": "{a}.txt", "gain": sipmlab.Quantity(75.0, 0.5), "inner": inner}
    message = Message("outer", "{name}: {gain.value:.1f} is odd. {inner}", **facts)
    back = restored(json.loads(json.dumps(stored(message))))
    assert (back, back.code, back.options) == (message, "outer", message.options)
    assert (worded(back, as_flag), back.facts["gain"]["error"]) == (worded(message, as_flag), 0.5)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".tex", ".html"])
def test_a_file_names_an_option_as_its_writer_would(sweeps, tmp_path, suffix, monkeypatch):
    def refuse(*_, **__):
        raise sipmlab.FileError(Message("unclear", "Give {option}.", option=Option("cells")))

    monkeypatch.setattr("daq.batch.job.analyze", refuse)
    monkeypatch.setattr("daq.batch.running.workers_for", lambda *_: workers.workers_for(Inline(), 1))
    command("batch -o", tmp_path / f"command{suffix}", sweeps)
    result = batch(sweeps, tmp_path / f"script{suffix}")
    flags, arguments = ((tmp_path / f"{name}{suffix}").read_text("utf-8") for name in ("command", "script"))
    assert ("-cells" in flags, "cells=" in flags) == (True, False)
    assert ("-cells" in arguments, "cells=" in arguments) == (False, True)
    assert {(one.code, one.options) for one in result.messages} == {("unclear", (Option("cells"),))}


def test_a_users_executor_is_left_open(sweeps):
    with ThreadPoolExecutor(2) as executor:
        assert batch(sweeps, executor=executor).rows == batch(sweeps).rows
        assert executor.submit(abs, -1).result() == 1


class Fatal:
    """Ends the process that unpickles it, as a crash in a library would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_process_that_dies_costs_only_its_own_file(tmp_path):
    path = saved(tmp_path, IV)
    jobs = [Job(path, None, {"fatal": Fatal()}), Job(path, None, {})]
    with workers.workers_for(None, 1) as pool:
        errors = {bool(job.options): records[0].get("error") for job, records in workers.finished(jobs, pool)}
    assert errors[False] is None
    assert errors[True]["code"] == "worker_died"


needs_dask = pytest.mark.skipif(
    sys.platform == "win32" and "WINEPREFIX" in os.environ,
    reason="on Windows Dask waits until the clock repeats itself, and Wine's is too fine for that",
)


@needs_dask
def test_a_dask_cluster_by_its_address(sweeps):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        assert batch(sweeps, executor=cluster.scheduler_address).rows == batch(sweeps).rows


@needs_dask
def test_a_dask_scheduler_that_is_not_there(sweeps, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(sipmlab.FileError, match=r"No Dask scheduler answers at tcp://127\.0\.0\.1"):
            batch(sweeps, executor=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
