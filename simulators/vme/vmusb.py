"""A Wiener VM-USB behind a pyusb backend, which takes the place of libusb."""

import errno
import struct
import time
from array import array
from collections import deque
from types import SimpleNamespace
from typing import Any, ClassVar, Literal

import numpy as np
import usb.backend
import usb.backend.libusb1
from usb.core import USBError, USBTimeoutError

from simulators.vme.crate import Crate, NoAnswer
from simulators.vme.in_process import InProcessBridge
from simulators.world import World

FIRMWARE = 0x26000A00
EVENT_FIFO_BYTES = 4096
LIST_BUFFER = struct.pack("<5H", 1, 1, 0xDEAD, 0xFFFF, 0xFFFF)
LAST_LIST_BUFFER = struct.pack("<5H", 0x8001, 1, 0xDEAD, 0xFFFF, 0xFFFF)
_get_libusb = usb.backend.libusb1.get_backend


class VmUsbEmulator(InProcessBridge):
    """It starts as another program can leave it: in list mode, with data waiting."""

    plugged_in: ClassVar[list["VmUsbEmulator"]] = []

    def __init__(self, world: World, crate: Crate) -> None:
        super().__init__(world, crate)
        # What no source settles can be set either way.
        self.bus_error_marks = 1
        self.unanswered_read: bytes | None = b"\xff\xff"
        self.pads_to_32_bits = False
        self.drain_s = 0.0
        """From the end of list mode to its last buffer. It takes no command meanwhile."""
        self.windows_driver: Literal["winusb", "libusb-win32"] | None = "winusb"
        """With WinUSB, pyusb's errors are as on Linux."""
        self.configuration = 0
        self.claimed_by: object = None
        self._list_mode = True
        self._last_buffer_in_s: float | None = None
        self._replies: deque[bytes | USBError] = deque([LIST_BUFFER] * 2)

    @property
    def address(self) -> str:
        return f"VM{self.number:04d}"

    def leave_used(self, rng: np.random.Generator) -> None:
        self.pads_to_32_bits = bool(rng.integers(2))
        self.configuration = int(rng.integers(2))
        self.drain_s = rng.uniform(0.25, 2.0)
        self._list_mode = bool(rng.integers(2))
        unread = LIST_BUFFER if self._list_mode else rng.bytes(int(rng.choice([2, 4, 136])))
        self._replies = deque([unread] * int(rng.integers(3)))

    def error(self, text: str, libusb_code: int, number: int) -> USBError:
        """As pyusb raises it. libusb-win32 gives no errno, bytes for a text, and 116 for a time-out."""
        if self.windows_driver == "libusb-win32":
            code = 116 if number == errno.ETIMEDOUT else number
            return USBError(f"libusb0-dll:err {text}\n".encode(), -code)
        return (USBTimeoutError if number == errno.ETIMEDOUT else USBError)(text, libusb_code, number)

    def take(self, packet: bytes) -> None:
        began = time.perf_counter()
        fault = self.next_fault()
        if fault == "lose-command":
            return
        if packet[:4] == b"\x05\x00\x0a\x00":
            if self._list_mode and not packet[4] & 1:
                self._last_buffer_in_s = self.drain_s
            self._list_mode = bool(packet[4] & 1)
            return
        target, length = struct.unpack_from("<HI", packet)
        listing = self._list_mode or self._last_buffer_in_s is not None
        if target != 0x0C or length != (len(packet) - 4) // 2 or listing:
            return
        with self.world.lock:
            reply = self._execute(*struct.unpack_from(f"<{length // 2}I", packet, 6))
        self.finish_call(began, len(reply or b""))
        if reply is None:
            return
        if self.pads_to_32_bits and len(reply) == 2:
            reply += bytes(2)
        match fault:
            case None:
                self._replies.append(reply)
            case "pieces":
                self._replies.extend([b"", reply])
            case "late":
                self._replies.extend([self._timeout(), reply])
            case "disconnect":
                self._replies.append(self.error("No such device", -4, errno.ENODEV))
            case "garble" | "cut":  # USB has checksums of its own.
                self._replies.append(self.error("Input/Output Error", -1, errno.EIO))

    def give(self, size: int, timeout_s: float) -> bytes:
        if self.silent or not (self._replies or self._list_mode):
            self._wait_for_last_buffer(timeout_s)
        reply = self._replies.popleft() if self._replies else LIST_BUFFER
        if isinstance(reply, USBError):
            raise reply
        if len(reply) > size:
            raise self.error("Overflow", -8, errno.EOVERFLOW)
        return reply

    def _wait_for_last_buffer(self, timeout_s: float) -> None:
        """Only the host's waits count as time, so that a world which is not timed need not sit them out."""
        due_s = None if self.silent else self._last_buffer_in_s
        if self.world.timed:
            time.sleep(timeout_s if due_s is None else min(due_s, timeout_s))
        if due_s is None:
            raise self._timeout()
        if due_s > timeout_s:
            self._last_buffer_in_s = due_s - timeout_s
            raise self._timeout()
        self._last_buffer_in_s = None
        self._replies.append(LAST_LIST_BUFFER)

    def _timeout(self) -> USBError:
        return self.error("Operation timed out", -7, errno.ETIMEDOUT)

    def _execute(self, command: int, *rest: int) -> bytes | None:
        modifier, reads, transfers = command & 0x3F, command >> 8 & 1, command >> 24
        if command >> 12 & 1:
            return struct.pack("<I", FIRMWARE if rest[0] == 0 else 0)
        if modifier & 3 == 3:
            count, address = rest if transfers == 255 else (transfers or 64, rest[0])
            words = self.crate.read_block(address, count, modifier, fixed_address=bool(command >> 10 & 1))
            marks = b"\xff" * 4 * self.bus_error_marks if len(words) < count else b""
            return (words.astype("<u4", copy=False).tobytes() + marks)[:EVENT_FIFO_BYTES]
        try:
            if not rest[0] & 1:  # D32, which no register answers.
                raise NoAnswer
            if reads:
                return struct.pack("<H", self.crate.read(rest[0] - 1, modifier))
            self.crate.write(rest[0] - 1, rest[1], modifier)
        except NoAnswer:
            return self.unanswered_read if reads else b"\0\0"
        return b"\1\0"

    def _put_in_place(self) -> None:
        backend = Backend()
        usb.backend.libusb1.get_backend = lambda find_library=None: backend

    def _take_away(self) -> None:
        usb.backend.libusb1.get_backend = _get_libusb


