import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from analysis.measurements import Waveforms
from analysis.pulses import analyze_pulses, persistence
from simulators.mppc import Mppc
from tests.analysis.dark_pulses import draw_records
from tests.analysis.results import assert_agrees, assert_presentable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SENSOR = Mppc().at(70.0)
TIMES = np.arange(0, 200, 0.001)
SHAPE = np.exp(-TIMES / 20) - np.exp(-TIMES)
RISE_NS = np.ptp(np.interp([0.1, 0.9], SHAPE[: SHAPE.argmax()] / SHAPE.max(), TIMES[: SHAPE.argmax()]))
CELL_MV = 50 * SHAPE.max()


@pytest.fixture(scope="module")
def lit():
    return draw_records(1, SENSOR, 2000, 400, photons=10, start_ns=-100, interval_ns=0.4)


def analyzed(waveforms):
    result = analyze_pulses(waveforms)
    assert_presentable(result)
    return result


@pytest.mark.parametrize("sign", [1, -1])
def test_triggered_records_give_the_shape_and_a_gate_that_holds_it(lit, sign):
    result = analyzed(replace(lit, volts=sign * lit.volts))
    assert result.triggered and result.pulses == 2000
    assert math.copysign(1, result.mean_height_mv.value) == -sign
    assert_agrees(result.rise_time_ns, RISE_NS, 0.2)
    assert_agrees(result.fall_ns, 20, 0.3)
    assert -10 < result.gate.start_ns < 0
    assert (
        0.985
        < SHAPE[: round(1e3 * (result.gate.start_ns + result.gate.length_ns))].sum() / SHAPE.sum()
        < 0.995
    )


def test_the_heights_peak_at_whole_cells(lit):
    heights = analyzed(lit).heights
    cells = heights.centres / CELL_MV
    assert heights.counts[np.abs(cells - np.rint(cells)) < 0.2].sum() > 0.9 * 2000
    assert heights.counts[np.abs(cells) < 0.5].sum() / 2000 == pytest.approx(math.exp(-1.5), abs=0.03)


@pytest.mark.parametrize("records, length_ns", [(1, 1e6), (2000, 500)])
def test_dark_pulses_are_searched_for(records, length_ns):
    result = analyzed(draw_records(2, SENSOR, records, length_ns))
    assert not result.triggered and 200 < result.pulses < 620
    assert_agrees(result.fall_ns, 20, 1)
    assert result.heights.centres[result.heights.counts.argmax()] == pytest.approx(CELL_MV, rel=0.08)


def test_clipped_records_are_left_out(lit):
    volts = np.maximum(lit.volts, -0.15)
    result = analyzed(replace(lit, volts=volts, clipped=(volts == volts.min()).any(axis=1)))
    assert_agrees(result.fall_ns, 20, 0.4)
    assert result.heights.overflows > 100 and "range" in result.warnings[0]


def test_a_record_that_ends_too_soon_gives_no_fall_time(lit):
    result = analyzed(replace(lit, volts=lit.volts[:, :310]))
    assert result.rise_time_ns and "longer records" in result.fall_time_ns.reason and not result.gate


@pytest.mark.parametrize("records, length_ns", [(0, 500), (1, 1e5), (3, 500), (20, 500), (1000, 500)])
def test_noise_is_refused(records, length_ns):
    result = analyzed(draw_records(3, Mppc().at(60.0), records, length_ns))
    assert not (result.gate or result.rise_time_ns or result.heights)


def test_the_persistence_picture_holds_every_sample_without_stripes(lit):
    image = persistence(lit).image
    assert image.counts.sum() == lit.volts.size
    assert image.x_range == pytest.approx((-100, 300), abs=0.5)
    assert image.y_range[0] < 1e3 * lit.volts.min() < 1e3 * lit.volts.max() < image.y_range[1]
    assert image.counts.sum(axis=1)[-60:].all()


def test_a_measured_trace_with_two_dark_pulses(data):
    seconds, volts = np.loadtxt(data / "scope" / "tektronix-mso5204.csv", delimiter=",", usecols=(3, 4)).T
    result = analyzed(Waveforms(volts[None].astype(np.float32), 1e9 * seconds[0], 0.2))
    assert result.pulses == 2 and 10 < result.mean_height_mv.value < 20 and 80 < result.gate.length_ns < 200


@given(
    arrays(
        np.float32,
        st.tuples(st.integers(0, 5), st.integers(0, 60)),
        elements=st.sampled_from([0, 0.125, -1, 2, np.nan]),
    )
)
def test_any_records_give_a_result(volts):
    analyzed(Waveforms(volts, 0.0, 1.0))
