import math

import numpy as np
import pytest

from daq.errors import PlanError
from daq.plans.spectra import AttenuationScan, BiasScan
from daq.plans.sweeps import IvScan, StaircaseScan
from daq.results.measurements import MEASUREMENTS, plan_from_dict
from daq.settings.bench_file import describe_bench
from simulators.world import World
from tests.benches import changed

TABLES = {
    "bridge": {"driver": "v1718"},
    "qdc": {"driver": "v792", "base_address": 0},
    "bias": {"driver": "keithley2400", "address": "a", "volts": 70, "limit_volts": 71},
    "rotator": {"driver": "manual", "extinction_deg": 33},
    "wheel": {"driver": "manual", "densities": [0, 0.2, 0.4, 0.7, 1.0, "blank"]},
}


def bench(**changes):
    return describe_bench(changed(TABLES, changes))


@pytest.mark.parametrize("optic", ["polarizer", "half-wave-plate", "nd-disc"])
@pytest.mark.parametrize("brightest", [1.0, 0.1])
def test_the_light_rises_in_equal_steps_in_the_simulated_world(optic, brightest):
    described = bench(rotator={"optic": optic, "clear_deg": 33})
    dark, *lit = AttenuationScan(points=10, brightest=brightest).points_for(described)
    assert (dark.dark, dark.slot) == (True, 6)
    for step, point in enumerate(lit, 1):
        world = World(photons=1, optic=optic, extinction_deg=33, angle_deg=point.angle_deg, slot=point.slot)
        assert world.incident_photons == pytest.approx(brightest * step / 10, abs=1e-3)
        assert point.transmission == pytest.approx(brightest * step / 10, rel=1e-3)


@pytest.mark.parametrize(
    ("points", "slots"), [(3, [5, 3, 1]), (5, [5, 4, 3, 2, 1]), (7, [5, 4, 4, 3, 2, 2, 1])]
)
def test_a_wheel_alone_goes_from_its_densest_slot_to_its_clearest(points, slots):
    assert [one.slot for one in AttenuationScan(points=points).points_for(bench(rotator=None))[1:]] == slots


def test_explicit_angles_and_slots():
    points = AttenuationScan(angles_deg=[10, 20], slots=[2], dark_shots=0).points_for(bench())
    assert [(one.angle_deg, one.slot) for one in points] == [(10, 2), (20, 2)]
    points = AttenuationScan(slots=np.array([3, 1])).points_for(bench())[1:]
    assert [(one.angle_deg, one.slot) for one in points] == [(303, 3), (303, 1)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AttenuationScan(bias_volts=700), "past the limit of 71 V"),
        (lambda: AttenuationScan(bias_volts=-70), "wrong sign"),
        (lambda: AttenuationScan(bias_volts=math.nan), "Give a number in V"),
        (lambda: AttenuationScan(bias_volts="70 V"), "Give a number in V"),
        (lambda: BiasScan(start_volts=70, stop_volts=71.01), "past the limit"),
        (lambda: IvScan(start_volts=-1), "wrong sign"),
        (lambda: AttenuationScan(shots=0), "at least 1"),
        (lambda: AttenuationScan(shots=1.5), "whole number"),
        (lambda: AttenuationScan(light="laser"), "coherent or thermal"),
        (lambda: AttenuationScan(slots=[7]), "no slot 7"),
        (lambda: AttenuationScan(slots=[6]), "blank"),
        (lambda: AttenuationScan(slots=[1, 2], angles_deg=[1, 2, 3]), "differ in length"),
        (lambda: StaircaseScan(), r"\[scope\]"),
    ],
)
def test_a_wrong_plan_is_refused_whole(make, message):
    with pytest.raises(PlanError, match=message):
        make().points_for(bench())


def test_a_bench_needs_only_the_roles_that_the_plan_uses():
    bare = bench(bias=None, rotator=None, wheel=None)
    assert [one.name for one in AttenuationScan(points=1).points_for(bare)] == ["dark", "point-01"]
    with pytest.raises(PlanError, match="needs an attenuator"):
        AttenuationScan(points=2).points_for(bare)


@pytest.mark.parametrize("plan_type", [one.plan for one in MEASUREMENTS.values()])
def test_a_plan_is_plain_data(plan_type):
    plan = plan_type(notes="a note", keep_bias=True)
    assert plan_from_dict(plan.to_dict()) == plan


def test_the_papers_scan_takes_about_eleven_minutes():
    assert AttenuationScan().seconds_on(bench()) == pytest.approx(16 * 40 + 2 * 14, rel=0.05)
