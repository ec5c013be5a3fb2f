"""The full fit: one binned Poisson likelihood over a whole scan. See docs/full-fit.md."""

from analysis.full_fit.fit import fit_full
from analysis.full_fit.response import response_matrix
from analysis.full_fit.result import FullFit, SpectrumFit
from analysis.full_fit.spacing import Comb, find_spacing

__all__ = ["Comb", "FullFit", "SpectrumFit", "find_spacing", "fit_full", "response_matrix"]
