import pytest

import sipmlab
from drivers.errors import InstrumentError
from drivers.table import find_driver, known_drivers
from tests.benches import connect, emulate

OWN_DRIVER = """
import serial

class Carousel:
    identity, slots = "Our lab,Carousel", 6

    def __init__(self, address, *, lamp="on"):
        self.port, self.lamp = serial.serial_for_url(address, timeout=30), lamp
        self.close = self.port.close

    def settings(self):
        return {"lamp": self.lamp}

    def ask(self, command):
        self.port.write(command.encode() + b"\\r")
        return self.port.read_until(b"> ").split()[1]

    def slot(self):
        return int(self.ask("pos?"))

    def move_to(self, slot):
        self.ask(f"pos={slot}")
        return self.slot()
"""


@pytest.fixture
def installed_package(tmp_path, monkeypatch):
    (tmp_path / "labwheel.py").write_text(OWN_DRIVER)
    metadata = tmp_path / "labwheel-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: labwheel\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[sipmlab.wheel]\ncarousel = labwheel:Carousel\nbroken = labwheel:Absent\nfw102c = labwheel:Carousel\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_another_package_adds_a_driver_to_one_role(installed_package):
    assert find_driver("wheel", "carousel").slots == 6
    assert "carousel" in known_drivers("wheel")
    assert "carousel" not in known_drivers("bias")


def test_a_bench_scans_with_a_labs_own_driver(installed_package, tmp_path):
    with emulate(rotator=None) as emulated:
        own = {"driver": "carousel", "options": {"lamp": "off"}}
        with connect(emulated, {"wheel": own}) as bench:
            run = bench.run(sipmlab.AttenuationScan(points=3, shots=200), tmp_path / "run.h5")
    assert run.complete
    assert run.start.instruments["wheel"]["lamp"] == "off"


def test_another_package_cannot_replace_one_of_ours(installed_package):
    assert find_driver("wheel", "fw102c").__name__ == "Fw102c"


def test_a_driver_that_does_not_load_is_named(installed_package):
    with pytest.raises(InstrumentError, match="'broken' did not load"):
        find_driver("wheel", "broken")


def test_an_unknown_name_gets_the_known_ones(installed_package):
    with pytest.raises(InstrumentError, match=r"carousel.*fw212c"):
        find_driver("wheel", "fw103")
