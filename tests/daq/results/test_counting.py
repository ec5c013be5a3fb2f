"""Photon counting from runs and files, through the commands and the public names."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import sipmlab
from tests.analysis.results import assert_agrees
from tests.sipmlab.command import sipmlab as command

BRIGHTEST = 6.0
"""Detected photons at the last point of a simulated coherent scan. Thermal light has a third of them."""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A scan on the inputs 0 and 3 with each one's calibration, and thermal light split between the two."""
    folder = tmp_path_factory.mktemp("counting")
    with sipmlab.simulated_bench(seed=1, channels=(0, 3)) as bench:
        bench.run(sipmlab.AttenuationScan(points=3, shots=6000, light="coherent"), folder / "scan.h5")
    with sipmlab.simulated_bench(seed=2, channels=(0, 3), light="thermal") as bench:
        bench.run(sipmlab.AttenuationScan(points=1, shots=10_000, dark_shots=2000), folder / "split.h5")
    with sipmlab.simulated_bench(seed=3, light="thermal") as bench:
        bench.run(sipmlab.AttenuationScan(points=1, shots=2000, dark_shots=0), folder / "single.h5")
        bench.run(sipmlab.IvScan(points=5), folder / "iv.h5")
    for channel in (0, 3):
        sipmlab.calibrate(folder / "scan.h5", folder / f"{channel}.json", channel=channel)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stored, tmp_path / "copy"))


def quantity(document):
    return sipmlab.Quantity(document["value"], document["error"])


def test_calibrate_saves_what_it_prints_and_names_the_sensor():
    printed = command("calibrate scan.h5 --channel 3 -o 0.json --json").json
    known = sipmlab.read_calibration("0.json")
    assert known.to_json() == printed
    assert (known.channel, known.bias_volts, known.gate_ns, known.simulated) == (3, 69.45, 200, True)
    assert known.parameters["gain"] == pytest.approx(75.5, abs=0.15)
    assert known.parameters["crosstalk"] == pytest.approx(0.039, abs=0.015)


def test_a_result_calibrates_as_its_run_does():
    result = sipmlab.analyze("scan.h5")
    assert sipmlab.calibrate(result).parameters == sipmlab.read_calibration("0.json").parameters
    with pytest.raises(TypeError, match="cells"):
        sipmlab.calibrate(result, cells=400)


def test_count_gives_thermal_light_back_and_the_incident_photons():
    (light,) = command("count split.h5 -c 0.json --efficiency 0.5 --efficiency-error 0.01 --json").json
    assert (light["name"], light["shots"], light["warnings"]) == ("point-01", 10_000, [])
    assert_agrees(quantity(light["mean_photons"]), BRIGHTEST / 3, 0.04)
    assert_agrees(quantity(light["fano"]), 1 + BRIGHTEST / 3, 0.1)
    assert_agrees(quantity(light["g2"]), 2, 0.05)
    assert_agrees(quantity(light["incident_photons"]), 2 * BRIGHTEST / 3, 0.12)
    assert quantity(light["incident_photons"]).error > 0.02 * 2 * BRIGHTEST / 3
    assert light["distribution"]["probabilities"][:3] == pytest.approx([1 / 3, 2 / 9, 4 / 27], abs=0.02)


def test_count_prints_a_row_for_each_lit_point_and_writes_a_table(tmp_path):
    outcome = command("count scan.h5 -c 0.json -o", tmp_path / "photons.json")
    assert [line.split()[0] for line in outcome.out.splitlines()[3:]] == ["point-01", "point-02", "point-03"]
    assert "g2" in (tmp_path / "photons.json").read_text("utf-8")


def test_the_dark_point_is_counted_only_by_name():
    dark, lit = sipmlab.count_photons("scan.h5", "0.json", points=["point-03", "dark"])
    assert_agrees(dark.mean_photons, 0, 0.01)
    assert not dark.g2
    assert_agrees(lit.mean_photons, BRIGHTEST, 0.08)


def test_a_run_is_read_at_its_calibrations_channel_and_a_text_file_counts_alike():
    (by_run,) = sipmlab.count_photons("split.h5", "3.json")
    np.savetxt("light.txt", sipmlab.open_run("split.h5").spectrum("point-01", 3).counts, "%d")
    (by_file,) = sipmlab.count_photons("light.txt", "3.json")
    assert not by_run.warnings
    assert by_file.mean_photons.value == pytest.approx(by_run.mean_photons.value, abs=1e-3)


