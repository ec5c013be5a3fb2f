"""Another package's drivers."""

import pytest

import sipmlab
from drivers.errors import InstrumentError
from drivers.table import find_driver, known_drivers
from tests.benches import connect, emulate


def test_another_package_adds_a_driver_to_one_role(ourlab):
    assert find_driver("wheel", "carousel").slots == 6
    assert "carousel" in known_drivers("wheel")
    assert "carousel" not in known_drivers("bias")


def test_a_bench_scans_with_a_labs_own_driver(ourlab, tmp_path):
    with emulate(rotator=None) as emulated:
        own = {"driver": "carousel", "options": {"lamp": "off"}}
        with connect(emulated, {"wheel": own}) as bench:
            run = bench.run(sipmlab.AttenuationScan(points=3, shots=200), tmp_path / "run.h5")
    assert run.complete
    assert run.start.instruments["wheel"]["lamp"] == "off"


def test_another_package_cannot_replace_one_of_ours(ourlab, install):
    install("rival", {"sipmlab.wheel": {"fw102c": "ourlab.carousel:Carousel"}})
    assert find_driver("wheel", "fw102c").__name__ == "Fw102c"


def test_a_driver_that_does_not_load_is_named(install):
    install("rival", {"sipmlab.wheel": {"broken": "rival:Absent"}})
    with pytest.raises(InstrumentError, match="'broken' did not load"):
        find_driver("wheel", "broken")


def test_an_unknown_name_gets_the_known_ones(ourlab):
    with pytest.raises(InstrumentError, match=r"carousel.*fw212c"):
        find_driver("wheel", "fw103")
