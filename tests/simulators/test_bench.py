from typing import get_type_hints

import pytest

from drivers.table import ROLES, Model, Role
from simulators.bench import SimulatedBench, Simulation, simulation_of
from sipmlab._simulation import SimulationSettings
from tests.benches import emulate

STORED_BY_0_1 = {
    "light": "thermal",
    "seed": 3,
    "pace_hz": "",
    "channels": [0, 5],
    "bridge": "socket",
    "qdc": "v792",
    "bias": "manual",
    "rotator": "",
    "wheel": "fw212c",
    "scope": "",
    "id": "0123",
}


def test_the_type_of_the_settings_has_every_setting_and_role():
    assert get_type_hints(SimulationSettings).keys() == Simulation().table().keys()


def test_a_stored_table_gives_the_same_bench_with_new_random_numbers():
    again = simulation_of(STORED_BY_0_1, more_seed=1)
    assert (again.light, again.channels, again.pace_hz) == ("thermal", (0, 5), None)
    assert again.seed != 3
    assert {role: model for role, model in again.models.items() if model} == {
        "bridge": "socket",
        "qdc": "v792",
        "bias": "manual",
        "wheel": "fw212c",
    }


def test_a_new_role_needs_only_its_row_in_the_table(monkeypatch):
    row = Role("Second wheel", {"fw102c": Model("", "attenuator.fw102c:Fw102cEmulator")}, example="fw102c")
    monkeypatch.setitem(ROLES, "turret", row)
    assert Simulation().models["turret"] is None
    with SimulatedBench(Simulation(turret="fw102c", wheel=None, scope=None)) as emulated:
        assert emulated.tables["turret"]["address"] == emulated.emulators["turret"].address
        assert emulated.tables["turret"]["densities"][-1] == "blank"


@pytest.mark.parametrize("role", [role for role, row in ROLES.items() if row.may_be_manual])
def test_a_manual_instrument_is_described_like_a_driven_one_but_for_its_address(role):
    with emulate(**{role: "manual"}) as manual, emulate(**{role: ROLES[role].example}) as driven:
        del driven.tables[role]["address"]
        assert manual.tables[role] == driven.tables[role] | {"driver": "manual"}
