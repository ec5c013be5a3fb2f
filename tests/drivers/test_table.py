import pytest

from drivers.errors import InstrumentError
from drivers.table import find_driver, known_drivers


@pytest.fixture
def installed_package(tmp_path, monkeypatch):
    (tmp_path / "labwheel.py").write_text("class Carousel:\n    slots = 8\n")
    metadata = tmp_path / "labwheel-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: labwheel\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[sipmlab.wheel]\ncarousel = labwheel:Carousel\nbroken = labwheel:Absent\nfw102c = labwheel:Carousel\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_another_package_adds_a_driver_to_one_role(installed_package):
    assert find_driver("wheel", "carousel").slots == 8
    assert "carousel" in known_drivers("wheel")
    assert "carousel" not in known_drivers("bias")


def test_another_package_cannot_replace_one_of_ours(installed_package):
    assert find_driver("wheel", "fw102c").__name__ == "Fw102c"


def test_a_driver_that_does_not_load_is_named(installed_package):
    with pytest.raises(InstrumentError, match="'broken' did not load"):
        find_driver("wheel", "broken")


def test_an_unknown_name_gets_the_known_ones(installed_package):
    with pytest.raises(InstrumentError, match=r"carousel.*fw212c"):
        find_driver("wheel", "fw103")
