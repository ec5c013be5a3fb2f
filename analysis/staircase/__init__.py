"""Dark rate and crosstalk from a threshold scan (Ramilli et al., Fig. 2)."""

from analysis.staircase.rates import analyze_staircases
from analysis.staircase.records import staircase_of
from analysis.staircase.result import StaircaseCurve, StaircaseResult

__all__ = ["StaircaseCurve", "StaircaseResult", "analyze_staircases", "staircase_of"]
