"""What all VME bridges have in common."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, LinkError
from drivers.link import ATTEMPTS

GAP = np.array([0x07000000], np.uint32)
"""Stands where words may be missing, so that halves of two events never join. Its type is a reserved one."""

Reply = TypeVar("Reply")


class BusError(InstrumentError):
    """No board answered a single cycle."""

    @classmethod
    def at(cls, bridge: str, address: int) -> "BusError":
        return cls(
            bridge,
            f"no board answers at VME address {address:#010x}",
            "Check that the crate is on, and that base_address matches the board's rotary switches.",
        )


def checked_timeout(bridge: str, timeout_s: float) -> float:
    if not isinstance(timeout_s, int | float) or not 0 < timeout_s < 3600:
        raise InstrumentError(bridge, f"timeout_s is {timeout_s!r}", "Give a few seconds.")
    return timeout_s


def retried(cycle: Callable[[], Reply]) -> Reply:
    """For a cycle that is safe to repeat, and that connects again after a failure."""
    for _ in range(ATTEMPTS - 1):
        with suppress(LinkError):
            return cycle()
    return cycle()


def retried_block(read: Callable[[], NDArray[np.uint32]]) -> NDArray[np.uint32]:
    """For a link that cannot send a block again: the board has given up the words of a failed read."""
    with suppress(LinkError):
        return read()
    try:
        return np.concatenate([GAP, retried(read)])
    except LinkError as error:
        raise type(error)(error.instrument, f"in a block read, {error.cause}", error.remedy) from error
