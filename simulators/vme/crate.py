"""A VME crate: it hands each cycle to the board at that address."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

# The user's and the supervisor's address modifiers, for A32 and for A24.
DATA = (0x09, 0x0D, 0x39, 0x3D)
BLOCK = (0x0B, 0x0F, 0x3B, 0x3F, 0x08, 0x0C, 0x38, 0x3C)
A24 = 0x30

CALL_S = 320e-6
"""One exchange with a bridge on USB. Every emulated bridge takes it, in a timed world."""
BYTE_S = 1 / 15e6
"""Of a block. The V1718's manual gives 30 MB/s for MBLT64, and a cycle of BLT32 carries half as much."""


class NoAnswer(Exception):
    """A cycle ended in a bus error."""


class Board(Protocol):
    base_address: int

    def read(self, offset: int) -> int: ...

    def write(self, offset: int, value: int) -> None: ...

    def read_block(self, offset: int, words: int, fixed_address: bool) -> NDArray[np.uint32]: ...


class Crate:
    """Single cycles are D16, and blocks are BLT32 or MBLT64. The caller holds the world's lock."""

    def __init__(self, boards: Iterable[Board]) -> None:
        self.boards = list(boards)

    def read(self, address: int, modifier: int = 0x09) -> int:
        return self._board(address, modifier, DATA).read(address & 0xFFFF)

    def write(self, address: int, value: int, modifier: int = 0x09) -> None:
        self._board(address, modifier, DATA).write(address & 0xFFFF, value & 0xFFFF)

    def read_block(
        self, address: int, words: int, modifier: int = 0x0B, fixed_address: bool = True
    ) -> NDArray[np.uint32]:
        """Fewer words than asked for mean that a bus error ended the block."""
        try:
            return self._board(address, modifier, BLOCK).read_block(address & 0xFFFF, words, fixed_address)
        except NoAnswer:
            return np.empty(0, np.uint32)

    def _board(self, address: int, modifier: int, known: tuple[int, ...]) -> Board:
        switches = 0x00FF0000 if modifier & A24 else 0xFFFF0000
        for board in self.boards:
            if modifier in known and not (board.base_address ^ address) & switches:
                return board
        raise NoAnswer
