"""The real package caen-libs, over the stand-in for CAEN's library."""

import ctypes
import ctypes.util
import sys

import pytest

from drivers.bridge import caen
from drivers.errors import InstrumentError
from tests.rig import VmeRig

LINKS = [
    ("v2718", "a3818", 1),
    ("v3718", "a2818", 18),
    ("v3718", "a3818", 19),
    ("v3718", "a5818", 30),
    ("v4718", "a2818", 25),
    ("v4718", "a3818", 26),
    ("v4718", "ethernet", 27),
    ("v4718", "a5818", 32),
    ("a4818", "v3718", 9),
    ("a4818", "v4718", 11),
]


def test_the_calls_go_through_the_installed_package():
    with VmeRig("v1718") as rig:
        assert rig.connect().identity == "CAEN V1718, firmware 2.18"
        assert "site-packages" in sys.modules["caen_libs.caenvme"].__file__
    assert "caen_libs.caenvme" not in sys.modules or ctypes.util.find_library("CAENVME")


@pytest.mark.parametrize(("name", "link", "board_type"), LINKS)
def test_each_link_opens_its_type_of_board(name, link, board_type):
    with VmeRig(name) as rig:
        rig.emulator.board_type = board_type
        assert rig.connect(link=link).read16(rig.base + 0x1000) == 0x0904


def test_a_bridge_in_use_is_told_from_one_that_does_not_open():
    with VmeRig("v1718") as rig:
        first = rig.connect()
        with pytest.raises(InstrumentError, match="in use"):
            rig.connect()
        first.close()
        rig.emulator.permitted = False
        with pytest.raises(InstrumentError, match=r"did not open.*permission"):
            rig.connect()


@pytest.mark.parametrize("options", [{"link": "ethernet"}, {"conet_node": 8}])
def test_an_option_that_the_model_lacks_is_refused(options):
    with pytest.raises(InstrumentError, match=next(iter(options))):
        caen.V1718(0, **options)


@pytest.mark.parametrize(("library", "complaint"), [(None, "not installed"), (ctypes.pythonapi, "too old")])
def test_an_absent_or_old_library_says_what_to_install(monkeypatch, library, complaint):
    def load(_, name):
        if library is None:
            raise OSError(f"{name}: cannot open shared object file")
        return library  # One that has none of the functions.

    monkeypatch.delitem(sys.modules, "caen_libs.caenvme", raising=False)
    monkeypatch.setattr(ctypes.LibraryLoader, "LoadLibrary", load)
    with pytest.raises(InstrumentError, match=f"CAENVMELib is {complaint}. Install the newest"):
        caen.V1718(0)


@pytest.mark.parametrize(
    ("error", "on_path", "complaint"),
    [
        (
            OSError("libusb-1.0.so.0: cannot open shared object file"),
            None,
            "needs libusb-1.0.so.0.*Install libusb",
        ),
        (OSError("libCAENVME.so: wrong ELF class: ELFCLASS32"), None, "did not load.*ELFCLASS32"),
        (
            FileNotFoundError("Could not find module (or one of its dependencies)"),
            "x.dll",
            "a DLL that it needs",
        ),
        (FileNotFoundError("Could not find module (or one of its dependencies)"), None, "is not installed"),
    ],
    ids=["libusb", "32 bits", "another DLL", "no DLL"],
)
def test_a_library_that_does_not_load_is_told_from_an_absent_one(monkeypatch, error, on_path, complaint):
    def load(*_):
        raise error

    monkeypatch.delitem(sys.modules, "caen_libs.caenvme", raising=False)
    monkeypatch.setattr(ctypes.LibraryLoader, "LoadLibrary", load)
    monkeypatch.setattr(ctypes.util, "find_library", lambda _: on_path)
    with pytest.raises(InstrumentError, match=complaint):
        caen.V1718(0)


def test_an_absent_or_old_package_says_what_to_install(monkeypatch):
    def absent(name):
        raise caen.metadata.PackageNotFoundError(name)

    for version, complaint in ((absent, "not installed"), (lambda _: "3.1.0", "loses the data")):
        monkeypatch.setattr(caen.metadata, "version", version)
        with pytest.raises(InstrumentError, match=rf"{complaint}.*pip install 'caen-libs>=3.2'"):
            caen.V1718(0)
