"""CAEN's VME bridges, through the package caen-libs and CAEN's own library CAENVMELib."""

import contextlib
import ctypes.util
import re
import time
from collections.abc import Callable
from importlib import import_module, metadata
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.bridge.bus import BusError, Reply, checked_timeout, retried, retried_block
from drivers.errors import InstrumentError, LinkError
from drivers.roles import Setting

OLDEST_PACKAGE = (3, 2)
"""Before it, the bus error that ends a block read threw the data away."""
INSTALL_PACKAGE = "Run: pip install 'caen-libs>=3.2'"
INSTALL_LIBRARY = "Install the newest CAENVMELib from www.caen.it."
REOPEN_PAUSE_S = 0.02


class CaenBridge:
    """`address` is the link number, the USB product id (PID) on the label, or a host name.

    The library has timeouts of its own. `timeout_s` is how long a lost bridge is given to come back.
    """

    board_types: ClassVar[dict[str, str]]
    """The name in the library for each `link`. The first is the usual one."""

    def __init__(
        self, address: int | str, *, link: str | None = None, conet_node: int = 0, timeout_s: float = 1.0
    ) -> None:
        model = type(self).__name__
        self._name = f"CAEN {model} at {address}"
        self._link = next(iter(self.board_types)) if link is None else str(link).lower()
        if self._link not in self.board_types:
            raise InstrumentError(
                self._name, f"it has no link {link!r}", f"Use one of {', '.join(self.board_types)}."
            )
        self._address = str(address).strip()
        if not self._address.isascii() or not (
            self._address if self._link == "ethernet" else self._address.isdigit() and len(self._address) < 10
        ):
            raise InstrumentError(
                self._name,
                "that is not its kind of address",
                "Give the link number (0 for the first), the PID on its label, "
                'or for a V4718 with link = "ethernet" its host name.',
            )
        if conet_node not in range(8):
            raise InstrumentError(self._name, f"conet_node cannot be {conet_node!r}", "Use 0 to 7.")
        self._node = int(conet_node)
        self._timeout_s = checked_timeout(self._name, timeout_s)
        self._caen = _import_caenvme(self._name)
        self._device: Any = self._open(0.0)
        try:
            firmware = retried(lambda: self._call(lambda device: device.board_fw_release()))
        except BaseException:
            self.close()
            raise
        self.identity = f"CAEN {model}, firmware {firmware}"

    def settings(self) -> dict[str, Setting]:
        return {"address": self._address, "link": self._link, "conet_node": self._node}

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            try:
                device.close()
            except self._caen.Error:
                # Else its finaliser would close the handle later, when that belongs to a new connection.
                with contextlib.suppress(AttributeError):
                    device._Device__opened = False

    def read16(self, address: int) -> int:
        cycle = (self._caen.AddressModifiers.A32_U_DATA, self._caen.DataWidth.D16)
        return retried(lambda: self._call(lambda device: device.read_cycle(address, *cycle), address))

    def write16(self, address: int, value: int) -> None:
        cycle = (self._caen.AddressModifiers.A32_U_DATA, self._caen.DataWidth.D16)
        retried(lambda: self._call(lambda device: device.write_cycle(address, value, *cycle), address))

    def read_block(self, address: int, max_words: int) -> NDArray[np.uint32]:
        cycle = (self._caen.AddressModifiers.A32_U_BLT, self._caen.DataWidth.D32)

        def read(device: Any) -> NDArray[np.uint32]:
            data = device.fifo_blt_read_cycle(address, 4 * max_words, *cycle).data
            return np.frombuffer(data, "<u4", len(data) // 4)

        return retried_block(lambda: self._call(read))

    def _call(self, action: Callable[[Any], Reply], address: int = 0) -> Reply:
        if self._device is None:
            self._device = self._open(self._timeout_s)
        try:
            return action(self._device)
        except self._caen.Error as error:
            if error.code.name == "BUS_ERROR":
                raise BusError.at(self._name, address) from error
            self.close()
            raise LinkError(
                self._name, f"the link failed ({error.message})", "Check its cable and the crate's power."
            ) from error

    def _open(self, patience_s: float) -> Any:
        board_type = self._caen.BoardType[self.board_types[self._link]]
        deadline = time.monotonic() + patience_s
        while True:
            try:
                return self._caen.Device.open(board_type, self._address, self._node)
            except self._caen.Error as error:
                if time.monotonic() >= deadline:
                    raise self._not_opened(error) from error
            time.sleep(REOPEN_PAUSE_S)

    def _not_opened(self, error: Any) -> InstrumentError:
        if error.code.name == "ALREADY_OPEN_ERROR":
            return LinkError(self._name, "it is in use", "Close the other program that has it open.")
        # The library gives one and the same error for all of these.
        return LinkError(
            self._name,
            f"it did not open ({error.message})",
            "Check that the crate is on, that the model, link and address are right, that CAEN's driver is "
            "installed, and on Linux that you have permission to use its device file (a udev rule).",
        )


class V1718(CaenBridge):
    board_types: ClassVar = {"usb": "V1718"}


class V2718(CaenBridge):
    board_types: ClassVar = {"a2818": "V2718", "a3818": "V2718"}


class V3718(CaenBridge):
    board_types: ClassVar = {
        "usb": "USB_V3718",
        "a2818": "PCI_A2818_V3718",
        "a3818": "PCIE_A3818_V3718",
        "a5818": "PCIE_A5818_V3718",
    }


class V4718(CaenBridge):
    board_types: ClassVar = {
        "usb": "USB_V4718",
        "ethernet": "ETH_V4718",
        "a2818": "PCI_A2818_V4718",
        "a3818": "PCIE_A3818_V4718",
        "a5818": "PCIE_A5818_V4718",
    }


class A4818(CaenBridge):
    """The USB adapter for an optical link. Its `link` is the bridge at the other end of the fibre."""

    board_types: ClassVar = {
        "v2718": "USB_A4818_V2718",
        "v3718": "USB_A4818_V3718",
        "v4718": "USB_A4818_V4718",
    }


def _import_caenvme(name: str) -> Any:
    try:
        version = metadata.version("caen-libs")
        if tuple(int(part) for part in version.split(".")[:2]) < OLDEST_PACKAGE:
            raise InstrumentError(
                name, f"caen-libs {version} loses the data of a block read", INSTALL_PACKAGE
            )
        return import_module("caen_libs.caenvme")
    except ImportError as error:
        raise InstrumentError(
            name, "the Python package caen-libs is not installed", INSTALL_PACKAGE
        ) from error
    except AttributeError as error:  # The library loads with the import.
        raise InstrumentError(name, "CAEN's library CAENVMELib is too old", INSTALL_LIBRARY) from error
    except (RuntimeError, OSError) as error:
        cause, remedy = _why_not_loaded(error.__cause__ or error)
        raise InstrumentError(name, f"CAEN's library CAENVMELib {cause}", remedy) from error


def _why_not_loaded(error: BaseException) -> tuple[str, str]:
    """caen-libs says "not found" whatever went wrong. The system's own error knows more."""
    absent = re.match(r"(\S+): cannot open shared object file", str(error))
    if absent and "CAENVME" not in absent[1]:
        package = "libusb 1.0 (on Debian and Ubuntu, libusb-1.0-0)" if "libusb-1" in absent[1] else "it"
        return f"needs {absent[1]}, which is missing", f"Install {package}."
    # Windows does not say which file it lacks.
    if isinstance(error, FileNotFoundError) and (path := ctypes.util.find_library("CAENVMElib")):
        return (
            f"is at {path}, but it or a DLL that it needs did not load",
            "Install CAEN's driver for the bridge, and the Visual C++ runtime.",
        )
    if absent or isinstance(error, FileNotFoundError):
        return "is not installed", INSTALL_LIBRARY
    return f"did not load ({error})", "Install the CAENVMELib for this system, with as many bits as Python."
