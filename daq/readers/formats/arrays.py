"""Arrays and histogram objects: in memory, in .npy, .npz and JSON files, and as other programs' HDF5 datasets."""

import contextlib
import json
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import FileError
from daq.files.wording import about
from daq.readers import limits
from daq.readers.charges import Histogram, histogram_from_edges
from daq.readers.formats.format import Clue, DataFile, FileFormat, zip_members
from daq.readers.names import choose_objects, unit_of
from daq.readers.shapes import is_axis, is_monotonic
from daq.readers.sheet import Sheet


def _floats(source: str, array: ArrayLike) -> NDArray[np.float64]:
    try:
        values = np.asarray(array)
    except ValueError:
        raise FileError(f"{source}: its rows differ in length. Give each spectrum on its own.") from None
    if values.dtype.kind not in "iuf" or not values.size:
        raise FileError(f"{source}: it holds no real numbers. Give counts or single shots.")
    limits.check_size(source, values.size, limits.NUMBERS, "numbers")
    return np.ma.filled(np.ma.asarray(array, dtype=np.float64), np.nan)


def sheet_of(source: str, name: str, array: Any, header: str = "") -> Sheet:
    if fields := getattr(getattr(array, "dtype", None), "names", None):
        headers = tuple(field for field in fields if array.dtype[field].kind in "iuf")
        return Sheet(source, name, _floats(source, [np.ravel(array[field]) for field in headers]).T, headers)
    values = np.atleast_1d(_floats(source, array).squeeze())
    if values.ndim > 2:
        raise FileError(f"{source}: it has {values.ndim} dimensions. Give a list, or a table of columns.")
    if values.ndim == 1:
        return Sheet(source, name, values[:, None], (header,))
    values = values.T if values.shape[0] < values.shape[1] else values
    return Sheet(source, name, values, ("",) * values.shape[1])


def from_object(source: str, name: str, item: Any, notes: list[str]) -> Sheet | Histogram:
    """From a hist, boost-histogram or uproot histogram, a pair (counts, edges), or an array."""
    if hasattr(item, "axes") and callable(getattr(item, "values", None)):
        return _from_histogram(source, name, item, notes)
    if isinstance(item, tuple) and len(item) == 2 and all(hasattr(part, "__len__") for part in item):
        counts, edges = (_floats(source, part).ravel() for part in item)
        if len(counts) == len(edges) + 1:
            counts, edges = edges, counts
        if len(edges) == len(counts) + 1:
            return histogram_from_edges(source, name, edges, counts, None, notes)
    return sheet_of(source, name, item)


def _from_histogram(source: str, name: str, item: Any, notes: list[str]) -> Histogram:
    if len(item.axes) != 1:
        raise FileError(f"{source}: it has {len(item.axes)} axes. Project it on the axis of the charge.")
    axis = item.axes[0]
    label = axis.member("fTitle") if hasattr(axis, "member") else getattr(axis, "label", "")
    edges = _floats(source, axis.edges() if callable(axis.edges) else axis.edges)
    edges = edges - 0.5 if axis.traits.discrete else edges
    counts, unit = _floats(source, item.values()), unit_of(str(label))
    spectrum = histogram_from_edges(source, name, edges, counts, unit, notes).spectrum
    flows = item.values(flow=True)
    under, over = (
        round(float(flows[place])) if getattr(axis.traits, flow, True) and 0 <= flows[place] < 2**53 else None
        for place, flow in ((0, "underflow"), (-1, "overflow"))
    )
    return Histogram(source, replace(spectrum, overflows=over), under)


def _read_npy(file: DataFile) -> list[Sheet]:
    path = file.path
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError:
        if b"'|O'" not in file.head:
            raise
        raise FileError(
            f"{path}: it holds pickled objects, which could run code. Save plain arrays."
        ) from None
    limits.check_size(str(path), array.size, limits.NUMBERS, "numbers")
    return [sheet_of(str(path), path.stem, np.array(array))]


def _is_npz(file: DataFile) -> bool:
    return any(name.endswith(".npy") for name in zip_members(file))


def _read_npz(file: DataFile) -> list[Sheet | Histogram]:
    path, notes = file.path, file.notes
    limits.check_size(str(path), sum(zip_members(file).values()), 8 * limits.NUMBERS, "bytes, unpacked,")
    with np.load(path, allow_pickle=False) as archive:
        arrays = {}
        for key in archive:
            try:
                arrays[key] = np.asarray(archive[key])
            except ValueError:
                template = "{array} holds pickled objects, which could run code, and was left out."
                notes.append(about(path, "pickle_left_out", template, array=key))
    return _from_arrays(file, arrays, "arrays")


