"""Who answers a prompt, which bench may finish a run, and events that nobody reads."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sipmlab
from daq.acquire.backlog import MOST_BYTES
from daq.errors import BenchError, PlanError
from tests.benches import connect, emulate, opened
from tests.daq.hardware.test_bias_safety import on_first_shots

PLAN = sipmlab.AttenuationScan(points=2, shots=300)
BY_HAND = {"rotator": "manual", "wheel": None, "bias": "manual"}


def operators_prompts(bench, emulated, path, plan=PLAN):
    asked, acquisition = [], bench.start(plan, path)
    for event in acquisition.events():
        if isinstance(event, sipmlab.Prompt):
            asked.append(event.action)
            emulated.operate(event.action, event.value)
            acquisition.proceed()
    assert sipmlab.open_run(path).complete
    return asked


def test_the_manuals_shutter_leaves_angles_and_biases_to_the_operator(tmp_path):
    page = (Path(__file__).parents[3] / "docs/scripting.md").read_text("utf-8")
    recipe = re.search(r"```python\n([^`]*shutter[^`]*)```", page)[1]
    moves = []
    shutter = SimpleNamespace(close=lambda: moves.append("close"), open=lambda: moves.append("open"))
    with emulate(**BY_HAND) as emulated:
        opener = SimpleNamespace(open_bench=lambda _, hands: connect(emulated, hands=hands))
        exec(recipe, names := {"sipmlab": opener, "shutter": shutter})
        with names["bench"] as bench:
            plan = sipmlab.AttenuationScan(points=2, shots=300, bias_volts=69.6)
            assert operators_prompts(bench, emulated, tmp_path / "run.h5", plan) == ["bias", "angle", "angle"]
    assert moves == ["close", "open"]


def test_one_function_passes_on_what_it_leaves_alone(tmp_path):
    def hands(prompt):
        return False if prompt.action == "angle" else None

    with opened(hands=hands, **BY_HAND) as (bench, emulated):
        assert operators_prompts(bench, emulated, tmp_path / "run.h5") == ["angle", "angle"]
        with pytest.raises(PlanError, match=r"Nobody is there.*Turn the rotator"):
            bench.run(PLAN, tmp_path / "alone.h5")


def test_a_function_that_returns_nothing_still_answers_and_the_run_says_so(tmp_path):
    with opened(hands=lambda prompt: None, **BY_HAND) as (bench, _):
        (notice,) = bench.run(PLAN, tmp_path / "run.h5").notices
    assert "taken to set the angle" in notice


def test_hands_for_an_action_that_there_is_not_are_refused():
    with emulate() as emulated, pytest.raises(BenchError, match=r"'close'.*block, unblock"):
        connect(emulated, hands={"close": print})


@pytest.fixture
def stopped(tmp_path):
    with emulate(channels=(0, 1)) as emulated:
        with connect(emulated) as bench, pytest.raises(ZeroDivisionError):
            bench.run(
                sipmlab.AttenuationScan(points=1, shots=200_000),
                tmp_path / "run.h5",
                on_first_shots(lambda: 1 / 0),
            )
        yield emulated, tmp_path / "run.h5"


def test_resume_refuses_each_difference_by_name_and_leaves_the_run_as_it_is(stopped):
    emulated, path = stopped
    stored = path.read_bytes()
    differences = {
        r"\[trigger\] gate_ns was 200, and is 100": {"trigger": {"gate_ns": 100.0}},
        r"\[sensor\] id was 'simulated', and is 'B2'": {"sensor": {"id": "B2"}},
        r"amplifier_gain was 50, and is not given; .*cells was 100": {
            "sensor": {"amplifier_gain": None, "cells": 400}
        },
        r"channels was \[0, 1\], and is \[1\]": {"qdc": {"channels": [1]}},
        r"\[qdc\] iped was 180, and is 100": {"qdc": {"options": {"iped": 100}}},
        r"\[rotator\] driver was 'ell14', and is 'manual'": {"rotator": {"driver": "manual"}},
        r"\[rotator\] extinction_deg": {"rotator": {"extinction_deg": 80.0}},
        r"\[wheel\] densities": {"wheel": {"densities": [0.0, 1.0, 2.0, 3.0, 4.0, "blank"]}},
    }
    for said, changes in differences.items():
        with connect(emulated, changes) as bench, pytest.raises(BenchError, match=f"{said}.*force=True"):
            bench.resume(path)
    supply = emulated.emulators["bias"]
    supply.identity = supply.identity.replace("4100001", "4100002")
    with connect(emulated) as bench, pytest.raises(BenchError, match=r"the bias was .*4100001.*4100002"):
        bench.resume(path)
    assert path.read_bytes() == stored


def test_forced_it_goes_on_and_the_run_keeps_the_difference(stopped):
    emulated, path = stopped
    with connect(emulated, {"trigger": {"gate_ns": 100.0}}) as bench:
        run = bench.resume(path, force=True)
    assert run.complete and "gate_ns was 200, and is 100" in run.notices[0]


def test_what_changes_no_shot_may_differ(stopped):
    emulated, path = stopped
    changes = {
        "name": "moved",
        "trigger": {"timeout_s": 5.0},
        "qdc": {"options": {"iped": 180}},
        "bias": {"limit_volts": 70.5, "options": {"timeout_s": 9.0}},
        "scope": {"driver": "rigol", "address": "TCPIP::127.0.0.1::1::SOCKET"},
    }
    with connect(emulated, changes) as bench:
        assert bench.resume(path).complete


@pytest.mark.parametrize("resumed", [False, True])
def test_events_that_nobody_reads_stay_out_of_memory_and_a_late_reader_gets_them_all(tmp_path, resumed):
    path, plan = tmp_path / "run.h5", sipmlab.AttenuationScan(points=2, shots=60_000, channels=range(32))
    with opened() as (bench, _):
        if resumed:
            with pytest.raises(ZeroDivisionError):
                bench.run(plan, path, on_first_shots(lambda: 1 / 0))
        earlier = len(list(sipmlab.open_run(path).events())) if resumed else 0
        acquisition = bench.start_resume(path, force=True) if resumed else bench.start(plan, path)
        acquisition.wait()
    held = [one.values.nbytes for one in acquisition._to_show._waiting if isinstance(one, sipmlab.Shots)]
    assert sum(held[:-1]) <= MOST_BYTES < 3 * 60_000 * 32 * 2 / 10
    late, stored = list(acquisition.events()), list(sipmlab.open_run(path).events())[earlier:]
    assert [(type(one), one.time) for one in late] == [(type(one), one.time) for one in stored]
    assert all(
        np.array_equal(a.values, b.values)
        for a, b in zip(late, stored, strict=True)
        if isinstance(a, sipmlab.Shots)
    )
    assert list(acquisition.events()) == []


def test_a_wheel_that_is_set_for_more_slots_than_the_bench_file_lists_is_doubted(tmp_path):
    six = {"wheel": {"densities": [0.0, 0.1, 0.2, 0.3, 0.4, "blank"]}}
    with opened(six, wheel="fw212c") as (bench, _):
        assert [one.state for one in bench.check() if one.role == "wheel"] == ["warning"]
        assert "set for 12 slots" in bench.run(PLAN, tmp_path / "run.h5").notices[0]


def test_a_run_on_a_bridge_that_lives_in_the_process_resumes_on_a_new_one(tmp_path):
    with sipmlab.simulated_bench(bridge="vmusb", scope=None) as bench:
        bench.start(PLAN, tmp_path / "run.h5").stop()
    assert sipmlab.resume(tmp_path / "run.h5").complete