class _Descriptor(SimpleNamespace):
    def __getattr__(self, field: str) -> int:
        return 0


class Backend(usb.backend.IBackend):
    """A handle is an object with the emulator as its `unit`."""

    def enumerate_devices(self) -> list[VmUsbEmulator]:
        return [unit for unit in VmUsbEmulator.plugged_in if not unit.silent]

    def get_device_descriptor(self, unit: VmUsbEmulator) -> _Descriptor:
        return _Descriptor(idVendor=0x16DC, idProduct=0x000B, iSerialNumber=3, bNumConfigurations=1)

    def get_configuration_descriptor(self, unit: VmUsbEmulator, configuration: int) -> _Descriptor:
        return _Descriptor(bConfigurationValue=1, bNumInterfaces=1)

    def get_interface_descriptor(
        self, unit: VmUsbEmulator, interface: int, other: int, _: int
    ) -> _Descriptor:
        if interface or other:
            raise IndexError("there is one interface")
        return _Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, unit: VmUsbEmulator, endpoint: int, *_: int) -> _Descriptor:
        return _Descriptor(bEndpointAddress=(0x02, 0x86)[endpoint], bmAttributes=2, wMaxPacketSize=512)

    def open_device(self, unit: VmUsbEmulator) -> SimpleNamespace:
        if unit.windows_driver is None:
            raise NotImplementedError("Operation not supported or unimplemented on this platform")
        if not unit.permitted:
            raise unit.error("Access denied (insufficient permissions)", -3, errno.EACCES)
        return SimpleNamespace(unit=unit)

    def close_device(self, handle: Any) -> None:
        self.release_interface(handle, 0)

    def get_configuration(self, handle: Any) -> int:
        return handle.unit.configuration

    def set_configuration(self, handle: Any, value: int) -> None:
        handle.unit.configuration = value

    def claim_interface(self, handle: Any, interface: int) -> None:
        if handle.unit.claimed_by is not None:
            raise handle.unit.error("Resource busy", -6, errno.EBUSY)
        handle.unit.claimed_by = handle

    def release_interface(self, handle: Any, interface: int) -> None:
        if handle.unit.claimed_by is handle:
            handle.unit.claimed_by = None

    def ctrl_transfer(
        self, handle: Any, kind: int, request: int, value: int, index: int, data: array, _: int
    ) -> int:
        """String descriptors: the list of languages, or the serial number."""
        text = handle.unit.address.encode("utf-16-le") if value & 0xFF else b"\x09\x04"
        return _fill(data, bytes([len(text) + 2, 3]) + text)

    def bulk_write(self, handle: Any, endpoint: int, interface: int, data: array, timeout: int) -> int:
        handle.unit.take(data.tobytes())
        return len(data)

    def bulk_read(self, handle: Any, endpoint: int, interface: int, buffer: array, timeout: int) -> int:
        return _fill(buffer, handle.unit.give(len(buffer), timeout / 1000))


def _fill(buffer: array, data: bytes) -> int:
    memoryview(buffer)[: len(data)] = data
    return len(data)
