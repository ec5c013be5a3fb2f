"""The two forms in which files hold a spectrum: a histogram, or single shots."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.spectrum import Spectrum
from daq.errors import FileError
from daq.files.wording import about, refusal
from daq.readers import limits
from daq.readers.shapes import grid_of, is_whole


@dataclass(frozen=True, eq=False)
class Histogram:
    source: str
    spectrum: Spectrum
    underflows: int | None = None
    """They become the overflows if the signal is negative."""

    @property
    def name(self) -> str:
        return self.spectrum.name

    @property
    def unit(self) -> str:
        return self.spectrum.unit

    def described(self, **facts: Any) -> "Histogram":
        return replace(self, spectrum=replace(self.spectrum, **facts))


@dataclass(frozen=True, eq=False)
class Shots:
    source: str
    name: str
    values: NDArray[np.float64]
    """In the order taken."""
    unit: str | None = None
    full_scale: float | None = None
    """The largest valid value, where the converter is known. Anything above it is an overflow."""
    bias_volts: float | None = None
    gate_ns: float | None = None

    def described(self, **facts: Any) -> "Shots":
        return replace(self, **facts)


Charges = Histogram | Shots


def histogram_of(
    source: str,
    name: str,
    centres: NDArray[np.float64],
    counts: NDArray[np.float64],
    unit: str | None,
    notes: list[str],
) -> Histogram:
    """From bins in any order, of which the empty ones may be left out."""
    counts = _unscaled(source, counts, notes)
    wrong = ~((counts >= 0) & (counts < 2**53) & (np.abs(counts - np.rint(counts)) < 1e-6))
    if wrong.any():
        grouped = np.all(counts[wrong] > 1) and np.allclose(counts, counts.round(3)) and wrong.mean() < 0.5
        remedy = (
            "If its mark groups thousands, give {decimal=} with the other mark."
            if grouped
            else "Give the raw histogram, not a scaled or subtracted one. For other data give {contents=shots}, "
            "{kind=staircase} or {kind=iv}."
        )
        template = "the bin at {bin:g} holds {value:g}, which is not a number of counts. " + remedy
        raise refusal(source, "not_counts", template, bin=centres[wrong][0], value=counts[wrong][0])
    if not counts.any():
        raise FileError(f"{source}: every bin is empty. Check that the acquisition ran, and on this channel.")
    if counts.sum() >= 2**53:
        template = "{shots:g} is too many for a number of shots. Choose another {column=}."
        raise refusal(source, "too_many_shots", template, shots=counts.sum())
    order = np.argsort(centres, kind="stable")
    centres, counts = centres[order], np.rint(counts[order]).astype(np.int64)
    _refuse_grouped_bins(source, centres)
    if (twice := np.diff(centres) == 0).any():
        template = (
            "the bin at {bin:g} is listed twice. Keep one histogram in a file, with enough digits to tell "
            "its bins apart; for single shots give {contents=shots}."
        )
        raise refusal(source, "bin_listed_twice", template, bin=centres[1:][twice][0])
    if len(centres) < 2:
        raise FileError(f"{source}: it has one bin only. Give the whole histogram.")
    grid = grid_of(centres)
    if grid is None or np.mean(np.diff(grid[2]) == 1) < 0.2:
        raise refusal(
            source,
            "unequal_bins",
            "its bins are not equally wide. Give equal bins or single shots, or name the column of the"
            " bins with {axis=}.",
        )
    first, width, indices = grid
    limits.check_size(source, int(indices[-1]) + 1, limits.BINS, "bins")
    if (holes := (np.diff(indices) > 1) & (np.minimum(counts[1:], counts[:-1]) >= 20)).any():
        template = (
            "the bin after {bin:g} is not listed and was taken as empty, though its neighbours are full. "
            "Check that no row was lost."
        )
        notes.append(about(source, "bin_not_listed", template, bin=centres[:-1][holes][0]))
    full = np.zeros(indices[-1] + 1, dtype=np.int64)
    full[indices] = counts
    unit = unit or ("ch" if width == round(width) else "a.u.")
    return Histogram(source, Spectrum(full, first, width, name, unit))


def _refuse_grouped_bins(source: str, centres: NDArray[np.float64]) -> None:
    """Bins that run up to 999 and go on as 1.001: the mark between their thousands was taken for a decimal one."""
    fractional = centres != np.rint(centres)
    if (
        900 <= centres[-1] < 1000
        and fractional.any()
        and np.all((centres[fractional] > 1) & (centres[fractional] < 66))
    ):
        template = (
            "its whole bins end at {last:g}, and others such as {example:g} seem to have their thousands "
            "grouped by what was read as a decimal mark. Save them without the grouping; in a text file, "
            "{decimal=} with the other mark will do."
        )
        raise refusal(source, "grouped_bins", template, last=centres[-1], example=centres[fractional][0])


def _unscaled(source: str, counts: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """A normalised histogram gives its counts back if every bin is a multiple of the smallest."""
    levels = np.unique(counts[counts != 0])
    if len(levels) < 16 or not 0 < levels[0] <= levels[-1] < 1e5 * levels[0] or is_whole(levels.round(6)):
        return counts
    # A power of ten is more likely the last digit that was printed than one shot.
    rounding = abs(np.log10(levels[0]) - np.rint(np.log10(levels[0]))) < 1e-6
    shots = levels / levels[0]
    if (
        rounding
        or np.abs(shots - np.rint(shots)).max() > 0.1
        or not np.allclose(shots[:3], (1, 2, 3), atol=0.01)
    ):
        return counts
    template = "the histogram is scaled. Every bin is a multiple of {step:g}, which was taken as one shot."
    notes.append(about(source, "histogram_scaled", template, step=levels[0]))
    return np.rint(counts / levels[0])


def histogram_from_edges(
    source: str,
    name: str,
    edges: NDArray[np.float64],
    counts: NDArray[np.float64],
    unit: str | None,
    notes: list[str],
) -> Histogram:
    widths = np.diff(edges)
    if not (np.isfinite(edges).all() and widths.size and np.allclose(widths, widths[0], rtol=0.02, atol=0)):
        raise FileError(f"{source}: its bins are not equally wide. Give equal bins, or single shots.")
    return histogram_of(source, name, edges[:-1] + widths / 2, counts, unit, notes)
