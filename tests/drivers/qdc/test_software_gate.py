"""The software gate, on records of known content."""

import numpy as np
import pytest

from drivers.errors import InstrumentError
from drivers.qdc.software_gate import SoftwareGate
from drivers.roles import Capture, ScopeSetup

SETUP = ScopeSetup(start_ns=-100, length_ns=300, samples=300, trigger_channel=2, trigger_volts=0.5)
OFFSET_VOLTS = 0.004


class Playback:
    identity = "playback"

    def __init__(self, volts, batch=512, interval_ns=1.0):
        self.volts, self.batch, self.interval_ns = volts.astype(np.float32), batch, interval_ns

    def settings(self):
        return {}

    def set_up(self, setup):
        return ScopeSetup(length_ns=300 * self.interval_ns, samples=300)

    def capture(self, records, timeout_s):
        volts, self.volts = np.split(self.volts, [min(records, self.batch)])
        return Capture(volts, -100.0, self.interval_ns, np.abs(volts).max(axis=1, initial=0) > 0.3)


def records(count):
    return OFFSET_VOLTS + 1e-4 * np.random.default_rng(1).standard_normal((count, 300))


def above_pedestal(scope, polarity="negative"):
    gate = SoftwareGate(scope, SETUP, 0, 200, polarity=polarity)
    gate.set_up()
    blocks = []
    while len(scope.volts):
        blocks.append(gate.read().values[:, 0])
    return np.concatenate(blocks).astype(int) - gate.settings()["pedestal_channels"], gate


@pytest.mark.parametrize(("polarity", "sign"), [("negative", -1), ("positive", 1)])
def test_the_charge_is_the_area_over_50_ohms_whatever_the_offset(polarity, sign):
    volts = records(100)
    volts[:, 120:170] += sign * 0.1  # 5 V ns, which is 100 pC.
    assert above_pedestal(Playback(volts), polarity)[0] == pytest.approx(1000, abs=2)


def test_dark_pulses_before_the_gate_do_not_move_the_pedestal():
    volts = records(600)
    volts[::4, 20:40] -= 0.02
    assert above_pedestal(Playback(volts))[0] == pytest.approx(0, abs=2)


def test_a_drifting_baseline_is_followed():
    volts = records(6000)
    volts[1000:] += 0.002  # 80 channels.
    assert above_pedestal(Playback(volts))[0][-1000:] == pytest.approx(0, abs=2)


def test_a_clipped_record_is_an_overflow_whatever_its_charge():
    volts = records(40)
    volts[7, 150] = -0.35
    values, gate = above_pedestal(Playback(volts))
    assert np.flatnonzero(values + gate.settings()["pedestal_channels"] > gate.top_channel).tolist() == [7]


def test_the_shots_do_not_depend_on_the_batches():
    volts = records(700) * np.linspace(1, 1.5, 700)[:, None]
    assert np.array_equal(*(above_pedestal(Playback(volts, batch))[0] for batch in (7, 512)))


def test_too_few_samples_are_refused():
    with pytest.raises(InstrumentError, match="samples only every 20 ns"):
        above_pedestal(Playback(records(1), interval_ns=20.0))


@pytest.mark.parametrize(
    ("setup", "gate_ns", "polarity", "complaint"),
    [
        (SETUP, 0, "negative", "length above zero"),
        (SETUP, np.nan, "negative", "length above zero"),
        (SETUP, 200, "down", "polarity"),
        (ScopeSetup(), 200, "negative", "laser's sync"),
    ],
)
def test_an_impossible_gate_is_refused(setup, gate_ns, polarity, complaint):
    with pytest.raises(InstrumentError, match=complaint):
        SoftwareGate(Playback(records(1)), setup, 0, gate_ns, polarity=polarity)
