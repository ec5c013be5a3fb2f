"""The full fit: one binned Poisson likelihood over a whole scan. See docs/full-fit.md."""

from analysis.full_fit.fit import fit_full
from analysis.full_fit.lattice import on_own_steps
from analysis.full_fit.response import response_matrix
from analysis.full_fit.result import FullFit, SpectrumFit

__all__ = ["FullFit", "SpectrumFit", "fit_full", "on_own_steps", "response_matrix"]
