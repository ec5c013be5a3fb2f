"""Pearson's χ², on bins that are joined until it follows the χ² law."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from analysis.full_fit.parameters import Array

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


def pearson_rows(counts: Array, expected: Array) -> list[Goodness]:
    """Of each row, whose total is given. The groups depend on the expectation alone."""
    rows, bins = expected.shape
    total = expected.cumsum(axis=1)
    # A group ends where the running total passes a multiple of the least size. If that leaves it short, as
    # just before a full bin, it joins the next.
    level = np.floor(total / LEAST_EXPECTED)
    passes = level > 0
    passes[:, 1:] = level[:, 1:] > level[:, :-1]
    row, column = np.nonzero(passes)
    reached = total[row, column]
    reached[1:] -= reached[:-1] * (row[1:] == row[:-1])
    row, column = row[reached >= LEAST_EXPECTED / 2], column[reached >= LEAST_EXPECTED / 2]
    starts = np.zeros((rows, bins), bool)
    inner = np.flatnonzero(row[1:] == row[:-1])
    starts[:, 0] = starts[row[inner], column[inner] + 1] = True
    places = np.flatnonzero(starts)
    seen, due = np.add.reduceat(counts.ravel(), places), np.add.reduceat(expected.ravel(), places)
    chi2 = np.bincount(places // bins, (seen - due) ** 2 / np.maximum(due, 1e-9))
    return list(map(Goodness, chi2.tolist(), (starts.sum(axis=1) - 1).tolist()))


def pearson(counts: Array, expected: Array) -> Goodness:
    return pearson_rows(counts[None], expected[None])[0]


def together(parts: list[Goodness], parameters: int) -> Goodness:
    return Goodness(sum(part.chi2 for part in parts), sum(part.ndf for part in parts) - parameters)
