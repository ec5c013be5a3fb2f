"""A VME crate: it hands each cycle to the board at that address."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

A32_DATA = (0x09, 0x0D)
A32_BLOCK = (0x0B, 0x0F)


class NoAnswer(Exception):
    """A cycle ended in a bus error."""


class Board(Protocol):
    base_address: int

    def read(self, offset: int) -> int: ...

    def write(self, offset: int, value: int) -> None: ...

    def read_block(self, offset: int, words: int, fixed_address: bool) -> NDArray[np.uint32]: ...


class Crate:
    """Single cycles are D16, and blocks are BLT32. The caller holds the world's lock."""

    def __init__(self, boards: Iterable[Board]) -> None:
        self.boards = list(boards)

    def read(self, address: int, modifier: int = 0x09) -> int:
        return self._board(address, modifier in A32_DATA).read(address & 0xFFFF)

    def write(self, address: int, value: int, modifier: int = 0x09) -> None:
        self._board(address, modifier in A32_DATA).write(address & 0xFFFF, value & 0xFFFF)

    def read_block(
        self, address: int, words: int, modifier: int = 0x0B, fixed_address: bool = True
    ) -> NDArray[np.uint32]:
        """Fewer words than asked for mean that a bus error ended the block."""
        try:
            return self._board(address, modifier in A32_BLOCK).read_block(
                address & 0xFFFF, words, fixed_address
            )
        except NoAnswer:
            return np.empty(0, np.uint32)

    def _board(self, address: int, known_modifier: bool) -> Board:
        for board in self.boards:
            if known_modifier and board.base_address == address & 0xFFFF0000:
                return board
        raise NoAnswer
