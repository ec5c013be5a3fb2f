"""A USBTMC instrument behind a pyusb backend, which takes the place of libusb in this process."""

import errno
import importlib
import struct
from array import array
from types import SimpleNamespace
from typing import Any

import usb.backend
import usb.backend.libusb1
from usb.core import USBError, USBTimeoutError

from simulators.server import VisaEmulator
from simulators.transports.messages import MessageExchange

VENDOR, PRODUCT, SERIAL = 0x1209, 0x0001, "SIM001"
BULK_OUT, BULK_IN, PACKET_BYTES = 0x01, 0x82, 512
DEV_DEP_MSG_OUT, DEV_DEP_MSG_IN = 1, 2
GET_DESCRIPTOR, INITIATE_ABORT_BULK_IN, GET_CAPABILITIES = 6, 3, 7
SUCCESS = b"\x01"
HEADER = struct.Struct("<BBBxIB3x")


class _Descriptor(SimpleNamespace):
    def __getattr__(self, field: str) -> int:
        return 0


class UsbtmcPort(usb.backend.IBackend):
    """Until it is closed, its instrument is the only USB device that pyusb finds."""

    address = f"USB0::0x{VENDOR:04X}::0x{PRODUCT:04X}::{SERIAL}::INSTR"

    def __init__(self, emulator: VisaEmulator) -> None:
        self.unplugged = False
        self.permitted = True
        self._messages = MessageExchange(emulator)
        self._message = bytearray()
        self._request: tuple[int, int] | None = None
        self._transfer: bytes | None = None
        """What is left of the Bulk-IN transfer under way. A short packet, even an empty one, ends it."""
        self._claimed_by: object = None
        self._get_backend = usb.backend.libusb1.get_backend
        usb.backend.libusb1.get_backend = lambda find_library=None: self
        importlib.import_module("pyvisa_py.usb")  # Without libusb, its first import has failed.

    def close(self) -> None:
        usb.backend.libusb1.get_backend = self._get_backend
        self._messages.close()

    def enumerate_devices(self) -> list[str]:
        return [] if self.unplugged else [SERIAL]

    def get_device_descriptor(self, _: str) -> _Descriptor:
        return _Descriptor(idVendor=VENDOR, idProduct=PRODUCT, iSerialNumber=3, bNumConfigurations=1)

    def get_configuration_descriptor(self, *_: object) -> _Descriptor:
        return _Descriptor(bConfigurationValue=1, bNumInterfaces=1)

    def get_interface_descriptor(self, _: str, interface: int, other: int, configuration: int) -> _Descriptor:
        if interface or other:
            raise IndexError("there is one interface")
        return _Descriptor(bNumEndpoints=2, bInterfaceClass=0xFE, bInterfaceSubClass=3, bInterfaceProtocol=1)

    def get_endpoint_descriptor(self, _: str, endpoint: int, *rest: int) -> _Descriptor:
        return _Descriptor(
            bEndpointAddress=(BULK_OUT, BULK_IN)[endpoint], bmAttributes=2, wMaxPacketSize=PACKET_BYTES
        )

    def open_device(self, _: str) -> object:
        if not self.permitted:
            raise USBError("Access denied (insufficient permissions)", -3, errno.EACCES)
        if self._messages.broken:
            self._messages.clear()
        return object()

    def close_device(self, handle: object) -> None:
        self.release_interface(handle, 0)

    def get_configuration(self, _: object) -> int:
        return 1

    def claim_interface(self, handle: object, _: int) -> None:
        if self._claimed_by is not None:
            raise USBError("Resource busy", -6, errno.EBUSY)
        self._claimed_by = handle

    def release_interface(self, handle: object, _: int) -> None:
        if self._claimed_by is handle:
            self._claimed_by = None

    def ctrl_transfer(
        self, _: object, kind: int, request: int, value: int, index: int, data: array, ms: int
    ) -> int:
        self._check_cable()
        if request == GET_DESCRIPTOR and not kind & 0x60:  # The list of languages, or the serial number.
            text = SERIAL.encode("utf-16-le") if value & 0xFF else b"\x09\x04"
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        if request == INITIATE_ABORT_BULK_IN:
            self._request, self._transfer = None, b""
        usb488 = bytes(13) + b"\x06" if request == GET_CAPABILITIES else b""
        return _fill(data, (SUCCESS + usb488).ljust(len(data), b"\0"))

    def bulk_write(self, _: object, endpoint: int, interface: int, data: array, timeout_ms: int) -> int:
        self._check_cable()
        kind, tag, _, size, attributes = HEADER.unpack_from(data)
        if kind == DEV_DEP_MSG_IN:
            self._request, self._transfer = (tag, size), None
        elif kind == DEV_DEP_MSG_OUT:
            self._message += data[HEADER.size : HEADER.size + size]
            if attributes & 1:
                message, self._message = bytes(self._message), bytearray()
                self._on_the_bus(self._messages.write, message)
        return len(data)

    def bulk_read(self, _: object, endpoint: int, interface: int, buffer: array, timeout_ms: int) -> int:
        self._check_cable()
        if self._transfer is None:
            if self._request is None:
                raise _timeout()
            tag, size = self._request
            data, ended = self._on_the_bus(self._messages.read, size, timeout_ms / 1000)
            header = HEADER.pack(DEV_DEP_MSG_IN, tag, tag ^ 0xFF, len(data), ended)
            self._request, self._transfer = None, header + data + bytes(len(data) % 2)
        part, rest = self._transfer[: len(buffer)], self._transfer[len(buffer) :]
        self._transfer = rest if len(part) == len(buffer) else None
        return _fill(buffer, part)

    def _check_cable(self) -> None:
        if self.unplugged:
            raise _gone()

    def _on_the_bus(self, action: Any, *arguments: object) -> Any:
        try:
            return action(*arguments)
        except TimeoutError:
            raise _timeout() from None
        except OSError:
            raise _gone() from None


def _timeout() -> USBError:
    return USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)


def _gone() -> USBError:
    return USBError("No such device (it may have been disconnected)", -4, errno.ENODEV)


def _fill(buffer: array, data: bytes) -> int:
    memoryview(buffer)[: len(data)] = data
    return len(data)
