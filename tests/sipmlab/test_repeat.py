import json

import pytest

from daq.acquire.repeating import Series
from daq.errors import SafetyError
from tests.sipmlab.command import sipmlab

NIGHT = "scan --simulate --seed 1 --points 1 --shots 1000 --light coherent -o night.h5 --json"


@pytest.mark.parametrize(
    ("flags", "ending", "status"),
    [
        ("--repeat 2", None, 0),
        ("--every 0.01", KeyboardInterrupt(), 130),
        ("--repeat 9", SafetyError("Hot."), 1),
    ],
)
def test_however_it_ends_the_finished_runs_give_their_trend(tmp_path, monkeypatch, flags, ending, status):
    def wait_until(series, due):
        if len(series.finished) == 2:
            raise ending
        return True

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Series, "_wait_until", wait_until)
    outcome = sipmlab(f"{NIGHT} {flags}")
    assert (outcome.status, "Error: Hot." in outcome.err) == (status, status == 1)
    assert [run["path"] for run in json.loads(outcome.out)["runs"]] == ["night-001.h5", "night-002.h5"]
    assert [line[:12] for line in outcome.err.splitlines() if "gain (ch)" in line] == [
        "night-001.h5",
        "night-002.h5",
    ]


def test_a_wrong_schedule_names_its_flag():
    outcome = sipmlab("iv --simulate --every -5")
    assert (outcome.status, "--every is -5" in outcome.err) == (2, True)
