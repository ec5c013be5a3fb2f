"""A spectrum as an object of the hist package."""

from typing import TYPE_CHECKING

import numpy as np

from analysis.spectrum import Spectrum
from daq.errors import FileError

if TYPE_CHECKING:
    import hist


def edges_of(spectrum: Spectrum) -> tuple[float, float]:
    low = spectrum.first - spectrum.width / 2
    return low, low + spectrum.width * len(spectrum.counts)


def to_hist(spectrum: Spectrum) -> "hist.Hist":
    """The spectrum as a hist object. It needs `pip install "sipmlab[hist]"`.

    Parameters
    ----------
    spectrum
        Its unit goes into the axis's label. There is an overflow bin if its source counted overflows.

    Examples
    --------
    >>> spectrum = sipmlab.open_run("scan.h5").spectrum("point-01")
    >>> sipmlab.to_hist(spectrum).sum(flow=True) == spectrum.shots + spectrum.overflows
    True
    """
    try:
        import hist
    except ImportError:
        raise FileError('Histogram objects need the hist package. Run: pip install "sipmlab[hist]"') from None
    counted = spectrum.overflows is not None
    label = f"signal ({spectrum.unit})"
    axis = hist.axis.Regular(
        len(spectrum.counts),
        *edges_of(spectrum),
        name="signal",
        label=label,
        underflow=False,
        overflow=counted,
    )
    histogram = hist.Hist(axis, storage=hist.storage.Int64(), name=spectrum.name)
    histogram.view(flow=True)[:] = (
        np.append(spectrum.counts, spectrum.overflows or 0) if counted else spectrum.counts
    )
    return histogram
