"""The histograms of a cut file that has no backup, as the first release wrote it.

Its histograms lie near the start. But the link to a channel's single shots came last, and made the header of
the channel's group go on far back in the file. HDF5 opens no group whose header is cut, so the part that
remains is read here, by the HDF5 file format specification (version 2 object headers).
"""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from daq.runs.runfile.disk import HDF5_ERRORS

LINK, CONTINUATION = 0x06, 0x10
MOST_CHUNKS = 16
CHUNK_BYTES = 1 << 12
"""A channel's header is a few chunks of some hundred bytes. Damage must not make the walk endless."""
NEAR_BYTES = 1 << 16
"""A channel's `parts` were written right after its `counts`."""


def parts_of(
    disk: BinaryIO, point: h5py.Group, channel: str, shape: tuple[int, int], shots: int
) -> NDArray[np.uint32]:
    """Raises one of `HDF5_ERRORS`, unless the counts have a true checksum and add up to the point's shots."""
    links = dict(_links(disk, point.id.links.get_info(channel.encode()).u))
    if b"parts" in links:
        parts = _object_at(point, links[b"parts"])[:]
    else:
        parts = _parts_near(disk, point, links[b"counts"], shape)
    if parts.shape != shape or parts.sum() != shots:
        raise ValueError("not this point's histogram")
    return parts


def _parts_near(
    disk: BinaryIO, point: h5py.Group, address: int, shape: tuple[int, int]
) -> NDArray[np.uint32]:
    """HDF5 moves one link to make room for the continuation. Its dataset is known by adding up to `counts`."""
    counts = _object_at(point, address)[:]
    disk.seek(start := max(address - NEAR_BYTES, 0))
    headers = [start + found.start() for found in re.finditer(b"OHDR", disk.read(2 * NEAR_BYTES))]
    for header in sorted(headers, key=lambda header: (header < address, abs(header - address))):
        with suppress(*HDF5_ERRORS):
            found = _object_at(point, header)
            if found.shape == shape and np.array_equal((parts := found[:])[:, :-1].sum(axis=0), counts):
                return parts
    raise KeyError("parts")


def _links(disk: BinaryIO, address: int) -> Iterator[tuple[bytes, int]]:
    """Names and addresses, from those chunks of a group's header that are there."""
    disk.seek(address)
    head = disk.read(CHUNK_BYTES)
    if not head.startswith(b"OHDR\2") or len(head) < 6:
        return
    flags = head[5]
    size_at = 6 + 16 * bool(flags & 0x20) + 4 * bool(flags & 0x10)
    start = size_at + (1 << (flags & 3))
    chunks = [head[start : start + int.from_bytes(head[size_at:start], "little")]]
    for chunk in chunks:
        for kind, body in _messages(chunk, 6 if flags & 4 else 4):
            if kind == LINK and (link := _hard_link(body)):
                yield link
            elif kind == CONTINUATION and len(body) >= 16 and len(chunks) < MOST_CHUNKS:
                offset, length = struct.unpack_from("<QQ", body)
                disk.seek(offset)
                if (more := disk.read(min(length, CHUNK_BYTES))).startswith(b"OCHK"):
                    chunks.append(more[4 : length - 4])


def _messages(chunk: bytes, head_bytes: int) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + head_bytes <= len(chunk):
        kind, size = struct.unpack_from("<BH", chunk, at)
        at += head_bytes + size
        yield kind, chunk[at - size : at]


def _hard_link(body: bytes) -> tuple[bytes, int] | None:
    """A version, flags, perhaps a creation order and a character set, the name's length, the name, the address."""
    if len(body) < 12 or body[1] & 0x0B:
        return None
    name_at = 3 + 8 * bool(body[1] & 0x04) + bool(body[1] & 0x10)
    end = name_at + body[name_at - 1]
    return body[name_at:end], int.from_bytes(body[end : end + 8], "little")


def _object_at(beside: h5py.Group, address: int) -> h5py.Dataset:
    """An object reference is an address, but h5py makes one only when it reads it from a dataset."""
    with h5py.File(io.BytesIO(), "w") as scratch:
        holder = scratch.create_dataset("address", (1,), h5py.ref_dtype)
        holder.id.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array([address], "=u8"), h5py.h5t.STD_REF_OBJ)
        found = beside[holder[0]]
    if not isinstance(found, h5py.Dataset):
        raise KeyError(address)
    return found
