"""Pulse shape, pulse heights and a gate, from a scope's records."""

from analysis.pulses.averaging import analyze_pulses
from analysis.pulses.persistence import persistence
from analysis.pulses.result import PulseResult
from analysis.pulses.shape import Gate

__all__ = ["Gate", "PulseResult", "analyze_pulses", "persistence"]
