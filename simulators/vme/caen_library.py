"""A stand-in for CAENVMELib. The real package caen-libs calls it through C function pointers."""

import contextlib
import ctypes as ct
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import util
from itertools import count
from types import ModuleType
from typing import Any, ClassVar
from unittest import mock

import numpy as np

from simulators.vme.crate import NoAnswer
from simulators.vme.in_process import InProcessBridge

MODULE = "caen_libs.caenvme"
SUCCESS, BUS_ERROR, COMM_ERROR, INVALID_PARAM, ALREADY_OPEN, NOT_SUPPORTED = 0, -1, -2, -4, -6, -8
ETH_V4718 = 27
MESSAGES = {
    BUS_ERROR: ct.create_string_buffer(b"VME bus error during the cycle"),
    COMM_ERROR: ct.create_string_buffer(b"Communication error"),
    INVALID_PARAM: ct.create_string_buffer(b"Invalid parameter"),
    ALREADY_OPEN: ct.create_string_buffer(b"Device already open"),
    NOT_SUPPORTED: ct.create_string_buffer(b"Not supported"),
}


class CaenEmulator(InProcessBridge):
    plugged_in: ClassVar[list["CaenEmulator"]] = []
    board_type: int
    firmware: bytes
    _displaced: ClassVar[ModuleType | None] = None

    def leave_used(self, rng: np.random.Generator) -> None:
        """A program that was killed in a call leaves a reply, which spoils the next exchange."""
        if rng.random() < 0.5:
            self.faults.append("garble")

    def _put_in_place(self) -> None:
        CaenEmulator._displaced = sys.modules.pop(MODULE, None)
        # Without the package there is nothing to stand in for, and the driver says what to install.
        with contextlib.suppress(ImportError):
            sys.modules[MODULE] = _bound_to(Library())

    def _take_away(self) -> None:
        sys.modules.pop(MODULE, None)
        if self._displaced is not None:
            sys.modules[MODULE] = self._displaced


class V1718Emulator(CaenEmulator):
    board_type, firmware = 0, b"2.18"


class V2718Emulator(CaenEmulator):
    board_type, firmware = 1, b"2.14"


class V3718Emulator(CaenEmulator):
    board_type, firmware = 17, b"1.03"


class V4718Emulator(CaenEmulator):
    board_type, firmware = 24, b"1.01"


class A4818Emulator(CaenEmulator):
    board_type, firmware = 6, b"2.14"


def _bound_to(library: "Library") -> ModuleType:
    """A copy of the package's module of its own, which has loaded `library` in place of CAEN's."""
    spec = util.find_spec(MODULE)
    if spec is None or spec.loader is None:
        raise ImportError(MODULE)
    module = util.module_from_spec(spec)
    load = ct.LibraryLoader.LoadLibrary

    def load_ours(loader: Any, name: str) -> Any:
        return library if "CAENVME" in name else load(loader, name)

    with mock.patch.object(ct.LibraryLoader, "LoadLibrary", load_ours):
        spec.loader.exec_module(module)
    return module