def _is_json(file: DataFile) -> bool:
    return bool(re.match(r'\s*(\{\s*"|\[\s*([\[{]|[-\d.eE+]+\s*,))', file.text))


def _read_json(file: DataFile) -> list[Sheet | Histogram]:
    """A list of numbers, or the lists in an object."""
    path, text = file.path, file.text
    limits.check_size(str(path), len(text), limits.WORKBOOK_BYTES, "bytes of JSON")
    lists: dict[str, Any] = {}

    def visit(key: str, item: object) -> None:
        if isinstance(item, dict):
            for name, inner in item.items():
                visit(f"{key}/{name}".lstrip("/"), inner)
        elif isinstance(item, list):
            with contextlib.suppress(ValueError):  # Rows of unequal length.
                lists[key] = np.asarray(item)

    try:
        visit("", json.loads(text))
    except (ValueError, RecursionError) as error:
        raise FileError(
            f"{path}: it starts as JSON, but is not ({error}). Save the numbers as CSV."
        ) from None
    return _from_arrays(file, lists, "lists")


def _is_hdf5(file: DataFile) -> bool:
    return any(file.head.startswith(b"\x89HDF", offset) for offset in (0, 512, 1024, 2048))


def _read_hdf5(file: DataFile) -> list[Sheet | Histogram]:
    import h5py

    datasets: dict[str, Any] = {}

    def visit(key: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape:
            datasets[key] = item

    with h5py.File(file.path, "r", locking=False) as opened:
        opened.visititems(visit)
        return _from_arrays(file, datasets, "datasets")


def _from_arrays(file: DataFile, arrays: Mapping[str, Any], what: str) -> list[Sheet | Histogram]:
    """Evenly spaced arrays are the axes of their neighbours, and not objects of their own."""
    path, wanted, notes = file.path, file.options.object, file.notes
    arrays = {
        key: a
        for key, a in arrays.items()
        if math.prod(a.shape) >= 8 and (a.dtype.kind in "iuf" or a.dtype.names)
    }
    rows = {key: len(a) for key, a in arrays.items() if a.ndim == 1 and not a.dtype.names}
    starts = {key: np.asarray(arrays[key][:1000], dtype=np.float64) for key in rows}
    axes = [key for key, x in starts.items() if np.isfinite(x).all() and is_monotonic(x) and is_axis(x)]
    items: list[Sheet | Histogram] = []
    for key, name in choose_objects(path, [key for key in arrays if key not in axes] or axes, wanted, what):
        source, (folder, _, short) = f"{path}, {key}".removesuffix(", "), key.rpartition("/")
        limits.check_size(source, math.prod(arrays[key].shape), limits.NUMBERS, "numbers")
        beside = [axis for axis in axes if axis != key and rows[axis] - rows.get(key, -2) in (0, 1)]
        beside = [axis for axis in beside if axis.rpartition("/")[0] == folder] or [
            a for a in beside if "/" not in a
        ]
        sheet = sheet_of(source, name, arrays[key][()], _header(short, arrays[key]))
        if len(beside) > 1:
            # Such as edges_a and edges_b, beside counts_a and counts_b.
            beside.sort(key=lambda axis: (axis.rpartition("_")[2] != key.rpartition("_")[2], -rows[axis]))
            notes.append(about(source, "axis_assumed", "{axis} was taken as its axis.", axis=beside[0]))
        if not beside:
            items.append(sheet)
            continue
        x, header = (
            _floats(source, arrays[beside[0]][()]),
            _header(beside[0].rpartition("/")[2], arrays[beside[0]]),
        )
        if len(x) > len(sheet.values):
            items.append(histogram_from_edges(source, name, x, sheet.values[:, 0], unit_of(header), notes))
        else:
            items.append(Sheet(source, name, np.array([x, sheet.values[:, 0]]).T, (header, *sheet.headers)))
    return items


def _header(name: str, array: Any) -> str:
    attributes = getattr(array, "attrs", {})
    unit = attributes.get("units", attributes.get("unit"))
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    return f"{name} ({unit})" if isinstance(unit, str) and unit else name


FORMATS = (
    FileFormat("NumPy array", (".npy",), lambda file: file.head.startswith(b"\x93NUMPY"), _read_npy),
    FileFormat("NumPy archive", (".npz",), _is_npz, _read_npz, Clue.LAYOUT),
    FileFormat("HDF5", (".h5", ".hdf5"), _is_hdf5, _read_hdf5),
    FileFormat("JSON", (".json",), _is_json, _read_json, Clue.KEYWORD),
)
