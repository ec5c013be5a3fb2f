"""The Wiener VM-USB through pyusb, one stack of immediate commands at a time (manual, section 4)."""

import contextlib
import errno
import struct
import time
from typing import Any

import numpy as np
import usb.core
import usb.util
from numpy.typing import NDArray

from drivers.bridge.bus import BusError, checked_timeout, retried, retried_block
from drivers.errors import InstrumentError, LinkError, SilenceError
from drivers.roles import Setting

VENDOR, PRODUCT = 0x16DC, 0x000B
OUT, IN = 0x02, 0x86
STOP_LIST_MODE = struct.pack("<3H", 5, 10, 0)
IMMEDIATE = 0x000C

A32_DATA, A32_BLOCK = 0x09, 0x0B
READ, FIXED_ADDRESS, INTERNAL_REGISTER, COUNT_FOLLOWS = 1 << 8, 1 << 10, 1 << 12, 255 << 24
D16 = 1
"""In the address."""
FIRMWARE_REGISTER = 0
BUS_ERROR_MARK = b"\xff" * 4

MOST_WORDS = 1000
"""Keeps a reply within the event FIFO of 4 kB."""
BUFFER_BYTES = 27 * 1024
BRIEF_MS = 10
DRAIN_MS = 2000
"""So long a silence shows that list mode has sent its last buffer. No source times that: other programs
wait for 0.1 to 2 s."""
MOST_DRAIN_S = 10.0
WIN32_TIMED_OUT = 116
"""libusb-win32's own number, which pyusb does not know."""
USB_ERRORS = (usb.core.USBError, NotImplementedError)
"""pyusb raises the second for a device that has no driver on Windows."""