class Library:
    def __init__(self) -> None:
        self._open: dict[int, CaenEmulator] = {}
        self._dropped: set[int] = set()
        self._handles = count()
        cycle = (ct.c_int32, ct.c_uint32, ct.c_void_p)
        self._functions: dict[str, tuple[Callable[..., int], tuple[Any, ...]]] = {
            "Init2": (self._init, (ct.c_int, ct.c_void_p, ct.c_short, ct.POINTER(ct.c_int32))),
            "End": (self._end, (ct.c_int32,)),
            "BoardFWRelease": (self._firmware, (ct.c_int32, ct.c_void_p)),
            "ReadCycle": (self._read, (*cycle, ct.c_int, ct.c_int)),
            "WriteCycle": (self._write, (*cycle, ct.c_int, ct.c_int)),
        }
        for fifo in ("FIFO", ""):
            count_at = ct.POINTER(ct.c_int)
            narrow, wide = partial(self._block, bool(fifo)), partial(self._wide_block, bool(fifo))
            self._functions[f"{fifo}BLTReadCycle"] = (narrow, (*cycle, *[ct.c_int] * 3, count_at))
            self._functions[f"{fifo}MBLTReadCycle"] = (wide, (*cycle, *[ct.c_int] * 2, count_at))

    def __getitem__(self, symbol: str) -> Any:
        name = symbol.removeprefix("CAENVME_")
        pointer: Any
        if name == "DecodeError":
            pointer = ct.CFUNCTYPE(ct.c_void_p, ct.c_int)(lambda code: ct.addressof(MESSAGES[code]))
        else:
            function, arguments = self._functions.get(name, (lambda: NOT_SUPPORTED, ()))
            pointer = ct.CFUNCTYPE(ct.c_int, *arguments)(function)
        pointer.__name__ = symbol
        return pointer

    def _init(self, board_type: int, argument: int, node: int, handle: Any) -> int:
        ethernet = board_type == ETH_V4718
        address = (
            ct.string_at(argument).decode() if ethernet else str(ct.c_uint32.from_address(argument).value)
        )
        for bridge in CaenEmulator.plugged_in:
            if (bridge.board_type, bridge.address, 0) == (board_type, address, node):
                if bridge.silent or not bridge.permitted:
                    break
                if bridge in self._open.values():
                    return ALREADY_OPEN
                handle[0] = next(self._handles)
                self._open[handle[0]] = bridge
                return SUCCESS
        return COMM_ERROR

    def _end(self, handle: int) -> int:
        bridge = self._open.pop(handle, None)
        return COMM_ERROR if bridge is None or handle in self._dropped else SUCCESS

    def _firmware(self, handle: int, text: int) -> int:
        def answer(bridge: CaenEmulator) -> None:
            ct.memmove(text, bridge.firmware + b"\0", len(bridge.firmware) + 1)

        return self._exchange(handle, answer)

    def _read(self, handle: int, address: int, data: int, modifier: int, width: int) -> int:
        def read(bridge: CaenEmulator) -> None:
            ct.c_uint16.from_address(data).value = bridge.crate.read(address, modifier)

        return self._exchange(handle, read) if width == 2 else BUS_ERROR

    def _write(self, handle: int, address: int, data: int, modifier: int, width: int) -> int:
        def write(bridge: CaenEmulator) -> None:
            bridge.crate.write(address, ct.c_uint16.from_address(data).value, modifier)

        return self._exchange(handle, write) if width == 2 else BUS_ERROR

    def _wide_block(
        self, fifo: bool, handle: int, address: int, data: int, size: int, modifier: int, got: Any
    ) -> int:
        return self._block(fifo, handle, address, data, size // 8 * 8, modifier, 4, got)

    def _block(
        self, fifo: bool, handle: int, address: int, data: int, size: int, modifier: int, width: int, got: Any
    ) -> int:
        def read(bridge: CaenEmulator) -> None:
            words = bridge.crate.read_block(address, size // 4, modifier, fifo)
            block = words.astype("<u4", copy=False).tobytes()
            ct.memmove(data, block, len(block))
            got[0] = len(block)
            if len(block) < size:
                raise NoAnswer

        return self._exchange(handle, read, got) if width == 4 and size % 4 == 0 else INVALID_PARAM

    def _exchange(self, handle: int, action: Callable[[CaenEmulator], None], got: Any = (0,)) -> int:
        began = time.perf_counter()
        bridge = self._open.get(handle)
        if bridge is None or handle in self._dropped or (fault := bridge.next_fault()) == "lose-command":
            return COMM_ERROR
        status = SUCCESS
        try:
            with bridge.world.lock:
                action(bridge)
        except NoAnswer:
            status = BUS_ERROR
        bridge.finish_call(began, got[0])
        if fault == "disconnect":
            self._dropped.add(handle)
        # The link has checksums of its own, so a spoilt reply comes out as a lost one.
        return status if fault in (None, "pieces") else COMM_ERROR
