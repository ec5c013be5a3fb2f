"""The largest inputs that are read. Each is far above real use, and is checked before memory is taken."""

from daq.errors import FileError

TEXT_BYTES = 2_000_000_000
WORKBOOK_BYTES = 500_000_000
"""Unpacked."""
NUMBERS = 250_000_000
"""In one table, array or branch."""
COLUMNS = 100_000
BINS = 1 << 20


def check_size(source: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise FileError(
            f"{source}: {size:,} {what} are more than the limit of {limit:,}. "
            "Check that this is the right file; if so, split it or bin it more coarsely."
        )
