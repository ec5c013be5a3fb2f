"""What every QDC promises: each board on each bridge, and each scope behind the software gate."""

import numpy as np
import pytest

from drivers.qdc.software_gate import SoftwareGate
from drivers.roles import ScopeSetup
from drivers.table import ROLES
from tests.rig import Rig, VmeRig, distinct

BOARDS = [(bridge, "v792") for bridge in distinct("bridge")] + [
    ("socket", name) for name in ROLES["qdc"].models
]
SCOPES = [(None, name) for name in distinct("scope")]
ON_SYNC = ScopeSetup(start_ns=-200, length_ns=400, samples=400, trigger_channel=2, trigger_volts=0.5)
SHOTS = 400


@pytest.fixture(params=sorted(set(BOARDS)) + SCOPES, ids=lambda pair: "-".join(filter(None, pair)))
def bench(request):
    bridge, name = request.param
    if bridge:
        with VmeRig(bridge, name, used=request.node.name, laser_on=True) as rig:
            yield rig.world, rig.set_up_qdc()
    else:
        with Rig("scope", name) as rig:
            qdc = SoftwareGate(rig.connect(), ON_SYNC, -20, 200, polarity="negative")
            qdc.set_up()
            yield rig.world, qdc


def shots(qdc):
    qdc.discard()
    blocks = []
    while sum(map(len, blocks)) < SHOTS:
        readout = qdc.read()
        assert (readout.values.dtype, readout.values.shape[1]) == (np.uint16, qdc.inputs)
        assert (readout.missed, readout.corrupt_words) == (0, 0)
        blocks.append(readout.values)
    return np.concatenate(blocks)[:, 0].astype(float)


def test_it_measures_the_charge_above_a_pedestal_and_marks_overflows(bench):
    world, qdc = bench
    assert qdc.identity
    assert qdc.settings()
    world.change(blocked=True)
    dark = shots(qdc)
    true_dark = world.charges_pc(world.generator("dark"), 20_000)
    assert 0 < dark.min() <= dark.max() <= qdc.top_channel

    world.change(blocked=False, photons=40.0)
    lit = shots(qdc)
    true_lit = world.charges_pc(world.generator("lit"), 20_000)
    assert (lit.mean() - dark.mean()) * qdc.picocoulombs_per_channel == pytest.approx(
        true_lit.mean() - true_dark.mean(), abs=4 * true_lit.std() / SHOTS**0.5
    )
    assert lit.std() * qdc.picocoulombs_per_channel == pytest.approx(true_lit.std(), rel=0.15)

    world.change(photons=200.0, amplifier_gain=5000.0)
    assert shots(qdc).min() > qdc.top_channel


def test_with_no_gates_a_read_gives_nothing(bench, monkeypatch):
    monkeypatch.setattr("drivers.qdc.software_gate.WAIT_S", 0.05)
    world, qdc = bench
    world.change(laser_on=False)
    qdc.discard()
    readout = qdc.read()
    assert (readout.values.shape, readout.missed, readout.corrupt_words) == ((0, qdc.inputs), 0, 0)
