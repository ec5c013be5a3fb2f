"""Single shots into bins that all the spectra of a scan share."""

import math

import numpy as np
from numpy.typing import NDArray

from analysis.spectrum import Spectrum
from daq.files.wording import about, refusal
from daq.readers import limits
from daq.readers.charges import Shots
from daq.readers.shapes import grid_of, is_monotonic, is_whole

_BINS = 4096
"""About as many as a QDC has. Shots that come in steps keep each step up to twice that."""
_MARGIN_BINS = 8
_PARTS = 8
_BLOCK = 1 << 20


def bin_shots(lists: list[Shots], width: float | None, notes: list[str]) -> list[Spectrum]:
    """A converter's steps go into each bin in the same number: otherwise the spectrum would show a ripple."""
    source = lists[0].source
    samples = [shots.values[:: len(shots.values) // 200_000 + 1] for shots in lists]
    low, high = _range(lists, samples)
    sample = np.concatenate(samples)
    levels = np.unique(sample[(sample >= low) & (sample <= high)])
    if len(levels) < 2:
        template = "every shot is {value:g}. Check the channel, or choose another {column=}."
        raise refusal(source, "shots_all_equal", template, value=levels[0])
    whole = is_whole(levels) and max(-low, high) < 2**53
    origin, step = _steps(levels, whole)
    if step:
        steps = (high - low) / step
        natural = 1 if steps <= 2 * _BINS else math.ceil(steps / _BINS)
        per_bin = max(round(min(width / step, 1e15)), 1) if width else natural
        if width and not math.isclose(per_bin * step, width, rel_tol=1e-3):
            template = "the shots come in steps of {step:g}, so the bins are {width:g} wide."
            notes.append(about(source, "bin_width_rounded", template, step=step, width=per_bin * step))
        width, edge = per_bin * step, origin - step / 2
    else:
        width, edge = width or _round_width((high - low) / _BINS), 0.0
    limits.check_size(source, int(min((high - low) / width, 1e18)), limits.BINS, "bins")
    if max(-low, high) > 1e13 * width:
        raise refusal(
            source, "shots_all_equal", "the shots differ only in their last digits. Choose another {column=}."
        )
    start = low - _MARGIN_BINS * width
    if whole and 0 <= low < _BINS * width:
        start = 0.0  # As the converter's own histogram does.
    edge += math.floor((start - edge) / width) * width
    bins = math.floor((high - edge) / width) + 1 + _MARGIN_BINS
    return [_fill(shots, edge, width, bins, "ch" if whole else "a.u.", notes) for shots in lists]


def _range(lists: list[Shots], samples: list[NDArray[np.float64]]) -> tuple[float, float]:
    """All the shots, but for strays so far out that they would leave no bins for the rest."""
    bulks = np.array([np.quantile(sample, [0.002, 0.998], method="nearest") for sample in samples])
    low, high = bulks.min(), bulks.max()
    reach = 20 * (high - low) or math.inf
    return (
        min(float(s.values.min(where=s.values >= low - reach, initial=low)) for s in lists),
        max(float(s.values.max(where=s.values <= high + reach, initial=high)) for s in lists),
    )


def _steps(levels: NDArray[np.float64], whole: bool) -> tuple[float, float]:
    """One level and the step between levels; the step is 0 for continuous values."""
    distinct = levels[np.diff(levels, prepend=-np.inf) > 1e-7 * np.ptp(levels)]
    # A converter's steps, scaled and then rounded, are coarser than the rounding.
    if len(distinct) >= 8 and (grid := grid_of(distinct)):
        return grid[0], grid[1]
    if whole:
        return float(levels[0]), float(np.gcd.reduce(np.diff(levels).astype(np.int64)))
    return 0.0, 0.0


def _round_width(width: float) -> float:
    power = 10.0 ** math.floor(math.log10(max(width, 1e-300)))
    return next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= width)


def _fill(shots: Shots, edge: float, width: float, bins: int, unit: str, notes: list[str]) -> Spectrum:
    if shots.full_scale is not None:
        bins = max(min(bins, math.floor((shots.full_scale - edge) / width + 0.5001)), 1)
    parts = np.zeros((_PARTS, bins + 2), dtype=np.int64)
    for part, values in zip(parts, np.array_split(shots.values, _PARTS), strict=True):
        for start in range(0, len(values), _BLOCK):
            block = np.clip(values[start : start + _BLOCK], edge - width, edge + (bins + 0.5) * width)
            part += np.bincount(np.maximum((block - edge) / width + 1, 0).astype(np.intp), minlength=bins + 2)
    below, above = int(parts[:, 0].sum()), int(parts[:, -1].sum())
    parts = parts[:, 1:-1]
    counts = parts.sum(axis=0)
    if below or (above and shots.full_scale is None):
        template = "{shots} stray shots lie far outside the rest, and are in no bin."
        notes.append(about(shots.source, "stray_shots", template, shots=below + above))
    top = int(np.flatnonzero(counts)[-1]) if counts.any() else 0
    if top > 16 and counts[top] >= 10 + 3 * counts[top - 16 : top].max() and counts[:top].sum() > 0:
        notes.append(
            about(
                shots.source,
                "shots_at_full_scale",
                "{shots} shots pile up at the largest value, {value:g}, and were counted as overflows.",
                shots=counts[top],
                value=edge + (top + 0.5) * width,
            )
        )
        above, counts, parts = above + int(counts[top]), counts[:top], parts[:, :top]
    return Spectrum(
        counts,
        edge + width / 2,
        width,
        shots.name,
        shots.unit or unit,
        overflows=above if above or shots.full_scale is not None else None,
        parts=None if is_monotonic(shots.values) else parts,
        bias_volts=shots.bias_volts,
        gate_ns=shots.gate_ns,
    )
