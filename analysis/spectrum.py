"""The histogram of the shots at one setting."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.errors import AnalysisError


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A histogram of charges in equal bins. More charge lies to the right, in any unit.

    Attributes
    ----------
    counts
        The whole number of shots in each bin.
    first, width
        The centre of the first bin, and the width of each, in `unit`.
    name
        For tables and warnings.
    unit
        Of the charge. "ch" stands for QDC channels.
    overflows
        The shots above the last bin. None where the source does not count them.
    parts
        The counts again, one row for each stretch of time in order, so that a drift shows.
    bias_volts
        The sensor's bias in V, if known.
    gate_ns
        The gate's length in ns, if known.

    Examples
    --------
    >>> spectrum = sipmlab.Spectrum([3, 5, 2], first=100, width=2, overflows=1)
    >>> spectrum.centres.tolist(), spectrum.shots
    ([100.0, 102.0, 104.0], 11)
    """

    counts: NDArray[np.int64]
    first: float = 0.0
    width: float = 1.0
    name: str = "spectrum"
    unit: str = "ch"
    overflows: int | None = None
    parts: NDArray[np.int64] | None = None
    bias_volts: float | None = None
    gate_ns: float | None = None

    def __post_init__(self) -> None:
        counts = np.asarray(self.counts)
        if counts.ndim != 1 or not counts.size or counts.dtype.kind not in "iuf":
            raise AnalysisError(
                f"{self.name}: a spectrum is one row of counts. Give one number for each bin."
            )
        if not np.all(np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts))):
            raise AnalysisError(
                f"{self.name}: counts must be whole numbers from 0 up. "
                "Give the raw histogram, not a scaled or subtracted one."
            )
        if not (np.isfinite(self.first) and np.isfinite(self.width) and self.width > 0):
            raise AnalysisError(f"{self.name}: the bins have no valid position. Give a positive width.")
        object.__setattr__(self, "counts", counts.astype(np.int64, copy=False))

    @property
    def centres(self) -> NDArray[np.float64]:
        """Of the bins, in `unit`."""
        return self.first + self.width * np.arange(len(self.counts), dtype=np.float64)

    @property
    def shots(self) -> int:
        """Overflows included."""
        return int(self.counts.sum()) + (self.overflows or 0)