class VmUsb:
    """`address` is its serial number, such as VM0123, or "usb" for the only one."""

    def __init__(self, address: str = "usb", *, timeout_s: float = 1.0) -> None:
        self._name = f"VM-USB at {address}"
        self._serial = str(address).strip().upper()
        self._timeout_s = checked_timeout(self._name, timeout_s)
        self._device: Any = None
        self._drained = False
        firmware = self._firmware()
        self.identity = f"Wiener VM-USB, serial {self._serial}, firmware {firmware}"

    def settings(self) -> dict[str, Setting]:
        return {"address": self._serial}

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            with contextlib.suppress(*USB_ERRORS):
                usb.util.dispose_resources(device)

    def read16(self, address: int) -> int:
        """No flag is documented for a bus error here, so the caller must also judge the value."""
        try:
            reply = retried(lambda: self._run(A32_DATA | READ, address | D16, may_be_empty=True))
        except SilenceError:
            self._firmware()  # If this is answered, the silence was the bus's and not the link's.
            reply = b""
        if len(reply) < 2 or reply == BUS_ERROR_MARK:
            raise BusError.at(self._name, address)
        return int.from_bytes(reply[:2], "little")  # Its Global Mode may pad this to 32 bits.

    def write16(self, address: int, value: int) -> None:
        if retried(lambda: self._run(A32_DATA, address | D16, value))[:1] != b"\x01":
            raise BusError.at(self._name, address)

    def read_block(self, address: int, max_words: int) -> NDArray[np.uint32]:
        blocks = [np.empty(0, np.uint32)]
        for done in range(0, max_words, MOST_WORDS):
            count = min(max_words - done, MOST_WORDS)
            blocks.append(self._block(address, count))
            if len(blocks[-1]) < count:
                break
        return np.concatenate(blocks)

    def _block(self, address: int, count: int) -> NDArray[np.uint32]:
        def read() -> NDArray[np.uint32]:
            reply = self._run(
                A32_BLOCK | READ | FIXED_ADDRESS | COUNT_FOLLOWS, count, address, may_be_empty=True
            )
            reply = reply[: len(reply) // 4 * 4]
            # A bus error leaves no mark, one or two.
            return np.frombuffer(reply.removesuffix(BUS_ERROR_MARK).removesuffix(BUS_ERROR_MARK), "<u4")

        return retried_block(read)

    def _firmware(self) -> str:
        return retried(lambda: self._run(INTERNAL_REGISTER | READ, FIRMWARE_REGISTER))[3::-1].hex()

    def _run(self, *stack: int, may_be_empty: bool = False) -> bytes:
        timeout_ms = max(1, round(self._timeout_s * 1000))
        try:
            if self._device is None:
                self._open(timeout_ms)
            packet = struct.pack(f"<HI{len(stack)}I", IMMEDIATE, 2 * len(stack) + 1, *stack)
            self._device.write(OUT, packet, timeout_ms)
            # An empty packet can come before the reply.
            if reply := self._device.read(IN, BUFFER_BYTES, timeout_ms).tobytes():
                return reply
            return self._leftover(BRIEF_MS if may_be_empty else timeout_ms) or b""
        except USB_ERRORS as error:
            self.close()
            raise self._failure(error) from error
        except BaseException:
            self.close()  # Opening again drops the reply that was not read.
            raise

    def _leftover(self, timeout_ms: int = BRIEF_MS) -> bytes | None:
        try:
            return self._device.read(IN, BUFFER_BYTES, timeout_ms).tobytes()
        except usb.core.USBError as error:
            if _timed_out(error):
                return None
            raise

    def _open(self, timeout_ms: int) -> None:
        self._serial, self._device = self._find()
        try:
            self._device.get_active_configuration()
        except usb.core.USBError:
            self._device.set_configuration(1)
        usb.util.claim_interface(self._device, 0)
        self._device.write(OUT, STOP_LIST_MODE, timeout_ms)
        deadline = time.monotonic() + MOST_DRAIN_S
        while self._leftover(BRIEF_MS if self._drained else DRAIN_MS) is not None:
            if time.monotonic() > deadline:
                raise LinkError(self._name, "it does not stop sending data", "Switch the crate off and on.")
        self._drained = True

    def _find(self) -> tuple[str, Any]:
        try:
            devices = list(usb.core.find(find_all=True, idVendor=VENDOR, idProduct=PRODUCT))
        except usb.core.NoBackendError as error:
            raise InstrumentError(
                self._name,
                "the library libusb is not installed",
                "Install libusb 1.0, and on Windows give the VM-USB the WinUSB driver.",
            ) from error
        found, unreadable = {}, None
        for device in devices:
            try:
                # Not `serial_number`, which hides a lack of permission behind another error.
                language = usb.util.get_langids(device)[0]
                found[(usb.util.get_string(device, device.iSerialNumber, language) or "").upper()] = device
            except (*USB_ERRORS, LookupError, ValueError) as error:
                if self._serial == "USB" and len(devices) == 1:  # The only one needs no name.
                    return self._serial, device
                unreadable = error if isinstance(error, USB_ERRORS) else unreadable
            finally:
                usb.util.dispose_resources(device)
        if self._serial in found:
            return self._serial, found[self._serial]
        if unreadable:
            raise unreadable
        if not found:
            raise LinkError(self._name, "no VM-USB is connected", "Check its cable and the crate's power.")
        if self._serial == "USB" and len(found) == 1:
            return found.popitem()
        raise LinkError(
            self._name,
            "that address picks no single VM-USB",
            f"Give its serial number: {' or '.join(found)}.",
        )

    def _failure(self, error: Exception) -> LinkError:
        if not isinstance(error, usb.core.USBError):
            return LinkError(
                self._name,
                "it has no driver that libusb can use",
                "On Windows, give it the WinUSB driver, for example with Zadig.",
            )
        if _number(error) == errno.EBUSY:
            return LinkError(self._name, "it is in use", "Close the other program that has it open.")
        if _number(error) == errno.EACCES:
            return LinkError(
                self._name,
                "you have no permission to open it",
                "On Linux, add a udev rule for USB id 16dc:000b. On Windows, close what else uses it.",
            )
        text = (
            error.strerror.decode(errors="replace") if isinstance(error.strerror, bytes) else error.strerror
        )
        return (SilenceError if _timed_out(error) else LinkError)(
            self._name, f"the link failed ({str(text).strip()})", "Check its cable and the crate's power."
        )


def _number(error: usb.core.USBError) -> int:
    """The backend for libusb 0.1 and libusb-win32 sets no errno, and gives its negative as the code."""
    return error.errno or -(error.backend_error_code or 0)


def _timed_out(error: usb.core.USBError) -> bool:
    """Not every backend has the class."""
    return isinstance(error, usb.core.USBTimeoutError) or _number(error) in (errno.ETIMEDOUT, WIN32_TIMED_OUT)
