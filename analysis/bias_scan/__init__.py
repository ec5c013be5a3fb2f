"""The sensor against its bias: breakdown voltage and working point."""

from analysis.bias_scan.analyze import analyze_bias_scan
from analysis.bias_scan.result import BiasPoint, BiasScanResult, WorkingPoint

__all__ = ["BiasPoint", "BiasScanResult", "WorkingPoint", "analyze_bias_scan"]
