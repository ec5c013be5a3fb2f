"""One spectrum, one staircase and one I-V curve, to be saved in many ways."""

import contextlib

import numpy as np
import pytest

from analysis.message import message_of
from daq.errors import FileError
from daq.readers.options import ReadOptions
from daq.results.inputs import load

_rng = np.random.default_rng(1)


def draw(shots, photons=2.0, rng=_rng):
    return 180 + 40 * rng.poisson(photons, shots) + 5 * rng.standard_normal(shots)


CHARGES = draw(3000)
SHOTS = np.rint(CHARGES).astype(int)
SERIAL = np.arange(len(SHOTS))
CHANNELS = np.arange(1024)
COUNTS = np.bincount(np.rint(draw(120_000)).astype(int), minlength=1024)
"""Its peaks pass 1000, so that grouped thousands show."""
DARK = np.bincount(np.rint(draw(20_000, 0.05)).astype(int), minlength=1024)

VOLTS = np.arange(450, 580) / 10
NANOAMPS = (2 + 80 * np.maximum(VOLTS - 52, 0) ** 2 + VOLTS / 100).round(3)
THRESHOLDS = np.arange(2, 80)
RATES_HZ = np.rint(2e5 / (1 + np.exp(THRESHOLDS - 25.0)) + 2e4 / (1 + np.exp(THRESHOLDS - 50.0)) + 1)


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def saved(folder, content, name="data.txt"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def read(folder, content, name="data.txt", kind=None, **options):
    return load(saved(folder, content, name), kind=kind, options=ReadOptions(**options))


@contextlib.contextmanager
def asks_for(option, match=None):
    with pytest.raises(FileError, match=match) as refused:
        yield
    assert option in [one.name for one in message_of(refused.value).options]


def assert_holds(spectrum, centres, counts):
    """The same shots at the same places, whatever empty bins lie around them."""
    mine, theirs = spectrum.counts > 0, counts > 0
    assert spectrum.counts[mine].tolist() == counts[theirs].tolist()
    np.testing.assert_allclose(spectrum.centres[mine], centres[theirs], atol=0.01 * spectrum.width)
