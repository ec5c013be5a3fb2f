"""Pearson's χ², on bins that are joined until it follows the χ² law."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from analysis.full_fit.parameters import Array
from analysis.full_fit.scoring import Minimum

LEAST_EXPECTED = 8.0
POOR = 0.003
"""A fit with a smaller p-value is poor."""


@dataclass(frozen=True)
class Goodness:
    chi2: float
    ndf: float

    @property
    def chi2_ndf(self) -> float:
        return self.chi2 / max(self.ndf, 1)

    @property
    def p_value(self) -> float:
        return float(chdtrc(max(self.ndf, 1), self.chi2))

    @property
    def excess(self) -> float:
        """χ²/ndf of a poor fit, and 1 otherwise."""
        return self.chi2_ndf if self.p_value < POOR else 1.0


def pearson(counts: Array, expected: Array) -> Goodness:
    """Of one spectrum, whose total is given. The groups depend on the expectation alone."""
    total = expected.cumsum()
    # A group ends where the running total passes a multiple of the least size. If that leaves it short, as
    # just before a full bin, it joins the next.
    ends = np.flatnonzero(np.diff(total // LEAST_EXPECTED, prepend=0))
    ends = ends[np.diff(total[ends], prepend=0) >= LEAST_EXPECTED / 2]
    starts = np.concatenate([[0], ends[:-1] + 1])
    seen, due = np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
    return Goodness(float(np.sum((seen - due) ** 2 / np.maximum(due, 1e-9))), len(starts) - 1)


def together(parts: list[Goodness], parameters: int) -> Goodness:
    return Goodness(sum(part.chi2 for part in parts), sum(part.ndf for part in parts) - parameters)


def goodness_of(minimum: Minimum) -> Goodness:
    """On the fit's own bins."""
    parts = [
        pearson(counts, expected)
        for block, rows in zip(minimum.problem.blocks, minimum.at.expected, strict=True)
        for counts, expected in zip(block.counts, rows, strict=True)
    ]
    return together(parts, int(minimum.free.sum()))
