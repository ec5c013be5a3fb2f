"""ROOT's histograms, graphs and trees, through uproot."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import FileError
from daq.files.wording import refusal
from daq.readers import limits
from daq.readers.charges import Histogram
from daq.readers.formats.arrays import from_object
from daq.readers.formats.format import DataFile, FileFormat
from daq.readers.names import choose, choose_objects, listed, pick_channel
from daq.readers.options import ReadOptions
from daq.readers.sheet import Sheet


def import_uproot(source: object) -> Any:
    try:
        import uproot
    except ImportError:
        raise FileError(f'{source}: ROOT files need uproot. Run: pip install "sipmlab[root]"') from None
    return uproot


def _read(file: DataFile) -> list[Sheet | Histogram]:
    path, options = file.path, file.options
    items: list[Sheet | Histogram] = []
    # Given a name, uproot would take its colons for a URL or for an object inside the file.
    with path.open("rb") as stream, import_uproot(path).open(stream) as opened:
        kinds = opened.classnames(cycle=False)
        keys = [
            key for key, kind in kinds.items() if re.match("TH1|TTree|TNtuple|TGraph|ROOT::RNTuple", kind)
        ]
        for key, name in choose_objects(path, keys, options.object, "histograms or trees"):
            source, item = f"{path}, {key}", opened[key]
            if kinds[key].startswith("TH1"):
                items.append(from_object(source, name, item, file.notes))
            elif kinds[key].startswith("TGraph"):
                items.append(Sheet(source, name, np.array(item.values(), dtype=np.float64).T, ("", "")))
            else:
                items.append(_tree(source, name, item, options))
    return items


def _tree(source: str, name: str, tree: Any, options: ReadOptions) -> Sheet:
    """Only the branches that are needed: a tree may also hold every waveform."""
    branches = list(tree.keys())
    limits.check_size(source, tree.num_entries, limits.NUMBERS, "entries")
    if not tree.num_entries:
        raise FileError(f"{source}: the tree has no entries. Check that the acquisition ran.")
    if options.column is not None:
        wanted = [branches[i] for i in choose(source, branches, options.column, "column")]
    else:
        wanted = [key for key in branches if key.casefold() in ("energy", "charge", "adc", "qdc")] or branches
        if len(wanted) != 1:
            template = "it has the branches {columns}. Name one with {column=}."
            raise refusal(source, "column_unclear", template, columns=listed(branches))
    chosen = tuple(range(len(wanted)))
    wanted += [key for key in branches if key.casefold() in ("board", "channel") and key not in wanted]
    limits.check_size(source, tree.num_entries * len(wanted), limits.NUMBERS, "numbers")
    values = np.array([_branch(source, key, tree[key], options.channel) for key in wanted], dtype=np.float64)
    return Sheet(source, name, values.T, tuple(wanted), contents="shots", wanted=chosen)


def _branch(source: str, key: str, branch: Any, channel: int | None) -> NDArray[np.float64]:
    try:
        values = branch.array().to_numpy()
    except ValueError:
        values = np.array([], dtype=object)
    if values.dtype.kind not in "iuf" or values.ndim > 2:
        template = "the branch {branch} is not one number for each shot. Name another with {column=}."
        raise refusal(source, "branch_not_numbers", template, branch=key)
    return (
        values if values.ndim == 1 else values[:, pick_channel(source, list(range(values.shape[1])), channel)]
    )


FORMATS = (FileFormat("ROOT", (".root",), lambda file: file.head.startswith(b"root\0"), _read),)
