"""All methods on one attenuation scan or one spectrum, with the judgement between them."""

from analysis.scan.analyze import analyze_scan, fit_spectrum
from analysis.scan.result import ScanResult, SpectrumResult
from analysis.scan.values import PointResult

__all__ = ["PointResult", "ScanResult", "SpectrumResult", "analyze_scan", "fit_spectrum"]
