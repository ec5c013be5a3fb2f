import numpy as np
import pytest

import sipmlab
from analysis.message import Command, Message, Option, as_flag, worded
from daq.runs.monitors import drift_warning
from daq.runs.point import Point
from daq.runs.runfile.recorder import store
from daq.runs.tally import Tally

SENSOR = {"breakdown_volts": 69.23, "breakdown_per_kelvin": 0.056, "reference_c": 25.0}
POINT = Point("a", count=1, bias_volts=70.0)
NIGHT = np.linspace(25, 28, 200)


def start(sensor=SENSOR):
    bench = {"sensor": sensor, "monitors": {"t": {"driver": "scpi"}}}
    return sipmlab.RunStarted("id", {"kind": "attenuation"}, bench, (POINT,), time=0.0)


def warnings(values, sensor=SENSOR, unit="°C", followed=False, more=()):
    events = [sipmlab.PointStarted(0, POINT, time=0.0), *more]
    for time, value in enumerate(values, 1):
        events.append(sipmlab.MonitorReading("t", value, unit, time=time))
        if followed:
            events.append(
                sipmlab.MonitorReading("bias.correction", 0.056 * (value - 25), "V", time=time + 0.5)
            )
    tally = Tally(start(sensor))
    for event in sorted(events, key=lambda event: event.time):
        tally.add(event)
    return tally.caveats


@pytest.mark.parametrize(
    ("values", "unit"),
    [(NIGHT, "°C"), (NIGHT + 273.15, "K"), (NIGHT, "deg C"), (NIGHT, "Celsius"), (1.8 * NIGHT + 32, "ºF")],
)
def test_a_drift_is_given_as_a_share_of_the_gain(values, unit):
    (warning,) = warnings(values, unit=unit)
    assert warning.facts["percent"] == pytest.approx(100 * 0.168 / 0.77, rel=0.02)


def test_without_the_sensors_numbers_the_warning_says_what_it_assumed():
    (warning,) = warnings(NIGHT, sensor={})
    assert "for a usual sensor" in warning


def test_a_sweeps_warning_speaks_of_the_breakdown_and_names_no_option():
    warning = drift_warning(SENSOR, None, np.array([NIGHT, 0 * NIGHT]))
    assert "breakdown voltage by about 168 mV" in warning and not warning.options


def test_no_warning_for_a_drift_that_is_followed_small_a_glitch_in_a_pause_or_no_temperature():
    assert not warnings(NIGHT, followed=True)
    assert not warnings(25 + (NIGHT - 25) / 30)
    assert not warnings([25.0, 25.0, 60.0, 25.0, 25.0])
    pause = [sipmlab.Paused(True, time=3.5), sipmlab.Paused(False, time=7.5)]
    assert not warnings([25.0] * 3 + [30.0] * 3 + [25.0] * 3, more=pause)
    assert not warnings(NIGHT, unit="W")


def test_a_stored_notice_keeps_its_code_facts_and_options(tmp_path):
    inner = Message("inner", "Give {kind}, or {go}.", kind=Option("biases", [1, 2]), go=Command("resume"))
    said = Message("outer", "{name} has {share:.0%}. {inner}", name="a{b}", share=0.25, inner=inner)
    store(tmp_path / "run.h5", [start(), sipmlab.Notice(said), sipmlab.Notice("plain {text}")])
    stored, plain = sipmlab.open_run(tmp_path / "run.h5").notices
    assert (stored, stored.code, stored.facts["share"], plain) == (said, "outer", 0.25, "plain {text}")
    assert (stored.options, worded(stored, as_flag)) == (said.options, worded(said, as_flag))


def test_a_cut_file_says_that_the_readings_are_lost_and_opens(tmp_path):
    rng = np.random.default_rng(1)
    readings = (sipmlab.MonitorReading("t", value, "°C") for value in rng.normal(25, 1, 5000).tolist())
    store(path := tmp_path / "run.h5", [start(), *readings, sipmlab.RunFinished()])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 10])
    run = sipmlab.open_run(path)
    assert any("readings" in loss for loss in run.verify()) and not run.monitors