def test_a_calibration_of_another_sensor_bias_or_channel_is_warned_of():
    other = replace(sipmlab.read_calibration("0.json"), sensor_id="B2", bias_volts=69.6, channel=5)
    (light,) = sipmlab.count_photons("single.h5", other)
    for words in ("the calibration of B2", "calibration's was 69.6 V", "calibration of channel 5"):
        assert any(words in warning for warning in light.warnings), light.warnings


def test_split_thermal_light_is_correlated_but_at_the_shot_noise():
    (found,) = command("correlate split.h5 -c 0.json -c 3.json --json").json
    mean = BRIGHTEST / 3
    assert (found["shots"], found["warnings"]) == (10_000, [])
    assert_agrees(quantity(found["mean_photons_b"]), mean, 0.04)
    assert_agrees(quantity(found["correlation"]), mean / (1 + mean), 0.015)
    assert_agrees(quantity(found["noise_reduction"]), 1, 0.04)
    assert_agrees(quantity(found["g2_cross"]), 2, 0.05)


def test_split_coherent_light_is_not_correlated_and_a_scan_serves_as_calibration():
    (found,) = sipmlab.correlate("scan.h5", "scan.h5", points="point-03")
    assert not found.warnings
    assert_agrees(found.correlation, 0, 0.02)
    assert_agrees(found.noise_reduction, 1, 0.04)


def test_the_correlation_rests_on_the_stored_shots_being_paired():
    run = sipmlab.open_run("split.h5")
    a, b = (run.shots("point-01", channel) for channel in (0, 3))
    (paired,) = sipmlab.correlate((a, b), ["0.json", "3.json"])
    (from_run,) = sipmlab.correlate(run, ["0.json", "3.json"])
    (slipped,) = sipmlab.correlate((a, np.roll(b, 1)), ["0.json", "3.json"])
    assert paired.correlation.value == pytest.approx(from_run.correlation.value)
    assert_agrees(slipped.correlation, 0, 0.02)


def test_the_channels_follow_the_order_of_the_calibrations():
    (ab,), (ba,) = (
        sipmlab.correlate("split.h5", pair) for pair in (["0.json", "3.json"], ["3.json", "0.json"])
    )
    assert ab.mean_photons_a.value == pytest.approx(ba.mean_photons_b.value)
    assert not ba.warnings


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("calibrate single.h5 -o new.json --light coherent", 1, "Add a dark run"),
        ("calibrate iv.h5 -o new.json", 1, "iv.h5 is a run of the kind iv"),
        ("calibrate scan.h5 -o notes.json", 1, "notes.json exists and is not a calibration"),
        ("calibrate scan.h5 -o scan.h5", 1, "suffix"),
        ("count split.h5 -c absent.json", 1, "Cannot read the calibration absent.json"),
        ("count split.h5 -c notes.json", 1, "notes.json is not a sipmlab calibration"),
        ("count split.h5 -c cut.json", 1, "cut.json is damaged"),
        ("count iv.h5 -c 0.json", 1, "iv.h5 is a run of the kind iv"),
        ("count split.h5 -c 0.json --point p9", 1, "no point 'p9'. Choose from: dark, point-01"),
        ("count split.h5 -c 0.json --efficiency 15", 1, "Give 0.15 for 15 %"),
        ("count split.h5 -c 0.json --efficiency-error 0.1", 2, "needs --efficiency"),
        ("count split.h5 -c 0.json --efficiency 0.5 --efficiency-error nan", 2, "from 0 up"),
        ("count split.h5 -c 0.json -o 0.json", 1, "0.json is an input"),
        ("count split.h5 -c 0.json -o photons.doc", 1, "suffix"),
        ("correlate single.h5 -c 0.json", 1, "only one channel"),
        ("correlate iv.h5 -c 0.json", 1, "iv.h5 is a run of the kind iv"),
        ("correlate notes.json -c 0.json", 1, "not a run"),
        ("correlate split.h5 -c 0.json --channels 3,3", 1, "Name two of them"),
        ("correlate split.h5 -c 0.json --channels 0,7", 1, "7"),
        ("correlate split.h5 -c 0.json -c 3.json -c 0.json", 1, "Give one for each"),
    ],
)
def test_bad_input_gets_a_short_message_and_changes_nothing(tmp_path, line, status, message):
    folder = tmp_path / "copy"
    (folder / "notes.json").write_text(json.dumps({"sensor": "A17"}))
    (folder / "cut.json").write_bytes((folder / "0.json").read_bytes()[:500])
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    outcome = command(line)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
